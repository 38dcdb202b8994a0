"""Keeps the board in step with the host's plant.

At the end of each frame the board sends its outputs, and the host answers with the inputs for the next.
The last word of each message counts the RS-485 bytes that follow it. Until the host answers, time stands still
but the firmware's loop runs whenever a socket needs it, so Modbus TCP is served at a repeatable instant.
"""

import sys

from board_select import POLLIN, watcher
from board_socket import host_socket
from circuit import clock, inputs, outputs, wiring


class Host:
    def __init__(self) -> None:
        self._has_reported = False
        self._link = host_socket.socket()
        self._link.connect(host_socket.getaddrinfo("127.0.0.1", wiring["port"])[0][-1])
        self._link.setsockopt(6, 1, 1)  # TCP_NODELAY, which MicroPython has no name for
        watcher.register(self._link, POLLIN)
        self._receive()

    def next_frame(self, may_yield: bool) -> bool:
        if not self._has_reported:
            self._report()
        if may_yield and not self._wait():
            return False
        self._receive()
        return True

    def _report(self) -> None:
        sent = clock.uart._take_sent() if clock.uart else b""
        outputs[-1] = len(sent)
        self._link.write(bytes(outputs) + sent if sent else outputs)
        self._has_reported = True

    def _wait(self) -> bool:
        """Wait for the host or for a Modbus client. Returns whether the host has answered."""
        has_answered = clock.has_traffic = False
        for event in watcher.ipoll(-1):
            if event[0] is self._link:
                has_answered = True
            else:
                clock.has_traffic = True
        return has_answered

    def _receive(self) -> None:
        if self._link.readinto(inputs) != 2 * len(inputs):
            sys.exit(0)  # the host has gone
        self._has_reported = False
        if inputs[-1]:
            received = bytearray(inputs[-1])
            self._link.readinto(received)
            if clock.uart:
                clock.uart._put_on_bus(received)
