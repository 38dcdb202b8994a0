"""The global search over wave speed and time offset.

The misfit has a local minimum wherever the twin's waves are a whole period from the measured ones. So every wave
speed on a grid is tried at every time offset before any is refined.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ariete_sim.calibration.model import TwinModel
from ariete_sim.calibration.readings import Readings, rms_m
from ariete_sim.numerics.arrays import Floats

_MAX_MISFIT_RATIO = 2  # keep local minima within this factor of the least misfit
_MAX_BINS = 1 << 18
_BINS_IN_A_PERIOD = 64


class OffsetSearch:
    """Computes the misfit between twin and recording for every time shift of the twin at once, by FFT.

    With weights w, measured heads d and simulated heads m, Σw(d − m)² = Σwd² − 2Σwd·m + Σw·m², whose last two terms
    are correlations. The twin is taken as steady before its run, and at its last period's mean head after it.
    """

    def __init__(
        self,
        model: TwinModel,
        readings: Sequence[Readings],
        duration_s: float,
        offsets_s: tuple[float, float],
    ) -> None:
        self._model, self._readings, self._duration_s = model, list(readings), duration_s
        start_s = min(r.time_s[0] for r in readings)
        length_s = max(r.time_s[-1] for r in readings) - start_s
        width_s = max(
            model.period_s / _BINS_IN_A_PERIOD, (length_s + offsets_s[1] - offsets_s[0]) / _MAX_BINS
        )
        bins = round(length_s / width_s) + 1
        self._offsets_s = offsets_s[1] - width_s * np.arange((offsets_s[1] - offsets_s[0]) // width_s + 1)
        self._model_time_s = start_s - offsets_s[1] + width_s * np.arange(bins + len(self._offsets_s))
        self._size = fft.next_fast_len(len(self._model_time_s), real=True)
        self._levels_m = [float(np.average(r.head_m, weights=r.weight_s)) for r in readings]
        self._spectra, self._squares = [], 0.0
        for r, level_m in zip(readings, self._levels_m, strict=True):
            where = np.rint((r.time_s - start_s) / width_s).astype(np.int64)
            sums = [np.bincount(where, r.weight_s * values, bins) for values in (1, r.head_m - level_m)]
            self._spectra.append(np.conj(fft.rfft(sums, self._size)))
            self._squares += float(r.weight_s @ (r.head_m - level_m) ** 2)

    def best(self, log_factors: Sequence[float]) -> tuple[float, Floats]:
        """Return the least squared error over all time shifts, and its parameters: `log_factors`, then that shift."""
        spectrum = np.zeros(self._size // 2 + 1, complex)
        for index, (weights, heads) in enumerate(self._spectra):
            model_m = self._heads_m(log_factors, index, self._model_time_s) - self._levels_m[index]
            spectrum += weights * fft.rfft(model_m**2, self._size) - 2 * heads * fft.rfft(model_m, self._size)
        misfits = self._squares + fft.irfft(spectrum, self._size)[: len(self._offsets_s)]
        return float(misfits.min()), np.array([*log_factors, self._offsets_s[misfits.argmin()]])

    def misfit(self, point: Floats, until_s: float = np.inf) -> float:
        """Return the RMS difference in metres between the twin and the readings up to the recording's time `until_s`.

        `point` is the parameter vector: log factors on wave speed, friction and valve loss, then the twin's time shift.
        The readings used do not depend on it, so that different shifts can be compared.
        """
        readings = [r.between(-np.inf, until_s) for r in self._readings]
        heads_m = [self._heads_m(point[:3].tolist(), i, r.time_s - point[3]) for i, r in enumerate(readings)]
        return rms_m(readings, heads_m)

    def _heads_m(self, log_factors: Sequence[float], index: int, time_s: Floats) -> Floats:
        traces = self._model.run(tuple(log_factors), self._duration_s).traces
        run_m = traces.heads_m[self._model.nodes[index]]
        rest_m = run_m[traces.time_s > traces.time_s[-1] - self._model.period_s].mean()
        return np.asarray(np.interp(time_s, traces.time_s, run_m, right=float(rest_m)))

    def local_minima(self, log_speeds: Floats, others: Sequence[float], count: int) -> list[Floats]:
        """Return the parameters at the best minima over wave speed. `others` are the log friction and loss factors."""
        misfits, points = zip(*(self.best([speed, *others]) for speed in log_speeds.tolist()), strict=True)
        padded = np.array([np.inf, *misfits, np.inf])
        minima = np.flatnonzero((padded[1:-1] <= padded[:-2]) & (padded[1:-1] < padded[2:]))
        deep = [index for index in minima if misfits[index] <= _MAX_MISFIT_RATIO * abs(min(misfits))]
        return [points[index] for index in sorted(deep, key=lambda index: misfits[index])[:count]]
