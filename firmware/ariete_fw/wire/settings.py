"""The station's settings: JSON of whole numbers, names and flags. Every key is required and bounded.

A rule is a (lowest, highest) pair, a set of choices, `bool`, `str`, a dict of rules, or a list
of [rule, most items].
"""

import json

from ariete_fw.wire import codes, limits
from ariete_fw.wire.codes import RefusalError
from ariete_fw.wire.signals import STATION_SWITCHES, VALVE_SWITCHES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Settings = dict[str, Any]

SETTINGS_FORMAT = 1

_OPENING = (0, limits.FULL)
_CURRENT_UA = (limits.FAULT_LOW_UA + 1, limits.FAULT_HIGH_UA - 1)
_PRESSURE_PA = (-200_000, 200_000_000)
_MINUTE_MS = (0, 60_000)
_HOUR_MS = (0, limits.MAX_STRETCH_MS)
_SENSOR_INDEX = (0, limits.MAX_SENSORS - 1)
_MIN_SPAN_UA = 8_000

_VALVE = {
    "name": str,
    "drive": set(codes.DRIVES),
    "shut_at": (0, limits.FULL - 1),
    "stroke_ms": (1, limits.MAX_STRETCH_MS),
    "lag_ms": _MINUTE_MS,
    "slack": (0, 2_000),
    "min_pulse_ms": _MINUTE_MS,
    "min_rest_ms": _MINUTE_MS,
    "reversal_pause_ms": (limits.TICK_MS, 60_000),
    "starts_per_hour": (1, 36_000),
    "feedback": bool,
    "low_ua": _CURRENT_UA,
    "high_ua": _CURRENT_UA,
    "demand_low_ua": _CURRENT_UA,
    "demand_high_ua": _CURRENT_UA,
    "filter_ms": (0, 1_000),
    "follow_band": (20, 2_000),
    "stall_ms": (100, 600_000),
    "partial_stroke": (200, 5_000),
    "switches": [set(VALVE_SWITCHES), len(VALVE_SWITCHES)],
}
_SENSOR = {
    "name": str,
    "low_pa": _PRESSURE_PA,
    "high_pa": _PRESSURE_PA,
    "low_ua": _CURRENT_UA,
    "high_ua": _CURRENT_UA,
    "filter_ms": _MINUTE_MS,
}
_TRIP = {
    "sensor": _SENSOR_INDEX,
    "above": bool,
    "level_pa": _PRESSURE_PA,
    "delay_ms": _HOUR_MS,
    "action": {"alarm", "stop", "close", "open", "emergency"},
}
_TRIGGER = {"sensor": _SENSOR_INDEX, "when": {"above", "below", "rate"}, "level": (-200_000, 10**9)}
_RULES = {
    "format": (1, SETTINGS_FORMAT),
    "name": str,
    "site_checksum": (0, 0xFFFF_FFFF),
    "locked": bool,
    "modbus": {
        "unit": (1, 247),
        "baud": (1_200, 115_200),
        "parity": {"N", "E", "O"},
        "port": (1, 65_535),
        "writers": [str, 8],
        "broadcast_moves": bool,
    },
    "valves": [_VALVE, limits.MAX_VALVES],
    "sensors": [_SENSOR, limits.MAX_SENSORS],
    "switches": [set(STATION_SWITCHES), len(STATION_SWITCHES)],
    "priorities": [set(codes.SOURCES[1:]), len(codes.SOURCES) - 1],
    "trips": [_TRIP, limits.MAX_TRIPS],
    "guards": [{"sensor": _SENSOR_INDEX, "level_pa": _PRESSURE_PA, "longest_ms": _HOUR_MS}, 1],
    "markers": [{"valve": (0, limits.MAX_VALVES - 1), "opening": _OPENING, "direction": (-1, 1)}, 1],
    "health_relay": bool,
    "host_timeout_ms": _HOUR_MS,
    "on_host_loss": {"carry_on", "stop", "close"},
    "on_restart": {"hold", "close"},
    "shortest_closing_ms": _HOUR_MS,
    "recorder": {
        "sample_ms": (1, limits.TICK_MS),
        "tail_ms": _HOUR_MS,
        "before_ms": _MINUTE_MS,
        "after_ms": _MINUTE_MS,
        "on_stroke": bool,
        "triggers": [_TRIGGER, 4],
    },
}


