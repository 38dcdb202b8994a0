"""The station as Modbus coils, inputs and registers. A write is fully validated before any of it applies."""

import struct

from ariete_fw import VERSION
from ariete_fw.modbus.errors import DEVICE_FAILURE, ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, require
from ariete_fw.modbus.readings import Readings, flags
from ariete_fw.wire import bit_layout, codes, registers
from ariete_fw.wire.limits import SLOT_WORDS, STAGING_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ariete_fw.station import Station

# Allowed by broadcast whatever the settings.
_HARMLESS_COMMANDS = (codes.NO_COMMAND, codes.STOP, codes.CAPTURE)


class Device:
    coil_count = bit_layout.COIL_COUNT
    input_count = bit_layout.INPUT_COUNT

    def __init__(self, station: "Station", model: str, is_bench: bool) -> None:
        self.station = station
        self.identification = {
            0: "Ariete",  # vendor
            1: "ariete-station",  # product code
            2: VERSION,
            4: "Ariete valve station",  # product name
            5: model,
            6: station.settings["name"],
        }
        self.readings = Readings(station, is_bench)
        self._holding = memoryview(bytearray(2 * registers.STAGING_ADDRESS + STAGING_BYTES))
        self._arrays = [(registers.EVENT.address, station.events.words)]
        for index, slot in enumerate(station.recorder.slots):
            self._arrays.append((registers.RECORDINGS_ADDRESS + index * SLOT_WORDS, slot.words))

    def hear_host(self) -> None:
        self.station.orders.hear_host()

    def fault_bits(self) -> int:
        return self.station.health.faults

    def discrete_input(self, address: int) -> bool:
        if address < bit_layout.VALVE_INPUTS_ADDRESS:
            return bool((flags(self.station) >> address) & 1)
        address -= bit_layout.VALVE_INPUTS_ADDRESS
        index, bit = address // bit_layout.INPUTS_PER_VALVE, address % bit_layout.INPUTS_PER_VALVE
        if index >= len(self.station.controller.valves):
            return False
        valve = self.station.controller.valves[index]
        return valve.faults != 0 if bit == bit_layout.VALVE_FAULT_INPUT else valve.state() == bit

    def read_input(self, address: int, count: int) -> "bytes | memoryview":
        end = address + count
        if end <= registers.FIXED_WORDS:
            return self.readings.read(address, end)
        for start, words in self._arrays:
            if start <= address and end <= start + len(words):
                return struct.pack(">" + str(count) + "H", *memoryview(words)[address - start : end - start])
        which, at = divmod(address - registers.LAWS_ADDRESS, registers.LAW_WORDS)
        require(which in (0, 1) and at + count <= registers.LAW_WORDS, ILLEGAL_ADDRESS)
        law = self.station.laws[codes.CLOSING_LAW + which]
        part = (struct.pack(">H", len(law)) + law)[2 * at : 2 * (at + count)]
        return part + bytes(2 * count - len(part))

    def read_holding(self, address: int, count: int) -> memoryview:
        require(2 * (address + count) <= len(self._holding), ILLEGAL_ADDRESS)
        return self._holding[2 * address : 2 * (address + count)]

    def write_coils(self, address: int, count: int, data: bytes, is_broadcast: bool) -> None:
        require(address + count <= bit_layout.COIL_COUNT, ILLEGAL_ADDRESS)
        commands = [address + bit + 1 for bit in range(count) if data[bit // 8] >> bit % 8 & 1]
        require(len(commands) <= 1 and codes.GO_TO not in commands, ILLEGAL_VALUE)
        if commands:
            self._require_permission(is_broadcast, commands[0] in _HARMLESS_COMMANDS)
            _raise_refusal(self.station.command(commands[0]))

    def write_holding(self, address: int, data: bytes, is_broadcast: bool) -> None:
        words = len(data) // 2
        if address == registers.COMMAND.address and words <= registers.COMMAND.words:
            self._command(data + bytes(2 * registers.COMMAND.words - len(data)), is_broadcast)
        elif address == registers.CLOCK.address and words == registers.CLOCK.words:
            clock = registers.CLOCK.unpack(data)
            require(clock["clock_ms"] < 1000, ILLEGAL_VALUE)
            self.station.set_clock(clock["clock_s"] * 1000 + clock["clock_ms"])
        elif address == registers.COMMIT.address and words == registers.COMMIT.words:
            self._require_permission(is_broadcast, False)
            self._commit(data)
        else:
            require(address >= registers.STAGING_ADDRESS, ILLEGAL_ADDRESS)
            self._require_permission(is_broadcast, False)
            self.read_holding(address, words)[:] = data

    def _require_permission(self, is_broadcast: bool, is_harmless: bool) -> None:
        may_move = not is_broadcast or self.station.settings["modbus"]["broadcast_moves"]
        require(may_move or is_harmless, ILLEGAL_FUNCTION)

    def _command(self, data: bytes, is_broadcast: bool) -> None:
        order = registers.COMMAND.unpack(data)
        self._require_permission(is_broadcast, order["command"] in _HARMLESS_COMMANDS)
        _raise_refusal(
            self.station.command(order["command"], order["valves"], order["target"], order["sequence"])
        )

    def _commit(self, data: bytes) -> None:
        commit, start = registers.COMMIT.unpack(data), 2 * registers.STAGING_ADDRESS
        staged = bytes(self._holding[start : start + commit["length"]])
        _raise_refusal(self.station.commit(commit["payload"], staged, commit["checksum"]))


def _raise_refusal(refusal: int) -> None:
    require(not refusal, ILLEGAL_VALUE if refusal == codes.REFUSED_BAD_ARGUMENT else DEVICE_FAILURE)
