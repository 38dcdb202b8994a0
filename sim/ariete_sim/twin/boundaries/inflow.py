"""A scheduled inflow, such as a displacement pump's:  Q = flow · share(t),  whatever the head."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from ariete_sim.site import Site
from ariete_sim.site.devices import MAX_SCHEDULE_POINTS, Inflow
from ariete_sim.twin.boundaries.base import Boundary, Setting, Start
from ariete_sim.twin.boundaries.schedules import end_of_change_s, step_to_follow_s
from ariete_sim.twin.kernel.formulas import interpolate
from ariete_sim.twin.kernel.state import Record, record_type


def _law(inflow: Record, port: Record) -> None:
    port.flow, port.slope = interpolate(port.time, inflow.times, inflow.flows, 0, inflow.rows), 0.0


class ScheduledFlow(Boundary):
    RECORD, law = record_type("", "rows", times=MAX_SCHEDULE_POINTS, flows=MAX_SCHEDULE_POINTS), _law

    def __init__(self, site: Site, inflow: Inflow) -> None:
        super().__init__(site, inflow)
        self.from_node, self.to_node = None, inflow.node
        self._times_s, shares = np.array(inflow.schedule).T
        self._flows_m3s = shares * inflow.flow_m3s
        self.longest_step_s = step_to_follow_s(self._times_s, shares)
        self.busy_until_s = end_of_change_s(self._times_s, shares)

    @classmethod
    def all_in(cls, setting: Setting) -> Iterable[Self]:
        return (cls(setting.site, inflow) for inflow in setting.site.inflows)

    def steady_law(self) -> float:
        return float(self._flows_m3s[0])

    def fill(self, record: Record, start: Start) -> None:
        record["rows"] = rows = len(self._times_s)
        record["times"][:rows], record["flows"][:rows] = self._times_s, self._flows_m3s
