"""The Sparkplug edge node's protocol logic, with no I/O: states in, messages out.

- Nothing is sent before NBIRTH, and with a primary host set, NBIRTH waits until that host is online.
- A station gets a DBIRTH when its polls are good, and a DDEATH when they go stale. DDATA has only what changed.
- `seq` is 0 in NBIRTH and wraps after 255. `bdSeq` belongs to the connection, so a rebirth keeps it.
"""

import json
from collections.abc import Iterable
from typing import NamedTuple

from ariete.fleet.history.journal import JournalEntry
from ariete.fleet.history.store import Json, to_json
from ariete.fleet.mqtt.sparkplug.metrics import command_metrics, device_metrics
from ariete.fleet.mqtt.sparkplug.payload import DataType, Metric, encode
from ariete.fleet.timing import parse_time

NAMESPACE = "spBv1.0"
REBIRTH = "Node Control/Rebirth"
SEQUENCE_WRAP = 256


class Message(NamedTuple):
    topic: str
    payload: bytes


class EdgeNode:
    def __init__(self, group: str, name: str, bd_seq: int, takes_commands: bool) -> None:
        self.is_born = False
        self._group, self._name = group, name
        self._bd_seq = Metric("bdSeq", DataType.INT64, bd_seq)
        self._takes_commands = takes_commands
        self._seq = 0
        self._born_s = 0.0
        self._devices: dict[str, list[Metric]] = {}  # the metrics last sent for each live device

    def topic(self, kind: str, device: str | None = None) -> str:
        return f"{NAMESPACE}/{self._group}/{kind}/{self._name}" + (f"/{device}" if device else "")

    def death(self, now_s: float) -> Message:
        return Message(self.topic("NDEATH"), encode([self._bd_seq], now_s, None))

    def births(self, states: Iterable[Json], now_s: float) -> list[Message]:
        self.is_born, self._seq, self._devices = True, 0, {}
        self._born_s = self._born_s or now_s
        rebirth, event = Metric(REBIRTH, DataType.BOOLEAN, False), Metric("Event", DataType.STRING, None)
        metrics = [self._bd_seq, rebirth, event]
        return [self._message("NBIRTH", None, metrics, now_s), *self.changes(states, now_s)]

    def changes(self, states: Iterable[Json], now_s: float) -> list[Message]:
        found = (self._change(state, now_s) for state in states) if self.is_born else ()
        return [message for message in found if message]

    def events(self, entries: Iterable[JournalEntry], now_s: float) -> list[Message]:
        """Return journal entries as NDATA. Those since the first NBIRTH are stamped now: hosts may drop old values."""
        messages = []
        for entry in entries:
            is_historical = entry.time_s < self._born_s
            metric = Metric("Event", DataType.STRING, to_json(entry.message()), is_historical)
            time_s = entry.time_s if is_historical else now_s
            messages.append(self._message("NDATA", None, [metric], now_s, time_s))
        return messages

    def releases(self, device: str, names: Iterable[str], now_s: float) -> list[Message]:
        """Return the DDATA that resets command metrics to false, or a host would show its write as pending for ever."""
        metrics = [Metric(name, DataType.BOOLEAN, False) for name in names]
        return [self._message("DDATA", device, metrics, now_s)] if metrics and device in self._devices else []

    def _change(self, state: Json, now_s: float) -> Message | None:
        device = state["station"]
        sent = self._devices.pop(device, None)
        if state["quality"] != "good":
            return self._message("DDEATH", device, [], now_s) if sent else None
        metrics = self._devices[device] = device_metrics(state)
        measured_s = parse_time(state["time"])
        if sent is None or [m.name for m in sent] != [m.name for m in metrics]:
            writable = command_metrics(list(state["valves"])) if self._takes_commands else []
            return self._message("DBIRTH", device, metrics + writable, now_s, measured_s)
        changed = [metric for metric, before in zip(metrics, sent, strict=True) if metric != before]
        return self._message("DDATA", device, changed, now_s, measured_s) if changed else None

    def _message(
        self,
        kind: str,
        device: str | None,
        metrics: list[Metric],
        now_s: float,
        measured_s: float | None = None,
    ) -> Message:
        seq, self._seq = self._seq, (self._seq + 1) % SEQUENCE_WRAP
        return Message(self.topic(kind, device), encode(metrics, now_s, seq, measured_s))


class PrimaryHost:
    """Tracks whether the primary host is online. A STATE older than its last "online" is a late will, so is ignored."""

    def __init__(self, name: str) -> None:
        self.topic = f"{NAMESPACE}/STATE/{name}"
        self._born_ms: float = 0

    def update(self, payload: bytes) -> bool | None:
        """Take a STATE message. Return whether the host is online, or None if the message is to be ignored."""
        try:
            state = json.loads(payload)
            is_online, time_ms = state["online"], state["timestamp"]
            if not isinstance(is_online, bool) or time_ms < self._born_ms:
                return None
        except (ValueError, LookupError, TypeError, RecursionError):
            return None
        if is_online:
            self._born_ms = time_ms
        return is_online
