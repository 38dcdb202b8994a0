"""A Modbus TCP server for SCADA that answers from the latest polls. Each station is a unit, with its usual map."""

import asyncio
import socket
import struct
import time
from collections.abc import Mapping
from contextlib import suppress

from ariete.fleet.core import Core
from ariete.fleet.history.store import Json
from ariete.fleet.modbus.tags import MIRRORED, SUMMARY, SUPERVISION, supervision_values
from ariete.fleet.stations.commands import Command
from ariete.fleet.stations.live import LiveStation, Reading
from ariete.link.bus import MAX_READ_WORDS, MAX_WRITE_WORDS, PATH_UNAVAILABLE, TARGET_SILENT
from ariete.link.framing import MAX_FRAME_BYTES, MBAP, READ_INPUT, WRITE_REGISTERS
from ariete_fw.modbus.errors import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    ModbusError,
    require,
)
from ariete_fw.modbus.pdu import EXCEPTION_FLAG
from ariete_fw.wire import codes, registers
from ariete_fw.wire.limits import FULL

_READ_HOLDING, _WRITE_REGISTER = 3, 6
_OWN_UNITS = (0, 255)
_EXCEPTIONS = {"invalid": ILLEGAL_VALUE, "unreachable": TARGET_SILENT, "unknown": TARGET_SILENT}


_MAX_MASTERS = 64


class Gateway:
    def __init__(self, core: Core, units: Mapping[int, str], takes_commands: bool) -> None:
        self._core = core
        self._stations = {unit: core.stations[station_id] for unit, station_id in units.items()}
        self._takes_commands = takes_commands

    async def answer(self, unit: int, request: bytes, master: str) -> bytes:
        function = request[0]
        try:
            if function in (_READ_HOLDING, READ_INPUT):
                return self._read(unit, request)
            may_write = self._takes_commands and unit not in _OWN_UNITS
            require(may_write and function in (_WRITE_REGISTER, WRITE_REGISTERS), ILLEGAL_FUNCTION)
            await self._write(unit, _parse_command_write(request), master)
        except ModbusError as error:
            return bytes((function | EXCEPTION_FLAG, error.code))
        return request[:5]

    def _read(self, unit: int, request: bytes) -> bytes:
        require(len(request) == 5, ILLEGAL_VALUE)
        function, address, count = struct.unpack(">BHH", request)
        require(1 <= count <= MAX_READ_WORDS, ILLEGAL_VALUE)
        last = SUMMARY if unit in _OWN_UNITS else SUPERVISION
        require(address + count <= last.address + last.words, ILLEGAL_ADDRESS)
        image = self._summary() if unit in _OWN_UNITS else _image(*self._fresh(unit), function)
        return bytes((function, 2 * count)) + image[2 * address : 2 * (address + count)]

    def _summary(self) -> bytes:
        core = self._core
        return SUMMARY.pack(
            {"stations": len(core.stations), "good": core.good_stations(), "problems": len(core.problems())}
        )

    def _fresh(self, unit: int) -> tuple[LiveStation, Reading]:
        require(unit in self._stations, PATH_UNAVAILABLE)
        station = self._stations[unit]
        if station.reading is None or not station.is_good:
            raise ModbusError(TARGET_SILENT)
        return station, station.reading

    async def _write(self, unit: int, command_block: Json, master: str) -> None:
        station, reading = self._fresh(unit)
        valves = reading.identity.valves
        action, valve_bits = command_block["command"], command_block["valves"]
        require(action < len(codes.COMMANDS) and not valve_bits >> len(valves), ILLEGAL_VALUE)
        if action == codes.NO_COMMAND:
            return
        chosen = [valve for bit, valve in enumerate(valves) if (valve_bits >> bit) & 1]
        opening = command_block["target"] / FULL if action == codes.GO_TO else None
        fields = {"action": codes.COMMANDS[action], "valve": chosen or None, "opening": opening}
        command = Command.model_validate(fields)
        reply = await self._core.dispatcher.run(
            station, command, f"modbus:{master}", sequence=command_block["sequence"]
        )
        require(reply["outcome"] == "accepted", _EXCEPTIONS.get(reply["outcome"], DEVICE_FAILURE))


def _parse_command_write(request: bytes) -> Json:
    if request[0] == _WRITE_REGISTER:
        require(len(request) == 5, ILLEGAL_VALUE)
        data = request[3:]
    else:
        count, data = int.from_bytes(request[3:5], "big"), request[6:]
        require(1 <= count <= MAX_WRITE_WORDS and len(data) == 2 * count == request[5], ILLEGAL_VALUE)
    block = registers.COMMAND
    require(
        int.from_bytes(request[1:3], "big") == block.address and len(data) <= 2 * block.words, ILLEGAL_ADDRESS
    )
    return block.unpack(data.ljust(2 * block.words, b"\0"))


def _image(station: LiveStation, reading: Reading, function: int) -> bytes:
    image = bytearray(2 * SUPERVISION.address)
    for block in MIRRORED:
        if function == READ_INPUT or block != registers.IDENTITY:  # the command's registers read as zero
            image[2 * block.address : 2 * (block.address + block.words)] = reading.registers[block]
    return bytes(image) + SUPERVISION.pack(supervision_values(station.state(), time.time() - reading.time_s))


async def serve_modbus(listener: socket.socket, gateway: Gateway) -> None:
    masters: dict[asyncio.StreamWriter, None] = {}  # in order of last activity

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(masters) >= _MAX_MASTERS:
            next(iter(masters)).transport.abort()
        masters[writer] = None
        address = (writer.get_extra_info("peername") or "?")[0]
        with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while await _answer_one(reader, writer, gateway, address):
                masters[writer] = masters.pop(writer)
        del masters[writer]
        writer.close()

    server = await asyncio.start_server(serve, sock=listener)
    try:
        await asyncio.Future()
    finally:
        server.close()
        for writer in masters:
            writer.transport.abort()


async def _answer_one(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, gateway: Gateway, address: str
) -> bool:
    transaction, protocol, length, unit = MBAP.unpack(await reader.readexactly(MBAP.size))
    if protocol or not 1 <= length - 1 <= MAX_FRAME_BYTES - MBAP.size:
        return False
    reply = await gateway.answer(unit, await reader.readexactly(length - 1), address)
    writer.write(MBAP.pack(transaction, 0, len(reply) + 1, unit) + reply)
    await writer.drain()
    await asyncio.sleep(0)  # yield, or a master that never pauses would hold up the polls
    return True
