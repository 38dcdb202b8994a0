"""Maps a station's state to Sparkplug metrics, and writes of metrics to commands."""

from ariete.fleet.history.store import Json
from ariete.fleet.mqtt.sparkplug.payload import DataType, Metric, Value

_STATION_ACTIONS = {"Emergency": "emergency", "Reset": "reset", "Capture": "capture"}
_VALVE_ACTIONS = {"Close": "close", "Open": "open", "Stop": "stop", "Partial Stroke": "partial_stroke"}
_GO_TO = "Go To"


def device_metrics(state: Json) -> list[Metric]:
    """Return a station's metrics, from the state that `LiveStation.state` returns."""
    metrics = [
        Metric("Health", DataType.STRING, state["health"]),
        Metric("Selector", DataType.STRING, state["selector"]),
        Metric("Faults", DataType.STRING, ",".join(state["faults"])),
        Metric("Flags", DataType.STRING, ",".join(state["flags"])),
        Metric("Closing Law", DataType.STRING, state["closing_law"]),
        Metric("Alarms", DataType.INT64, state["alarms"]),
        Metric("Unacknowledged", DataType.INT64, state["unacknowledged"]),
        Metric("Verdict", DataType.STRING, state["verdict"]),
        Metric("Wave Speed Factor", DataType.DOUBLE, state["wave_speed_factor"]),
    ]
    for name, valve in state["valves"].items():
        metrics.append(Metric(f"Valves/{name}/Opening", DataType.DOUBLE, valve["opening"]))
        metrics.append(Metric(f"Valves/{name}/State", DataType.STRING, valve["state"]))
    for name, sensor in state["sensors"].items():
        metrics.append(Metric(f"Sensors/{name}/Pressure", DataType.DOUBLE, sensor["pressure_pa"]))
    return metrics


def _writable(valves: list[str]) -> dict[str, Json]:
    commands: dict[str, Json] = {
        f"Command/{title}": {"action": action}
        for title, action in (_VALVE_ACTIONS | _STATION_ACTIONS).items()
    }
    for valve in valves:
        for title, action in (_VALVE_ACTIONS | {_GO_TO: "go_to"}).items():
            commands[f"Valves/{valve}/{title}"] = {"action": action, "valve": valve}
    return commands


def command_metrics(valves: list[str]) -> list[Metric]:
    """Return the metrics that a SCADA host writes to send commands. They must be in DBIRTH to be writable."""
    return [
        Metric(name, DataType.DOUBLE, None)
        if name.endswith(_GO_TO)
        else Metric(name, DataType.BOOLEAN, False)
        for name in _writable(valves)
    ]


def commands_in(values: dict[str, Value], valves: list[str]) -> dict[str, Json]:
    """Return the commands in a DCMD's values, by metric name. False is ignored: hosts write it on button release."""
    commands = {}
    for name, command in _writable(valves).items():
        value = values.get(name)
        if command["action"] == "go_to" and value is not None:
            commands[name] = command | {"opening": value}
        elif value is True:
            commands[name] = command
    return commands
