"""Decides from a law's check record whether it may be loaded on a station."""

from ariete_sim.laws.law import CheckRecord, Law
from ariete_sim.site import Site
from ariete_sim.site.site import pressure_ceilings_m, pressure_floor_m

_CHECK_IT = "Run `ariete check SITE LAW --record`"


def load_objection(law: Law, site: Site | int) -> str | None:
    """Return why `law` must not be loaded, with the fix; or None if it may be.

    `site` is the site, or the checksum that a station reports. A checksum covers only the physical line, so the
    limits and uncertainty in the law's stored check record are compared with today's only if a `Site` is given.
    """
    record = law.check
    checksum = site if isinstance(site, int) else site.checksum()
    if record is None:
        problem = f"has never been checked. {_CHECK_IT}."
    elif record.seal != law.seal(record):
        problem = f"was edited after it was checked. {_CHECK_IT} again."
    elif record.site_checksum != f"{checksum:08x}":
        problem = (
            f'was checked against another site, or another version of it: "{record.site}" with checksum '
            f"{record.site_checksum}, not {checksum:08x}. {_CHECK_IT} with the station's own site file."
        )
    elif record.verdict != "pass":
        problem = f'failed its check against "{record.site}". Find one that passes with `ariete design`.'
    elif isinstance(site, Site) and not _is_within_limits(record, site):
        problem = f"was checked against other limits, and breaks this site's. {_CHECK_IT} to see where."
    elif isinstance(site, Site) and _covers_less_uncertainty(record, site):
        problem = f"was checked over less uncertainty than this site states. {_CHECK_IT} again."
    else:
        return None
    return f"{law.source}: {problem}"


def load_warnings(law: Law) -> list[str]:
    """Return warnings about a passed law whose check left out the uncertainty or had no limits."""
    warnings = []
    if law.check and not law.check.uncertainty:
        warnings.append(f"{law.source}: was checked on the nominal line only. {_CHECK_IT} to allow for more.")
    if law.check and not law.check.limits_m:
        warnings.append(f"{law.source}: was checked on a site that states no pressure limits.")
    return warnings


def _covers_less_uncertainty(record: CheckRecord, site: Site) -> bool:
    """Whether the site states more uncertainty than the check covered. A nominal check only gets a warning."""
    spreads = site.uncertainty.spreads().items()
    checked = record.uncertainty
    return bool(checked) and any(spread > checked.get(name, 0) for name, spread in spreads)


def _is_within_limits(record: CheckRecord, site: Site) -> bool:
    ceilings_m = dict(zip((pipe.id for pipe in site.pipes), pressure_ceilings_m(site), strict=True))
    slack_m = 1e-3  # the record is rounded
    return all(
        pressure_floor_m(site) - slack_m <= row.lowest_m and row.highest_m <= ceilings_m[row.pipe] + slack_m
        for row in record.envelope
    )
