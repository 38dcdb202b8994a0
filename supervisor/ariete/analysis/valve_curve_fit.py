"""Derives a valve's curve from recorded pressure, flow and position.

Both forms rest on one number, the capacity c = v/u: the velocity in the valve's bore over u = √(2Δp/ρ).
Against lift it is Cd, and against opening it is 1/√K. A site file takes it as linear between rows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ariete.analysis.uncertainty import SCATTER, Accuracy, Budget, rectangular
from ariete.analysis.valve_curve import CurveRow, Position, ValveCurve
from ariete_sim.errors import InputError
from ariete_sim.numerics.arrays import Floats, Indices
from ariete_sim.numerics.noise import noise_sigma
from ariete_sim.site.network import circle_area_m2
from ariete_sim.units import WATER

_CLEAR_OF_NOISE_SIGMAS = 10
_MIN_GROUPS = 8


_MAX_UNCERTAINTY = 0.5  # the expanded uncertainty of a capacity, as a share of it
_END_BAND = 0.025  # within this of fully open or shut counts as there


class Samples(NamedTuple):
    position: Floats
    speed_m_s: Floats  # in the valve's bore
    drop_pa: Floats
    run: Floats  # the number of the run


class Band:
    """The readings in one band of a valve's travel, and the capacity c that they give: Σvᵖ = cᵖ·Σuᵖ, with signs.

    v is the velocity in the bore, and u = √(2Δp/ρ). The power p is 1, or 2 where Δp is so near its noise that a root
    would bias it. For each reading, `visit` numbers the valve's stay in the band, and `direction` is +1 while opening.
    """

    def __init__(
        self, samples: Samples, visit: Indices, direction: Floats, density_kg_m3: float, power: int
    ) -> None:
        self.samples, self._visit, self._direction, self._power = samples, visit, direction, power
        self._actual = self._signed_power(samples.speed_m_s, power)
        self._ideal = self._signed_power(2 * samples.drop_pa / density_kg_m3, power / 2)
        # Fold reverse flow onto forward flow. The direction comes from the better measured of flow and drop.
        sense = np.where((self._ideal if power == 1 else self._actual) < 0, -1, 1)
        self._actual, self._ideal = self._actual * sense, self._ideal * sense
        self._weights = np.abs(self._ideal if power == 1 else self._actual) + 1e-300
        self.speed_m_s = float(np.mean(samples.speed_m_s * sense))
        self.drop_pa = float(np.mean(samples.drop_pa * sense))

    @staticmethod
    def _signed_power(values: Floats, power: float) -> Floats:
        return np.asarray(np.sign(values) * np.abs(values) ** power)

    @property
    def has_drop(self) -> bool:
        return bool(self._ideal.sum() > 0)

    @cached_property
    def position(self) -> float:
        return float(np.average(self.samples.position, weights=self._weights))

    @cached_property
    def capacity(self) -> float:
        return float(max(0.0, self._actual.sum() / self._ideal.sum()) ** (1 / self._power))

    def _errors(self, slope: float) -> Floats:
        """Return each reading's residual as a share of the capacity, after removing the curve's slope."""
        expected = self._signed_power(
            self.capacity + slope * (self.samples.position - self.position), self._power
        )
        return np.asarray((self._actual - expected * self._ideal) / self._actual.sum() / self._power)

    def scatter(self, slope: float) -> tuple[float, float]:
        """Return the capacity's relative Type A uncertainty and degrees of freedom, grouping correlated readings."""
        count = len(self._visit)
        groups = np.unique(self._visit, return_inverse=True)[1]
        if groups.max() + 1 < _MIN_GROUPS:
            groups = np.arange(count) * min(count, _MIN_GROUPS) // count
        sums = np.bincount(groups, self._errors(slope))
        if len(sums) < 2:
            return 0.0, math.inf
        return float(np.sqrt(len(sums)) * sums.std(ddof=1)), len(sums) - 1

    def hysteresis(self, slope: float) -> float:
        """Return the capacity's relative shift if only closing or only opening readings were used, as from backlash."""
        errors = self._errors(slope)
        ways = [way for way in (self._direction < 0, self._direction > 0) if way.any()]
        shifts = [abs(errors[way].sum()) * self._weights.sum() / self._weights[way].sum() for way in ways]
        return float(max(shifts)) if len(ways) == 2 else 0.0

    def averaging_error(self, slope: float, bend: float) -> float:
        """Return a bound on the capacity's relative error from averaging over the band. `bend` is a change of slope."""
        offsets = self.samples.position - self.position
        at_a_corner = bend * np.average(np.abs(offsets), weights=self._weights) / 2 / self.capacity
        of_squares = (
            (self._power - 1) * np.average((slope * offsets / self.capacity) ** 2, weights=self._weights) / 2
        )
        return float(at_a_corner + of_squares)


