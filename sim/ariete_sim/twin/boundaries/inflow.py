"""A scheduled inflow, such as a displacement pump's:  Q = flow · share(t),  whatever the head."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from ariete_sim.site import Site
from ariete_sim.site.devices import MAX_SCHEDULE_POINTS, Inflow
from ariete_sim.twin.boundaries.base import (
    Boundary,
    InitialState,
    TwinConfig,
    end_of_change_s,
    resolving_step_s,
)
from ariete_sim.twin.kernel.formulas import interpolate
from ariete_sim.twin.kernel.state import Record, record_type


def _flow_law(inflow: Record, port: Record) -> None:
    port.flow, port.slope = interpolate(port.time, inflow.times, inflow.flows, 0, inflow.rows), 0.0


class InflowBoundary(Boundary):
    RECORD = record_type("", "rows", times=MAX_SCHEDULE_POINTS, flows=MAX_SCHEDULE_POINTS)
    flow_law = _flow_law

    def __init__(self, site: Site, inflow: Inflow) -> None:
        super().__init__(site, inflow)
        self.from_node, self.to_node = None, inflow.node
        self._times_s, shares = np.array(inflow.schedule).T
        self._flows_m3s = shares * inflow.flow_m3s
        self.max_step_s = resolving_step_s(self._times_s, shares)
        self.event_end_s = end_of_change_s(self._times_s, shares)

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        return (cls(config.site, inflow) for inflow in config.site.inflows)

    def steady_branch(self) -> float:
        return float(self._flows_m3s[0])

    def initialize(self, record: Record, start: InitialState) -> None:
        record["rows"] = rows = len(self._times_s)
        record["times"][:rows], record["flows"][:rows] = self._times_s, self._flows_m3s
