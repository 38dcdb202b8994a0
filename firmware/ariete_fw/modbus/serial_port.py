"""Modbus RTU on a UART with an RS-485 transceiver."""

from time import ticks_diff, ticks_us

from ariete_fw.modbus.rtu import RtuFramer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import UART, Pin

    from ariete_fw.modbus.pdu import Server
    from ariete_fw.wire.settings import Settings

_CHUNK_BYTES = 64  # the most that one poll reads


class SerialPort:
    """A Modbus RTU port. `direction` is high while it transmits. The UART must buffer a whole reply."""

    def __init__(self, server: "Server", settings: "Settings", uart: "UART", direction: "Pin") -> None:
        self._framer = RtuFramer(server, settings["unit"], settings["baud"])
        self._uart = uart
        self._direction = direction
        self._chunk = bytearray(_CHUNK_BYTES)
        self._is_sending = False
        self._polled_us = ticks_us()

    def release_bus(self) -> None:
        """Switch back to receiving once the reply has gone. The timer calls this too, in case a tick is running."""
        if self._is_sending and self._uart.txdone():
            self._direction.value(0)
            self._is_sending = False

    def poll(self) -> bool:
        """Read the UART, and return whether a request was answered."""
        is_echo = self._is_sending and not self._uart.txdone()
        self.release_bus()
        return bool(self._uart.any() or not self._framer.is_idle()) and self._listen(is_echo)

    def _listen(self, is_echo: bool) -> bool:
        # The clock is read first: a silence counts only if the UART is still empty after it.
        earlier_us, self._polled_us = self._polled_us, ticks_us()
        waiting = self._uart.any()
        if not waiting:
            return self._send(self._framer.wait(ticks_diff(self._polled_us, earlier_us)))
        count = self._uart.readinto(self._chunk, min(waiting, _CHUNK_BYTES))
        self._polled_us = ticks_us()
        if count and not is_echo:
            self._framer.receive(self._chunk, count)
        return False

    def _send(self, reply: "memoryview | None") -> bool:
        # If bytes arrived meanwhile, the master has timed out and would take this for another unit's reply.
        if reply and not self._uart.any():
            self._direction.value(1)
            self._uart.write(reply)
            self._is_sending = True
        return reply is not None
