"""Minimises a weighted sum of maxima, by linear programs in a trust region (Madsen's method).

The best law has several equal peaks, so its cost is not smooth there, and a method that sees only the cost would
stall. This one uses every peak and its gradient.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ariete_sim.check.objective import WEIGHTS, Terms, cost_of
from ariete_sim.numerics.arrays import Floats

Evaluate = Callable[[Sequence[Floats]], list[Terms]]

_MIN_RADIUS = 2e-4


def descend(
    evaluate: Evaluate, point: Floats, radius: float, max_steps: int, min_gain: float
) -> tuple[float, Floats]:
    """Return the least cost near `point` in [0, 1]ⁿ and its parameters. Stop when a step gains under `min_gain`."""
    [terms] = evaluate([point])
    cost, slopes = cost_of(terms), None
    for _ in range(max_steps if len(point) else 0):
        slopes = slopes or _slopes(evaluate, point, terms, radius / 8)
        step, predicted_cost = _best_step(
            terms, slopes, np.maximum(-radius, -point), np.minimum(radius, 1 - point)
        )
        if cost - predicted_cost < min_gain:
            break
        moved = np.clip(point + step, 0, 1)
        [moved_terms] = evaluate([moved])
        gain_ratio = (cost - cost_of(moved_terms)) / (cost - predicted_cost)
        if gain_ratio > 0:
            point, terms, cost, slopes = moved, moved_terms, cost_of(moved_terms), None
        if gain_ratio < 0.2:
            radius = float(np.abs(step).max()) / 2.5
        elif gain_ratio > 0.6:
            radius = min(0.25, 2 * radius)
        if radius < _MIN_RADIUS:
            break
    return cost, point


def _slopes(evaluate: Evaluate, point: Floats, terms: Terms, delta: float) -> list[Floats]:
    deltas = np.where(point + delta <= 1, delta, -delta)
    perturbed = evaluate(list(point + np.diag(deltas)))
    with np.errstate(invalid="ignore"):  # where there is no limit, a term is minus infinity
        return [
            np.nan_to_num((np.array([other[kind] for other in perturbed]) - term).T / deltas)
            for kind, term in enumerate(terms)
        ]


def _best_step(terms: Terms, slopes: list[Floats], lowest: Floats, highest: Floats) -> tuple[Floats, float]:
    """Return the step that minimises the linearised cost Σ weight·max(terms + slopes·step), and that cost."""
    rows, limits = [], []
    for kind, (term, slope) in enumerate(zip(terms, slopes, strict=True)):
        reach = np.abs(slope) @ np.maximum(-lowest, highest)
        can_be_top = term + reach >= (term - reach).max()
        tops = np.zeros((int(can_be_top.sum()), len(terms)))
        tops[:, kind] = -1
        rows.append(np.hstack([slope[can_be_top], tops]))
        limits.append(-term[can_be_top])
    free = np.full(len(terms), np.inf)
    solution = milp(
        np.append(np.zeros(len(lowest)), WEIGHTS),
        constraints=LinearConstraint(np.vstack(rows), ub=np.concatenate(limits)),
        bounds=Bounds(np.append(lowest, -free), np.append(highest, free)),
        options={"presolve": False},
    )
    return (solution.x[: len(lowest)], solution.fun) if solution.success else (np.zeros_like(lowest), np.inf)
