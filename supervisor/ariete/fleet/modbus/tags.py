"""The registers that the supervisor adds to a station's own, and the tag list for a SCADA engineer."""

from collections.abc import Iterator

from ariete.fleet.history.store import Json
from ariete.fleet.verdicts.model import VERDICTS
from ariete.link.register_descriptions import DescribedField, described_fields
from ariete_fw.wire import registers
from ariete_fw.wire.block import Block, field_words
from ariete_sim.site import Site
from ariete_sim.station.settings import station_of

_SUPERVISION_FIELDS = (
    DescribedField(500, "age_ms", "u32", 1, "Age of the station's values, ms"),
    DescribedField(502, "alarms", "u16", 1, "Alarms in the list, less those shelved"),
    DescribedField(503, "unacknowledged", "u16", 1, "Alarms that wait to be acknowledged"),
    DescribedField(504, "verdict", "u16", 1, "Code of the latest verdict, or 0"),
    DescribedField(
        505, "wave_speed", "u16", 1, "Wave speed last measured, in 0.1 % of the site file's, or 0"
    ),
)
SUPERVISION = Block(_SUPERVISION_FIELDS[0].address, *((f.name, f.kind, f.items) for f in _SUPERVISION_FIELDS))

SUMMARY = Block(0, ("stations", "u16", 1), ("good", "u16", 1), ("problems", "u16", 1))  # on units 0 and 255

MIRRORED = (registers.IDENTITY, registers.STATUS, registers.SCALING)
_PER_SENSOR = ("pressure_pa",)


def supervision_values(state: Json, age_s: float) -> Json:
    return state | {
        "age_ms": min(max(0, round(age_s * 1000)), 0xFFFF_FFFF),
        "verdict": VERDICTS.index(state["verdict"]) + 1 if state["verdict"] else 0,
        "wave_speed": round(1000 * (state["wave_speed_factor"] or 0)),
    }


def tag_list(station_id: str, unit: int, site: Site) -> Iterator[Json]:
    setup = station_of(site)
    tables = (
        ("input", "", [*described_fields(registers.STATUS), *_SUPERVISION_FIELDS]),
        ("holding", "command.", described_fields(registers.COMMAND)),
    )
    for table, prefix, fields in tables:
        for address, name, kind, items, meaning in fields:
            owners = [sensor.id for sensor in setup.sensors] if name in _PER_SENSOR else setup.valves
            for index, tag in enumerate([f"{owner}.{name}" for owner in owners] if items > 1 else [name]):
                place = {"unit": unit, "table": table, "address": address + index * field_words(kind)}
                yield {"tag": f"{station_id}.{prefix}{tag}"} | place | {"type": kind, "meaning": meaning}
