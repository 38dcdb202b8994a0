"""An open tank of area A and level z:  H = z + R·Q·|Q|  and  A·dz/dt = Q,  by the trapezoidal rule.

A surge tank starts at the line's steady head. A feed tank stands below it, behind a check valve, so it only
feeds the line. An empty tank stops feeding, and a full one spills.
"""

import math
from collections.abc import Iterable, Iterator
from typing import ClassVar, Self

from ariete_sim.site import Site
from ariete_sim.site.devices import FeedTank, SurgeTank
from ariete_sim.twin.boundaries.base import Boundary, InitialState, Summary, TwinConfig
from ariete_sim.twin.kernel.formulas import resisted_flow
from ariete_sim.twin.kernel.state import Record, record_type

_SPILL_FACTOR = 1e-6  # scales the level's rise to almost nothing once the tank spills


def _flow_law(tank: Record, port: Record) -> None:
    rise = port.step / (2 * tank.area)
    level = tank.floor + tank.volume / tank.area
    resistance = tank.inflow_resistance if port.head_from > level else tank.outflow_resistance
    flow, slope = resisted_flow(port.head_from - level, rise, resistance)
    if level + rise * flow > tank.top:
        flow, slope = resisted_flow(
            port.head_from - tank.top - _SPILL_FACTOR * (level - tank.top), _SPILL_FACTOR * rise, resistance
        )
    if flow > 0 and tank.outflow_only:
        flow, slope = 0.0, 0.0
    if flow * port.step < -tank.volume:
        flow, slope = -tank.volume / port.step, 0.0
    port.flow, port.slope = flow, slope


def _end_step(tank: Record, port: Record) -> None:
    """Update the tank at the end of a step. `volume` is half a step ahead of `level`."""
    gained, room = port.flow * port.step, (tank.top - tank.floor) * tank.area - tank.volume
    tank.level = min(tank.floor + (tank.volume + gained / 2) / tank.area, tank.top)
    tank.spilled += max(gained - room, 0.0)
    tank.volume = max(tank.volume + min(gained, room), 0.0)
    tank.level_max, tank.level_min = max(tank.level_max, tank.level), min(tank.level_min, tank.level)
    if tank.volume < 1e-9 * tank.area and tank.empty_at == 0:
        tank.empty_at = port.time


class TankBoundary(Boundary):
    RECORD = record_type(
        "area floor top inflow_resistance outflow_resistance volume level level_initial level_max level_min "
        "spilled empty_at",
        "outflow_only",
    )
    CHANNELS: ClassVar = {"level_m": "level"}
    flow_law, end_step = _flow_law, _end_step

    def __init__(self, site: Site, tank: SurgeTank | FeedTank) -> None:
        super().__init__(site, tank)
        self._tank = tank

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        tanks: tuple[SurgeTank | FeedTank, ...] = (*config.site.surge_tanks, *config.site.feed_tanks)
        return (cls(config.site, tank) for tank in tanks)

    def storage_m2(self) -> float:
        return self._tank.area_m2 if isinstance(self._tank, SurgeTank) else 0.0

    def _floor_level_and_top_m(self, start: InitialState) -> tuple[float, float, float]:
        tank, steady = self._tank, f"the steady head there is {start.head_m:.2f} m"
        if isinstance(tank, FeedTank):
            level_m = start.elevation_m + tank.level_m
            if level_m > start.head_m:
                raise self.input_error(
                    f"would drain: its surface is at {level_m:.2f} m and {steady}. Lower its level."
                )
            return start.elevation_m, level_m, math.inf
        floor_m = start.elevation_m if tank.floor_m is None else tank.floor_m
        top_m = math.inf if tank.top_m is None else tank.top_m
        if not floor_m < start.head_m < top_m:
            raise self.input_error(
                f"would start empty or spilling: {steady}. Put its floor below that and its top above."
            )
        return floor_m, start.head_m, top_m

    def initialize(self, record: Record, start: InitialState) -> None:
        record["floor"], level_m, record["top"] = self._floor_level_and_top_m(start)
        record["level"] = record["level_initial"] = record["level_max"] = record["level_min"] = level_m
        record["area"] = self._tank.area_m2
        record["volume"] = self._tank.area_m2 * (level_m - record["floor"])
        record["inflow_resistance"], record["outflow_resistance"] = self._tank.resistances()
        record["outflow_only"] = isinstance(self._tank, FeedTank)

    def summary(self, record: Record) -> Summary:
        return {
            "level_max_m": float(record["level_max"]),
            "level_min_m": float(record["level_min"]),
            "volume_given_m3": float((record["level_initial"] - record["level_min"]) * record["area"]),
            "volume_spilled_m3": float(record["spilled"]),
        }

    def warnings(self, record: Record) -> Iterator[str]:
        if record["empty_at"]:
            yield f"The {self.label} runs empty at {record['empty_at']:.3g} s. The air that would enter is left out."
        if record["spilled"]:
            yield f"The {self.label} spills {record['spilled']:.3g} m³."
