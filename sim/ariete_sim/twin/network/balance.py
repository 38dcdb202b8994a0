"""Solves a network in steady flow, by Newton's method on its heads and flows together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ariete_sim.numerics.arrays import Floats, Indices
from ariete_sim.twin.network.graph import DisjointSets

_TOLERANCE_M = 1e-11
_LARGEST_DENSE = 400
_NO_FLOW = 1e-11  # as a share of a branch's typical flow


@dataclass(frozen=True)
class Branch:
    """A link in steady flow, described by its head loss, which must rise with the flow.

    A device at one node discharges to the datum, so its loss is the head that it needs.
    """

    loss_m: Callable[[float], float]
    typical_flow_m3s: float
    is_one_way: bool = False
    is_open: bool = True  # for a one-way branch, only the first guess


class NoBalanceError(Exception):
    def __init__(self, cut_off_node: int | None = None) -> None:
        self.cut_off_node = cut_off_node


@dataclass(frozen=True)
class Network:
    """A network to solve. Its first nodes have fixed heads, and each row of `ends` has one branch's two nodes."""

    fixed_heads_m: Floats
    drawn_m3s: Floats
    branches: Sequence[Branch]
    ends: Indices


def balance(network: Network) -> tuple[Floats, Floats]:
    """Return each node's head and each branch's flow. One-way branches are switched until they are consistent."""
    is_open = [branch.is_open for branch in network.branches]
    for attempt in range(50 + 2 * sum(branch.is_one_way for branch in network.branches)):
        while ways := _branches_to_isolated_demand(network, is_open):
            for index in ways:
                is_open[index] = True
        ties = _tie_branches(network, is_open)
        heads_m, flows_m3s = _solve(network, is_open, ties)
        wrong = _inconsistent_branches(network, is_open, heads_m, flows_m3s)
        if not wrong:
            flows_m3s[ties] = 0.0
            return heads_m, flows_m3s
        # After ten attempts, switch one at a time in case they alternate.
        for index in wrong if attempt < 10 else [wrong[attempt % len(wrong)]]:
            is_open[index] = not is_open[index]
    raise NoBalanceError


def _components(network: Network, is_open: list[bool]) -> DisjointSets:
    groups = DisjointSets(len(network.drawn_m3s))
    for node in range(len(network.fixed_heads_m)):
        groups.join(0, node)
    for (start, end), passes in zip(network.ends.tolist(), is_open, strict=True):
        if passes:
            groups.join(start, end)
    return groups


def _tie_branches(network: Network, is_open: list[bool]) -> list[int]:
    """Return one shut branch for each isolated part of the network, through which that part is given a head.

    Nothing else sets such a part's head. It takes the head beyond that branch: upstream, if there is a choice.
    """
    ties = []
    datum = len(network.fixed_heads_m) - 1
    ends = network.ends.tolist()
    shut = [index for index, passes in enumerate(is_open) if not passes and ends[index][1] != datum]
    ways = [(index, *ends[index][::order]) for order in (1, -1) for index in shut]
    groups = _components(network, is_open)
    while way := next((w for w in ways if groups.find(w[1]) == groups.find(0) != groups.find(w[2])), None):
        ties.append(way[0])
        groups.join(0, way[2])
    return ties


def _inconsistent_branches(
    network: Network, is_open: list[bool], heads_m: Floats, flows_m3s: Floats
) -> list[int]:
    def is_wrong(index: int, branch: Branch) -> bool:
        if is_open[index]:
            return bool(flows_m3s[index] < -_NO_FLOW * branch.typical_flow_m3s)
        start, end = network.ends[index]
        return bool(heads_m[start] - heads_m[end] > branch.loss_m(0.0) + 100 * _TOLERANCE_M)

    return [i for i, branch in enumerate(network.branches) if branch.is_one_way and is_wrong(i, branch)]


