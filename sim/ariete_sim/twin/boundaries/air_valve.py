"""The air valves at a node, and the pocket of isothermal air that they share:  p·V = m·R·T,  dV/dt = −Q.

Air runs from the higher pressure p₁ to the lower through an orifice, with r their ratio:

    dm/dt = C·A·p₁·√(7/(R·T) · (r^(10/7) − r^(12/7)))

and chokes at r = 0.528. In and out, subsonic and choked, these are the four regimes. An orifice opens over
its opening time while the pocket is below atmospheric pressure, and shuts over its closing time while it is
above, which may trap air. With no closing time it stays open until the last air has left.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import ClassVar, Self

from ariete_sim.constants import ATMOSPHERE_PA
from ariete_sim.numerics.jit import jitable
from ariete_sim.site import Site
from ariete_sim.site.devices import AirValve
from ariete_sim.twin.boundaries.base import Boundary, InitialState, Summary, TwinConfig
from ariete_sim.twin.kernel.state import Record, record_type

MAX_VALVES_AT_A_NODE = 8
_GAS_CONSTANT_J_KG_K = 287.0
_OUTSIDE_K = 293.15
_CHOKED = 3.5 * math.log(2 / 2.4)  # ln r at which the flow chokes
_LINEAR_BELOW = 1e-8  # below this |ln r| the flow is linear, so that its slope stays finite
_MIN_ABSOLUTE_PA = 1.0


@jitable
def air_inflow_kg_s(gauge_pa: float, area_m2: float, inside_k: float) -> float:
    """Return the mass flow of air into the pipe. `area_m2` includes the discharge coefficient."""
    log_ratio = max(-abs(math.log1p(gauge_pa / ATMOSPHERE_PA)), _CHOKED)
    curved = min(log_ratio, -_LINEAR_BELOW)
    flux = math.sqrt(-7 * math.exp(10 / 7 * curved) * math.expm1(2 / 7 * curved)) * log_ratio / curved
    if gauge_pa < 0:
        return area_m2 * flux * ATMOSPHERE_PA / math.sqrt(_GAS_CONSTANT_J_KG_K * _OUTSIDE_K)
    return -area_m2 * flux * (ATMOSPHERE_PA + gauge_pa) / math.sqrt(_GAS_CONSTANT_J_KG_K * inside_k)


@jitable
def _next_opening(pocket: Record, valve: int, gauge_pa: float) -> float:
    if gauge_pa < 0:
        return float(min(pocket.opening[valve] + pocket.opens_by[valve], 1.0))
    return float(max(pocket.opening[valve] - pocket.shuts_by[valve], 0.0))


@jitable
def _next_air(pocket: Record, gauge_pa: float, step_s: float) -> tuple[float, float]:
    """Return the pocket's mass and volume after one step at this pressure."""
    gauge_pa, area_m2 = max(gauge_pa, _MIN_ABSOLUTE_PA - ATMOSPHERE_PA), 0.0
    for valve in range(pocket.valves):
        full_m2 = pocket.inlet[valve] if gauge_pa < 0 else pocket.outlet[valve]
        area_m2 += full_m2 * _next_opening(pocket, valve, gauge_pa)
    mass = max(pocket.mass + step_s * air_inflow_kg_s(gauge_pa, area_m2, pocket.temperature), 0.0)
    return mass, mass * _GAS_CONSTANT_J_KG_K * pocket.temperature / (ATMOSPHERE_PA + gauge_pa)


def _flow_law(pocket: Record, port: Record) -> None:
    gauge_pa = (port.head_from - pocket.elevation) * pocket.pa_per_m
    if gauge_pa >= 0 and pocket.mass == 0:
        port.flow, port.slope = pocket.volume / port.step, 0.0
        return
    delta_pa = 1e-6 * gauge_pa + math.copysign(1e-6, gauge_pa)
    volume, perturbed = (
        _next_air(pocket, gauge_pa, port.step)[1],
        _next_air(pocket, gauge_pa + delta_pa, port.step)[1],
    )
    port.flow = (pocket.volume - volume) / port.step
    port.slope = max((volume - perturbed) / delta_pa, 0.0) * pocket.pa_per_m / port.step


def _end_step(pocket: Record, port: Record) -> None:
    gauge_pa = (port.head_from - pocket.elevation) * pocket.pa_per_m
    mass = _next_air(pocket, gauge_pa, port.step)[0]
    pocket.air_flow, pocket.mass = (mass - pocket.mass) / port.step, mass
    pocket.volume = max(pocket.volume - port.flow * port.step, 0.0) if mass else 0.0
    for valve in range(pocket.valves):
        is_seated = mass == 0 and pocket.shuts_by[valve] == 0
        pocket.opening[valve] = 0.0 if is_seated else _next_opening(pocket, valve, gauge_pa)
    pocket.volume_max = max(pocket.volume_max, pocket.volume)
    pocket.inflow_max = max(pocket.inflow_max, pocket.air_flow)
    pocket.outflow_max = max(pocket.outflow_max, -pocket.air_flow)


class AirValveBoundary(Boundary):
    RECORD = record_type(
        "elevation pa_per_m temperature mass volume air_flow volume_max inflow_max outflow_max",
        "valves",
        **dict.fromkeys(("inlet", "outlet", "opening", "opens_by", "shuts_by"), MAX_VALVES_AT_A_NODE),
    )
    CHANNELS: ClassVar = {"air_volume_m3": "volume", "air_flow_kg_s": "air_flow"}
    flow_law, end_step = _flow_law, _end_step

    def __init__(self, site: Site, valves: list[AirValve]) -> None:
        super().__init__(site, valves[0])
        self._valves, self.ids = valves, tuple(valve.id for valve in valves)
        if len(valves) > MAX_VALVES_AT_A_NODE:
            raise self.input_error(
                f"a node takes {MAX_VALVES_AT_A_NODE} air valves at most. Use fewer and larger ones."
            )

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        by_node = defaultdict(list)
        for valve in config.site.air_valves:
            by_node[valve.node].append(valve)
        return (cls(config.site, valves) for valves in by_node.values())

    def initialize(self, record: Record, start: InitialState) -> None:
        if start.head_m < start.elevation_m - 1e-9 and any(valve.inlet_area_m2 for valve in self._valves):
            raise self.input_error(
                f"the steady pressure there is {start.head_m - start.elevation_m:.2f} m, so air would enter and "
                "the pipe would not run full. Check the node's elevation and the reservoirs' heads."
            )
        record["elevation"], record["pa_per_m"] = start.elevation_m, self.site.liquid.column.pa_per_m
        record["temperature"], record["valves"] = self.site.liquid.temperature_k, len(self._valves)
        for index, valve in enumerate(self._valves):
            record["inlet"][index], record["outlet"][index] = valve.inlet_area_m2, valve.outlet_area_m2
            record["opens_by"][index] = start.step_s / max(valve.opening_time_s, start.step_s)
            record["shuts_by"][index] = start.step_s / (valve.closing_time_s or math.inf)

    def is_unsettled(self, record: Record) -> bool:
        return bool(record["air_flow"])

    def summary(self, record: Record) -> Summary:
        return {
            "air_volume_max_m3": float(record["volume_max"]),
            "air_volume_final_m3": float(record["volume"]),
            "air_inflow_max_kg_s": float(record["inflow_max"]),
            "air_outflow_max_kg_s": float(record["outflow_max"]),
        }

    def warnings(self, record: Record) -> Iterator[str]:
        if record["volume"] > 1e-9:
            yield f"At the end {record['volume']:.3g} m³ of air is still in the line at {self.label}."
