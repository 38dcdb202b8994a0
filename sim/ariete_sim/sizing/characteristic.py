"""Closed forms for a valve's installed characteristic (Lauria 1986, chapters 4, 6 and 7).

K is a valve's loss coefficient and Fp the line's loss factor, fL/D + ΣK, both referred to one velocity.
"""

import math
from collections.abc import Sequence
from typing import TypeVar

from ariete_sim.errors import InputError
from ariete_sim.numerics.arrays import Floats

SUITS_REGULATION = 0.5

Values = TypeVar("Values", float, Floats)


def limitation_factor(loss_factor: Values, loss: Values) -> Values:
    """Return the flow as a share of that through a lossless valve: 1/√(1 + K/Fp). Lauria (1986), section 4.2.

    >>> round(limitation_factor(18, 0.25), 2)
    0.99
    """
    share: Values = (1 + loss / loss_factor) ** -0.5
    return share


def reduced_flow(loss_factor: Values, loss: Values, open_loss: float) -> Values:
    """Return the flow as a share of the open valve's: QR = √((Fp + K_open)/(Fp + K)). Lauria (1986), section 4.3.

    >>> round(reduced_flow(18, 3.1, 0.25), 2)
    0.93
    """
    share: Values = ((loss_factor + open_loss) / (loss_factor + loss)) ** 0.5
    return share


def regulation_ratio(lower: float, upper: float, shut_at: float = 0.0) -> float:
    """Return the share of the stroke from `lower` to `upper`. 0.5 or more suits regulation. Lauria (1986), 6.2.1.

    >>> round(regulation_ratio(0.2, 0.7, shut_at=0.15), 2)
    0.59
    """
    if not shut_at <= lower <= upper <= 1 or shut_at >= 1:
        raise InputError(
            f"the working range, {lower:g} to {upper:g}, must run upwards between the opening at which the "
            f"valve shuts, {shut_at:g}, and 1. Correct it."
        )
    return (upper - lower) / (1 - shut_at)


def equivalent_loss(diameter_m: float, valves: Sequence[tuple[float, float]]) -> float:
    """Return Ke = D⁴/(Σ Dj²/√Kj)² for parallel valves, each given as (bore in m, K). Lauria (1986), section 7.2.1.

    Ke is referred to the velocity in `diameter_m`. A shut valve has an infinite K.

    >>> round(equivalent_loss(0.8, [(0.566, 0.54), (0.566, 0.25)]), 2)
    0.35
    """
    passage = sum(bore_m**2 / math.sqrt(loss) for bore_m, loss in valves)
    return diameter_m**4 / passage**2 if passage else math.inf
