"""A spring relief valve. With lift y, inlet area A and inlet flow Q (Babilonia 2016):

    m·y″ + c·y′ + (k + ρgA)·y = (p − p_open)·A + ρ·Q²/A        Q = A·y′ + Cd(y)·A·√(2·(p − p_back)/ρ)

The disc stops dead on its seat and at full lift. It moves by the trapezoidal rule, which keeps its own
frequency undamped; if the step is too long to show that frequency, by the backward rule, which cannot ring.
"""

import math
from collections.abc import Iterable, Iterator
from typing import ClassVar, Self

import numpy as np

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.numerics.jit import jitable
from ariete_sim.site import Site
from ariete_sim.site.devices import MAX_LIFT_POINTS, ReliefValve
from ariete_sim.twin.boundaries.base import Boundary, InitialState, Summary, TwinConfig
from ariete_sim.twin.kernel.formulas import interpolate, orifice_flow
from ariete_sim.twin.kernel.state import Record, record_type
from ariete_sim.twin.network.balance import Branch

CHATTER_UNRESOLVED = "The time step is too long to show whether"
_STEPS_PER_PERIOD, _MIN_STEPS_PER_PERIOD = 40, 8
_OPEN_LIFT = 0.02  # of full lift: less does not count as an opening
_CHATTER_PERIODS, _CHATTER_SEATINGS = 10, 3  # chatter: this many seatings, each within so many periods


@jitable
def _force(disc: Record, pressure: float, flow: float) -> float:
    return float(
        (pressure - disc.opening_pressure) * disc.area + disc.density * max(flow, 0.0) ** 2 / disc.area
    )


@jitable
def _move(disc: Record, head: float, step: float) -> tuple[float, float, float]:
    """Return the disc's lift, the inlet flow and the discharge after a time `step` that ends with this inlet head."""
    pressure, weight = (head - disc.elevation) * disc.density * GRAVITY_M_S2, disc.weight
    full_flow = orifice_flow(head - disc.back_head, disc.area * math.sqrt(2 * GRAVITY_M_S2))[0]
    carried = disc.mass * disc.speed / (weight * step) + (1 - weight) * disc.net_force
    effective_stiffness = disc.mass / (weight * step * step) + disc.damping / step + weight * disc.stiffness
    lift, flow, discharge = disc.lift, disc.flow, 0.0
    for _ in range(3):  # the jet's force depends on the flow, and the flow on the lift
        push = carried + weight * (_force(disc, pressure, flow) - disc.stiffness * disc.lift)
        lift = min(max(disc.lift + push / effective_stiffness, 0.0), disc.lifts[disc.rows - 1])
        discharge = interpolate(lift, disc.lifts, disc.coefficients, 0, disc.rows) * full_flow
        flow = discharge + disc.area * (lift - disc.lift) / step
    return lift, flow, discharge


def _flow_law(disc: Record, port: Record) -> None:
    delta = 1e-7
    port.flow = _move(disc, port.head_from, port.step)[1]
    port.slope = max(_move(disc, port.head_from + delta, port.step)[1] - port.flow, 0.0) / delta


@jitable
def _count_seatings(disc: Record, lift: float, time: float) -> None:
    if not disc.is_open and lift > _OPEN_LIFT * disc.lifts[disc.rows - 1]:
        disc.is_open = True
        disc.openings += 1
    elif disc.is_open and lift == 0:
        disc.is_open = False
        disc.quick_seatings += time - disc.seated_at < _CHATTER_PERIODS * disc.period
        disc.seated_at = time


def _end_step(disc: Record, port: Record) -> None:
    lift, flow, discharge = _move(disc, port.head_from, port.step)
    pressure = (port.head_from - disc.elevation) * disc.density * GRAVITY_M_S2
    if 0 < lift < disc.lifts[disc.rows - 1]:
        disc.speed = ((lift - disc.lift) / port.step - (1 - disc.weight) * disc.speed) / disc.weight
        disc.net_force = _force(disc, pressure, flow) - disc.stiffness * lift
    else:
        disc.speed = disc.net_force = 0.0
    _count_seatings(disc, lift, port.time)
    disc.lift, disc.flow = lift, flow
    disc.coefficient = interpolate(lift, disc.lifts, disc.coefficients, 0, disc.rows)
    disc.discharged += discharge * port.step
    disc.lift_max, disc.flow_max = max(disc.lift_max, lift), max(disc.flow_max, flow)
    disc.pressure, disc.pressure_max = pressure, max(disc.pressure_max, pressure)


