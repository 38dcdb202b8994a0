"""Time scales of a piecewise-linear schedule, such as a valve's travel or an inflow."""

import math

import numpy as np

from ariete_sim.numerics.arrays import Floats

_STEPS_PER_QUARTER = 3


def resolving_step_s(times_s: Floats, values: Floats) -> float:
    """Return a time step that resolves the fastest quarter of the schedule's range. Jumps are ignored."""
    travelled = np.concatenate([[0], np.abs(np.diff(values)).cumsum()])
    quarter = np.ptp(values) / 4
    if not quarter > 0:
        return math.inf
    starts = np.flatnonzero(travelled + quarter <= travelled[-1])
    spans_s = np.interp(travelled[starts] + quarter, travelled, times_s) - times_s[starts]
    return float(spans_s[spans_s > 0].min(initial=math.inf)) / _STEPS_PER_QUARTER


def has_jump(times_s: Floats, values: Floats) -> bool:
    return bool(np.diff(values)[np.diff(times_s) == 0].any())


def end_of_change_s(times_s: Floats, values: Floats) -> float:
    return float(times_s[1:][np.diff(values) != 0].max(initial=0.0))
