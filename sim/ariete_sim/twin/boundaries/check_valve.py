"""An ideal check valve:  Q = A·√(2g·ΔH/K)  forwards. It shuts the moment that the flow would reverse."""

import math
from collections.abc import Iterable
from typing import Self

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.numerics.jit import jitable
from ariete_sim.site import Site
from ariete_sim.site.network import CheckValve
from ariete_sim.twin.boundaries.base import Boundary, InitialState, TwinConfig
from ariete_sim.twin.kernel.formulas import orifice_flow
from ariete_sim.twin.kernel.state import Record, record_type
from ariete_sim.twin.network.balance import Branch

_ROUNDING_M = 1e-11  # heads that are equal but for rounding must get the open valve's slope


@jitable
def set_one_way_flow(port: Record, drop: float, conductance: float) -> None:
    port.flow, port.slope = orifice_flow(drop, conductance if drop > -_ROUNDING_M else 0.0)


def _flow_law(valve: Record, port: Record) -> None:
    set_one_way_flow(port, port.head_from - port.head_to, valve.conductance)


class CheckValveBoundary(Boundary):
    RECORD, flow_law = record_type("conductance"), _flow_law

    def __init__(self, site: Site, valve: CheckValve) -> None:
        super().__init__(site, valve)
        self._area_m2 = valve.area_m2
        self._conductance = valve.area_m2 * math.sqrt(2 * GRAVITY_M_S2 / valve.loss)

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        return (cls(config.site, valve) for valve in config.site.check_valves)

    def steady_branch(self) -> Branch:
        return Branch(lambda flow: flow * abs(flow) / self._conductance**2, self._area_m2, is_one_way=True)

    def initialize(self, record: Record, start: InitialState) -> None:
        record["conductance"] = self._conductance
