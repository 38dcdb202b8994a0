"""Tries relief valves in a site's twin and reports the results, for `ariete size relief` and `surge-relief`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from ariete.cli.console import progress
from ariete.cli.sizing import flags
from ariete.cli.sizing.flags import Answer, PressureReader
from ariete.reports.simulation_text import Rows
from ariete_sim.errors import InputError
from ariete_sim.sizing.relief_valve_trials import (
    ASSUMED_DISC,
    ReliefLocation,
    ReliefSettings,
    ReliefStudy,
    ReliefTrial,
)

Size = tuple[str, float]  # a name, and a bore in m


def study_location(
    site_path: Path | None, node: str | None, law_path: Path | None, **site_flags: str | None
) -> ReliefLocation | None:
    if site_path is None:
        flags.refuse_flags(flags.NEEDS_SITE, node=node, law=law_path, **site_flags)
        return None
    site, law = flags.load_site_and_law(site_path, law_path)
    if node is None:
        names = ", ".join(junction.id for junction in site.junctions[:30])
        raise InputError(f"--node is missing. Name the junction where the valve stands: {names}.")

    return ReliefLocation.study(site, node, law)


@dataclass(frozen=True)
class PressureLimit:
    """The highest pressure allowed at the valve, in metres of the liquid."""

    head_m: float
    is_from_site: bool = False
    assumptions: tuple[str, ...] = ()

    @classmethod
    def choose(
        cls,
        location: ReliefLocation | None,
        pressures: PressureReader,
        flag: str | None,
        usual_m: float,
        usual: str,
    ) -> Self:
        if flag is not None:
            return cls(pressures.gauge_pa("--max-pressure", flag) / pressures.column.pa_per_m)
        if location and location.site_limit_m is not None:
            origin = (
                "The limit allows the rise that the site's limits leave at the tightest point of the line."
            )
            return cls(location.site_limit_m, True, (origin,))
        return cls(usual_m, False, (f"With no --max-pressure, the limit is taken as {usual}.",))


def add_trials(
    answer: Answer,
    location: ReliefLocation,
    settings: ReliefSettings,
    limit: PressureLimit,
    sized: Size | None,
    standard: Sequence[Size],
) -> None:
    """Simulate the calculated relief valve `sized`, if any, and the `standard` sizes. Add them to the output."""
    study = ReliefStudy(location, settings, limit.head_m, limit.is_from_site)
    is_needed = study.margin_m(location.unprotected) < 0
    with progress("Trying sizes in the twin"):
        trials = study.search(standard, sized[1] if sized else standard[-1][1]) if is_needed else []
        tried = {trial.name: trial for trial in trials}
        own = sized and (tried.get(sized[0]) or study.trial(*sized))
        smallest = next((trial for trial in trials if trial.passes), None)
        light = smallest and study.trial(
            f"{smallest.name}, lightly damped", smallest.diameter_m, damped=False
        )
        fitted = study.trial_of_installed()
    paste = smallest and flags.lines_to_paste(location.insertion, smallest.tables)
    named = {"sized": own, "smallest": smallest, "lightly_damped": light, "fitted": fitted}
    answer.values["twin"] = {
        "limit_m": limit.head_m,
        "set_pressure_pa": settings.set_pa,
        "unprotected_pressure_max_m": location.peak_m(location.unprotected),
        **{key: trial and _summary(trial) for key, trial in named.items()},
        "trials": [_summary(trial) for trial in trials],
        "paste": paste,
    }
    shown = {trial.name: trial for trial in (*trials, *named.values()) if trial}
    table = _table(study, sorted(shown.values(), key=lambda trial: trial.diameter_m))
    answer.blocks += [table, _verdict(study, own, smallest, is_needed), paste or ""]
    answer.passes = smallest is not None or not is_needed
    answer.assumptions.append(
        f"The valve is set at {settings.set_pa / location.pa_per_m:.1f} m. {ASSUMED_DISC}"
    )
    answer.warnings += smallest.warnings if smallest else ()
    if smallest and smallest.ends_open:
        answer.warnings.append("The valve is still open when the run ends. Check where its discharge goes.")
    if light and not light.passes:
        answer.warnings.append(f"The valve needs its damping: with little, it {_outcome(light)}.")


def _summary(trial: ReliefTrial) -> dict[str, Any]:
    values = {key: value for key, value in asdict(trial).items() if key not in ("tables", "warnings")}
    return values | {"passes": trial.passes, "chatter_judged": trial.chatter_judged}


def _outcome(trial: ReliefTrial) -> str:
    if trial.margin_m >= 0:
        return "holds the limit but chatters" if trial.chatters else "holds the limit"
    return f"breaks the limit by {max(-trial.margin_m, 0.1):.1f} m{' and chatters' if trial.chatters else ''}"


def _table(study: ReliefStudy, trials: Sequence[ReliefTrial]) -> Rows:
    unprotected = study.location.unprotected
    rows = [
        ["In the twin", "Peak (m)", "Margin (m)", "Let out (m³)", "Openings", "Verdict"],
        [
            "No valve",
            f"{study.location.peak_m(unprotected):.1f}",
            f"{study.margin_m(unprotected):.1f}",
            "",
            "",
            "",
        ],
    ]
    for trial in trials:
        figures = f"{trial.pressure_max_m:.1f}", f"{trial.margin_m:.1f}", f"{trial.volume_discharged_m3:.3g}"
        verdict = _outcome(trial) + ("; ends open" if trial.ends_open else "")
        verdict += "; chatter not judged" if trial.passes and not trial.chatter_judged else ""
        rows.append([trial.name, *figures, str(trial.openings), verdict])
    return rows


def _verdict(
    study: ReliefStudy, own: ReliefTrial | None, smallest: ReliefTrial | None, is_needed: bool
) -> str:
    sentences = [f"The formula's valve ({own.name}) {_outcome(own)}."] if own else []
    if not is_needed:
        sentences.append("This event stays within the limit with no valve at all.")
    elif smallest and not smallest.chatter_judged:
        sentences.append(
            f"The smallest standard size that holds it is {smallest.name}. Whether it chatters is not known."
        )
    elif smallest:
        sentences.append(f"The smallest standard size that holds it without chatter is {smallest.name}.")
    else:
        elsewhere = "another node, " if study.whole_line else ""
        sentences.append(
            f"No standard size holds it without chatter. Try a lower --set-pressure, {elsewhere}a slower "
            "event, or an air vessel."
        )
    return " ".join(sentences)
