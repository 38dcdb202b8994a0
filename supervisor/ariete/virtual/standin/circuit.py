"""A simulated board's clock and pin levels. Time passes only when the firmware idles or sleeps.

Time is cut into frames of 10 ms. At the end of each, the driver (`lockstep.Host`, or a script) reads `outputs` and
fills `inputs` for the next: 16 bits each, in the order of the wiring, with one value for each millisecond of an
analog input. An analog word is a voltage in steps of 50 µV.
"""

import json
import sys
from array import array

FRAME_MS = 10
ANALOG_STEP_UV = 50
PWRON_RESET, HARD_RESET, WDT_RESET = 1, 2, 3
_EXIT_BASE = 100  # the exit status, less this, is the next boot's reset cause

wiring = json.loads("".join(sys.argv[1:]))
# By GPIO number, or by a name such as "CH0" for an input of the MCP3208.
analog_at = {pin: index * FRAME_MS for index, pin in enumerate(wiring["analog_pins"])}
digital_at = {pin: len(analog_at) * FRAME_MS + index for index, pin in enumerate(wiring["digital_pins"])}
output_at = {pin: index for index, pin in enumerate(wiring["output_pins"] + wiring["control_pins"])}

# The last word of each array is reserved for the driver.
inputs = array("H", [0] * (len(analog_at) * FRAME_MS + len(digital_at) + 1))
outputs = array("H", [0] * (len(output_at) + 1))


def reset_board(cause: int) -> None:
    sys.exit(_EXIT_BASE + cause)


class Clock:
    def __init__(self) -> None:
        self.now_ms = wiring["start_ms"]
        self.into_frame_ms = FRAME_MS - 1
        self.driver = None  # its `next_frame(may_yield)` returns False to hold time still
        self.timer = None
        self.uart = None
        self.has_traffic = False  # a socket has data waiting
        self.watchdog_due_ms = None

    def idle(self) -> None:
        """Stand in for `machine.idle`: advance to the end of the 10 ms frame, or by 1 ms if a port has traffic."""
        if self.into_frame_ms == FRAME_MS - 1 and not self._next_frame(True):
            return
        is_needed = self.has_traffic or (self.uart and self.uart._is_busy())
        self._advance(1 if is_needed else FRAME_MS - 1 - self.into_frame_ms)

    def sleep(self, duration_ms: int) -> None:
        for _ in range(duration_ms):
            if self.into_frame_ms == FRAME_MS - 1:
                self._next_frame(False)
            self._advance(1)

    def _next_frame(self, may_yield: bool) -> bool:
        if not self.driver.next_frame(may_yield):
            return False
        self.into_frame_ms = -1
        return True

    def _advance(self, duration_ms: int) -> None:
        end_ms, timer = self.now_ms + duration_ms, self.timer
        if self.uart:
            self.uart._advance(duration_ms)
        while timer and timer._due_ms <= end_ms:
            self.into_frame_ms += timer._due_ms - self.now_ms
            self.now_ms = timer._due_ms
            timer._due_ms += timer._period_ms
            timer._callback(timer)
        self.into_frame_ms += end_ms - self.now_ms
        self.now_ms = end_ms
        if self.watchdog_due_ms is not None and end_ms > self.watchdog_due_ms:
            reset_board(WDT_RESET)


clock = Clock()
