"""Coils and discrete inputs, for masters that work in single bits."""

from ariete_fw.wire import codes
from ariete_fw.wire.bit_layout import INPUTS_PER_VALVE, VALVE_INPUTS_ADDRESS
from ariete_fw.wire.limits import MAX_VALVES

# (name, meaning) by address. Writing 1 to coil n runs command n + 1 on all valves. Coils read as 0.
COILS = (
    ("close", "Shut the valves by their law"),
    ("open", "Open the valves by their law"),
    ("stop", "Stop the valves where they are"),
    ("unused", "go_to needs a target, so it has no coil; writing 1 is refused"),
    ("emergency", "Shut the valves by their law, and latch until reset"),
    ("partial_stroke", "Close a little, then come back"),
    ("reset", "Clear the latch, trips and faults whose cause has gone"),
    ("capture", "Record the pressures around this moment"),
)

_FLAG_MEANINGS = {
    "moving": "A valve is moving",
    "emergency": "The emergency shutdown is latched",
    "tripped": "A pressure trip has fired",
    "guard_pausing": "The pressure guard is pausing a closure",
    "open_inhibited": "An interlock bars opening",
    "close_inhibited": "An interlock bars closing",
    "capturing": "A capture is under way",
}
_VALVE_MEANINGS = (
    ("stopped", "is at rest part way"),
    ("open", "is fully open"),
    ("shut", "is shut"),
    ("opening", "is opening"),
    ("closing", "is closing"),
    ("unknown", "is at an unknown position"),
    ("fault", "has a fault"),
)


def discrete_inputs() -> "list[tuple[int, str, str]]":
    """Return the (address, name, meaning) of each discrete input in use. The others read as 0."""
    inputs = [(address, name, _FLAG_MEANINGS[name]) for address, name in enumerate(codes.FLAGS)]
    for index in range(MAX_VALVES):
        first, number = VALVE_INPUTS_ADDRESS + index * INPUTS_PER_VALVE, str(index + 1)
        for offset, (name, meaning) in enumerate(_VALVE_MEANINGS):
            inputs.append((first + offset, "valve" + number + "_" + name, "Valve " + number + " " + meaning))
    return inputs
