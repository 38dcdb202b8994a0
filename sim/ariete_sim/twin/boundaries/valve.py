"""A valve:  Q = C·√ΔH  either way, with C = A·√(2g/K) at its present opening."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Self

import numpy as np

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.numerics.arrays import Floats
from ariete_sim.site.valve import Valve
from ariete_sim.twin.boundaries.base import Boundary, InitialState, TwinConfig
from ariete_sim.twin.kernel.formulas import orifice_flow
from ariete_sim.twin.kernel.state import VALVE, Record
from ariete_sim.twin.network.balance import Branch


def _flow_law(valve: Record, port: Record) -> None:
    port.flow, port.slope = orifice_flow(port.head_from - port.head_to, valve.conductance)


class ValveBoundary(Boundary):
    RECORD, flow_law = VALVE, _flow_law

    def __init__(self, config: TwinConfig, valve: Valve) -> None:
        super().__init__(config.site, valve)
        self._valve, self._loss_factor = valve, config.variation.valve_loss
        self.opening = config.opening_of(valve)

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        return (cls(config, valve) for valve in config.site.valves)

    @cached_property
    def curve(self) -> Floats:
        """The valve's curve as two rows: openings, and the conductance C at each."""
        openings, capacities = self._valve.capacity_curve()
        scale = self._valve.area_m2 * math.sqrt(2 * GRAVITY_M_S2 / self._loss_factor)
        return np.array([openings, capacities * scale])

    @cached_property
    def _conductance(self) -> float:
        return float(np.interp(self.opening, self.curve[0], self.curve[1]))

    def steady_branch(self) -> Branch:
        conductance, area_m2 = self._conductance, self._valve.area_m2
        is_open = conductance > 1e-12 * area_m2
        typical_m3s = min(area_m2, conductance) if is_open else area_m2
        return Branch(lambda flow: flow * abs(flow) / conductance**2, typical_m3s, is_open=is_open)

    def initialize(self, record: Record, start: InitialState) -> None:
        record["opening"], record["conductance"] = self.opening, self._conductance
