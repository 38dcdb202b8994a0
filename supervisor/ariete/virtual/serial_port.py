"""The master's end of a virtual station's RS-485 port."""

import os
from contextlib import suppress
from typing import Protocol

from ariete_sim.errors import InputError


class SerialLine(Protocol):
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
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)

    def read(self, size: int, /) -> bytes:
        try:
            return os.read(self._ours, size)
        except BlockingIOError:
            return b""

    def write(self, data: bytes, /) -> None:
        with suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
            os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)
