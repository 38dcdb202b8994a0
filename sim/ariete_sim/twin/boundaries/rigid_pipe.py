"""A pipe too short for one reach, as a rigid column:  ΔH = L/(gA)·dQ/dt + R₁·Q + R₂·Q·|Q|.

Its elasticity is kept as storage at its two nodes.
"""

from collections.abc import Iterable
from typing import Self

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.site import Site
from ariete_sim.site.pipe import Pipe
from ariete_sim.twin.boundaries.base import Boundary, InitialState, TwinConfig
from ariete_sim.twin.kernel.formulas import resisted_flow
from ariete_sim.twin.kernel.state import Record, record_type


def _flow_law(pipe: Record, port: Record) -> None:
    drive = port.head_from - port.head_to + pipe.inertia * pipe.flow
    port.flow, port.slope = resisted_flow(drive, pipe.inertia + pipe.linear, pipe.quadratic)


def _end_step(pipe: Record, port: Record) -> None:
    pipe.flow = port.flow


class RigidPipeBoundary(Boundary):
    RECORD, flow_law, end_step = record_type("inertia linear quadratic flow"), _flow_law, _end_step

    def __init__(self, site: Site, pipe: Pipe, resistances: tuple[float, float]) -> None:
        super().__init__(site, pipe)
        self._pipe, self._resistances = pipe, resistances

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        """Return nothing: rigid pipes depend on the grid, so `Assembly` creates them."""
        return ()

    def initialize(self, record: Record, start: InitialState) -> None:
        record["inertia"] = self._pipe.length_m / (GRAVITY_M_S2 * self._pipe.area_m2 * start.step_s)
        record["linear"], record["quadratic"] = self._resistances
        record["flow"] = start.flow_m3s
