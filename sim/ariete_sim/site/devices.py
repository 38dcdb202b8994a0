"""The devices at a junction: inflows, air valves, tanks, air vessels and relief valves."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.errors import InputError
from ariete_sim.io.toml import Length, Name, Number, Pressure, Share, Time, TomlTable, quantity
from ariete_sim.site.network import BoundedFlow, Diameter, Elevation, Loss, circle_area_m2

MAX_SCHEDULE_POINTS = 1000
MAX_LIFT_POINTS = 100

_Volume = Annotated[float, quantity("volume"), Field(ge=1e-9, le=1e9)]
_Coefficient = Annotated[Number, Field(gt=0, le=1)]


class Device(TomlTable):
    id: Name
    node: Name


class Inflow(Device):
    flow_m3s: BoundedFlow = Field(alias="flow")
    schedule: tuple[tuple[Annotated[Number, Field(ge=0)], Annotated[Share, Field(ge=-1e3, le=1e3)]], ...] = (
        Field(((0.0, 1.0),), min_length=1, max_length=MAX_SCHEDULE_POINTS)
    )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(later[0] < earlier[0] for earlier, later in pairwise(self.schedule)):
            raise InputError("schedule: its times go backwards. List [seconds, share of flow] in order.")
        return self


class AirValve(Device):
    diameter_m: Diameter = Field(alias="diameter")
    outlet_diameter_m: Diameter | None = Field(None, alias="outlet_diameter")
    inflow_coefficient: _Coefficient = 0.6
    outflow_coefficient: _Coefficient = 0.6
    opening_time_s: Time = Field(0.0, alias="opening_time", ge=0)
    closing_time_s: Time = Field(0.0, alias="closing_time", ge=0)
    direction: Literal["both", "in", "out"] = "both"

    @property
    def inlet_area_m2(self) -> float:
        """The effective area for air that enters: the orifice's area times its discharge coefficient."""
        return 0.0 if self.direction == "out" else self.inflow_coefficient * circle_area_m2(self.diameter_m)

    @property
    def outlet_area_m2(self) -> float:
        area_m2 = circle_area_m2(self.outlet_diameter_m or self.diameter_m)
        return 0.0 if self.direction == "in" else self.outflow_coefficient * area_m2


class StorageDevice(Device):
    """A tank or an air vessel, joined to the line by a short connection with a loss coefficient K each way."""

    connection_diameter_m: Diameter | None = Field(None, alias="connection_diameter")
    loss: Loss = 0.0
    inflow_loss: Loss | None = None

    @model_validator(mode="after")
    def _check_connection(self) -> Self:
        if (self.loss or self.inflow_loss) and self.connection_diameter_m is None:
            raise InputError("a loss is referred to the velocity in the connection. Add connection_diameter.")
        return self

    def resistances(self) -> tuple[float, float]:
        """Return the connection's resistance R in ΔH = R·Q², for inflow and for outflow."""
        per_loss = 1 / (2 * GRAVITY_M_S2 * circle_area_m2(self.connection_diameter_m or 1.0) ** 2)
        return (self.loss if self.inflow_loss is None else self.inflow_loss) * per_loss, self.loss * per_loss


class Tank(StorageDevice):
    diameter_m: Diameter = Field(alias="diameter")

    @property
    def area_m2(self) -> float:
        return circle_area_m2(self.diameter_m)


class SurgeTank(Tank):
    floor_m: Elevation | None = Field(None, alias="floor")
    top_m: Elevation | None = Field(None, alias="top")


class FeedTank(Tank):
    level_m: Length = Field(alias="level", gt=0, le=2e4)


class AirVessel(StorageDevice):
    volume_m3: _Volume = Field(alias="volume")
    gas_volume_m3: _Volume = Field(alias="gas_volume")
    exponent: Number = Field(1.2, ge=1, le=1.7)

    @model_validator(mode="after")
    def _check_volumes(self) -> Self:
        if self.gas_volume_m3 >= self.volume_m3:
            raise InputError("gas_volume must be less than volume, which is the whole vessel's. Correct one.")
        return self


class ReliefValve(Device):
    diameter_m: Diameter = Field(alias="diameter")
    set_pressure_pa: Pressure = Field(alias="set_pressure", gt=0, le=1e9)
    back_pressure_pa: Pressure = Field(0.0, alias="back_pressure", ge=0, le=1e9)
    kind: Literal["conventional", "balanced"] = "conventional"
    mass_kg: Annotated[float, quantity("mass")] = Field(alias="mass", ge=1e-5, le=1e5)
    stiffness_n_m: Annotated[float, quantity("stiffness")] = Field(alias="stiffness", ge=1e-2, le=1e10)
    damping_n_s_m: Annotated[float, quantity("damping")] = Field(0.0, alias="damping", ge=0, le=1e10)
    discharge: tuple[
        tuple[Annotated[Length, Field(ge=0, le=10)], Annotated[Number, Field(ge=0, le=1.5)]], ...
    ] = Field(min_length=1, max_length=MAX_LIFT_POINTS)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        rows = self.discharge_curve
        if (
            len(rows) < 2
            or not rows[1][1]
            or any(y2 <= y1 or c2 < c1 for (y1, c1), (y2, c2) in pairwise(rows))
        ):
            raise InputError(
                "discharge: list [lift, Cd] with the lift rising to the disc's stop, and Cd above 0 "
                "once it lifts and never falling."
            )
        if self.back_pressure_pa >= self.opening_pressure_pa:
            raise InputError("back_pressure must be below set_pressure. Correct one of them.")
        return self

    @property
    def area_m2(self) -> float:
        return circle_area_m2(self.diameter_m)

    @property
    def discharge_curve(self) -> tuple[tuple[float, float], ...]:
        """The [lift, Cd] rows from the seat to full lift. Cd is linear between rows."""
        return ((0.0, 0.0), *(row for row in self.discharge if any(row)))

    @property
    def opening_pressure_pa(self) -> float:
        return self.set_pressure_pa + (self.back_pressure_pa if self.kind == "conventional" else 0.0)

    @property
    def own_period_s(self) -> float:
        return math.tau * math.sqrt(self.mass_kg / self.stiffness_n_m)
