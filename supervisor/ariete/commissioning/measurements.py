"""The settings that commissioning measures, and how they are written into a site file with its layout kept."""

from collections.abc import MutableMapping
from dataclasses import dataclass
from typing import Any, Literal

import tomlkit

from ariete_fw.wire.limits import FAULT_HIGH_UA, FAULT_LOW_UA
from ariete_sim.errors import InputError

Entry = MutableMapping[str, Any]
Point = tuple[float, float]  # a share of the range, and the current there in µA

_MIN_SPAN_UA = 8_000


@dataclass(frozen=True)
class Measurement:
    table: Literal["sensor", "wiring", "actuator"]  # "wiring" is [[station.valve]]
    id: str
    key: str
    value: str | list[str]

    def __str__(self) -> str:
        return f"{self.id}: {self.key} = {tomlkit.item(self.value).as_string()}"


def extrapolate_signal(first: Point, second: Point) -> list[str]:
    """Return a transmitter's currents at 0 and 100% of its range, as text in mA, from two (fraction, µA) readings."""
    span_ua = (second[1] - first[1]) / (second[0] - first[0])
    low_ua = first[1] - first[0] * span_ua
    ends_ua = (round(low_ua), round(low_ua + span_ua))
    ends = [f"{current_ua / 1000:.3f} mA" for current_ua in ends_ua]
    if abs(span_ua) < _MIN_SPAN_UA or not all(FAULT_LOW_UA < end_ua < FAULT_HIGH_UA for end_ua in ends_ua):
        raise InputError(
            f"The signal would run from {ends[0]} to {ends[1]}, where a station needs a span of 8 mA "
            "between 3.6 and 21 mA. Check the wiring and the instrument's own range."
        )
    return ends


def revised_text(text: str, measurements: list[Measurement]) -> str:
    for measurement in measurements:
        document = tomlkit.parse(text)
        write_measurement(document, measurement)
        text = tomlkit.dumps(document)
    return text


def write_measurement(document: Entry, measurement: Measurement) -> None:
    """Write a measurement into a plain or tomlkit document. A missing [[station.valve]] is added."""
    station, change = document["station"], {measurement.key: measurement.value}
    if measurement.table == "actuator":
        _with_id(document["valve"], measurement.id)["actuator"].update(change)
    elif measurement.table == "sensor":
        _with_id(station["sensor"], measurement.id).update(change)
    elif "valve" not in station:
        station["valve"] = [{"id": measurement.id} | change]
    elif any(entry["id"] == measurement.id for entry in station["valve"]):
        _with_id(station["valve"], measurement.id).update(change)
    else:
        station["valve"].append({"id": measurement.id} | change)


def _with_id(entries: list[Entry], entry_id: str) -> Entry:
    return next(entry for entry in entries if entry["id"] == entry_id)
