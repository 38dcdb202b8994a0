"""Arrangements of valves to compare: one valve of some bore, or several in parallel, moved together or in turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ariete_sim.numerics.arrays import Floats
from ariete_sim.site.valve import Valve
from ariete_sim.sizing.cavitation import capacity
from ariete_sim.sizing.characteristic import equivalent_loss
from ariete_sim.sizing.validation import MAX_VALVE_TO_PIPE_RATIO

STANDARD_BORES_MM = (
    10, 15, 20, 25, 32, 40, 50, 65, 80, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800,
    900, 1000, 1200, 1400, 1600, 1800, 2000, 2200, 2400,
)  # fmt: skip


def seat_opening(valve: Valve) -> float:
    """Return the opening at which flow starts. A maker's table may pass nothing until well above `shut_at`."""
    openings, capacities = valve.capacity_curve()
    return float(openings[np.argmax(capacities > 0) - 1])


@dataclass(frozen=True)
class ParallelValve:
    """One of a set of parallel valves, with the loss curve of the site's `valve` and a bore of `bore_m`."""

    name: str
    valve: Valve
    bore_m: float

    def losses(self, travel: Floats) -> Floats:
        """Return the loss coefficient K at each position in `travel`: 0 where flow starts, and 1 fully open."""
        opening = 1 - (1 - travel) * (1 - seat_opening(self.valve))
        return np.maximum(capacity(self.valve, opening), 1e-12) ** -2.0


@dataclass(frozen=True)
class Stage:
    """One step in closing parallel valves: `moving` close together, led by the last, while `still_open` wait."""

    moving: tuple[ParallelValve, ...]
    still_open: tuple[ParallelValve, ...] = ()

    @property
    def lead(self) -> ParallelValve:
        return self.moving[-1]

    @property
    def name(self) -> str:
        return " + ".join(member.name for member in self.moving)

    def losses(self, opening: Floats, diameter_m: float) -> Floats:
        """Return the equivalent loss coefficient K at each opening, referred to `diameter_m`."""
        shut_at = seat_opening(self.lead.valve)
        travel = (opening - shut_at) / (1 - shut_at)
        columns = [member.losses(travel) for member in self.moving]
        columns += [member.losses(np.ones_like(travel)) for member in self.still_open]
        bores_m = [member.bore_m for member in (*self.moving, *self.still_open)]
        rows = np.transpose(columns)
        return np.array([equivalent_loss(diameter_m, list(zip(bores_m, row, strict=True))) for row in rows])


@dataclass(frozen=True)
class Arrangement:
    """Parallel valves and their closing order. Each `Stage` shuts some of them; the last one regulates low flows."""

    name: str
    stages: tuple[Stage, ...]

    def open_loss(self, diameter_m: float) -> float:
        return float(self.stages[0].losses(np.ones(1), diameter_m)[0])


def arrange(members: Sequence[ParallelValve]) -> list[Arrangement]:
    """Return the arrangements of these valves: one alone, or several moved together and in turn from the widest."""
    bores = [f"{member.bore_m * 1e3:.0f}" for member in members]
    together = (Stage(tuple(members)),)
    if len(members) == 1:
        return [Arrangement(f"{bores[0]} mm", together)]
    name = f"{len(bores)} × {bores[0]} mm" if len(set(bores)) == 1 else f"{' + '.join(bores)} mm"
    by_size = sorted(members, key=lambda member: -member.bore_m)
    in_turn = tuple(Stage((member,), tuple(by_size[place + 1 :])) for place, member in enumerate(by_size))
    return [Arrangement(f"{name}, together", together), Arrangement(f"{name}, in turn", in_turn)]


def split(valve: Valve, diameter_m: float, count: int) -> list[ParallelValve]:
    """Return `count` valves like `valve` whose total area is that of one of `diameter_m`."""
    return [ParallelValve(f"valve {n + 1}", valve, diameter_m / math.sqrt(count)) for n in range(count)]


def nearby_bores_m(diameter_m: float, pipe_m: float) -> list[float]:
    """Return the next larger standard bore if the pipe allows it, and the next three smaller ones."""
    standard_m = [bore_mm / 1e3 for bore_mm in reversed(STANDARD_BORES_MM)]
    larger_m = [
        bore_m for bore_m in standard_m if diameter_m * 1.05 < bore_m <= pipe_m * MAX_VALVE_TO_PIPE_RATIO
    ]
    return larger_m[-1:] + [bore_m for bore_m in standard_m if bore_m < diameter_m * 0.95][:3]
