"""The MQTT JSON topics, `ariete/<station>/<leaf>`."""

import asyncio
import math
import sqlite3
from contextlib import suppress
from functools import cache, partial

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ariete.fleet.core import Core
from ariete.fleet.history import queries
from ariete.fleet.history.journal import JournalEntry
from ariete.fleet.history.store import to_json
from ariete.fleet.mqtt.connection import BackgroundTasks, run_until_first_ends, subscribe
from ariete.fleet.mqtt.outbox import EventOutbox, StateOutbox
from ariete.fleet.stations.commands import DISABLED, RETAINED
from ariete.fleet.stations.live import LiveStation

LEAVES = ("state", "event", "recording", "command", "reply", "status")
STATE, EVENT, RECORDING, COMMAND, REPLY, STATUS = LEAVES


def topic(owner: str, leaf: str) -> str:
    return f"ariete/{owner}/{leaf}"


class JsonSession:
    alarm = "broker_lost"

    def __init__(self, core: Core, takes_commands: bool) -> None:
        self.client_id = f"ariete-{core.records.token}"
        self._name = core.name
        self._stations = {topic(station.id, COMMAND): station for station in core.stations.values()}
        self._records = core.records
        self._dispatcher = core.dispatcher
        self._veto = None if takes_commands else DISABLED
        self._events = EventOutbox(core.records, "mqtt")
        self._states = StateOutbox(core.stations.values())
        self._tasks = BackgroundTasks()

    async def will(self) -> aiomqtt.Will:
        return aiomqtt.Will(topic(self._name, STATUS), to_json({"online": False}), qos=1, retain=True)

    def on_connect_not_sent(self) -> None:
        pass

    async def serve(self, client: aiomqtt.Client) -> None:
        await run_until_first_ends(self._listen(client), self._publish_loop(client))

    async def on_disconnect(self, client: aiomqtt.Client) -> None:
        await asyncio.gather(
            *(_publish_state(client, s, is_disconnecting=True) for s in self._stations.values())
        )
        await self._publish_status(client, is_online=False)

    async def _publish_loop(self, client: aiomqtt.Client) -> None:
        # First, so that any client that sees a state can send a command.
        await subscribe(client, list(self._stations))
        await self._publish_status(client, is_online=True)
        await run_until_first_ends(self._send_states(client), self._send_events(client))

    async def _publish_status(self, client: aiomqtt.Client, is_online: bool) -> None:
        await client.publish(topic(self._name, STATUS), to_json({"online": is_online}), qos=1, retain=True)

    async def _send_states(self, client: aiomqtt.Client) -> None:
        for station in self._stations.values():
            if station.was_polled.is_set():
                self._states.add(station)
        async for stations in self._states.batches():
            await asyncio.gather(*(_publish_state(client, station) for station in stations))

    async def _send_events(self, client: aiomqtt.Client) -> None:
        while True:
            for entry in await self._events.next_entries():
                if entry.kind == "recording":
                    await self._send_recording(client, entry)
                await client.publish(
                    topic(entry.station or self._name, EVENT), to_json(entry.message()), qos=1
                )
                self._events.mark_sent(entry.id)

    async def _send_recording(self, client: aiomqtt.Client, entry: JournalEntry) -> None:
        with suppress(sqlite3.Error):
            if contents := await queries.recording_contents(self._records.store, entry.details["recording"]):
                head = {"station": entry.station, "time": entry.message()["time"]} | entry.details
                await client.publish(topic(str(entry.station), RECORDING), to_json(head | contents[0]), qos=1)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            # An empty payload only deletes a retained message.
            if message.payload and (station := self._stations.get(message.topic.value)):
                self._tasks.start(partial(self._answer, client, station, message))

    async def _answer(self, client: aiomqtt.Client, station: LiveStation, message: aiomqtt.Message) -> None:
        veto = RETAINED if message.retain else self._veto
        reply = await self._dispatcher.run_json(station, message.payload, "mqtt", veto)
        await client.publish(topic(station.id, REPLY), to_json(reply), qos=1)


async def _publish_state(
    client: aiomqtt.Client, station: LiveStation, is_disconnecting: bool = False
) -> None:
    """Publish a station's state, retained. One of good quality expires, so it cannot outlive a killed supervisor."""
    state, properties = station.state(), None
    if is_disconnecting:
        state["quality"] = "stale"
    if state["quality"] == "good":
        properties = _expiring(math.ceil(station.fresh_for_s))
    await client.publish(topic(station.id, STATE), to_json(state), retain=True, properties=properties)


@cache
def _expiring(after_s: int) -> Properties:
    properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
    properties.MessageExpiryInterval = after_s
    return properties
