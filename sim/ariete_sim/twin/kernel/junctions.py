"""Solves nodes that have a closed form: a junction of pipes, and a single valve between two junctions.

Pipes hold a node at H = H_free − Z·q when q is drawn from it, where 1/Z = Σ 1/B and H_free = Z·Σ C/B.
"""

import math

from ariete_sim.numerics.jit import jitable
from ariete_sim.twin.kernel.formulas import gas_pressure
from ariete_sim.twin.kernel.state import Record

_TOLERANCE_M = 1e-7
_MAX_TRIES = 5


@jitable
def head_and_impedance(node: Record, drawn: float) -> tuple[float, float]:
    """Return a node's head when a flow is drawn from it, and its impedance −dH/dQ there."""
    head = node.free_head - node.impedance * drawn
    if node.gas == 0:
        return head, node.impedance
    surplus = head - node.vapour - node.cavity
    pressure = gas_pressure(surplus, node.gas)
    return node.vapour + pressure, node.impedance * pressure / (2 * pressure - surplus)


@jitable
def set_head(node: Record, head: float, drawn: float) -> None:
    """Set a node's head. Any imbalance of flow goes into its gas cavity, so that volume is conserved."""
    node.head = head
    if node.gas != 0:
        node.cavity += head - node.free_head + node.impedance * drawn


@jitable
def solve_single_valve(port: Record, conductance: float, start: Record, end: Record) -> bool:
    """Solve Q = C·√ΔH with both nodes linearised. Return False if cavities keep that from converging."""
    flow, expected_drop = port.flow, math.inf
    for _ in range(_MAX_TRIES):
        start_head, start_impedance = head_and_impedance(start, flow)
        end_head, end_impedance = head_and_impedance(end, -flow)
        if abs(start_head - end_head - expected_drop) < _TOLERANCE_M:
            port.flow = flow
            set_head(start, start_head, flow)
            set_head(end, end_head, -flow)
            return True
        impedance = start_impedance + end_impedance
        drive, damping = start_head - end_head + impedance * flow, impedance * conductance
        flow = 0.0
        if drive * conductance != 0:
            flow = 2 * drive * conductance / (damping + math.sqrt(damping * damping + 4 * abs(drive)))
        expected_drop = drive - impedance * flow
    return False
