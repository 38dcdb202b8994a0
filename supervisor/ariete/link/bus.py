"""A Modbus bus: one connection, shared by the units on it.

- Writes go ahead of reads, and a long read releases the bus after each frame.
- A unit that missed a reply may still send it, and RTU has no transaction number to tell it from the next. So the
unit is first *probed* with a read of another length. It answers in order, so no late reply can follow that one.
- Unresponsive units queue for the bus one at a time and, while others answer, mostly get a short timeout.
"""

import asyncio
import os
from collections import defaultdict, deque
from contextlib import nullcontext
from dataclasses import dataclass

from ariete.errors import StationError
from ariete.link.address import Address
from ariete.link.connection import Connection
from ariete.link.framing import Request, read_request, write_request
from ariete_fw.modbus.pdu import EXCEPTION_FLAG

MAX_READ_WORDS, MAX_WRITE_WORDS = 125, 123
PATH_UNAVAILABLE, TARGET_SILENT = 10, 11  # the exceptions of a gateway whose unit does not answer

_PROBE_COUNTS = (2, 3, 4, 5, 6, 7)
_FULL_TIMEOUT_EVERY = 4  # every so many tries get the full timeout, to find a slow unit among quick ones
_MIN_TIMEOUT_S = 0.05


class PriorityLock:
    """An asyncio lock that serves urgent waiters first, and otherwise in order of arrival."""

    def __init__(self) -> None:
        self._is_locked = False
        self._urgent: deque[asyncio.Future[None]] = deque()
        self._ordinary: deque[asyncio.Future[None]] = deque()

    async def acquire(self, is_urgent: bool) -> None:
        if not self._is_locked:
            self._is_locked = True
            return
        waiter = asyncio.get_running_loop().create_future()
        (self._urgent if is_urgent else self._ordinary).append(waiter)
        try:
            await waiter
        except asyncio.CancelledError:
            if not waiter.cancelled():  # the lock was granted just as this was cancelled
                self.release()
            raise

    def release(self) -> None:
        while waiting := self._urgent or self._ordinary:
            if not (waiter := waiting.popleft()).cancelled():
                waiter.set_result(None)
                return
        self._is_locked = False


class ExceptionReplyError(StationError):
    """A unit answered with a Modbus exception."""

    def __init__(self, where: str, code: int) -> None:
        super().__init__(
            f"{where} answered with Modbus exception {code}. Check that it is an Ariete station."
        )
        self.code = code


class NoReplyError(StationError):
    """A request was sent and got no reply, so it may have been carried out."""


@dataclass
class _UnitState:
    misses: int = 0  # consecutive missed replies
    late_reply_bytes: int = 0  # the length of the reply that may still come
    reply_s: float | None = None  # its last reply time; None while it is unresponsive


