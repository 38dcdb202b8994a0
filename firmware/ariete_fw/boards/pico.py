"""A Raspberry Pi Pico, which serves Modbus RTU."""

from machine import ADC, Pin, Timer

from ariete_fw.boards.base import BaseBoard
from ariete_fw.boards.pins import SHUNT_OHM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_FULL_SCALE_UA = 3_300_000 // SHUNT_OHM
_READINGS = 2  # averaged, since the lowest three bits of a reading are noise

# Codes 512, 1536, 2560 and 3584 of the RP2040's converter are each about 8 steps too wide (erratum
# RP2040-E11). Allowing for that width removes the sawtooth error from the codes between them.
_FIRST_WIDE_CODE, _WIDE_CODE_SPACING, _EXTRA_STEPS = 512, 1_024, 8
_STEPS = 4_096 + 4 * _EXTRA_STEPS


def _half_steps(code: int) -> int:
    """Return the input level at the middle of an ADC code, in half LSBs, allowing for the RP2040's four wide codes."""
    shifted = code + _WIDE_CODE_SPACING - _FIRST_WIDE_CODE
    wide_below, wide_up_to = (shifted - 1) // _WIDE_CODE_SPACING, shifted // _WIDE_CODE_SPACING
    return 2 * code + 1 + (wide_below + wide_up_to) * _EXTRA_STEPS


class Board(BaseBoard):
    name = "pico"

    def on_chip_input(self, pin: Pin) -> "Callable[[], int]":
        adc = ADC(pin)

        def read_ua() -> int:
            total = 0
            for _ in range(_READINGS):
                total += _half_steps(adc.read_u16() >> 4)
            return total * _FULL_SCALE_UA // (2 * _READINGS * _STEPS)

        return read_ua

    def start_timer(self, period_ms: int, callback: "Callable[[Any], None]") -> None:
        self._timer = Timer(-1)
        self._timer.init(mode=Timer.PERIODIC, period=period_ms, callback=callback, hard=False)
