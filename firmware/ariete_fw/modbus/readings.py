"""Serves the station's identity, status and diagnostics as input registers, refreshing a block when it is read."""

import struct
from binascii import crc32

from ariete_fw import VERSION
from ariete_fw.wire import codes, registers
from ariete_fw.wire.block import field_words
from ariete_fw.wire.limits import FULL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ariete_fw.station import Station
    from ariete_fw.wire.block import Block

    Values = dict[str, Any]

_LAYOUTS = {"u16": ">H", "u32": ">I", "i32": ">i"}


class _Fields:
    """Packs a block's values into the registers in place, because `Block.pack` would allocate."""

    def __init__(self, block: "Block", image: memoryview) -> None:
        self._image = image
        self._offsets, self._layouts = {}, {}
        at = 2 * block.address
        for name, kind, count in block.fields:
            self._offsets[name], self._layouts[name] = at, _LAYOUTS[kind]
            at += 2 * field_words(kind) * count

    def put(self, name: str, value: int, index: int = 0, offset_words: int = 0) -> None:
        layout = self._layouts[name]
        at = self._offsets[name] + index * struct.calcsize(layout) + 2 * offset_words
        struct.pack_into(layout, self._image, at, value)


class Readings:
    def __init__(self, station: "Station", is_bench: bool) -> None:
        self.free_memory = 0  # set by the main loop after each collection
        self._tick_us = self._longest_tick_us = 0
        self._station = station
        self._image = memoryview(bytearray(2 * registers.FIXED_WORDS))
        for block, values in (
            (registers.IDENTITY, _identity(station, is_bench)),
            (registers.SCALING, _scaling(station)),
        ):
            self._image[2 * block.address : 2 * (block.address + block.words)] = block.pack(values)
        self._status = _Fields(registers.STATUS, self._image)
        self._diagnostics = _Fields(registers.DIAGNOSTICS, self._image)
        self._headers = _Fields(registers.RECORDING_HEADER, self._image)

    def note_tick(self, duration_us: int) -> None:
        self._tick_us = duration_us
        self._longest_tick_us = max(self._longest_tick_us, duration_us)

    def read(self, address: int, end: int) -> memoryview:
        if _overlaps(registers.STATUS, address, end):
            self._refresh_station(self._status)
            self._refresh_valves(self._status)
            self._refresh_history(self._status)
        if _overlaps(registers.DIAGNOSTICS, address, end):
            self._refresh_diagnostics(self._diagnostics)
        if end > registers.RECORDING_HEADER.address:
            self._refresh_headers(self._headers)
        return self._image[2 * address : 2 * end]

    def _refresh_station(self, fields: _Fields) -> None:
        station, controller, trips = self._station, self._station.controller, 0
        for trip in controller.trips:
            trips |= trip.has_fired << (trip.number - 1)
        fields.put("health", station.health.code)
        fields.put("faults", station.health.faults)
        fields.put("selector", controller.panel.selector)
        fields.put("flags", flags(station))
        fields.put("trips", trips)
        fields.put("sensor_faults", station.health.failed_sensors)
        fields.put("refusal", station.refusal)
        fields.put("sequence", station.sequence)
        for index in range(len(controller.sensors)):
            fields.put("pressure_pa", controller.sensors[index].value, index)

    def _refresh_valves(self, fields: _Fields) -> None:
        for valve in self._station.controller.valves:
            state = valve.state()
            # At either end, report exactly 0 or 100 %, whatever the sensor's noise.
            opening = 0 if state == codes.IS_SHUT else FULL if state == codes.IS_OPEN else valve.opening
            fields.put("opening", opening, valve.index)
            fields.put("demand", valve.demand, valve.index)
            fields.put("state", state, valve.index)
            fields.put("valve_faults", valve.faults, valve.index)
            fields.put("source", valve.source, valve.index)

    def _refresh_history(self, fields: _Fields) -> None:
        station, events, offset_ms = self._station, self._station.events, self._station.clock_offset_ms
        clock_ms = 0 if offset_ms is None else offset_ms + events.uptime_s * 1000 + events.uptime_ms
        fields.put("boots", station.boots)
        fields.put("uptime_s", events.uptime_s)
        fields.put("uptime_ms", events.uptime_ms)
        fields.put("clock_ms", clock_ms % 1000)
        fields.put("clock_s", clock_ms // 1000 & 0xFFFF_FFFF)
        fields.put("last_event", events.last_number)
        fields.put("last_recording", station.recorder.last_number)
        fields.put("closing_law", crc32(station.laws[codes.CLOSING_LAW]))
        fields.put("opening_law", crc32(station.laws[codes.OPENING_LAW]))

    def _refresh_diagnostics(self, fields: _Fields) -> None:
        station = self._station
        fields.put("tick_us", self._tick_us)
        fields.put("longest_tick_us", self._longest_tick_us)
        fields.put("overruns", station.overruns)
        fields.put("missed_samples", station.recorder.missed_samples)
        fields.put("free_memory", self.free_memory)
        fields.put("switches", station.controller.panel.switches)
        fields.put("reset_cause", station.reset_cause)
        for index in range(len(station.recorder.pressure_ua)):
            fields.put("pressure_ua", station.recorder.pressure_ua[index], index)
        for index in range(len(station.position_ua)):
            fields.put("position_ua", station.position_ua[index], index)

    def _refresh_headers(self, fields: _Fields) -> None:
        header, offset_words = registers.RECORDING_HEADER, 0
        for slot in self._station.recorder.slots:
            for field in header.fields:
                fields.put(field[0], getattr(slot, field[0]), 0, offset_words)
            offset_words += header.words


def flags(station: "Station") -> int:
    """Return the station's status flags as a bit field, in the order of `codes.FLAGS`."""
    controller, is_tripped, is_pausing = station.controller, False, False
    for trip in controller.trips:
        is_tripped = is_tripped or trip.has_fired
    for guard in controller.guards:
        is_pausing = is_pausing or guard.is_pausing
    return (
        bool(controller.is_moving())
        | controller.is_latched << 1
        | is_tripped << 2
        | is_pausing << 3
        | (not controller.priorities.may_open) << 4
        | (not controller.priorities.may_close) << 5
        | station.recorder.captures.is_capturing() << 6
    )


def _overlaps(block: "Block", address: int, end: int) -> bool:
    return address < block.address + block.words and end > block.address


def _identity(station: "Station", is_bench: bool) -> "Values":
    settings = station.settings
    return {
        "magic": registers.MAGIC,
        "map_version": registers.MAP_VERSION,
        "valve_count": len(settings["valves"]),
        "sensor_count": len(settings["sensors"]),
        "site_checksum": settings["site_checksum"],
        "bench": is_bench,
        "locked": settings["locked"],
        "name": settings["name"],
        "valve_names": [valve["name"] for valve in settings["valves"]],
        "sensor_names": [sensor["name"] for sensor in settings["sensors"]],
        "firmware": VERSION,
    }


def _scaling(station: "Station") -> "Values":
    sensors, valves = station.settings["sensors"], station.settings["valves"]
    values = {key: [sensor[key] for sensor in sensors] for key in ("low_pa", "high_pa", "low_ua", "high_ua")}
    values["shut_at"] = [valve["shut_at"] for valve in valves]
    values["drive"] = [codes.DRIVES.index(valve["drive"]) for valve in valves]
    return values
