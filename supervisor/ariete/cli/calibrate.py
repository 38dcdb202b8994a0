"""`ariete calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ariete import reports
from ariete.cli.common import JsonOption, ReportOption, SiteArgument, check_outputs
from ariete.cli.console import print_json, print_table, progress, warn
from ariete.cli.traces import TraceArgument, with_reading_flags
from ariete.traces.calibration_input import measured_heads, recorded_motion
from ariete.traces.reader import read_trace
from ariete.traces.trace import ReadingOptions
from ariete_sim.calibration.calibrate import calibrate as fit_twin
from ariete_sim.calibration.results import FACTORS, PARAMETERS
from ariete_sim.calibration.site_update import calibrated_site_text, with_simulation
from ariete_sim.errors import InputError, error_context, suggest
from ariete_sim.io.files import read_text, write_text
from ariete_sim.io.toml import MAX_TOML_BYTES, parse_toml
from ariete_sim.laws.law import load_law
from ariete_sim.site import site_from_document


@with_reading_flags
def calibrate(
    site_path: SiteArgument,
    path: TraceArgument,
    *,
    nodes: Annotated[
        list[str],
        Option("--node", metavar="NODE[=COLUMN]", help="Where the pressure was measured. Repeatable."),
    ],
    law_path: Annotated[
        Path | None, Option("--law", help="How the valves moved, if the recording has no openings.")
    ] = None,
    channel: Annotated[
        str | None, Option(metavar="COLUMN", help="The pressure, if there are several.")
    ] = None,
    hold: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Do not fit wave-speed, friction, valve-loss or time-offset. Repeatable."
        ),
    ] = None,
    friction: Annotated[str | None, Option(help="steady or unsteady.")] = None,
    cavitation: Annotated[str | None, Option(help="gas or none.")] = None,
    output: Annotated[Path | None, Option("-o", "--output", help="Write the updated site here.")] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
    reading: ReadingOptions,
) -> None:
    """Fit the twin's wave speed, friction and valve loss to a recording."""
    check_outputs([path, law_path], [output, report])
    check_outputs([site_path], [report])  # but the site may be updated in place
    fitted = _parameters_to_fit(hold or [])
    text = read_text(site_path, MAX_TOML_BYTES)
    text = with_simulation(text, {"friction": friction, "cavitation": cavitation}, str(site_path))
    site = site_from_document(parse_toml(text, site_path), site_path)
    recording = read_trace(path, reading, site.liquid.column)
    warn(recording.warnings)
    measured = measured_heads(recording, site, nodes, channel)
    motion, offsets_s = (load_law(law_path), None) if law_path else recorded_motion(recording, site)
    with progress("Fitting the twin"), error_context(path):
        found = fit_twin(site, motion, measured, fit=fitted, offsets_s=offsets_s)

    warnings = [*recording.warnings, *found.warnings]
    if output:
        write_text(output, calibrated_site_text(text, found, str(site_path)))
    if report:
        reports.write_page(reports.calibration_page(site.name, path.name, found, warnings), report)
    warn(found.warnings)
    if as_json:
        print_json(found.summary() | {"warnings": warnings})
        return
    print_table(found.table())
    print(f"RMS misfit: {found.rms_before_m:.3f} m before, {found.rms_after_m:.3f} m after.")
    kept = ", ".join(name.replace("_", " ") for name in found.undetermined if name in FACTORS)
    but = f", with the site's own {kept}" if kept else ""
    print(f"Wrote {output}{but}." if output else "Give -o FILE to write the updated site.")


def _parameters_to_fit(held: list[str]) -> list[str]:
    known = {name.replace("_", "-"): name for name in PARAMETERS}
    spelt = [name.replace("_", "-") for name in held]
    for name in spelt:
        if name not in known:
            raise InputError(f'--hold: "{name}" is not known. {suggest(name, known)}')
    return [name for flag, name in known.items() if flag not in spelt]
