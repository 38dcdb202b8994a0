"""The plant's time base: a frame for each control tick, and a sample for each millisecond of it."""

from typing import NamedTuple

import numpy as np

from ariete_fw.wire.limits import TICK_MS
from ariete_sim.constants import TICK_S
from ariete_sim.numerics.arrays import Floats

FRAME_S = TICK_S
SAMPLE_S = 0.001
SAMPLES_PER_FRAME = TICK_MS
SAMPLE_SHARES = np.arange(1, SAMPLES_PER_FRAME + 1) / SAMPLES_PER_FRAME  # the last is the frame's end


class Signals(NamedTuple):
    """One frame of a station's inputs: each loop's current in µA at each millisecond, and each switch."""

    currents_ua: dict[str, Floats]
    switches: dict[str, bool]
