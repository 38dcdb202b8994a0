"""A pipe too short for one reach, as a rigid column:  ΔH = L/(gA)·dQ/dt + R₁·Q + R₂·Q·|Q|.

Its elasticity is kept as storage at its two nodes.
"""

from collections.abc import Iterable
from typing import Self

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.site import Site
from ariete_sim.site.pipe import Pipe
from ariete_sim.twin.boundaries.base import Boundary, Setting, Start
from ariete_sim.twin.kernel.formulas import resisted_flow
from ariete_sim.twin.kernel.state import Record, record_type


def _law(pipe: Record, port: Record) -> None:
    drive = port.head_from - port.head_to + pipe.inertia * pipe.flow
    port.flow, port.slope = resisted_flow(drive, pipe.inertia + pipe.linear, pipe.quadratic)


def _settle(pipe: Record, port: Record) -> None:
    pipe.flow = port.flow


class RigidColumn(Boundary):
    RECORD, law, settle = record_type("inertia linear quadratic flow"), _law, _settle

    def __init__(self, site: Site, pipe: Pipe, resistances: tuple[float, float]) -> None:
        super().__init__(site, pipe)
        self._pipe, self._resistances = pipe, resistances

    @classmethod
    def all_in(cls, setting: Setting) -> Iterable[Self]:
        """Return nothing: rigid pipes depend on the grid, so `Assembly` creates them."""
        return ()

    def fill(self, record: Record, start: Start) -> None:
        record["inertia"] = self._pipe.length_m / (GRAVITY_M_S2 * self._pipe.area_m2 * start.step_s)
        record["linear"], record["quadratic"] = self._resistances
        record["flow"] = start.flow_m3s
