"""Records every sample around a trigger. One recording slot is always filling, as a ring buffer."""

from ariete_fw.recorder.slot import Slot
from ariete_fw.wire import codes
from ariete_fw.wire.limits import CAPTURE_SLOTS, SLOT_WORDS, TICK_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ariete_fw.wire.settings import Settings

NO_TRIGGER = -1


class Trigger:
    """A capture trigger: fires when a sensor's current, or its change over about one tick, crosses a level."""

    def __init__(self, settings: "Settings", sensor: "Settings", sample_ms: int) -> None:
        self.sensor_index = settings["sensor"]
        self.kind = codes.ON_RATE if settings["when"] == "rate" else codes.ON_LEVEL
        span_ua, span_pa = sensor["high_ua"] - sensor["low_ua"], sensor["high_pa"] - sensor["low_pa"]
        self._earlier_ua = [-1] * (TICK_MS // sample_ms)
        if self.kind == codes.ON_RATE:
            level_ua = settings["level"] * len(self._earlier_ua) * sample_ms * span_ua // (1000 * span_pa)
        else:
            level_ua = sensor["low_ua"] + (settings["level"] - sensor["low_pa"]) * span_ua // span_pa
        self._level_ua = max(0, min(0xFFFF, level_ua))
        self._sign = -1 if settings["when"] == "below" else 1
        self._at = 0
        self._was_beyond = True  # so that a level already exceeded at boot does not fire

    def fires(self, current_ua: int) -> bool:
        measure_ua = current_ua
        if self.kind == codes.ON_RATE:
            earlier_ua, self._earlier_ua[self._at] = self._earlier_ua[self._at], current_ua
            self._at = (self._at + 1) % len(self._earlier_ua)
            measure_ua = abs(current_ua - earlier_ua) if earlier_ua >= 0 else 0
        was_beyond, self._was_beyond = self._was_beyond, (measure_ua - self._level_ua) * self._sign > 0
        return self._was_beyond and not was_beyond


class CaptureRecorder:
    """Records captures. The control tick sets `request` and `must_stop`, and the next sample acts on them."""

    def __init__(self, settings: "Settings", pressure_ua: "Sequence[int]", openings: "Sequence[int]") -> None:
        recorder = settings["recorder"]
        self.slots = [Slot() for _ in range(CAPTURE_SLOTS)]
        self.slot = self.slots[0]
        self.request = NO_TRIGGER
        self.must_stop = False
        self._sample_ms = recorder["sample_ms"]
        self._triggers = [
            Trigger(t, settings["sensors"][t["sensor"]], self._sample_ms) for t in recorder["triggers"]
        ]
        self._pressure_ua = pressure_ua
        self._openings = openings
        self._width = len(pressure_ua) + len(openings)
        self._capacity = SLOT_WORDS // max(1, self._width)
        self._rows_before = recorder["before_ms"] // self._sample_ms
        self._rows_after = recorder["after_ms"] // self._sample_ms
        self._next_row = 0

    def is_capturing(self) -> bool:
        return self.slot.state == codes.RECORDING or self.request != NO_TRIGGER

    def sample(self, uptime_s: int, uptime_ms: int) -> None:
        slot, row = self.slot, self._next_row
        words, at = slot.words, row * self._width
        for value in self._pressure_ua:
            words[at] = value
            at += 1
        for value in self._openings:
            words[at] = value
            at += 1
        self._next_row = (row + 1) % self._capacity
        cause, self.request = self.request, NO_TRIGGER
        for trigger in self._triggers:
            if trigger.fires(self._pressure_ua[trigger.sensor_index]):
                cause = trigger.kind
        if slot.state == codes.EMPTY and cause == NO_TRIGGER:
            if slot.rows < self._rows_before:
                slot.rows += 1
            return
        if slot.state == codes.EMPTY:
            slot.state, slot.trigger, slot.period_ms = codes.RECORDING, cause, self._sample_ms
            slot.uptime_s, slot.uptime_ms = uptime_s + uptime_ms // 1000, uptime_ms % 1000
            slot.rows_before, slot.first_row = slot.rows, (row - slot.rows) % self._capacity
        slot.rows += 1
        if slot.rows > slot.rows_before + self._rows_after:
            self._finish(codes.COMPLETE)
        elif self.must_stop:
            self._finish(codes.CUT_SHORT)

    def note_missed(self, samples: int) -> None:
        if self.slot.state == codes.RECORDING:
            self.slot.count_missed(samples)
        else:
            self.slot.rows = 0  # the rows before the gap are no longer evenly spaced

    def _finish(self, state: int) -> None:
        self.slot.state = state
        self.slot = self.slots[(self.slots.index(self.slot) + 1) % CAPTURE_SLOTS]
        self.slot.clear()