class ReliefValveBoundary(Boundary):
    RECORD = record_type(
        "area mass damping stiffness period density elevation opening_pressure back_head weight lift speed flow "
        "net_force coefficient discharged lift_max flow_max pressure pressure_max seated_at",
        "rows is_open openings quick_seatings",
        lifts=MAX_LIFT_POINTS + 1,
        coefficients=MAX_LIFT_POINTS + 1,
    )
    CHANNELS: ClassVar = {"lift_m": "lift", "discharge_coefficient": "coefficient"}
    flow_law, end_step = _flow_law, _end_step

    def __init__(self, site: Site, valve: ReliefValve) -> None:
        super().__init__(site, valve)
        self._valve, self._density = valve, site.liquid.density_kg_m3
        self._lifts_m, self._coefficients = np.array(valve.discharge_curve).T.copy()
        self._stiffness_n_m = valve.stiffness_n_m + self._density * GRAVITY_M_S2 * valve.area_m2
        self.max_step_s = valve.own_period_s / _STEPS_PER_PERIOD
        self.event_end_s = _CHATTER_PERIODS * valve.own_period_s

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        return (cls(config.site, valve) for valve in config.site.relief_valves)

    def _steady_lift_and_pressure(self, flow_m3s: float) -> tuple[float, float]:
        """Return the lift and the pressure at which the valve passes a steady flow, by bisection."""
        valve, low_m, high_m = self._valve, 0.0, float(self._lifts_m[-1])
        if flow_m3s <= 0:
            return 0.0, valve.opening_pressure_pa * (1 + flow_m3s / valve.area_m2)
        jet_pa = self._density * (flow_m3s / valve.area_m2) ** 2
        while True:
            lift_m = (low_m + high_m) / 2
            coefficient = float(np.interp(lift_m, self._lifts_m, self._coefficients))
            pressure_pa = valve.back_pressure_pa + jet_pa / (2 * coefficient**2)
            if high_m - low_m < 1e-15 * high_m:
                return lift_m, pressure_pa
            if (
                pressure_pa - valve.opening_pressure_pa + jet_pa
            ) * valve.area_m2 > self._stiffness_n_m * lift_m:
                low_m = lift_m
            else:
                high_m = lift_m

    def steady_branch(self) -> Branch:
        elevation_m, pa_per_m = self.site.node(self._valve.node).elevation_m, self._density * GRAVITY_M_S2
        typical_m3s = self._valve.area_m2 * math.sqrt(self._valve.set_pressure_pa / self._density)
        return Branch(
            lambda q: elevation_m + self._steady_lift_and_pressure(q)[1] / pa_per_m,
            typical_m3s,
            is_one_way=True,
            is_open=False,
        )

    def initialize(self, record: Record, start: InitialState) -> None:
        valve, pa_per_m = self._valve, self._density * GRAVITY_M_S2
        record["rows"] = rows = len(self._lifts_m)
        record["lifts"][:rows], record["coefficients"][:rows] = self._lifts_m, self._coefficients
        record["area"], record["mass"], record["damping"] = valve.area_m2, valve.mass_kg, valve.damping_n_s_m
        record["stiffness"], record["period"] = self._stiffness_n_m, valve.own_period_s
        record["density"], record["elevation"] = self._density, start.elevation_m
        record["opening_pressure"] = valve.opening_pressure_pa
        record["back_head"] = start.elevation_m + valve.back_pressure_pa / pa_per_m
        record["weight"] = 0.5 if start.step_s <= valve.own_period_s / _MIN_STEPS_PER_PERIOD else 1.0
        record["lift"] = record["lift_max"] = self._steady_lift_and_pressure(start.flow_m3s)[0]
        record["coefficient"] = np.interp(record["lift"], self._lifts_m, self._coefficients)
        record["is_open"] = record["lift"] > _OPEN_LIFT * self._lifts_m[-1]
        record["flow"] = record["flow_max"] = start.flow_m3s
        record["pressure_max"], record["seated_at"] = (start.head_m - start.elevation_m) * pa_per_m, -math.inf

    def summary(self, record: Record) -> Summary:
        return {
            "overpressure": max(float(record["pressure_max"]) / self._valve.set_pressure_pa - 1, 0.0),
            "overpressure_final": max(float(record["pressure"]) / self._valve.set_pressure_pa - 1, 0.0),
            "pressure_max_pa": float(record["pressure_max"]),
            "lift_max_m": float(record["lift_max"]),
            "flow_max_m3s": float(record["flow_max"]),
            "volume_discharged_m3": float(record["discharged"]),
            "openings": int(record["openings"]),
            "chatters": bool(record["quick_seatings"] >= _CHATTER_SEATINGS),
        }

    def warnings(self, record: Record) -> Iterator[str]:
        if record["quick_seatings"] >= _CHATTER_SEATINGS:
            yield f"The {self.label} chatters: it opens {record['openings']} times."
        if record["weight"] == 1 and record["openings"]:
            yield f"{CHATTER_UNRESOLVED} {self.label} chatters. Use {self.max_step_s * 1000:.2g} ms or less."
