"""The Modbus function codes: takes a request PDU and builds the reply.

Each function checks in the standard's order: the function, then quantity and byte count, then the
whole range of addresses. Only then does it act.
"""

from ariete_fw.modbus.errors import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    ModbusError,
    require,
)
from ariete_fw.modbus.identification import identify

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ariete_fw.modbus.device import Device

    Bytes = bytes | bytearray | memoryview

MAX_PDU_BYTES = 253
EXCEPTION_FLAG = 0x80

# The length of each fixed-size request, and the offset of the byte count in the others.
FIXED_LENGTHS = {1: 5, 2: 5, 3: 5, 4: 5, 5: 5, 6: 5, 8: 5, 43: 4}
BYTE_COUNT_AT = {15: 5, 16: 5, 23: 9}

# Function 8's counters, by sub-function. We never answer "negative acknowledge" (16) or "busy" (17).
FRAMES_SEEN, FRAMES_DAMAGED, EXCEPTIONS, REQUESTS, UNANSWERED = range(11, 16)
_COUNTERS = range(11, 18)
_ECHO, _RESTART, _DIAGNOSTIC_REGISTER, _CLEAR_COUNTERS = 0, 1, 2, 10

_WRITES = (5, 6, 15, 16, 23)
_READ_AND_WRITE = 23
_ON = 0xFF00


def word(data: "Bytes", at: int) -> int:
    return data[at] << 8 | data[at + 1]


class Server:
    """Handles the requests of all ports. It writes each reply into the caller's buffer and returns its length."""

    def __init__(self, device: "Device") -> None:
        self._device = device
        self._counts = {counter: 0 for counter in _COUNTERS}  # noqa: C420
        self._is_broadcast = False
        self._functions = {
            1: self._read_bits,
            2: self._read_bits,
            3: self._read_registers,
            4: self._read_registers,
            5: self._write_coil,
            6: self._write_register,
            8: self._diagnose,
            15: self._write_coils,
            16: self._write_registers,
            23: self._write_and_read,
            43: self._identify,
        }

    def answer(self, request: bytes, reply: memoryview, may_write: bool = True) -> int:
        """Run a request PDU sent to this unit, write the reply PDU into `reply`, and return its length in bytes.

        `may_write` is false for a read-only master, whose writes get the exception "illegal function".
        """
        self._device.hear_host()
        self._is_broadcast = False
        return self._run(request, reply, may_write)

    def apply_broadcast(self, request: bytes, scratch: memoryview) -> None:
        """Apply a broadcast write. It does not reset the host timeout, since any master may have sent it."""
        if request[0] in _WRITES and request[0] != _READ_AND_WRITE:
            self._is_broadcast = True
            self._run(request, scratch, True)
            self.count(UNANSWERED)

    def count(self, counter: int) -> None:
        self._counts[counter] = (self._counts[counter] + 1) & 0xFFFF

    def _run(self, request: bytes, reply: memoryview, may_write: bool) -> int:
        function = reply[0] = request[0]
        self.count(REQUESTS)
        try:
            require(function in self._functions and (may_write or function not in _WRITES), ILLEGAL_FUNCTION)
            return self._functions[function](request, reply)
        except ModbusError as error:
            reply[1] = error.code
        except Exception:  # an error in a handler must not stop valve control
            reply[1] = DEVICE_FAILURE
        reply[0] = function | EXCEPTION_FLAG
        self.count(EXCEPTIONS)
        return 2

    def _read_bits(self, request: bytes, reply: memoryview) -> int:
        require(len(request) == 5, ILLEGAL_VALUE)
        address, count, are_coils = word(request, 1), _quantity(request, 3, 2_000), request[0] == 1
        require(
            address + count <= (self._device.coil_count if are_coils else self._device.input_count),
            ILLEGAL_ADDRESS,
        )
        size = reply[1] = (count + 7) // 8
        for at in range(size):
            reply[2 + at] = 0
        for bit in range(count):
            if not are_coils and self._device.discrete_input(address + bit):
                reply[2 + bit // 8] |= 1 << bit % 8
        return 2 + size

    def _read_registers(self, request: bytes, reply: memoryview) -> int:
        require(len(request) == 5, ILLEGAL_VALUE)
        address, count = word(request, 1), _quantity(request, 3, 125)
        if request[0] == 3:
            return _with_registers(reply, self._device.read_holding(address, count))
        return _with_registers(reply, self._device.read_input(address, count))

    def _write_coil(self, request: bytes, reply: memoryview) -> int:
        require(len(request) == 5 and word(request, 3) in (0, _ON), ILLEGAL_VALUE)
        self._device.write_coils(word(request, 1), 1, request[3:4], self._is_broadcast)
        return _echo(request, reply, 5)

    def _write_coils(self, request: bytes, reply: memoryview) -> int:
        count = _quantity(request, 3, 1_968)
        self._device.write_coils(
            word(request, 1), count, _data(request, (count + 7) // 8), self._is_broadcast
        )
        return _echo(request, reply, 5)

    def _write_register(self, request: bytes, reply: memoryview) -> int:
        require(len(request) == 5, ILLEGAL_VALUE)
        self._device.write_holding(word(request, 1), request[3:], self._is_broadcast)
        return _echo(request, reply, 5)

    def _write_registers(self, request: bytes, reply: memoryview) -> int:
        data = _data(request, 2 * _quantity(request, 3, 123))
        self._device.write_holding(word(request, 1), data, self._is_broadcast)
        return _echo(request, reply, 5)

    def _write_and_read(self, request: bytes, reply: memoryview) -> int:
        count, data = _quantity(request, 3, 125), _data(request, 2 * _quantity(request, 7, 121))
        # A live view: a bad range is refused before the write, and the reply shows what was written.
        view = self._device.read_holding(word(request, 1), count)
        self._device.write_holding(word(request, 5), data, False)
        return _with_registers(reply, view)

    def _diagnose(self, request: bytes, reply: memoryview) -> int:
        require(len(request) >= 3, ILLEGAL_VALUE)
        asked = word(request, 1)
        if asked == _ECHO:
            return _echo(request, reply, len(request))
        require(
            asked in self._counts or asked in (_RESTART, _DIAGNOSTIC_REGISTER, _CLEAR_COUNTERS),
            ILLEGAL_FUNCTION,
        )
        require(len(request) == 5 and word(request, 3) in (0, _ON if asked == _RESTART else 0), ILLEGAL_VALUE)
        _echo(request, reply, 5)
        if asked in (_RESTART, _CLEAR_COUNTERS):
            for counter in _COUNTERS:
                self._counts[counter] = 0
        else:
            value = self._counts.get(asked, self._device.fault_bits())
            reply[3], reply[4] = value >> 8 & 0xFF, value & 0xFF
        return 5

    def _identify(self, request: bytes, reply: memoryview) -> int:
        answer = identify(request, self._device.identification)
        return _echo(answer, reply, len(answer))


def _quantity(request: bytes, at: int, most: int) -> int:
    require(len(request) >= at + 2 and 1 <= word(request, at) <= most, ILLEGAL_VALUE)
    return word(request, at)


def _data(request: bytes, size: int) -> bytes:
    at = BYTE_COUNT_AT[request[0]]
    require(len(request) == at + 1 + size and request[at] == size, ILLEGAL_VALUE)
    return request[at + 1 :]


def _echo(request: bytes, reply: memoryview, length: int) -> int:
    reply[:length] = request[:length]
    return length


def _with_registers(reply: memoryview, data: "Bytes") -> int:
    reply[1] = len(data)
    reply[2 : 2 + len(data)] = data
    return 2 + len(data)