class Bus:
    """A Modbus master on one bus. It connects when first used, and reconnects when no unit answers."""

    def __init__(self, address: Address, timeout_s: float = 2.0) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._connection = Connection(address)
        self._units: defaultdict[int, _UnitState] = defaultdict(_UnitState)
        self._lock = PriorityLock()
        self._probe_lock = asyncio.Lock()
        self._probe_timeout: asyncio.Timeout | None = None

    async def read_input(self, unit: int, address: int, count: int) -> bytes:
        data = b""
        for start in range(address, address + count, MAX_READ_WORDS):
            data += (
                await self._request(read_request(unit, start, min(MAX_READ_WORDS, address + count - start)))
            )[2:]
        return data

    async def write(self, unit: int, address: int, data: bytes) -> None:
        data += bytes(len(data) % 2)
        for at in range(0, len(data), 2 * MAX_WRITE_WORDS):
            await self._request(write_request(unit, address + at // 2, data[at : at + 2 * MAX_WRITE_WORDS]))

    def close(self) -> None:
        self._connection.close()

    async def _request(self, request: Request) -> bytes:
        unit = self._units[request.unit]
        if request.is_write:
            self._shorten_probe_timeout()
        is_unresponsive = unit.reply_s is None and not request.is_write
        async with self._probe_lock if is_unresponsive else nullcontext():
            await self._lock.acquire(is_urgent=request.is_write)
            try:
                reply = await self._request_locked(request, unit, is_unresponsive)
            finally:
                self._lock.release()
        if reply[0] & EXCEPTION_FLAG:
            raise ExceptionReplyError(self._where(request), reply[1])
        return reply

    async def _request_locked(self, request: Request, unit: _UnitState, is_unresponsive: bool) -> bytes:
        was_open = self._connection.is_open
        if not was_open:
            await self._connect(request)
        if unit.misses:
            await self._probe(request.unit, unit, is_unresponsive)
        try:
            return await self._exchange(request, unit, is_unresponsive and unit.reply_s is None)
        except NoReplyError as no_reply:
            if was_open and not request.is_write and isinstance(no_reply.__cause__, ConnectionError):
                # The peer had closed an idle connection.
                return await self._request_locked(request, unit, is_unresponsive)
            raise

    async def _probe(self, number: int, unit: _UnitState, is_unresponsive: bool) -> None:
        probes = [read_request(number, 0, count) for count in _PROBE_COUNTS]
        probes = [probe for probe in probes if probe.reply_bytes != unit.late_reply_bytes]
        try:
            await self._exchange(probes[unit.misses % len(probes)], unit, is_unresponsive)
        except NoReplyError as no_reply:
            raise StationError(str(no_reply)) from None  # the request itself was never sent

    async def _exchange(self, request: Request, unit: _UnitState, is_unresponsive: bool) -> bytes:
        uses_short_timeout = is_unresponsive and unit.misses % _FULL_TIMEOUT_EVERY != _FULL_TIMEOUT_EVERY - 1
        wire_s = (len(request.pdu) + request.reply_bytes + 10) * self._address.character_s
        loop, reply = asyncio.get_running_loop(), None
        sent_s = loop.time()
        try:
            async with asyncio.timeout(
                wire_s + (self._short_timeout_s() if uses_short_timeout else self._timeout_s)
            ) as wait:
                self._probe_timeout = wait if is_unresponsive else None
                reply = await self._connection.exchange(request)
            if reply[0] & EXCEPTION_FLAG and reply[1] in (PATH_UNAVAILABLE, TARGET_SILENT):
                reply = None
                raise TimeoutError
        except OSError as error:
            raise NoReplyError(
                f"{self._where(request)} does not answer. Check its unit number and its link."
            ) from error
        finally:
            self._probe_timeout = None
            if reply is None:  # also when cancelled
                self._record_miss(request, unit)
        unit.misses, unit.reply_s = 0, loop.time() - sent_s
        return reply

    def _record_miss(self, request: Request, unit: _UnitState) -> None:
        if not unit.misses:
            unit.late_reply_bytes = request.reply_bytes
        unit.misses, unit.reply_s = unit.misses + 1, None
        if all(other.reply_s is None for other in self._units.values()):
            self.close()

    def _short_timeout_s(self) -> float:
        """Return the timeout for an unresponsive unit: 50 ms plus three times the slowest reply of the others."""
        replies_s = [unit.reply_s for unit in self._units.values() if unit.reply_s is not None]
        return min(self._timeout_s, _MIN_TIMEOUT_S + 3 * max(replies_s, default=self._timeout_s))

    def _shorten_probe_timeout(self) -> None:
        if (wait := self._probe_timeout) and not wait.expired():
            soon_s = asyncio.get_running_loop().time() + self._short_timeout_s()
            wait.reschedule(min(wait.when() or soon_s, soon_s))

    async def _connect(self, request: Request) -> None:
        self._connection = Connection(self._address)
        try:
            async with asyncio.timeout(self._timeout_s):
                await self._connection.open()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error) or "timed out"
            raise StationError(
                f"{self._where(request)} cannot be reached ({cause}). "
                "Check the URL, and that the station is running."
            ) from None

    def _where(self, request: Request) -> str:
        port = f":{self._address.port}" if self._address.port else ""
        return f"Unit {request.unit} at {self._address.host}{port}"
