"""Solves clusters: nodes that are joined by valves, pumps or rigid pipes, or that carry devices.

Every boundary condition passes more flow the more head drives it. The nodes' imbalances of flow are
therefore the gradient of a convex function of their heads, and Newton's method with a search along each
step finds its one minimum, whatever opens, shuts, empties or boils on the way.
"""

from ariete_sim.numerics.arrays import Floats, Indices
from ariete_sim.numerics.compiler import call
from ariete_sim.numerics.jit import jitable
from ariete_sim.twin.kernel.junctions import set_head
from ariete_sim.twin.kernel.state import Record, Records

_TOLERANCE_M = 1e-9
_MIN_PRESSURE_M = 1e-12
_MAX_ITERATIONS = 200
_MAX_TRIALS = 60


@jitable
def _above_vapour(node: Record) -> float:
    return float(max(node.head - node.vapour, _MIN_PRESSURE_M))


@jitable
def _evaluate_residual(ports: Records, members: Indices, nodes: Records, share: float) -> float:
    """Set the nodes' flow imbalances at `share` of the Newton step, and return the line search's slope there."""
    for member in members:
        node = nodes[member]
        node.head = node.trial_start + share * node.change
        shrinking = node.cavity - node.gas / _above_vapour(node)
        node.imbalance = (node.head - node.free_head + shrinking) / node.impedance
    for port in ports:
        start, end = nodes[port.from_node], nodes[port.to_node]
        port.head_from, port.head_to = start.head, end.head
        call(port.flow_law, port.record, port)
        start.imbalance += port.flow
        end.imbalance -= port.flow
    slope = 0.0
    for member in members:
        slope += nodes[member].imbalance * nodes[member].change
    return slope


@jitable
def _fill_jacobian(ports: Records, members: Indices, nodes: Records, jacobian: Floats) -> None:
    """Fill the Jacobian as conductances: between nodes above the diagonal, and to a fixed head on it."""
    for row in range(len(members)):
        node = nodes[members[row]]
        for column in range(row + 1, len(members)):
            jacobian[row, column] = 0.0
        jacobian[row, row] = (1 + node.gas / _above_vapour(node) ** 2) / node.impedance
        node.trial_start, node.change = node.head, -node.imbalance
    for port in ports:
        one, other = nodes[port.from_node].row, nodes[port.to_node].row
        low, high = min(one, other), max(one, other)
        if high >= 0:
            jacobian[low if low >= 0 else high, high] += port.slope


@jitable
def _solve_newton_step(members: Indices, nodes: Records, jacobian: Floats) -> None:
    """Solve for the Newton step by Gaussian elimination. Conductances are only added, so nothing cancels."""
    count = len(members)
    for row in range(count):
        to_fixed = total = jacobian[row, row]
        for column in range(row + 1, count):
            total += jacobian[row, column]
        jacobian[row, row] = total
        for other in range(row + 1, count):
            share = jacobian[row, other] / total
            if share != 0:
                nodes[members[other]].change += share * nodes[members[row]].change
                jacobian[other, other] += share * to_fixed
                for column in range(other + 1, count):
                    jacobian[other, column] += share * jacobian[row, column]
    for row in range(count - 1, -1, -1):
        node = nodes[members[row]]
        for column in range(row + 1, count):
            node.change += jacobian[row, column] * nodes[members[column]].change
        node.change /= jacobian[row, row]


@jitable
def _assess_step(members: Indices, nodes: Records) -> tuple[bool, float, float]:
    """Return whether Newton's method has converged, the share of its step that stays above vapour, and its slope."""
    has_converged, share, slope = True, 1.0, 0.0
    for member in members:
        node = nodes[member]
        pressure = _above_vapour(node)
        if abs(node.change) > min(_TOLERANCE_M, 0.01 * pressure + _MIN_PRESSURE_M):
            has_converged = False
        if node.change * share < -0.99 * pressure:
            share = -0.99 * pressure / node.change
        slope += node.imbalance * node.change
    return has_converged, share, slope


@jitable
def _line_search(ports: Records, members: Indices, nodes: Records, share: float, first_slope: float) -> None:
    """Search along the Newton step for the minimum, by secant and bisection in turn, if the full step overshoots."""
    near, near_slope, far, far_slope = 0.0, first_slope, share, 0.0
    for trial in range(_MAX_TRIALS):
        slope = _evaluate_residual(ports, members, nodes, share)
        if slope > -0.01 * first_slope:
            far, far_slope = share, slope
        elif trial > 0 and slope < 0.3 * first_slope:
            near, near_slope = share, slope
        else:
            return
        share = near + (far - near) * (0.5 if trial & 1 else near_slope / (near_slope - far_slope))


@jitable
def _finish(ports: Records, members: Indices, nodes: Records, share: float) -> None:
    """Apply the last Newton step linearly, which balances the flows exactly, and end each boundary's step."""
    for member in members:
        nodes[member].imbalance = 0.0
    for port in ports:
        start, end = nodes[port.from_node], nodes[port.to_node]
        port.flow += share * port.slope * (start.change - end.change)
        start.imbalance += port.flow
        end.imbalance -= port.flow
        if port.end_step:
            call(port.end_step, port.record, port)
    for member in members:
        node = nodes[member]
        set_head(node, node.head + share * node.change, node.imbalance)


@jitable
def solve_cluster(ports: Records, members: Indices, nodes: Records, jacobian: Floats, time: float) -> None:
    for port in ports:
        port.time = time
    for member in members:
        nodes[member].trial_start = nodes[member].head
    has_converged, share, slope = False, 0.0, -1e300  # so the first search only evaluates the previous heads
    for _ in range(_MAX_ITERATIONS):
        _line_search(ports, members, nodes, share, slope)
        _fill_jacobian(ports, members, nodes, jacobian)
        _solve_newton_step(members, nodes, jacobian)
        has_converged, share, slope = _assess_step(members, nodes)
        if has_converged:
            break
    if not has_converged:
        nodes[members[0]].unbalanced_steps += 1
    _finish(ports, members, nodes, share if has_converged else 0.0)
