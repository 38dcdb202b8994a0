"""Field inputs made trustworthy: 4–20 mA loops, and limit switches."""

from ariete_fw.wire.limits import FAULT_HIGH_UA, FAULT_LOW_UA, FULL, MAX_READING_UA, MIN_READING_UA
from ariete_fw.wire.signals import OPEN_LIMIT, SHUT_LIMIT

END_BAND = 200  # a limit or torque switch marks an end within this of it

_MUST_BE_ON = 25  # within this of its end
_MUST_BE_OFF = 500  # beyond this
_SWITCH_DELAY_MS = 500
_FAULT_DELAY_MS = 50  # a shorter excursion is ignored, and so is a shorter recovery
_FILTER_BITS = 8


class Loop:
    """Reads `low` at `low_ua` and `high` at `high_ua`. While the signal is bad, `value` keeps its last."""

    def __init__(self, low: int, high: int, low_ua: int, high_ua: int, filter_ms: int) -> None:
        if high_ua < low_ua:
            low, high = high, low
            low_ua, high_ua = high_ua, low_ua
        self.value = 0
        self.is_fresh = False  # whether `value` comes from the latest reading
        self.has_failed = False
        self._low, self._low_ua, self._span_ua = low, low_ua, high_ua - low_ua
        # The gain's whole and fractional parts are kept apart, so that no product outgrows a small integer.
        self._gain, self._gain_remainder = divmod(high - low, self._span_ua)
        self._filter_ms = filter_ms
        self._filtered = 0
        self._lowest_ua, self._highest_ua = min(low_ua, MIN_READING_UA), max(high_ua, MAX_READING_UA)
        self._was_bad = False
        self._disagreeing_ms = 0

    def update(self, elapsed_ms: int, current_ua: int) -> None:
        is_bad = current_ua <= FAULT_LOW_UA or current_ua >= FAULT_HIGH_UA
        if self._was_bad:  # a failed transmitter sits at the fault level, and noise must not revive it
            is_bad = not self._lowest_ua <= current_ua <= self._highest_ua
        self._was_bad = is_bad
        self._disagreeing_ms = self._disagreeing_ms + elapsed_ms if is_bad != self.has_failed else 0
        if self._disagreeing_ms >= _FAULT_DELAY_MS:
            self.has_failed, self._disagreeing_ms = is_bad, 0
        was_fresh, self.is_fresh = self.is_fresh, not (is_bad or self.has_failed)
        if not self.is_fresh:
            return
        change = (current_ua << _FILTER_BITS) - self._filtered
        if was_fresh and self._filter_ms:
            change = change * elapsed_ms // (self._filter_ms + elapsed_ms)
        self._filtered += change
        above_ua = ((self._filtered + (1 << (_FILTER_BITS - 1))) >> _FILTER_BITS) - self._low_ua
        fraction = (above_ua * self._gain_remainder + self._span_ua // 2) // self._span_ua
        self.value = self._low + above_ua * self._gain + fraction


class LimitSwitches:
    """Checks a valve's two limit switches against each other and against its opening."""

    def __init__(self) -> None:
        self._wrong_ms = (
            0  # counts up and down, so that noise at a threshold neither hides nor repeats a fault
        )
        self._are_wrong = False

    def are_wrong(self, elapsed_ms: int, switches: int, opening: int) -> bool:
        """`opening` is negative when it is not known."""
        at_open, at_shut = switches & OPEN_LIMIT != 0, switches & SHUT_LIMIT != 0
        is_wrong = at_open and at_shut
        if opening >= 0:
            is_wrong = _disagrees(at_open, FULL - opening) or _disagrees(at_shut, opening)
        self._wrong_ms += elapsed_ms if is_wrong else -elapsed_ms
        if not 0 < self._wrong_ms < _SWITCH_DELAY_MS:
            self._are_wrong = self._wrong_ms > 0
            self._wrong_ms = _SWITCH_DELAY_MS if self._are_wrong else 0
        return self._are_wrong


def _disagrees(is_on: bool, from_end: int) -> bool:
    return from_end > _MUST_BE_OFF if is_on else from_end <= _MUST_BE_ON
