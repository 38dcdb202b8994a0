"""Small formulas that several kernels share."""

import math

from ariete_sim.numerics.arrays import Floats
from ariete_sim.numerics.jit import jitable

_LINEAR_BELOW_M = 1e-7


@jitable
def row_before(x: float, xs: Floats, first: int, end: int) -> int:
    """Binary search: return the last row from `first` to `end − 2` whose value is at most `x`, or else `first`."""
    last = end - 1
    while last - first > 1:
        middle = (first + last) >> 1
        if xs[middle] <= x:
            first = middle
        else:
            last = middle
    return first


@jitable
def interpolate(x: float, xs: Floats, ys: Floats, first: int, end: int) -> float:
    """Interpolate linearly within rows `first` to `end − 1`, holding the end values beyond them."""
    if x >= xs[end - 1]:
        return float(ys[end - 1])
    if x < xs[first]:
        return float(ys[first])
    row = row_before(x, xs, first, end)
    return float(ys[row] + (x - xs[row]) / (xs[row + 1] - xs[row]) * (ys[row + 1] - ys[row]))


@jitable
def orifice_flow(drop: float, conductance: float) -> tuple[float, float]:
    """Return Q = C·√ΔH and dQ/dΔH. Below 0.1 µm of head Q is linear, so that the slope stays finite."""
    if abs(drop) < _LINEAR_BELOW_M:
        slope = conductance / math.sqrt(_LINEAR_BELOW_M)
        return slope * drop, slope
    secant = conductance / math.sqrt(abs(drop))
    return secant * drop, secant / 2


@jitable
def resisted_flow(drop: float, linear: float, quadratic: float) -> tuple[float, float]:
    """Solve ΔH = linear·Q + quadratic·Q·|Q|, and return Q and dQ/dΔH. `linear` must be above zero."""
    root = math.sqrt(linear * linear + 4 * quadratic * abs(drop))
    return 2 * drop / (linear + root), 1 / root


@jitable
def gas_pressure(surplus: float, gas: float) -> float:
    """Return the head p above vapour at a gas cavity: the positive root of p = surplus + gas/p.

    A cavity's size is kept as the head that would fill it in one step, so its gas law is size = gas/p. `surplus` is
    the head above vapour that the grid point would have with no cavity, less the cavity's size at the last step.
    """
    return 0.5 * (surplus + math.sqrt(surplus * surplus + 4 * gas))
