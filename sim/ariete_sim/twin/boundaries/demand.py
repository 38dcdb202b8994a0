"""A junction's demand. It leaves as through an orifice, Q = Q₀·√(p/p₀), and stops when p reaches zero.

It is fixed instead if the site says so, if it enters the line, or if there is no pressure to drive it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Self

from ariete_sim.site import Site
from ariete_sim.site.network import Junction
from ariete_sim.twin.boundaries.base import Boundary, InitialState, TwinConfig
from ariete_sim.twin.boundaries.check_valve import set_one_way_flow
from ariete_sim.twin.kernel.state import Record, record_type
from ariete_sim.twin.network.balance import Branch

_MIN_PRESSURE_M = 0.01


def _flow_law(demand: Record, port: Record) -> None:
    set_one_way_flow(port, port.head_from - demand.elevation, demand.conductance)
    port.flow += demand.fixed_flow


class DemandBoundary(Boundary):
    RECORD, flow_law = record_type("elevation conductance fixed_flow"), _flow_law

    def __init__(self, site: Site, junction: Junction) -> None:
        super().__init__(site, junction)
        self._junction = junction
        self._conductance = 0.0
        self._lacks_pressure = False

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        return (cls(config.site, junction) for junction in config.site.junctions if junction.demand_m3s)

    def size_orifice(self, heads_m: Mapping[str, float]) -> None:
        """Size the equivalent orifice so that it passes the demand at these heads."""
        pressure_m = heads_m[self._junction.id] - self._junction.elevation_m
        if self._junction.demand_m3s > 0:
            self._lacks_pressure = pressure_m < _MIN_PRESSURE_M
            self._conductance = (
                0.0 if self._lacks_pressure else self._junction.demand_m3s / math.sqrt(pressure_m)
            )

    def steady_branch(self) -> Branch | float:
        elevation_m, demand_m3s = self._junction.elevation_m, self._junction.demand_m3s
        if not self._conductance:
            return demand_m3s
        return Branch(lambda q: elevation_m + q * abs(q) / self._conductance**2, demand_m3s, is_one_way=True)

    def initialize(self, record: Record, start: InitialState) -> None:
        record["elevation"], record["conductance"] = start.elevation_m, self._conductance
        record["fixed_flow"] = 0.0 if self._conductance else start.flow_m3s

    def warnings(self, record: Record) -> Iterator[str]:
        if self._lacks_pressure:
            yield f"The {self.label} has no steady pressure to drive its demand, which is held fixed."
