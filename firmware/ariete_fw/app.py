"""The main loop: a control tick every 10 ms, and Modbus in the time between.

Ticks and samples run with the heap locked. They allocate nothing, and the lock makes MicroPython put
call frames on the stack instead of searching the heap for them, which is several times faster.
What runs unlocked in every pass or sample is kept small, since a frame of up to eleven words goes on
the stack anyway.
"""

import gc
from time import ticks_add, ticks_diff, ticks_ms, ticks_us

import machine
from micropython import heap_lock, heap_unlock

from ariete_fw.field_io import FieldIO
from ariete_fw.modbus.device import Device
from ariete_fw.modbus.pdu import FRAMES_DAMAGED, Server
from ariete_fw.station import Station
from ariete_fw.storage import Storage
from ariete_fw.wire.limits import TICK_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ariete_fw.boards.base import BaseBoard

_WATCHDOG_MS = 2_000  # longer than the slowest flash write
_RESTART_DELAY_MS = 200  # lets the reply to new settings leave
_BYTES_PER_REQUEST = 1_024  # about twice a request's garbage, so that a stroke starts with free heap


class App:
    def __init__(self, board_class: "type[BaseBoard]") -> None:
        self.station = Station(Storage(), board_class.reset_cause(), board_class.check_settings)
        self.board = board_class(self.station.settings)
        self.field = FieldIO(self.station, self.board)
        self._may_lock = True
        self._is_interrupted = False
        self._restart_in_ms = _RESTART_DELAY_MS
        # Set the outputs to the valves' present positions before starting anything slow, such as Wi-Fi.
        self.field.sample()
        self._control(0)

        device = Device(self.station, self.board.name, self.board.is_bench)
        self.server = Server(device)
        self._readings = device.readings
        self._bus = self.board.serial_port(self.server)
        self._ports = [self._bus] + self.board.network_ports(self.server, self.station)
        gc.threshold(-1)  # `main` set one; from here on, the loop chooses when to collect
        self._collect()
        self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)
        self.field.restart_clock()
        self.board.start_timer(self.station.recorder.sample_ms, self._on_timer)
        self._ticked_ms = ticks_ms()
        self._due_ms = ticks_add(self._ticked_ms, TICK_MS)

    def poll(self) -> None:
        """Run a control tick if one is due, then serve at most one request on each port."""
        now_ms = ticks_ms()
        if ticks_diff(now_ms, self._due_ms) >= 0:
            self._tick(now_ms)
        for port in self._ports:
            try:
                self._requests_left -= port.poll()
            except Exception:  # an error in a port must not stop valve control
                self.server.count(FRAMES_DAMAGED)

    def _tick(self, now_ms: "Any") -> None:
        started_us, elapsed_ms = ticks_us(), ticks_diff(now_ms, self._ticked_ms)
        self._ticked_ms = now_ms
        # Missed ticks are skipped, and the next one stays on the 10 ms grid.
        self._due_ms = ticks_add(now_ms, TICK_MS - ticks_diff(now_ms, self._due_ms) % TICK_MS)
        if self._run_locked(App._control, elapsed_ms) and self.field.has_sampled:
            self.field.has_sampled = False  # feed the watchdog only while the sampler runs too
            self._watchdog.feed()
        self._readings.note_tick(ticks_diff(ticks_us(), started_us))
        self.station.service()
        if self._is_interrupted:
            raise KeyboardInterrupt
        if self.station.must_restart or self._requests_left < 0:
            self._idle_tasks(elapsed_ms)

    def _control(self, elapsed_ms: int) -> None:
        self.station.tick(elapsed_ms, self.field.read_switches())
        self.field.write_outputs()

    def _on_timer(self, _timer: object) -> None:
        self._run_locked(App._sample, 0)

    def _sample(self, _: int) -> None:
        self.field.sample()
        self._bus.release_bus()

    def _run_locked(self, method: "Callable[[App, int], None]", argument: int) -> bool:
        """Call `method` with the heap locked, and return whether it completed."""
        is_locked = self._may_lock
        if is_locked:
            heap_lock()
        return self._run_then_unlock(method, argument, is_locked)

    def _run_then_unlock(self, method: "Callable[[App, int], None]", argument: int, is_locked: bool) -> bool:
        try:
            method(self, argument)
            return True
        except MemoryError:
            # A defect, but a reset would drop the outputs: count an overrun and carry on unlocked.
            self._may_lock = False
            self.station.overruns += 1
        except KeyboardInterrupt:
            # A timer callback would swallow it, and mpremote could never interrupt the board.
            self._is_interrupted = True
        finally:
            if is_locked:
                heap_unlock()
        return False

    def _idle_tasks(self, elapsed_ms: int) -> None:
        """Collect garbage, or restart for new settings, unless that would disturb a stroke or a capture."""
        if self.station.controller.is_moving() or self.station.recorder.captures.is_capturing():
            return
        if not self.station.must_restart:
            self._collect()
            return
        self._restart_in_ms -= elapsed_ms
        if self._restart_in_ms <= 0:
            machine.reset()

    def _collect(self) -> None:
        gc.collect()
        self._readings.free_memory = gc.mem_free()
        self._requests_left = self._readings.free_memory // _BYTES_PER_REQUEST  # until the next collection


def run(board_class: "type[BaseBoard]") -> None:
    app = None
    try:
        app = App(board_class)
        while True:
            app.poll()
            machine.idle()
    finally:
        # Nothing feeds the watchdog now, so it will reset the board.
        if app:
            app.field.stop_motors()
        else:
            machine.WDT(timeout=_WATCHDOG_MS)
