"""`ariete replay`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ariete import reports
from ariete.analysis.replay_fidelity import ReplayResult
from ariete.bench.replay import Expectations, replay as run_replay, time_window
from ariete.bench.replay_setup import channels_by_sensor, played_series, replay_site
from ariete.bench.rig_file import load_rig, rig_files
from ariete.cli.common import JsonOption, ReportOption, check_outputs
from ariete.cli.console import ANSWER_IS_NO, print_json, print_table, progress, warn
from ariete.cli.traces import TraceArgument, with_reading_flags
from ariete.traces.reader import read_trace
from ariete.traces.trace import ReadingOptions
from ariete_sim.errors import InputError, error_context
from ariete_sim.laws.law import load_law
from ariete_sim.site import load_site
from ariete_sim.station.settings import station_of
from ariete_sim.units import WATER


@with_reading_flags
def replay(
    path: TraceArgument,
    *,
    site_path: Annotated[
        Path | None,
        Option("--site", help="The site of the station to test. Default: a minimal one at 1 kHz."),
    ] = None,
    law_path: Annotated[Path | None, Option("--law", help="For trips that close the valve.")] = None,
    rig: Annotated[str, Option(help="virtual, board, or a rig file.")] = "virtual",
    channel: Annotated[
        list[str] | None,
        Option(metavar="[SENSOR=]COLUMN", help="What to play, and to which sensor. Repeatable."),
    ] = None,
    sensor_range: Annotated[
        tuple[str, str] | None, Option("--range", metavar="LOW HIGH", help="The range of the played sensors.")
    ] = None,
    trip: Annotated[
        list[str] | None, Option(help='Add a trip, such as "above 15 bar for 20 ms". Repeatable.')
    ] = None,
    start: Annotated[str | None, Option("--from", metavar="TIME", help="Where to start playing.")] = None,
    end: Annotated[str | None, Option("--to", metavar="TIME", help="Where to stop.")] = None,
    expect_trip: Annotated[
        list[str] | None, Option(metavar="N[=FROM..TO]", help="This trip must fire. Repeatable.")
    ] = None,
    expect_no_trip: Annotated[
        list[int] | None, Option(metavar="N", help="This trip must not fire. Repeatable.")
    ] = None,
    expect_peaks: Annotated[
        str | None, Option(metavar="SHARE", help="Each peak must be captured within this, such as 2%.")
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
    reading: ReadingOptions,
) -> None:
    """Play a recording into a station, and see what trips and what it captures."""
    setup = load_rig(rig)
    check_outputs([path, site_path, law_path, *rig_files(rig, setup)], [report])
    site_path, law_path = site_path or setup.site, law_path or (None if site_path else setup.law)
    if law_path and not site_path:
        raise InputError("--law: a law needs its site. Add --site.")
    site, law = load_site(site_path) if site_path else None, load_law(law_path) if law_path else None
    with error_context("--from and --to"):
        window_s = time_window(start, end)
    trace = read_trace(path, reading, site.liquid.column if site else WATER)
    played = played_series(trace, site, channels_by_sensor(trace, site, channel or ()), window_s)
    site = replay_site(site, played, sensor_range, trip or ())
    trip_count = len(station_of(site).trips)
    with error_context("An expectation"):
        expected = Expectations.from_flags(trip_count, expect_trip or (), expect_no_trip or (), expect_peaks)
    with progress(f"Replaying on the {setup.kind} rig") as on_progress:
        run = run_replay(site, played, setup, law, on_progress)
    failures = expected.failures(run) if expected else None
    warnings = [*trace.warnings, *run.warnings, *(f"The station raised the fault {f}." for f in run.faults)]
    if report:
        reports.write_page(reports.replay_page(run, path.name, failures, warnings), report)
    warn(warnings)
    if as_json:
        print_json(_summary(run, failures) | {"warnings": warnings})
    else:
        _print_replay(run, failures)
    if failures:
        raise typer.Exit(ANSWER_IS_NO)


def _summary(run: ReplayResult, failures: list[str] | None) -> dict[str, object]:
    sensors = {
        sensor: {key: getattr(fidelity, key) for key in ("coverage", "rms_error_pa")}
        | {"pulses": [asdict(pulse) for pulse in fidelity.pulses]}
        for sensor, fidelity in run.sensors.items()
    }
    return {
        "passes": None if failures is None else not failures,
        "failures": failures or [],
        "trips": [asdict(trip) for trip in run.trips],
        "sensors": sensors,
        "faults": run.faults,
    }


def _print_replay(run: ReplayResult, failures: list[str] | None) -> None:
    if run.trips:
        print_table(reports.trip_table(run), 3)
        print()
    print_table(reports.pulse_table(run))
    print("", *(reports.fidelity_text(run, sensor) for sensor in run.sensors), sep="\n")
    if failures is not None:
        print("Fail:" if failures else "Pass: every expectation was met.", *failures)
