"""Starts the firmware in the current folder in real time, with its RS-485 port on a pty.

Time that the operating system takes from this process is dropped, not caught up. A real board has its processor to
itself, so a busy host must not show as the firmware's overrun.
"""

from time import sleep_us, ticks_add, ticks_diff, ticks_us

import stand_ins  # noqa: F401

# isort: split
import select
import sys

from circuit import FRAME_MS, clock, wiring

_FRAME_US = 1000 * FRAME_MS
_MAX_CAUGHT_UP_US = 3_000


class WallClock:
    def __init__(self) -> None:
        self._bus = open(wiring["bus_fd"], "r+b")  # noqa: SIM115
        self._due_us = ticks_us()
        self._host = select.poll()
        self._host.register(sys.stdin, select.POLLHUP)

    def next_frame(self, _may_yield: bool) -> bool:
        if clock.uart:
            self._bus.write(clock.uart._take_sent())
        self._due_us = ticks_add(self._due_us, _FRAME_US)
        early_us = ticks_diff(self._due_us, ticks_us())
        if early_us > 0:
            sleep_us(early_us)
        if ticks_diff(ticks_us(), self._due_us) > _MAX_CAUGHT_UP_US:
            self._due_us = ticks_us()
        if self._host.poll(0):
            sys.exit(0)  # the host has gone
        received = self._bus.read(512)
        if received and clock.uart:
            clock.uart._put_on_bus(received)
        return True


clock.driver = WallClock()

import main  # noqa: E402, F401
