"""Assigns I/O signals to pins. The host uses this too, to print the wiring and to connect the simulated plant."""

from ariete_fw.wire import codes, signals
from ariete_fw.wire.codes import RefusalError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ariete_fw.wire.settings import Settings

SHUNT_OHM = 100  # an analog input reads the voltage across it
OUTPUT_FULL_SCALE_UA = 24_000  # what the output stage makes of a 100 % duty cycle


class Layout:
    """A board's GPIO numbers. `outputs` stay low or floating through a reset; `inputs` are input-only pins."""

    def __init__(
        self,
        rs485: "dict[str, int]",
        converter: "dict[str, int]",
        analog: "tuple[int, ...]",
        outputs: "tuple[int, ...]",
        inputs: "tuple[int, ...]" = (),
    ) -> None:
        self.rs485 = rs485
        self.converter = converter
        self.analog = analog
        self.outputs = outputs
        self.inputs = inputs


LAYOUTS = {
    "pico": Layout(
        rs485={"tx": 0, "rx": 1, "direction": 2},
        converter={"miso": 16, "select": 17, "sck": 18, "mosi": 19},
        analog=(26, 27, 28),
        outputs=tuple(range(3, 23)) + (26, 27, 28),
    ),
    # Wi-Fi takes ADC2, and PSRAM takes 16 and 17. Strapping pins 2, 5 and 15 carry signals whose idle
    # level allows a boot; 0 and 12 are unused. 14 pulses during a boot; 34 to 39 are input-only.
    "esp32": Layout(
        rs485={"tx": 15, "rx": 14, "direction": 2},
        converter={"miso": 19, "select": 5, "sck": 18, "mosi": 23},
        analog=(36, 39, 34, 35, 32, 33),
        outputs=(25, 26, 27, 13, 4, 21, 22, 18, 19, 23, 32, 33),
        inputs=(34, 35, 36, 39),
    ),
}


class Pins:
    """A station's pin assignment: `gpio` maps signals to the chip's pins, and `channels` to MCP3208 inputs.

    The MCP3208 takes all the analog inputs or none. Raises RefusalError if the board has too few pins.
    """

    def __init__(self, board: str, settings: "Settings") -> None:
        layout, analog = LAYOUTS[board], signals.analog_inputs(settings)
        needs_converter = len(analog) > len(layout.analog)
        self.channels = {name: channel for channel, name in enumerate(analog) if needs_converter}
        self.gpio = {} if needs_converter else dict(zip(analog, layout.analog))
        taken = list((layout.converter if needs_converter else self.gpio).values())
        outputs = signals.analog_outputs(settings) + signals.digital_outputs(settings)
        free = [pin for pin in layout.outputs if pin not in taken]
        self._assign(outputs, free, "outputs")
        free = free[len(outputs) :] + [pin for pin in layout.inputs if pin not in taken]
        self._assign([name for name, _ in signals.digital_inputs(settings)], free, "switches")

    def _assign(self, names: "list[str]", free: "list[int]", kind: str) -> None:
        if len(names) > len(free):
            raise RefusalError(
                codes.REFUSED_BAD_SETTINGS, f"{len(names)} {kind} need a pin each, and {len(free)} are left"
            )
        self.gpio.update(zip(names, free))