def split_into_bands(samples: Samples, travel: float, count: int, density_kg_m3: float) -> list[Band]:
    """Split samples by valve position into bands `travel / count` wide. Bands with no pressure drop are left out."""
    number = np.clip(np.rint(samples.position / travel * count), 0, count)
    is_entry = (np.diff(number, prepend=np.nan) != 0) | (np.diff(samples.run, prepend=np.nan) != 0)
    visit = np.cumsum(is_entry) - 1
    # A stay that the valve leaves by the side that it came in has no direction.
    steps = np.sign(np.diff(number[is_entry])) * (np.diff(samples.run[is_entry]) == 0)
    direction = np.sign(np.append(0, steps) + np.append(steps, 0))[visit]
    clear_pa = _CLEAR_OF_NOISE_SIGMAS * noise_sigma(samples.drop_pa)
    bands = []
    for inside in (number == each for each in np.unique(number)):
        part = Samples(*(values[inside] for values in samples))
        power = 1 if np.median(np.abs(part.drop_pa)) >= clear_pa else 2
        bands.append(Band(part, visit[inside], direction[inside], density_kg_m3, power))
    return [band for band in bands if band.has_drop]


class InstrumentAccuracies(NamedTuple):
    """The instruments' limits of error. The defaults are those of ordinary industrial instruments."""

    pressure: Accuracy = Accuracy(share=0.0025)  # each sensor, as a share of its highest reading
    flow: Accuracy = Accuracy(share=0.01)  # as a share of the reading
    position: Accuracy = Accuracy(share=0.005)  # as a share of the travel
    density: Accuracy = Accuracy(share=0.001)


DEFAULT_ACCURACIES = InstrumentAccuracies()


class Run(NamedTuple):
    """One valve test's readings, in time order. Pressures are at one elevation; a float is fixed, not measured."""

    position: Floats  # an opening from 0 to 1, or a lift in metres
    flow_m3s: Floats  # through the valve
    upstream_pa: Floats
    downstream_pa: Floats | float = 0.0


def flow_past_disc(time_s: Floats, inlet_m3s: Floats, lift_m: Floats, diameter_m: float) -> Floats:
    """Return a relief valve's inlet flow, less the volume swept by its moving disc."""
    with np.errstate(all="ignore"):  # a repeated time has no speed, and so no flow
        return np.asarray(inlet_m3s - circle_area_m2(diameter_m) * np.gradient(lift_m, time_s))


def derive_curve(
    runs: Sequence[Run],
    against: Position,
    diameter_m: float,
    *,
    density_kg_m3: float = WATER.density_kg_m3,
    instruments: InstrumentAccuracies = DEFAULT_ACCURACIES,
    bands: int = 20,
) -> ValveCurve:
    """Derive a valve's K against "opening" or Cd against "lift", with a row for each well-measured band of travel."""
    area_m2 = circle_area_m2(diameter_m)
    samples = _pooled(runs, area_m2)
    if not (samples.position > 0).any():
        raise InputError(f"no instant has a pressure, a flow and a {against} above zero. Check the channels.")
    travel = 1.0 if against == "opening" else float(samples.position.max())
    found = split_into_bands(samples, travel, bands, density_kg_m3)
    sensors_pa: list[list[Floats | float]] = [
        [run.upstream_pa for run in runs],
        [run.downstream_pa for run in runs if np.ndim(run.downstream_pa)],
    ]
    highest_pa = [np.nanmax(np.abs(np.hstack(readings))) for readings in sensors_pa if readings]
    drop_pa = float(np.linalg.norm([instruments.pressure.standard(pa) for pa in highest_pa]))
    position = np.hypot(
        instruments.position.standard(travel), min(noise_sigma(samples.position), travel / bands / 4)
    )

    def budget(band: Band, slope: float, bend: float) -> Budget:
        scatter, freedom = band.scatter(slope)
        terms = {
            SCATTER: scatter,
            "pressure": drop_pa / band.drop_pa / 2,
            "flow": instruments.flow.standard(band.speed_m_s * area_m2) / (band.speed_m_s * area_m2),
            "position": float(abs(slope) * position / band.capacity),
            "density": instruments.density.standard(density_kg_m3) / density_kg_m3 / 2,
            "hysteresis": rectangular(band.hysteresis(slope)),
            "band width": rectangular(band.averaging_error(slope, bend)),
        }
        return Budget(terms, freedom)

    rows = [
        CurveRow(
            min(band.position, travel), band.capacity, len(band.samples.position), budget(band, slope, bend)
        )
        for band, slope, bend in zip(found, *_slopes_and_bends(found), strict=True)
        if min(band.position, band.capacity, band.speed_m_s, band.drop_pa) > 0
    ]
    return _curve(against, diameter_m, rows, found)


