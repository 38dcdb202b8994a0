"""The host's end of a bench-mode board's console: a thread that answers each output report with inputs.

The board sets the pace. The plant advances one frame for each report, in order, so a late host never changes what the
outputs did to the plant. It only leaves the board with old inputs, and that lateness is measured.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

import serial

from ariete.errors import StationError
from ariete_fw.wire import bench_link as link, signals
from ariete_fw.wire.limits import MAX_SENSORS, MAX_VALVES
from ariete_sim.plant.frames import FRAME_S, Signals
from ariete_sim.plant.plant import Plant

_BAUD = 115_200
_SILENCE_S = link.SILENCE_MS / 1000
_TIMEOUT_S = 20.0
_WAKE_INTERVAL_S = 0.1  # a silent board is sent a frame this often, to wake it
_SETTLING_REPORTS = 10  # reports to ignore after a boot, before lateness is measured
_DEMANDS = [signals.numbered("demand", index) for index in range(MAX_VALVES)]
_POSITIONS = [signals.numbered("position", index) for index in range(MAX_VALVES)]
_PRESSURES = [signals.numbered("pressure", index) for index in range(MAX_SENSORS)]
_NO_PLANT = Signals({}, {n: bool(signals.AT_REST >> bit & 1) for bit, n in enumerate(link.SWITCH_NAMES)})


class BoardConsole:
    """The serial link to a bench-mode board. It sends `standing_inputs` until `plant` is set; `is_held` halts boot."""

    def __init__(self, device: str) -> None:
        self.plant: Plant | None = None
        self.standing_inputs = _NO_PLANT
        self.is_held = False
        self.is_running = False
        self.is_booting = False
        self.lateness_s = 0.0
        self._device = device
        self._order = link.RUN
        self._number: int | None = None
        self._outputs: dict[str, int] = {}
        self._reports_since_boot = 0
        self._last_report_s = time.monotonic()
        self._decoder = link.Decoder()
        self._progress = threading.Condition()
        self._failure: Exception | None = None
        self._is_closing = False
        try:
            self._port = self._open()
        except OSError as error:
            raise StationError(
                f"{device} cannot be opened ({error}). Check the rig's console, and that nothing else has it."
            ) from None
        self._thread = threading.Thread(target=self._run, name="ariete-console", daemon=True)
        self._thread.start()

    @property
    def is_steady(self) -> bool:
        """Whether the board is running, with no restart pending."""
        return self._order == link.RUN and self._reports_since_boot > 1 and self.is_running

    def restart(self, order: int = link.RESET) -> None:
        self._order = order

    def wait_until(self, condition: Callable[[], bool], extra_s: float = 0.0) -> None:
        with self._progress:
            is_met = self._progress.wait_for(lambda: self._failure or condition(), extra_s + _TIMEOUT_S)
        if self._failure:
            raise self._failure
        if not is_met or time.monotonic() - self._last_report_s > _TIMEOUT_S:
            raise StationError(
                f"No board in bench mode answers on {self._device}. Flash it with `ariete flash --bench`."
            )

    def close(self) -> None:
        self._is_closing = True
        self._thread.join()
        self._port.close()

    def _open(self) -> serial.Serial:
        return serial.Serial(
            self._device, _BAUD, timeout=FRAME_S, write_timeout=_WAKE_INTERVAL_S, exclusive=True
        )

    def _run(self) -> None:
        silent_frames, called_s, inputs = 0, 0.0, _NO_PLANT
        try:
            while not self._is_closing:
                now_s = time.monotonic()
                if self._answer_reports():
                    silent_frames = 0
                elif self._is_down(now_s):
                    # With no reports to pace it, the plant follows the wall clock.
                    while silent_frames < (now_s - self._last_report_s) / FRAME_S:
                        silent_frames += 1
                        inputs = self._advance({})
                    if now_s - called_s >= _WAKE_INTERVAL_S:
                        called_s = now_s
                        self._send(0, inputs, link.RESET if self.is_held else self._order)
                with self._progress:
                    self._progress.notify_all()
        except Exception as failure:  # passed on to whoever is waiting
            with self._progress:
                self._failure = failure
                self._progress.notify_all()

    def _is_down(self, now_s: float) -> bool:
        if now_s - self._last_report_s > _SILENCE_S or (self._order != link.RUN and self.is_running):
            self._number, self.is_running = None, False
        return self._number is None

    def _answer_reports(self) -> bool:
        has_report = False
        for byte in self._read():
            if self._decoder.feed(byte) == link.REPORT_WORDS:
                has_report, self._last_report_s = True, time.monotonic()
                self._answer(self._decoder.words[: link.REPORT_WORDS].tolist())
        return has_report

    def _answer(self, report: list[int]) -> None:
        number, is_booting = report[link.NUMBER], bool(report[link.IS_BOOTING])
        is_new_boot = self._number is None or (is_booting and not self.is_booting)
        skipped = 0 if is_new_boot else (number - (self._number or 0) - 1) & link.WORD_MASK
        for _ in range(min(skipped, round(_SILENCE_S / FRAME_S))):
            self._advance(self._outputs)
        self._reports_since_boot = 0 if is_booting or is_new_boot else self._reports_since_boot + 1
        if self._reports_since_boot > _SETTLING_REPORTS and self._order == link.RUN and not self.is_held:
            unanswered = (number - report[link.ANSWERED]) & link.WORD_MASK
            self.lateness_s = max(self.lateness_s, (unanswered - skipped - link.DELAY_FRAMES) * FRAME_S)
        self._number, self.is_booting, self.is_running = number, is_booting, not is_booting
        if is_booting:
            self._order = link.RUN
        self._outputs = {name: report[link.RELAYS] >> bit & 1 for bit, name in enumerate(link.RELAY_NAMES)}
        self._outputs |= {name: report[link.DEMANDS + i] * link.STEP_UA for i, name in enumerate(_DEMANDS)}
        inputs = self._advance(self._outputs)
        self._send(number, inputs, self._order or (link.RESET if self.is_held else link.RUN))

    def _advance(self, outputs: dict[str, int]) -> Signals:
        return self.plant.advance(outputs) if self.plant else self.standing_inputs

    def _send(self, number: int, inputs: Signals, order: int) -> None:
        currents = inputs.currents_ua
        switches = sum(inputs.switches.get(name, 0) << bit for bit, name in enumerate(link.SWITCH_NAMES))
        loops_ua = [currents[name][-1] if name in currents else 0 for name in _POSITIONS]
        loops_ua += [sample for name in _PRESSURES if name in currents for sample in currents[name].tolist()]
        words = [number, order, switches & link.WORD_MASK, switches >> link.WORD_BITS]
        words += [round(current_ua / link.STEP_UA) for current_ua in loops_ua]
        message = link.message_buffer(len(words))
        link.encode(words, message)
        with suppress(OSError):  # a board that is restarting reads nothing
            self._port.write(message)

    def _read(self) -> bytes:
        try:
            return bytes(self._port.read(max(1, self._port.in_waiting)))
        except (OSError, TypeError):  # pyserial's TypeError is from asking a closed port what is waiting
            self._reopen()
            return b""

    def _reopen(self) -> None:
        """Reopen the port. A USB console disappears while its board restarts."""
        self._number, self.is_running = None, False
        self._port.close()
        time.sleep(FRAME_S)
        with suppress(OSError):
            self._port = self._open()
