"""The stroke and capture recorders together, fed by the sampling timer and controlled by the tick."""

from array import array

from ariete_fw.recorder.captures import CaptureRecorder
from ariete_fw.recorder.strokes import StrokeRecorder
from ariete_fw.wire import codes
from ariete_fw.wire.limits import MAX_COUNT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ariete_fw.control.controller import Controller
    from ariete_fw.wire.settings import Settings

_MAX_FILLED = 1_000  # samples; filling a longer gap would take long enough to cause another


class Recorder:
    """Runs the stroke and capture recorders. The sampling timer writes `pressure_ua`, then calls `sample`."""

    def __init__(self, settings: "Settings", controller: "Controller") -> None:
        recorder = settings["recorder"]
        self.sample_ms = recorder["sample_ms"]
        self.pressure_ua = array("H", [0] * len(settings["sensors"]))
        self.missed_samples = 0
        self.last_number = 0
        self._openings = array("H", [0] * len(settings["valves"]))
        self._strokes = StrokeRecorder(self.sample_ms, self.pressure_ua, self._openings)
        self.captures = CaptureRecorder(settings, self.pressure_ua, self._openings)
        self.slots = self._strokes.slots + self.captures.slots
        self._controller = controller
        self._tail_ms = recorder["tail_ms"]
        self._captures_strokes = recorder["on_stroke"]
        self._resting_ms = 0
        self._since_tick_ms = 0

    def sample(self, periods: int) -> None:
        """Record the latest readings, `periods` sample periods after the last. Missed samples get the same values."""
        events = self._controller.events
        self._since_tick_ms += periods * self.sample_ms
        if periods > 1:
            self.missed_samples = min(MAX_COUNT, self.missed_samples + periods - 1)
            self.captures.note_missed(periods - 1)
            if self._strokes.slot.state == codes.RECORDING:
                self._strokes.slot.count_missed(periods - 1)
            for _ in range(min(periods - 1, _MAX_FILLED)):
                self._strokes.sample()
                if self.captures.slot.state == codes.RECORDING:
                    self.captures.sample(0, 0)
        self._strokes.sample()
        self.captures.sample(events.uptime_s, events.uptime_ms + self._since_tick_ms)

    def update(self, elapsed_ms: int) -> None:
        """After each tick, number finished recordings for hosts to fetch, and start or stop the stroke recorder."""
        controller, strokes = self._controller, self._strokes
        self._since_tick_ms = 0
        for valve in controller.valves:
            self._openings[valve.index] = valve.opening
        for slot in self.slots:
            if not slot.number and slot.state > codes.RECORDING:
                self.last_number = slot.number = self.last_number + 1
                controller.events.add(codes.RECORDED, 0, slot.number)
        if controller.is_moving():
            self._follow_stroke()
        elif strokes.slot.state == codes.RECORDING:
            self._resting_ms += elapsed_ms
            strokes.must_stop = self._resting_ms >= self._tail_ms

    def _follow_stroke(self) -> None:
        strokes, events = self._strokes, self._controller.events
        is_new = strokes.slot.state != codes.RECORDING
        if (is_new or self._resting_ms) and self._captures_strokes:
            self.captures.request = codes.ON_COMMAND
        if is_new:
            strokes.start(events.uptime_s, events.uptime_ms)
        # A stroke that begins before the last has settled joins its recording: they are one transient.
        strokes.must_stop, self._resting_ms = False, 0