def _pooled(runs: Sequence[Run], area_m2: float) -> Samples:
    parts = []
    for index, run in enumerate(runs):
        drop_pa, run_number = run.upstream_pa - run.downstream_pa, np.full(len(run.position), index)
        parts.append([run.position, run.flow_m3s / area_m2, drop_pa, run_number])
    columns = np.hstack([np.zeros((4, 0)), *parts])
    return Samples(*columns[:, np.isfinite(columns).all(axis=0)])


def _slopes_and_bends(bands: Sequence[Band]) -> tuple[Floats, Floats]:
    """Return the slope of capacity against position at each band, and how much it changes to the bands either side."""
    if len(bands) < 2:
        return np.zeros(len(bands)), np.zeros(len(bands))
    position, capacity = np.array([(band.position, band.capacity) for band in bands]).T
    # Difference over a band's width at least: a valve at rest between two bands gives both the same position.
    reach = float(np.median(np.diff(position)))
    ends = np.clip([position - reach, position + reach], position[0], position[-1])
    slopes = np.diff(np.interp(ends, position, capacity), axis=0)[0] / np.diff(ends, axis=0)[0]
    return slopes, np.abs(np.append(0, np.diff(slopes))) + np.abs(np.append(np.diff(slopes), 0))


def _curve(against: Position, diameter_m: float, rows: list[CurveRow], bands: Sequence[Band]) -> ValveCurve:
    kept = [row for row in rows if row.budget.expanded < _MAX_UNCERTAINTY]
    if not kept:
        cause = (
            f"{rows[-1].budget.largest} is too uncertain" if rows else "flow and drop never go the same way"
        )
        raise InputError(
            f"the readings settle no point of the curve: the {cause}. Check which pressure is upstream, the units, "
            "and the instruments' accuracies."
        )
    warnings = [
        f"Left out {against} {row.position:.3g}, where the {row.budget.largest} is too uncertain."
        for row in rows
        if row not in kept and row.position > kept[0].position
    ]
    if against == "opening" and kept[-1].position < 1 - _END_BAND:
        warnings.append(
            f"The curve ends at {kept[-1].position:.0%} open. Add the open valve's K from its maker."
        )
    if any(row.readings == 1 for row in kept):
        warnings.append("Some rows rest on one reading, so their uncertainty leaves out the scatter.")
    curve = ValveCurve(against, diameter_m, tuple(kept), warnings=tuple(warnings))
    return replace(curve, shut_at=_shut_at(kept, bands)) if against == "opening" else curve


def _shut_at(rows: Sequence[CurveRow], bands: Sequence[Band]) -> float:
    """Return the opening where flow stops, extrapolated from the two lowest rows; 0 if the valve never got there."""
    lowest = min(float(band.samples.position.min()) for band in bands)
    if len(rows) < 2 or rows[1].capacity <= rows[0].capacity:
        return 0.0
    first, second = rows[:2]
    run, rise = second.position - first.position, second.capacity - first.capacity
    zero = first.position - first.capacity * run / rise
    return max(0.0, zero) if lowest < zero + _END_BAND else 0.0
