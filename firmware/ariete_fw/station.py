"""The station's logic: control, recording and storage. It uses no pin, socket or clock."""

import struct
from array import array
from binascii import crc32

from ariete_fw.control.controller import Controller
from ariete_fw.control.events import EventLog
from ariete_fw.control.health import Health
from ariete_fw.control.orders import Orders
from ariete_fw.control.plan import TOWARDS_OPEN, TOWARDS_SHUT, Plan, reversed_strokes
from ariete_fw.recorder.recorder import Recorder
from ariete_fw.wire import codes, signals
from ariete_fw.wire.codes import RefusalError
from ariete_fw.wire.law import decode_law
from ariete_fw.wire.limits import MAX_COUNT, TICK_MS
from ariete_fw.wire.settings import decode_settings, idle_settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ariete_fw.storage import Storage
    from ariete_fw.wire.settings import Settings

_STATE = ">IB"  # boots, and the emergency latch
_RETRY_WINDOW_S = 60
_REMEMBERED_COMMANDS = 16


def stored_law(settings: "Settings", law: bytes) -> bytes:
    """Return a law's bytes as stored in flash: after the site checksum, so that a changed site ignores the law."""
    return struct.pack(">I", settings["site_checksum"]) + law


class Station:
    """A valve station. The sampling timer writes its 4–20 mA readings; the main loop calls `tick`, then `service`."""

    def __init__(
        self, storage: "Storage", reset_cause: int = 0, check_settings: "Callable[[Settings], object]" = bool
    ) -> None:
        """Restore the station from flash. `check_settings` raises RefusalError for settings the board cannot run."""
        self.reset_cause = reset_cause
        self.events = EventLog()
        self.events.add(codes.BOOTED, 0, reset_cause)
        self.overruns = 0
        self.refusal = codes.ACCEPTED
        self.sequence = 0
        self.clock_offset_ms: int | None = None  # Unix time less uptime
        self.must_restart = False  # set when new settings are stored
        self.laws = {codes.CLOSING_LAW: b"", codes.OPENING_LAW: b""}
        self._storage = storage
        self._check_settings = check_settings
        self._faults = 0
        self._recent: list[tuple[tuple[int, int, int, int], int]] = []
        self._last_logged: object = None

        self.settings = idle_settings()
        self._restore(codes.SETTINGS)
        self.controller = Controller(self.settings, self.events)
        self.orders = Orders(self.settings, self.controller)
        self.health = Health(self.controller)
        self.recorder = Recorder(self.settings, self.controller)
        self.position_ua = array("H", [0] * len(self.controller.valves))
        self._restore(codes.CLOSING_LAW)
        self._restore(codes.OPENING_LAW)
        self.boots = self._restore_state() + 1
        self._save_state()

    def tick(self, elapsed_ms: int, switches: int) -> None:
        controller, orders, captures = self.controller, self.orders, self.recorder.captures
        self.events.pass_time(elapsed_ms)
        if elapsed_ms >= 2 * TICK_MS:
            self.overruns = min(MAX_COUNT, self.overruns + elapsed_ms // TICK_MS - 1)
            if controller.is_moving():
                self._faults |= codes.OVERRUN
        controller.sense(elapsed_ms, switches, self.recorder.pressure_ua, self.position_ua)
        orders.update(elapsed_ms)
        controller.act(elapsed_ms)
        if controller.panel.pressed & signals.CAPTURE_INPUT:
            captures.request = codes.ON_INPUT
        elif controller.trip_fired:
            captures.request = codes.ON_TRIP
        self.recorder.update(elapsed_ms)
        if orders.was_reset:
            orders.was_reset = False
            self._faults &= ~codes.OVERRUN
        faults = self._faults | (codes.HOST_LOST if orders.is_host_lost else 0)
        if controller.closing.plan is None:
            faults |= codes.NO_LAW if controller.valves else codes.NO_SETTINGS
        self.health.update(faults)

    def service(self) -> None:
        """Save a changed emergency latch to flash once no valve moves and no capture runs. Call it after each tick."""
        controller, captures = self.controller, self.recorder.captures
        captures.must_stop = controller.is_latched != controller.stored_latch
        if captures.must_stop and not captures.is_capturing() and not controller.is_moving():
            self._save_state()
            captures.must_stop = False

    def command(self, command: int, valve_bits: int = 0, target: int = 0, sequence: int = 0) -> int:
        """Run a command from a Modbus master, and return a refusal code or ACCEPTED.

        `valve_bits` has a bit for each valve, or is 0 for all. `target` is go_to's opening, in 0.01 %. A command
        repeated within 60 s with the same non-zero `sequence` is a retry, and is not run again.
        """
        request, now_s = (command, valve_bits, target, sequence), self.events.uptime_s
        self._recent = [entry for entry in self._recent if now_s - entry[1] < _RETRY_WINDOW_S]
        self.refusal = codes.ACCEPTED
        if command == codes.NO_COMMAND or request in [entry[0] for entry in self._recent]:
            return codes.ACCEPTED
        self.refusal = self._run(command, valve_bits, target)
        self._log_command(request)
        if self.refusal:
            return self.refusal
        self.sequence = sequence
        if sequence:
            self._recent = self._recent[1 - _REMEMBERED_COMMANDS :] + [(request, now_s)]
        return codes.ACCEPTED

    def commit(self, payload: int, data: bytes, checksum: int) -> int:
        """Validate, store and apply a law or settings, all or nothing. Returns a refusal code, or ACCEPTED."""
        self.refusal = codes.ACCEPTED
        try:
            self._commit(payload, data, checksum)
        except RefusalError as refusal:
            self.refusal = refusal.code
            self.events.add(codes.REFUSED, codes.NO_COMMAND, refusal.code)
        return self.refusal

    def set_clock(self, unix_ms: int) -> None:
        self.clock_offset_ms = unix_ms - self.events.uptime_s * 1000 - self.events.uptime_ms
        self.events.add(codes.CLOCK_SET)

    def _log_command(self, request: "tuple[int, int, int, int]") -> None:
        """Log a command, unless it repeats the last event: a master may resend it at every scan."""
        events, command = self.events, request[0]
        if self._last_logged == (request, self.refusal, events.last_number):
            return
        if self.refusal:
            events.add(codes.REFUSED, command, self.refusal)
        else:
            events.add(codes.COMMANDED, codes.BY_REMOTE, command)
        self._last_logged = (request, self.refusal, events.last_number)

    def _run(self, command: int, valve_bits: int, target: int) -> int:
        if command >= len(codes.COMMANDS):
            return codes.REFUSED_BAD_ARGUMENT
        if not self.controller.valves:
            return codes.REFUSED_NO_SETTINGS
        if self.must_restart:
            return codes.REFUSED_BUSY
        if command == codes.CAPTURE:
            self.recorder.captures.request = codes.ON_COMMAND
            return codes.ACCEPTED
        return self.orders.remote(command, valve_bits, target)

    def _commit(self, payload: int, data: bytes, checksum: int) -> None:
        if self.settings["locked"]:
            raise RefusalError(codes.REFUSED_LOCKED)
        if not codes.CLOSING_LAW <= payload <= codes.SETTINGS:
            raise RefusalError(codes.REFUSED_BAD_ARGUMENT)
        if crc32(data) != checksum:
            raise RefusalError(codes.REFUSED_BAD_CHECKSUM)
        if self.controller.is_moving() or self.recorder.captures.is_capturing() or self.must_restart:
            raise RefusalError(codes.REFUSED_BUSY)
        if payload == codes.SETTINGS:
            self._decode_settings(data)
            self._save(payload, data)
            self.must_restart = True
        elif data != self.laws[payload] or not data or self._faults & codes.STORAGE:
            plans = self._plans(payload, data)
            self._save(payload, data)
            self._adopt(payload, data, plans)
        self.events.add(codes.LOADED, 0, payload)

    def _decode_settings(self, data: bytes) -> "Settings":
        settings = decode_settings(data)
        self._check_settings(settings)
        return settings

    def _plans(self, payload: int, data: bytes) -> "tuple[Plan | None, Plan | None]":
        """Return the (closing, opening) motion plans that the station would have after loading the law in `data`."""
        controller, settings = self.controller, self.settings
        if not controller.valves:
            raise RefusalError(codes.REFUSED_NO_SETTINGS)
        strokes, shortest_ms = decode_law(data)
        if payload == codes.OPENING_LAW:
            return controller.closing.plan, Plan(strokes, 0, TOWARDS_OPEN, settings)
        closing = Plan(strokes, shortest_ms, TOWARDS_SHUT, settings)
        if self.laws[codes.OPENING_LAW]:
            return closing, controller.opening.plan
        return closing, Plan(reversed_strokes(strokes), 0, TOWARDS_OPEN, settings)

    def _adopt(self, payload: int, data: bytes, plans: "tuple[Plan | None, Plan | None]") -> None:
        self.laws[payload] = data
        self.controller.closing.plan, self.controller.opening.plan = plans

    def _save(self, payload: int, data: bytes) -> None:
        try:
            record = data if payload == codes.SETTINGS else stored_law(self.settings, data)
            self._storage.save(codes.PAYLOADS[payload], record)
        except OSError:
            self._faults |= codes.STORAGE
            raise RefusalError(codes.REFUSED_STORAGE)
        self._faults &= ~codes.STORAGE

    def _restore(self, payload: int) -> None:
        try:
            data = self._storage.load(codes.PAYLOADS[payload])
            if data and payload == codes.SETTINGS:
                self.settings = self._decode_settings(data)
            elif data and data == stored_law(self.settings, data[4:]):
                self._adopt(payload, data[4:], self._plans(payload, data[4:]))
        except RefusalError as refusal:
            self._faults |= codes.STORAGE
            self.refusal = refusal.code
            self.events.add(codes.REFUSED, codes.NO_COMMAND, refusal.code)

    def _restore_state(self) -> int:
        try:
            data = self._storage.load("state")
        except RefusalError:
            data = None
        boots, is_latched = struct.unpack_from(_STATE, data) if data else (0, 0)
        if is_latched:
            self.controller.latch(codes.BY_NOBODY)
        return boots

    def _save_state(self) -> None:
        controller = self.controller
        try:
            self._storage.save("state", struct.pack(_STATE, self.boots, controller.is_latched))
        except OSError:
            self._faults |= codes.STORAGE  # carry on: the closure matters more than storing the latch
        controller.stored_latch = controller.is_latched
