"""An ideal check valve:  Q = A·√(2g·ΔH/K)  forwards. It shuts the moment that the flow would reverse."""

import math
from collections.abc import Iterable
from typing import Self

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.numerics.jit import inner
from ariete_sim.site import Site
from ariete_sim.site.network import CheckValve
from ariete_sim.twin.boundaries.base import Boundary, Setting, Start
from ariete_sim.twin.kernel.formulas import orifice_flow
from ariete_sim.twin.kernel.state import Record, record_type
from ariete_sim.twin.network.balance import Branch

_ROUNDING_M = 1e-11  # heads that are equal but for rounding must get the open valve's slope


@inner
def pass_forwards(port: Record, drop: float, conductance: float) -> None:
    port.flow, port.slope = orifice_flow(drop, conductance if drop > -_ROUNDING_M else 0.0)


def _law(valve: Record, port: Record) -> None:
    pass_forwards(port, port.head_from - port.head_to, valve.conductance)


class OneWay(Boundary):
    RECORD, law = record_type("conductance"), _law

    def __init__(self, site: Site, valve: CheckValve) -> None:
        super().__init__(site, valve)
        self._area_m2 = valve.area_m2
        self._conductance = valve.area_m2 * math.sqrt(2 * GRAVITY_M_S2 / valve.loss)

    @classmethod
    def all_in(cls, setting: Setting) -> Iterable[Self]:
        return (cls(setting.site, valve) for valve in setting.site.check_valves)

    def steady_law(self) -> Branch:
        return Branch(lambda flow: flow * abs(flow) / self._conductance**2, self._area_m2, is_one_way=True)

    def fill(self, record: Record, start: Start) -> None:
        record["conductance"] = self._conductance