def idle_settings() -> "Settings":
    """Return the settings of an unconfigured station, which answers Modbus and has no valves."""
    lists: Settings = {key: [] for key, rule in _RULES.items() if isinstance(rule, list)}
    return dict(
        lists,
        format=SETTINGS_FORMAT,
        name="",
        site_checksum=0,
        locked=False,
        modbus={
            "unit": 1,
            "baud": 19_200,
            "parity": "E",
            "port": 502,
            "writers": [],
            "broadcast_moves": False,
        },
        health_relay=False,
        host_timeout_ms=0,
        on_host_loss="carry_on",
        on_restart="hold",
        shortest_closing_ms=0,
        recorder={
            "sample_ms": limits.TICK_MS,
            "tail_ms": 0,
            "before_ms": 0,
            "after_ms": 0,
            "on_stroke": False,
            "triggers": [],
        },
    )


def encode_settings(settings: "Settings") -> bytes:
    return json.dumps(settings, separators=(",", ":")).encode()


def decode_settings(data: bytes) -> "Settings":
    try:
        settings = json.loads(data)
    except (ValueError, RuntimeError):
        raise RefusalError(codes.REFUSED_BAD_FORMAT)
    version = settings.get("format") if isinstance(settings, dict) else None
    if isinstance(version, int) and version > SETTINGS_FORMAT:
        raise RefusalError(codes.REFUSED_NEWER_FORMAT)
    _check(settings, _RULES, "settings")
    _check_consistency(settings)
    return settings


def _require(condition: object, what: str) -> None:
    if not condition:
        raise RefusalError(codes.REFUSED_BAD_SETTINGS, what)


def _check(value: "Any", rule: "Any", name: str) -> None:
    if isinstance(rule, dict):
        _require(isinstance(value, dict) and set(value) == set(rule), name + " has the wrong keys")
        for key in rule:
            _check(value[key], rule[key], key)
    elif isinstance(rule, list):
        _require(isinstance(value, list) and len(value) <= rule[1], name + " has too many items")
        for item in value:
            _check(item, rule[0], name)
    elif isinstance(rule, tuple):
        _require(type(value) is int and rule[0] <= value <= rule[1], name + " must be within " + str(rule))
    elif isinstance(rule, set):
        _require(isinstance(value, str) and value in rule, name + " is not one of its choices")
    else:
        _require(type(value) is rule, name + " has the wrong type")
        _require(rule is bool or len(value.encode()) <= limits.NAME_BYTES, name + " is too long")


def _check_consistency(settings: "Settings") -> None:
    valves, sensors, recorder = settings["valves"], settings["sensors"], settings["recorder"]
    _require(valves, "there is no valve")
    _require(len(set(settings["priorities"])) == len(codes.SOURCES) - 1, "priorities must name each source")
    for item in valves + sensors:
        _require(abs(item["high_ua"] - item["low_ua"]) >= _MIN_SPAN_UA, "a signal spans less than 8 mA")
    for sensor in sensors:
        _require(sensor["high_pa"] > sensor["low_pa"], "a sensor's range is upside down")
        _require(sensor["high_ua"] > sensor["low_ua"], "a sensor's current must rise with pressure")
    for valve in valves:
        _require(valve["feedback"] or valve["drive"] == "solenoid", "only a solenoid may lack feedback")
    for item in settings["trips"] + settings["guards"] + recorder["triggers"]:
        _require(item["sensor"] < len(sensors), "a sensor is missing")
    for marker in settings["markers"]:
        _require(marker["valve"] < len(valves), "the marker's valve is missing")
    window_ms = recorder["before_ms"] + recorder["after_ms"]
    _require(window_ms <= longest_capture_ms(settings), "the capture's window does not fit in memory")


def longest_capture_ms(settings: "Settings") -> int:
    rows = limits.SLOT_WORDS // (len(settings["sensors"]) + len(settings["valves"]))
    return (rows - 1) * settings["recorder"]["sample_ms"]
