"""The `[[reservoir]]`, `[[junction]]` and `[[check_valve]]` tables, and the base classes of nodes and links."""

import math
from typing import Annotated

from pydantic import Field

from ariete_sim.errors import InputError
from ariete_sim.io.toml import Flow, Head, Length, Name, Number, TomlTable

# These bounds are far beyond any real line, and keep the arithmetic from overflowing.
Elevation = Annotated[Length, Field(ge=-2e4, le=2e4)]
Diameter = Annotated[Length, Field(ge=1e-4, le=1e3)]
BoundedFlow = Annotated[Flow, Field(ge=-1e5, le=1e5)]
Loss = Annotated[Number, Field(ge=0, le=1e15)]


def circle_area_m2(diameter_m: float) -> float:
    return math.pi * diameter_m**2 / 4


def require_one_of(**keys: object) -> None:
    """Raise `InputError` unless exactly one of the keys has a value."""
    given = [key for key, value in keys.items() if value is not None]
    if len(given) != 1:
        found = f"has {' and '.join(given)}" if given else f"{next(iter(keys))} is missing"
        raise InputError(f"{found}. Give exactly one of: {', '.join(keys)}.")


class Node(TomlTable):
    id: Name
    elevation_m: Elevation = Field(0.0, alias="elevation")


class Reservoir(Node):
    head_m: Head = Field(alias="head", ge=-2e4, le=5e4)


class Junction(Node):
    demand_m3s: BoundedFlow = Field(0.0, alias="demand")


class Link(TomlTable):
    id: Name
    from_node: Name = Field(alias="from")
    to_node: Name = Field(alias="to")


class Conduit(Link):
    diameter_m: Diameter = Field(alias="diameter")

    @property
    def area_m2(self) -> float:
        return circle_area_m2(self.diameter_m)


class CheckValve(Conduit):
    loss: Loss = Field(2.0, ge=1e-3)
