"""Measured heads prepared for fitting: each is weighted by the time that it covers."""

from typing import NamedTuple, Self

import numpy as np

from ariete_sim.calibration.results import Measured
from ariete_sim.numerics.arrays import Floats

MIN_READINGS = 20


class Readings(NamedTuple):
    time_s: Floats
    head_m: Floats
    weight_s: Floats

    @classmethod
    def of(cls, measured: Measured) -> Self:
        """Sort measured heads, drop missing ones, and weight each by the time it covers, not counting long gaps."""
        time_s, head_m = (np.asarray(values, dtype=float) for values in measured)
        is_present = np.isfinite(time_s) & np.isfinite(head_m)
        order = np.argsort(time_s[is_present], kind="stable")
        time_s, head_m = time_s[is_present][order], head_m[is_present][order]
        if len(time_s) < 2:
            return cls(time_s, head_m, np.zeros(len(time_s)))
        steps_s = np.diff(time_s)
        steps_s = np.minimum(steps_s, 3 * np.quantile(steps_s, 0.9))
        return cls(time_s, head_m, (np.append(steps_s[0], steps_s) + np.append(steps_s, steps_s[-1])) / 2)

    def between(self, start_s: float, end_s: float) -> Self:
        part = slice(self.time_s.searchsorted(start_s), self.time_s.searchsorted(end_s, "right"))
        return type(self)(*(values[part] for values in self))

    def binned(self, width_s: float) -> Self:
        """Average the readings within each bin of `width_s`."""
        starts = np.flatnonzero(np.diff(np.floor(self.time_s / width_s), prepend=-np.inf))
        weight_s, time_sum, head_sum = (
            np.add.reduceat(self.weight_s * values, starts) for values in (1, self.time_s, self.head_m)
        )
        kept = weight_s > 0
        return type(self)(time_sum[kept] / weight_s[kept], head_sum[kept] / weight_s[kept], weight_s[kept])


def rms_m(readings: list[Readings], heads_m: list[Floats]) -> float:
    squares = sum(r.weight_s @ (r.head_m - head_m) ** 2 for r, head_m in zip(readings, heads_m, strict=True))
    return float(np.sqrt(squares / sum(r.weight_s.sum() for r in readings)))
