"""Exports a simulation's result as a JSON-ready summary and as CSV."""

import csv
from dataclasses import asdict
from typing import Any

import numpy as np

from ariete_sim.io.csv import write_csv
from ariete_sim.io.files import PathLike, atomic_path, spreadsheet_safe
from ariete_sim.site import Site
from ariete_sim.site.site import pressure_ceilings_m
from ariete_sim.twin.results import Result

_FIGURES = (
    "head_max_m", "duration_s", "time_step_s", "steps", "grid_points", "wave_speed_change_max", "solve_seconds",
)  # fmt: skip


def summary(result: Result) -> dict[str, Any]:
    links = {link: {"flow_initial_m3s": flow} for link, flow in result.flows_initial_m3s.items()}
    for pipe, grid in result.pipes.items():
        links[pipe] |= asdict(grid)
    return {
        "nodes": {node: asdict(heads) for node, heads in result.nodes.items()},
        "links": links,
        "devices": result.devices,
        **{figure: getattr(result, figure) for figure in _FIGURES},
        "warnings": result.warnings,
    }


def write_traces(path: PathLike, result: Result) -> None:
    traces = result.traces
    columns = {"time_s": traces.time_s}
    columns |= {f"{node}.head_m": trace for node, trace in traces.heads_m.items()}
    columns |= {f"{link}.flow_m3s": trace for link, trace in traces.flows_m3s.items()}
    columns |= {
        f"{device}.{name}": trace for device, own in traces.devices.items() for name, trace in own.items()
    }
    write_csv(path, columns)


def write_envelope(path: PathLike, site: Site, result: Result) -> None:
    envelope = result.envelope
    names = ("distance_m", "elevation_m", "head_initial_m", "head_max_m", "head_min_m")
    columns = {name: getattr(envelope, name) for name in names}
    columns["head_limit_m"] = envelope.elevation_m + pressure_ceilings_m(site)[envelope.pipe_index]
    columns["head_vapour_m"] = envelope.elevation_m + site.liquid.vapour_head_m
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["pipe", *columns])
        for pipe, *values in zip(envelope.pipe_index, *columns.values(), strict=True):
            cells = (f"{value:.10g}" if np.isfinite(value) else "" for value in values)
            writer.writerow([spreadsheet_safe(site.pipes[pipe].id), *cells])
