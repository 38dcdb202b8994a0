"""Handles times that run backwards, repeat or have gaps."""

from typing import NamedTuple

import numpy as np

from ariete_sim.errors import InputError
from ariete_sim.numerics.arrays import Floats, Indices

_MAX_ROWS_DISPLACED = 20
_MAX_SHARE_DISPLACED = 0.1
_STEPS_IN_A_GAP = 10


class Spacing(NamedTuple):
    order: Indices | slice  # that puts the rows in order of time
    time_s: Floats
    warnings: list[str]


def sort_times(time_s: Floats, lines: Indices) -> Spacing:
    if not np.ptp(time_s):
        raise InputError("every row has the same time. Choose another --time-column, or give --sample-rate.")
    order, warnings = _order(time_s, lines)
    time_s, lines = time_s[order], lines[order]
    steps_s = np.diff(time_s)
    usual_s = float(np.median(steps_s[steps_s > 0]))
    repeats = np.flatnonzero(steps_s == 0)
    if len(repeats) > len(steps_s) / 3:
        time_s = _spread(time_s, usual_s)
        warnings.append(
            f"The clock ticks only every {usual_s:g} s, so rows with the same time were spread evenly over "
            "their tick. If the logger's rate is known, give --sample-rate."
        )
    elif len(repeats):
        warnings.append(
            f"{len(repeats)} time(s) repeat, first on line {lines[repeats[0] + 1]}. All rows are kept."
        )
    # Compare with the longer steps, so that a recording that is uneven throughout is not all gaps.
    gaps = np.flatnonzero(
        steps_s > _STEPS_IN_A_GAP * max(usual_s, float(np.quantile(steps_s, 0.9, method="lower")))
    )
    if len(gaps):
        longest = gaps[steps_s[gaps].argmax()]
        warnings.append(
            f"There are {len(gaps)} gap(s) in time. The longest lasts {steps_s[longest]:g} s and ends on line "
            f"{lines[longest + 1]}."
        )
    return Spacing(order, time_s, warnings)


def _order(time_s: Floats, lines: Indices) -> tuple[Indices | slice, list[str]]:
    steps_s = np.diff(time_s)
    backward = np.flatnonzero(steps_s < 0)
    if not len(backward):
        return slice(None), []
    if not (steps_s > 0).any():
        return slice(None, None, -1), ["The newest row comes first, so the rows were read in reverse."]
    order = np.argsort(time_s, kind="stable")
    places = np.abs(order - np.arange(len(order)))
    overlap = np.count_nonzero(places)
    first = backward[0] + 1
    if places.max() > _MAX_ROWS_DISPLACED or overlap > max(2, 3 * _MAX_SHARE_DISPLACED * len(order)):
        raise InputError(
            f"time goes back by {-steps_s[first - 1]:g} s on line {lines[first]}, as when a logger restarts or "
            "its clock is changed. Split the file there, sort it, or give --sample-rate to ignore its times."
        )
    return order, [
        f"{len(backward)} row(s) were a little out of order, first line {lines[first]}, and were sorted."
    ]


def _spread(time_s: Floats, tick_s: float) -> Floats:
    starts = np.flatnonzero(np.diff(time_s, prepend=-np.inf))
    counts = np.diff(starts, append=len(time_s))
    place = np.arange(len(time_s)) - np.repeat(starts, counts)
    slots = counts.copy()
    # The recording began late in its first tick and ended early in its last.
    usual = int(np.median(counts[1:-1])) if len(counts) > 2 else counts.max()
    slots[[0, -1]] = np.maximum(counts[[0, -1]], usual)
    place[: counts[0]] += slots[0] - counts[0]
    spans_s = np.minimum(np.diff(time_s[starts], append=np.inf), tick_s)
    return np.asarray(time_s + place * np.repeat(spans_s / slots, counts))
