"""The report of `ariete replay`, and the tables that the command prints too."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ariete.analysis.replay_fidelity import ReplayResult
from ariete.reports.charts import add_legend, downsample, new_chart
from ariete.reports.page import BLUE, GREY, RED, Page, Section


def trip_table(run: ReplayResult) -> list[list[str]]:
    rows = [
        [str(trip.number), str(trip), trip.action, "never" if trip.time_s is None else f"{trip.time_s:.3f}"]
        for trip in run.trips
    ]
    return [["Trip", "Condition", "Action", "Fired at (s)"], *rows]


def pulse_table(run: ReplayResult) -> list[list[str]]:
    rows = [["Sensor", "Peak at (s)", "Played (bar)", "Recorded (bar)", "Error (%)"]]
    for sensor, fidelity in run.sensors.items():
        for pulse in fidelity.pulses:
            recorded = [f"{pulse.recorded_pa / 1e5:.3f}", f"{100 * pulse.error:+z.2f}"]
            recorded = ["missed", ""] if math.isnan(pulse.error) else recorded
            rows.append([sensor, f"{pulse.time_s:.3f}", f"{pulse.played_pa / 1e5:.3f}", *recorded])
    return rows


def fidelity_text(run: ReplayResult, sensor: str) -> str:
    fidelity = run.sensors[sensor]
    if not fidelity.coverage:
        return f'The station captured nothing at "{sensor}".'
    return (
        f'The station captured {fidelity.coverage:.0%} of what was played to "{sensor}", '
        f"with an RMS error of {fidelity.rms_error_pa / 1e5:.3f} bar."
    )


def replay_page(
    run: ReplayResult, source: str, failures: Sequence[str] | None, warnings: Sequence[str]
) -> Page:
    """Build the report of a replay. `failures` is None if it had no expectations."""
    fired = sum(trip.time_s is not None for trip in run.trips)
    sections = [Section(sensor, fidelity_text(run, sensor), _chart(run, sensor)) for sensor in run.sensors]
    sections += [Section("Trips", table=trip_table(run))] if run.trips else []
    verdict = (
        f"{fired} of {len(run.trips)} trips fired." if failures is None else "Every expectation was met."
    )
    return Page(
        "Replay",
        f"{source}, played into the station's firmware",
        " ".join(failures or [verdict]),
        None if failures is None else not failures,
        [*sections, Section("Peaks", table=pulse_table(run))],
        warnings=warnings,
    )


def _chart(run: ReplayResult, sensor: str) -> Figure:
    figure, axes = new_chart("Time (s)", "Pressure (bar, gauge)")
    played, recorded = run.sensors[sensor].played, run.sensors[sensor].recorded
    axes.plot(*downsample(played.time_s, played.pressure_pa / 1e5), color=GREY, linewidth=2.5, label="Played")
    gaps = np.flatnonzero(np.diff(recorded.time_s) > 0.011) + 1  # beyond the longest sampling period
    for index, part in enumerate(np.split(np.array(recorded), gaps, axis=1)):
        axes.plot(
            *downsample(part[0], part[1] / 1e5), color=BLUE, linewidth=1, label=None if index else "Recorded"
        )
    for trip in (trip for trip in run.trips if trip.sensor == sensor):
        axes.axhline(trip.level_pa / 1e5, color=RED, linewidth=0.8, linestyle="--")
        if trip.time_s is not None:
            axes.plot(trip.time_s, trip.level_pa / 1e5, "o", color=RED, label=f"Trip {trip.number} fired")
    add_legend(axes)
    return figure
