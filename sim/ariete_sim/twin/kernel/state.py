"""The time loop's state: records with named fields, in one block of memory.

One block means that a reset is one copy, and that any field can be recorded by its index in the block.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ariete_sim.numerics.arrays import Floats, Indices

Record = Any
Records = NDArray[Any]

FRICTION_TERMS = 6
SLIDE = 256  # spare columns through which the waves slide before they are copied back


def record_type(real: str, whole: str = "", **tables: int) -> np.dtype[Any]:
    """Return a record dtype with the named floats, integers and fixed-size tables of floats."""
    fields: list[Any] = [(name, "f8") for name in real.split()] + [(name, "i8") for name in whole.split()]
    return np.dtype(fields + [(name, "f8", (size,)) for name, size in tables.items()], align=True)


CLOCK = record_type("time step", "steps slide has_gas has_column_separation has_unsteady_friction")

# A pipe of one or more reaches. Over one reach, friction takes (linear + quadratic·|u|)·u from u = B·Q.
PIPE = record_type(
    "admittance linear quadratic gas flow",
    "first last from_node to_node",
    decay=FRICTION_TERMS,
    gain=FRICTION_TERMS,
)

# `free_head` is the head that a node would have if only its pipes drew on it. A reservoir has no impedance.
NODE = record_type(
    "head free_head impedance inflow storage vapour gas cavity head_max head_min time_of_max time_of_min "
    "imbalance change trial_start",
    "row unbalanced_steps",
)

# A port joins a boundary to the network. Given the two heads, the boundary's law sets `flow`, and `slope`:
# the derivative of the flow by the head drop. A device at one node discharges to the datum node.
PORT = record_type("head_from head_to flow slope time step", "from_node to_node flow_law end_step record")

# Nodes and ports that must be solved together. `valve` is its index if a valve is alone there, else −1.
CLUSTER = record_type("", "first_port end_port first_member end_member valve")

VALVE = record_type("opening conductance", "first_row end_row")


class State(NamedTuple):
    memory: Floats
    clock: Records
    pipes: Records
    nodes: Records
    ports: Records
    clusters: Records
    members: Indices
    valves: Records
    valve_curves: Floats  # openings, and the conductance at each
    points: Floats  # one row for each of the quantities below, one column for each grid point
    jacobian: Floats


PLUS, MINUS, HEAD_MAX, HEAD_MIN, VAPOUR, CAVITY, EXCHANGE, LAST_FLOW, FRICTION_MEMORY = range(9)


class Memory:
    """One block of memory, divided into named arrays of records."""

    def __init__(self, parts: Mapping[object, tuple[np.dtype[Any], int]]) -> None:
        starts, size = {}, 0
        for name, (kind, count) in parts.items():
            starts[name], size = size, size + kind.itemsize // 8 * count
        self.block = np.zeros(size)
        self.address: int = self.block.ctypes.data
        self._starts = starts
        self.parts: dict[object, Records] = {
            name: np.ndarray(count, kind, self.block, 8 * starts[name])
            for name, (kind, count) in parts.items()
        }

    def index(self, name: object, row: int, field: str | None = None) -> int:
        """Return the index in the block of a record, or of one of its fields."""
        kind: Any = self.parts[name].dtype
        return self._starts[name] + int(row * kind.itemsize + (kind.fields[field][1] if field else 0)) // 8