def _branches_to_isolated_demand(network: Network, is_open: list[bool]) -> list[int]:
    """Return the shut one-way branches that could carry the net demand or inflow of an isolated part."""
    if all(is_open):
        return []
    groups = _components(network, is_open)
    parts = np.array([groups.find(node) for node in range(len(network.drawn_m3s))])
    drawn_m3s = np.where(parts == parts[0], 0.0, network.drawn_m3s)
    lacking_m3s = np.bincount(parts, drawn_m3s)
    part = np.abs(lacking_m3s).argmax()
    if abs(lacking_m3s[part]) <= _NO_FLOW * np.abs(drawn_m3s).max():
        return []
    crossing = ((parts[network.ends] == part) == [lacking_m3s[part] < 0, lacking_m3s[part] > 0]).all(axis=1)
    if ways := [index for index in np.flatnonzero(crossing).tolist() if network.branches[index].is_one_way]:
        return ways
    raise NoBalanceError(int(np.abs(drawn_m3s * (parts == part)).argmax()))


def _solve(network: Network, is_open: list[bool], ties: list[int]) -> tuple[Floats, Floats]:
    used = [index for index, passes in enumerate(is_open) if passes or index in ties]
    laws = [(lambda _: 0.0) if index in ties else network.branches[index].loss_m for index in used]
    typical = np.array([network.branches[index].typical_flow_m3s for index in used])
    (start, end), fixed, count = network.ends[used].T, len(network.fixed_heads_m), len(network.drawn_m3s)
    solve_linear = _linear_solver(start - fixed, end - fixed, count - fixed)
    heads = np.concatenate([network.fixed_heads_m, np.full(count - fixed, network.fixed_heads_m[0])])
    flows = typical.copy()
    for iteration in range(300):
        losses = np.array([law(flow) for law, flow in zip(laws, flows.tolist(), strict=True)])
        residual = heads[start] - heads[end] - losses
        if iteration and np.abs(residual).max(initial=0) < _TOLERANCE_M * max(1, np.abs(heads).max() / 100):
            all_flows = np.zeros(len(is_open))
            all_flows[used] = np.where(np.abs(flows) < 1e-14 * typical, 0.0, flows)
            return heads, all_flows
        deltas = 1e-7 * np.abs(flows) + 1e-10 * typical
        perturbed = np.array([law(flow) for law, flow in zip(laws, (flows + deltas).tolist(), strict=True)])
        surplus = np.bincount(end, flows, count) - np.bincount(start, flows, count) - network.drawn_m3s
        slopes = np.maximum((perturbed - losses) / deltas, 1e-9 / typical)
        change = solve_linear(slopes, np.concatenate([residual, surplus[fixed:]]))
        change *= 1.0 if iteration < 60 else 0.4  # damp it: corners in a curve can make full steps cycle
        flows += change[: len(used)]
        heads[fixed:] += change[len(used) :]
        if not np.abs(flows / typical).max(initial=0) < 1e11:
            break
    raise NoBalanceError


def _linear_solver(start: Indices, end: Indices, free: int) -> Callable[[Floats, Floats], Floats]:
    """Return a solver of [[slopes, −A], [Aᵀ, 0]]·x = b, where A is the incidence of branches on free nodes."""
    count = len(start)
    nodes, branches = np.concatenate([start, end]), np.arange(2 * count) % max(count, 1)
    signs = np.where(np.arange(2 * count) < count, 1.0, -1.0)[nodes >= 0]
    branches, nodes = branches[nodes >= 0], nodes[nodes >= 0] + count
    rows = np.concatenate([np.arange(count), branches, nodes])
    columns = np.concatenate([np.arange(count), nodes, branches])
    incidence, size = np.concatenate([-signs, signs]), count + free

    def solve(slopes: Floats, wanted: Floats) -> Floats:
        values = np.concatenate([slopes, incidence])
        if size <= _LARGEST_DENSE:
            matrix = np.zeros((size, size))
            matrix[rows, columns] = values
            return np.linalg.solve(matrix, wanted)
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import spsolve

        return np.asarray(spsolve(csc_array((values, (rows, columns)), (size, size)), wanted))

    return solve
