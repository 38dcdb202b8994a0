"""An air vessel. Its gas has volume V and absolute head h, and its surface is at the node's elevation z:

    H = z + h − h_atmosphere + R·Q·|Q|        h·Vⁿ = constant        dV/dt = −Q

by the trapezoidal rule. A vessel with no liquid left stops feeding the line.
"""

from collections.abc import Iterable, Iterator
from typing import ClassVar, Self

from ariete_sim.constants import ATMOSPHERE_PA
from ariete_sim.site import Site
from ariete_sim.site.devices import AirVessel
from ariete_sim.twin.boundaries.base import Boundary, InitialState, Summary, TwinConfig
from ariete_sim.twin.kernel.formulas import resisted_flow
from ariete_sim.twin.kernel.state import Record, record_type


def _flow_law(vessel: Record, port: Record) -> None:
    """Set the vessel's flow, by Newton's method on the gas law with the loss solved exactly at each iteration."""
    least, most = (vessel.gas_ahead - vessel.volume) / port.step, 0.999 * vessel.gas_ahead / port.step
    flow, slope = min(max(port.flow, least), most), 0.0
    for _ in range(30):
        gas = vessel.gas_ahead - flow * port.step / 2
        head = vessel.head_initial * (vessel.gas_initial / gas) ** vessel.exponent
        stiffness = vessel.exponent * head / gas * port.step / 2
        drop = port.head_from - vessel.vacuum - head + stiffness * flow
        resistance = vessel.inflow_resistance if drop > 0 else vessel.outflow_resistance
        wanted, slope = resisted_flow(drop, stiffness, resistance)
        last, flow = flow, min(max(wanted, least), most)
        slope = slope if flow == wanted else 0.0
        if abs(flow - last) * port.step < 1e-8 * gas:
            break
    port.flow, port.slope = flow, slope


def _end_step(vessel: Record, port: Record) -> None:
    """Update the gas volume at the end of a step. `gas_ahead` is half a step ahead of `gas`."""
    vessel.gas = vessel.gas_ahead - port.flow * port.step / 2
    vessel.gas_ahead -= port.flow * port.step
    vessel.gas_max, vessel.gas_min = max(vessel.gas_max, vessel.gas), min(vessel.gas_min, vessel.gas)
    if vessel.gas_ahead > (1 - 1e-9) * vessel.volume and vessel.empty_at == 0:
        vessel.empty_at = port.time


class AirVesselBoundary(Boundary):
    RECORD = record_type(
        "volume exponent vacuum head_initial inflow_resistance outflow_resistance gas gas_ahead gas_initial "
        "gas_max gas_min empty_at"
    )
    CHANNELS: ClassVar = {"gas_volume_m3": "gas"}
    flow_law, end_step = _flow_law, _end_step

    def __init__(self, site: Site, vessel: AirVessel) -> None:
        super().__init__(site, vessel)
        self._vessel, self._atmosphere_m = vessel, ATMOSPHERE_PA / site.liquid.column.pa_per_m

    @classmethod
    def from_config(cls, config: TwinConfig) -> Iterable[Self]:
        return (cls(config.site, vessel) for vessel in config.site.air_vessels)

    def storage_m2(self) -> float:
        static_m = max(r.head_m for r in self.site.reservoirs) - self.site.node(self._vessel.node).elevation_m
        return self._vessel.gas_volume_m3 / (self._vessel.exponent * (max(static_m, 0) + self._atmosphere_m))

    def initialize(self, record: Record, start: InitialState) -> None:
        vessel = self._vessel
        record["vacuum"] = start.elevation_m - self._atmosphere_m
        record["head_initial"] = start.head_m - record["vacuum"]
        if record["head_initial"] <= 0:
            raise self.input_error("the steady pressure there is below vacuum. Check the node's elevation.")
        for field in ("gas", "gas_ahead", "gas_initial", "gas_max", "gas_min"):
            record[field] = vessel.gas_volume_m3
        record["volume"], record["exponent"] = vessel.volume_m3, vessel.exponent
        record["inflow_resistance"], record["outflow_resistance"] = vessel.resistances()

    def summary(self, record: Record) -> Summary:
        return {"gas_volume_max_m3": float(record["gas_max"]), "gas_volume_min_m3": float(record["gas_min"])}

    def warnings(self, record: Record) -> Iterator[str]:
        if record["empty_at"]:
            yield (
                f"The {self.label} runs out of liquid at {record['empty_at']:.3g} s. "
                "The gas that would enter the line is left out."
            )
