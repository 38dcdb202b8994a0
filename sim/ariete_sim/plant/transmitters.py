"""Simulated 4–20 mA transmitters. Each applies bandwidth, noise, quantisation and saturation, in that order."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ariete_fw.wire.limits import MAX_READING_UA, MIN_READING_UA
from ariete_sim.io.toml import Share, Time, TomlTable, quantity
from ariete_sim.numerics.arrays import Floats
from ariete_sim.plant.frames import SAMPLE_S, SAMPLES_PER_FRAME


class Realism(TomlTable):
    """The imperfections of simulated instruments, such as `Realism(seed=1, pressure_noise="0.1 %", bits=12)`.

    Noise is a standard deviation, as a share of each transmitter's range; `bits` is the resolution over that range.
    The same seed gives the same run. An actuator's lag, deadband and backlash are in the site.
    """

    seed: int = Field(0, ge=0, strict=True)
    pressure_noise: Share = Field(0.0, ge=0, le=0.2)
    position_noise: Share = Field(0.0, ge=0, le=0.2)
    bits: int | None = Field(None, ge=4, le=24, strict=True)
    bandwidth_hz: Annotated[float, quantity("frequency"), Field(gt=0)] | None = Field(None, alias="bandwidth")
    start_jitter_s: Time = Field(0.0, alias="start_jitter", ge=0, le=10)  # the longest delay of a start


PERFECT = Realism()


class Transmitter(NamedTuple):
    signal: str
    measured: tuple[float, float]  # the two ends of its range
    signal_a: tuple[float, float]  # and its current at each
    noise: float


class Transmitters:
    """Converts true pressures and positions to a station's input currents. Those in `frozen` hold their current."""

    def __init__(
        self, transmitters: Sequence[Transmitter], realism: Realism, rng: np.random.Generator
    ) -> None:
        self.signals = [transmitter.signal for transmitter in transmitters]
        self.frozen: set[str] = set()
        low, high, low_a, high_a, noise = np.array(
            [np.full((SAMPLES_PER_FRAME, 5), (*t.measured, *t.signal_a, t.noise)) for t in transmitters]
        ).transpose(2, 0, 1)
        span_ua = (high_a - low_a) * 1e6
        self._gain = span_ua / (high - low)
        self._offset_ua = low_a * 1e6 - low * self._gain
        self._noise_ua = noise * span_ua if noise.any() else None
        self._count_ua = np.abs(span_ua) / 2**realism.bits if realism.bits else None
        self._response = _first_order_response(realism.bandwidth_hz) if realism.bandwidth_hz else None
        self._rng = rng
        self._filter_state: Floats | None = None
        self._last_ua = self._offset_ua

    def convert(self, values: Floats) -> dict[str, Floats]:
        """Convert one frame of measured values to each transmitter's current in µA."""
        currents_ua = values * self._gain + self._offset_ua
        if self._response is not None:
            currents_ua = self._filtered(currents_ua, self._response)
        if self._noise_ua is not None:
            currents_ua = currents_ua + self._noise_ua * self._rng.standard_normal(currents_ua.shape)
        if self._count_ua is not None:
            currents_ua = np.rint(currents_ua / self._count_ua) * self._count_ua
        currents_ua = np.minimum(np.maximum(currents_ua, MIN_READING_UA), MAX_READING_UA)
        for signal in tuple(self.frozen):
            row = self.signals.index(signal)
            currents_ua[row] = self._last_ua[row, -1]
        self._last_ua = currents_ua
        return dict(zip(self.signals, currents_ua, strict=True))

    def _filtered(self, currents_ua: Floats, response: Floats) -> Floats:
        state = currents_ua[:, [0, 0]] if self._filter_state is None else self._filter_state
        filtered_ua: Floats = np.hstack((state, currents_ua)) @ response
        self._filter_state = np.column_stack((filtered_ua[:, -1], currents_ua[:, -1]))
        return filtered_ua


def _first_order_response(bandwidth_hz: float) -> Floats:
    """Return the low-pass matrix that takes (last output, last input, a frame of inputs) to that frame's outputs.

    It solves τy′ + y = x exactly, with τ = 1/(2π·bandwidth), for an x that is straight between samples.
    """
    steps = math.tau * bandwidth_hz * SAMPLE_S
    decay, mean_decay = math.exp(-steps), -math.expm1(-steps) / steps
    output, *inputs = np.eye(SAMPLES_PER_FRAME + 2)
    outputs = []
    for earlier, later in pairwise(inputs):
        output = decay * output + (mean_decay - decay) * earlier + (1 - mean_decay) * later
        outputs.append(output)
    return np.column_stack(outputs)
