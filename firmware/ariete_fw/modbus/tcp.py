"""Modbus TCP framing for one connection: bytes in, replies out."""

from ariete_fw.modbus.pdu import FRAMES_SEEN, MAX_PDU_BYTES, word

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ariete_fw.modbus.pdu import Server

# u16 transaction, u16 protocol, u16 length of the rest, u8 unit
_PROTOCOL_AT, _LENGTH_AT, _UNIT_AT, _HEADER_BYTES = 2, 4, 6, 7
_THE_DEVICE_ITSELF = (0, 255)


class NotModbusError(Exception):
    """A Modbus TCP header is invalid, so the start of the next request cannot be found; or the client has closed."""


class TcpFramer:
    """Frames one connection. Feed it at most `bytes_wanted()`, so that later requests wait in the network."""

    def __init__(self, server: "Server", unit: int, may_write: bool) -> None:
        self.may_write = may_write
        self._server = server
        self._units = _THE_DEVICE_ITSELF + (unit,)
        self._frame = b""
        self._reply = memoryview(bytearray(_HEADER_BYTES + MAX_PDU_BYTES))
        self._reply_pdu = self._reply[_HEADER_BYTES:]

    def bytes_wanted(self) -> int:
        if len(self._frame) < _HEADER_BYTES:
            return _HEADER_BYTES - len(self._frame)
        return _UNIT_AT + word(self._frame, _LENGTH_AT) - len(self._frame)

    def receive(self, data: bytes) -> "memoryview | None":
        """Buffer `data`, and return a reply if a request is complete. The reply is valid until the next call."""
        frame = self._frame = self._frame + data
        if len(frame) == _HEADER_BYTES and not 1 <= self.bytes_wanted() <= MAX_PDU_BYTES:
            raise NotModbusError
        if self.bytes_wanted():
            return None
        self._frame = b""
        self._server.count(FRAMES_SEEN)
        if word(frame, _PROTOCOL_AT) or frame[_UNIT_AT] not in self._units:
            return None
        length = self._server.answer(frame[_HEADER_BYTES:], self._reply_pdu, self.may_write)
        for at in range(_HEADER_BYTES):
            self._reply[at] = frame[at]
        self._reply[_LENGTH_AT + 1] = 1 + length
        return self._reply[: _HEADER_BYTES + length]
