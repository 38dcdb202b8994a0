"""Adds the few MicroPython functions that the firmware and the stand-ins use to CPython."""

import errno
import gc
import select
import socket
import sys
from types import SimpleNamespace

_POLLIN, _POLLOUT = 1, 4


class _Poller:
    """A `poll` object built on `select.select`, since Windows has no `poll`."""

    def __init__(self) -> None:
        self._wanted = {}

    def register(self, stream: object, events: int) -> None:
        self._wanted[stream] = events

    modify = register

    def unregister(self, stream: object) -> None:
        del self._wanted[stream]

    def ipoll(self, timeout_ms: int) -> list:
        readers = [stream for stream, events in self._wanted.items() if events & _POLLIN]
        writers = [stream for stream, events in self._wanted.items() if events & _POLLOUT]
        readable, writable, _ = select.select(
            readers, writers, [], None if timeout_ms < 0 else timeout_ms / 1000
        )
        return [(stream, _POLLIN) for stream in readable] + [(stream, _POLLOUT) for stream in writable]


def _readinto(stream: socket.socket, buffer: object) -> int:
    view, filled = memoryview(buffer).cast("B"), 0
    while filled < len(view) and (count := stream.recv_into(view[filled:])):
        filled += count
    return filled


select.poll, select.POLLIN, select.POLLOUT = _Poller, _POLLIN, _POLLOUT
socket.socket.readinto, socket.socket.write = _readinto, socket.socket.sendall
errno.EAGAIN = errno.EWOULDBLOCK  # they differ on Windows
gc.mem_free, gc.threshold, gc.collect = lambda: 0, lambda _amount: None, lambda: None
sys.modules["micropython"] = SimpleNamespace(heap_lock=lambda: None, heap_unlock=lambda: None)
