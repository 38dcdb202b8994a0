"""The addresses of the coils and discrete inputs. Their descriptions are in `bits`, which a board never loads."""

from ariete_fw.wire import codes
from ariete_fw.wire.limits import MAX_VALVES

COIL_COUNT = len(codes.COMMANDS) - 1

# The flags come first. Then each valve has a bit for each of `codes.VALVE_STATES`, and one for any fault.
VALVE_INPUTS_ADDRESS = 16
INPUTS_PER_VALVE = 8
VALVE_FAULT_INPUT = len(codes.VALVE_STATES)
INPUT_COUNT = VALVE_INPUTS_ADDRESS + MAX_VALVES * INPUTS_PER_VALVE
