"""Saves the evidence of a failed bench test: the plant's traces, a plot of them, and the station's events."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ariete.link.status import Event
from ariete.reports.charts import add_legend, downsample, escape_label
from ariete.reports.page import GREY
from ariete_sim.io.csv import write_csv
from ariete_sim.io.files import atomic_path, write_text
from ariete_sim.numerics.arrays import Floats

# By the end of a column's name: its panel's label, and the factor to that unit.
_PANELS = {".pressure_Pa": ("Pressure (bar)", 1e-5), ".opening": ("Opening", 1.0)}
_MARKED_EVENTS = ("fault_raised", "tripped", "booted")
_MAX_MARKED = 20


def save_evidence(
    traces: Mapping[str, Floats], timeline: Sequence[tuple[float, Event]], folder: Path
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / "traces.csv", traces)
    lines = [f"{time_s:10.2f} s  {event.kind}  {event.details or ''}\n" for time_s, event in timeline]
    write_text(folder / "events.txt", "".join(lines))
    figure = _plot(traces)
    _mark_events(figure, [(time_s, event) for time_s, event in timeline if time_s >= traces["time_s"][0]])
    with atomic_path(folder / "plot.png") as scratch:
        figure.savefig(scratch, dpi=110)


def _mark_events(figure: Figure, timeline: Sequence[tuple[float, Event]]) -> None:
    """Mark the station's faults, trips and restarts on the plot, since the traces do not show them."""
    marked = [(time_s, event) for time_s, event in timeline if event.kind.endswith(_MARKED_EVENTS)]
    lanes = figure.axes[-1]
    for time_s, event in marked[:_MAX_MARKED]:
        for axes in figure.axes:
            axes.axvline(time_s, color=GREY, linestyle=":", linewidth=1)
        label = str(event.details.get("fault", event.kind))
        lanes.text(time_s, 0.03, label, rotation=90, ha="right", transform=lanes.get_xaxis_transform())


def _plot(traces: Mapping[str, Floats]) -> Figure:
    figure = Figure(figsize=(9, 7), layout="constrained")
    *panels, outputs_axes = figure.subplots(len(_PANELS) + 1, sharex=True)
    time_s = traces["time_s"]
    for axes, (ending, (label, factor)) in zip(panels, _PANELS.items(), strict=True):
        axes.set_ylabel(label)
        for name in (name for name in traces if name.endswith(ending)):
            axes.plot(
                *downsample(time_s, traces[name] * factor), label=escape_label(name.removesuffix(ending))
            )
        if axes.lines:
            add_legend(axes)
    outputs = [name for name in traces if "." not in name and name != "time_s"]
    for lane, name in enumerate(outputs):
        share = traces[name] / traces[name].max(initial=1)
        outputs_axes.plot(*downsample(time_s, lane + 0.8 * share))
    outputs_axes.set_yticks(range(len(outputs)), outputs)
    outputs_axes.set_xlabel("Time on the rig (s), simulated line")
    return figure
