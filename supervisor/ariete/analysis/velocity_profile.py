"""Flow from an axisymmetric velocity profile: Q = 2π∫v·r dr = π∫v ds, with s = r²."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ariete.analysis.uncertainty import Accuracy, Budget, rectangular
from ariete_sim.errors import InputError
from ariete_sim.numerics.arrays import Floats

DEFAULT_VELOCITY_ACCURACY = Accuracy(share=0.01)
DEFAULT_BORE_ACCURACY = Accuracy(share=0.005)

_MIN_RADII = 3
_WALL_POWERS = (0.05, 1.0)  # from nearly flat to laminar
_AT_THE_WALL = 0.999


class ProfileFlow(NamedTuple):
    flow_m3s: Floats  # one for each profile
    budget: Budget  # of their mean


class _Side(NamedTuple):
    flow_m3s: Floats
    integration_m3s: float  # how far other integration rules would move the mean


def profile_flow(
    radius_m: Floats,
    velocity_m_s: Floats,
    diameter_m: float,
    velocity_accuracy: Accuracy = DEFAULT_VELOCITY_ACCURACY,
    bore_accuracy: Accuracy = DEFAULT_BORE_ACCURACY,
) -> ProfileFlow:
    """Integrate one velocity profile, or a row of `velocity_m_s` for each instant, to a flow.

    Radii run from the axis, and are negative on the far side of a traverse of the whole bore. An instant that lacks a
    reading has no flow.
    """
    wall_m = diameter_m / 2
    if np.abs(radius_m).max(initial=0) > 1.001 * wall_m:
        raise InputError(
            f"a radius of {np.abs(radius_m).max() * 1000:g} mm is outside a bore of {diameter_m * 1000:g} mm. "
            "Measure radii from the axis, and check the diameter."
        )
    is_whole = np.isfinite(profiles := np.atleast_2d(velocity_m_s)).all(axis=1)
    # A reading at the wall is zero whatever the flow, and the law of the wall serves better there.
    inside = np.abs(radius_m) < _AT_THE_WALL * wall_m
    halves = [inside & (sign * radius_m >= 0) for sign in (1, -1)]
    halves = [half for half in halves if len(np.unique(radius_m[half])) >= _MIN_RADII]
    if not is_whole.any() or len(np.unique(np.abs(radius_m[inside]))) < _MIN_RADII:
        raise InputError(f"a profile needs readings at {_MIN_RADII} radii or more inside the bore. Add some.")
    halves = halves if len(halves) == 2 else [inside]
    sides = [_integrate(radius_m[half] ** 2, profiles[is_whole][:, half], wall_m**2) for half in halves]

    flow_m3s = np.full(len(profiles), np.nan)
    flow_m3s[is_whole] = np.mean([side.flow_m3s for side in sides], axis=0)
    size_m3s = max(abs(float(np.nanmean(flow_m3s))), 1e-300)
    speed_m_s = size_m3s / (np.pi * wall_m**2)
    terms = {
        "velocity": velocity_accuracy.standard(speed_m_s) / speed_m_s,
        "bore": 2 * bore_accuracy.standard(diameter_m) / diameter_m,
        "integration": rectangular(max(side.integration_m3s for side in sides)) / size_m3s,
        "asymmetry": rectangular(np.ptp([side.flow_m3s.mean() for side in sides]) / 2) / size_m3s,
    }
    return ProfileFlow(flow_m3s, Budget(terms))


def _integrate(squares_m2: Floats, profiles: Floats, wall_m2: float) -> _Side:
    """Integrate one side of a traverse to a flow. Past the last reading v ∝ (R² − r²)ⁿ, exact for laminar flow."""
    s, place = np.unique(squares_m2, return_inverse=True)
    v = np.column_stack([profiles[:, place == index].mean(axis=1) for index in range(len(s))])
    mean = v.mean(axis=0)
    core = PchipInterpolator(s, v, axis=1).integrate(s[0], s[-1]) + v[:, 0] * s[0]
    with np.errstate(all="ignore"):
        powers = np.diff(np.log(np.abs(mean[-3:]))) / np.diff(np.log(wall_m2 - s[-3:]))
    powers = np.clip(np.nan_to_num(powers), *_WALL_POWERS)
    rims = (wall_m2 - s[-1]) / (1 + powers)
    others = (
        core.mean() - np.trapezoid(mean, s) - mean[0] * s[0],  # straight lines between the readings
        (mean[1] - mean[0]) / (s[1] - s[0]) * s[0] ** 2 / 2,  # a slope continued to the axis
        2 * mean[-1] * (rims[1] - rims[0]),  # a continued drift of the wall's exponent
    )
    return _Side(np.pi * (core + v[:, -1] * rims[1]), float(np.pi * np.abs(others).sum()))
