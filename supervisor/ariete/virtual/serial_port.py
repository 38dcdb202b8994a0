"""The master's end of a virtual station's RS-485 port."""

import os
from contextlib import suppress
from typing import Protocol

from ariete_sim.errors import InputError


class SerialPort(Protocol):
    """A serial port whose reads and writes do not block, such as a `serial.Serial` with `timeout=0`."""

    def read(self, size: int, /) -> bytes: ...

    def write(self, data: bytes, /) -> object: ...


class Pty:
    """A pseudo-terminal that a Modbus master opens at `path`, with no parity."""

    def __init__(self) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("This system has no pseudo-terminals. Use Modbus TCP, or a real serial port.")
        import tty

        # Hold the master's end open too, so that the port survives each master closing it.
        self._board_fd, self._master_fd = os.openpty()
        tty.setraw(self._master_fd)
        os.set_blocking(self._board_fd, False)
        self.path = os.ttyname(self._master_fd)

    def read(self, size: int, /) -> bytes:
        try:
            return os.read(self._board_fd, size)
        except BlockingIOError:
            return b""

    def write(self, data: bytes, /) -> None:
        with suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
            os.write(self._board_fd, data)

    def close(self) -> None:
        os.close(self._board_fd)
        os.close(self._master_fd)
