"""The interface of a board driver, and the code that all drivers share. Signals are named in `wire.signals`.

The functions that a board hands out are called in every tick or sample, and must not allocate.
Making a board touches no pin: each is set up when it is asked for.
"""

import machine
from machine import PWM, UART, Pin

from ariete_fw.boards.mcp3208 import Mcp3208
from ariete_fw.boards.pins import LAYOUTS, OUTPUT_FULL_SCALE_UA, Pins
from ariete_fw.modbus.rtu import MAX_FRAME_BYTES
from ariete_fw.modbus.serial_port import SerialPort
from ariete_fw.wire.codes import RESET_CAUSES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ariete_fw.modbus.pdu import Server
    from ariete_fw.station import Station
    from ariete_fw.wire.settings import Settings

_PWM_HZ = 1_000  # slow enough for 16 bits on either chip
_PARITIES = {"N": None, "E": 0, "O": 1}


class BaseBoard:
    name = ""
    is_bench = False
    uart_id = 0
    spi_id = 0

    def __init__(self, settings: "Settings") -> None:
        self.settings = settings
        self._converter: Mcp3208 | None = None

    @classmethod
    def check_settings(cls, settings: "Settings") -> None:
        """Raise RefusalError if the settings need more pins than this board has."""
        if not cls.is_bench:
            Pins(cls.name, settings)

    @staticmethod
    def reset_cause() -> int:
        causes = {machine.PWRON_RESET: "power_on", machine.WDT_RESET: "watchdog"}
        return RESET_CAUSES.index(causes.get(machine.reset_cause(), "other"))

    def analog_input(self, name: str) -> "Callable[[], int]":
        """Return a function that reads the current, in µA, of the 4–20 mA input called `name`."""
        channel = Pins(self.name, self.settings).channels.get(name)
        if channel is None:
            return self.on_chip_input(Pin(self._gpio(name)))
        converter = self._converter = self._converter or Mcp3208(self.spi_id, LAYOUTS[self.name].converter)
        return lambda: converter.read_ua(channel)

    def analog_output(self, name: str) -> "Callable[[int], object]":
        """Return a function that sets the current, in µA, of the 4–20 mA output called `name`. It starts at 0."""
        pwm = PWM(Pin(self._gpio(name)), freq=_PWM_HZ, duty_u16=0)
        return lambda current_ua: pwm.duty_u16(current_ua * 32_768 // (OUTPUT_FULL_SCALE_UA // 2))

    def digital_input(self, name: str) -> "Callable[[], object]":
        return Pin(self._gpio(name), Pin.IN, Pin.PULL_DOWN).value

    def digital_output(self, name: str) -> "Callable[[bool], object]":
        """Return a function that switches the output. The output starts off."""
        return Pin(self._gpio(name), Pin.OUT, value=0).value

    def serial_port(self, server: "Server") -> SerialPort:
        modbus, pins = self.settings["modbus"], LAYOUTS[self.name].rs485
        direction = Pin(pins["direction"], Pin.OUT, value=0)
        uart = UART(
            self.uart_id,
            modbus["baud"],
            8,
            _PARITIES[modbus["parity"]],
            2 if modbus["parity"] == "N" else 1,  # a character is always 11 bits
            tx=Pin(pins["tx"]),
            rx=Pin(pins["rx"]),
            txbuf=2 * MAX_FRAME_BYTES,
            rxbuf=2 * MAX_FRAME_BYTES,
            timeout=0,
        )
        return SerialPort(server, modbus, uart, direction)

    def network_ports(self, server: "Server", station: "Station") -> "list[Any]":
        """Return the board's other ports. Each has a non-blocking `poll()` that returns whether it did any work."""
        return []

    def on_chip_input(self, pin: Pin) -> "Callable[[], int]":
        raise NotImplementedError

    def start_timer(self, period_ms: int, callback: "Callable[[Any], None]") -> None:
        """Start the sampling timer. Its callback is a soft interrupt, run between two bytecodes of the main loop."""
        raise NotImplementedError

    def _gpio(self, name: str) -> int:
        return Pins(self.name, self.settings).gpio[name]
