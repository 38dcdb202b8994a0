"""Estimates a signal's noise from the signal itself."""

import numpy as np

from ariete_sim.numerics.arrays import Floats

_MEDIAN_PER_SIGMA = 0.6745


def noise_sigma(values: Floats) -> float:
    """Estimate the noise's standard deviation. It uses the median second difference, to ignore slopes and fronts."""
    if len(values) < 3:
        return 0.0
    return float(np.median(np.abs(np.diff(values, 2))) / _MEDIAN_PER_SIGMA / np.sqrt(6))
