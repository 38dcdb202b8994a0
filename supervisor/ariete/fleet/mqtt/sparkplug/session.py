"""Runs the Sparkplug edge node on an MQTT connection of its own, since a connection has only one will."""

import asyncio
import json
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import aiomqtt

from ariete.fleet.config import SparkplugSetup
from ariete.fleet.core import Core
from ariete.fleet.history.store import Json, Saved
from ariete.fleet.mqtt.connection import BackgroundTasks, run_until_first_ends, subscribe
from ariete.fleet.mqtt.outbox import EventOutbox, StateOutbox
from ariete.fleet.mqtt.sparkplug.metrics import commands_in
from ariete.fleet.mqtt.sparkplug.node import REBIRTH, SEQUENCE_WRAP, EdgeNode, Message, PrimaryHost
from ariete.fleet.mqtt.sparkplug.payload import decode
from ariete.fleet.stations.commands import DISABLED, RETAINED
from ariete.fleet.stations.live import LiveStation
from ariete_sim.station.settings import station_of

COMMAND_EXPIRY_S = 60
_MAX_WAIT_FOR_POLLS_S = 5


class SparkplugSession:
    alarm = "sparkplug_lost"

    def __init__(self, core: Core, setup: SparkplugSetup, takes_commands: bool) -> None:
        self.client_id = f"ariete-{core.records.token}-sp"
        self._make_node = partial(EdgeNode, setup.group, core.name, takes_commands=takes_commands)
        self._primary_host = setup.primary_host
        self._stations = core.stations
        self._store = core.records.store
        self._bd_seq = Saved(self._store, "bdSeq", -1)
        self._dispatcher = core.dispatcher
        self._veto = None if takes_commands else DISABLED
        self._events = EventOutbox(core.records, "sparkplug")
        self._states = StateOutbox(core.stations.values())
        self._tasks = BackgroundTasks()
        self._send_lock = asyncio.Lock()
        self._is_born = asyncio.Event()

    async def will(self) -> aiomqtt.Will:
        self._node = self._make_node(self._step_bd_seq(1))
        await self._store.save()
        return aiomqtt.Will(*self._node.death(time.time()), qos=1)

    def on_connect_not_sent(self) -> None:
        self._step_bd_seq(-1)

    async def serve(self, client: aiomqtt.Client) -> None:
        self._is_born.clear()
        await self._await_first_polls()
        await run_until_first_ends(self._listen(client), self._send_states(client), self._send_events(client))

    async def on_disconnect(self, client: aiomqtt.Client) -> None:
        await client.publish(*self._node.death(time.time()), qos=1)

    async def _await_first_polls(self) -> None:
        """Wait up to 5 s for each station's first poll, so that every DBIRTH follows the NBIRTH, ahead of any data."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_MAX_WAIT_FOR_POLLS_S):
                for station in self._stations.values():
                    await station.was_polled.wait()

    def _step_bd_seq(self, step: int) -> int:
        self._bd_seq.set((self._bd_seq.get() + step) % SEQUENCE_WRAP)
        return self._bd_seq.get()

    async def _send(self, client: aiomqtt.Client, make: Callable[[float], list[Message]]) -> None:
        """Make messages and publish them under one lock, since they are numbered as they are made."""
        async with self._send_lock:
            await asyncio.gather(*(client.publish(*message) for message in make(time.time())))

    async def _publish_births(self, client: aiomqtt.Client) -> None:
        await self._send(client, partial(self._node.births, (s.state() for s in self._stations.values())))
        self._is_born.set()

    async def _send_states(self, client: aiomqtt.Client) -> None:
        async for stations in self._states.batches():
            await self._send(client, partial(self._node.changes, (station.state() for station in stations)))

    async def _send_events(self, client: aiomqtt.Client) -> None:
        await self._is_born.wait()
        while True:
            entries = await self._events.next_entries()
            await self._send(client, partial(self._node.events, entries))
            # QoS 0 has no acknowledgement. The reply to any later request shows that the broker has read this far.
            await client.unsubscribe(self._node.topic("NDATA"))
            self._events.mark_sent(entries[-1].id)

    async def _listen(self, client: aiomqtt.Client) -> None:
        node, host = self._node, PrimaryHost(self._primary_host) if self._primary_host else None
        await subscribe(
            client, [node.topic("NCMD"), node.topic("DCMD", "+"), *([host.topic] if host else [])]
        )
        if host is None:
            await self._publish_births(client)
        async for message in client.messages:
            if host and message.topic.value == host.topic:
                is_online = host.update(message.payload)
                if is_online and not node.is_born:
                    await self._publish_births(client)
                elif is_online is False and node.is_born:
                    return
            elif message.topic.value != node.topic("NCMD"):
                self._take_command(client, message)
            elif node.is_born and not message.retain and decode(message.payload)[1].get(REBIRTH) is True:
                await self._publish_births(client)

    def _take_command(self, client: aiomqtt.Client, message: aiomqtt.Message) -> None:
        station = self._stations.get(message.topic.value.rpartition("/")[2])
        if station is None:
            return
        sent_s, values = decode(message.payload)
        commands = commands_in(values, list(station.state()["valves"] or station_of(station.site).valves))
        for name, command in commands.items():
            if sent_s:  # the timestamp serves as its id and sets its expiry
                command |= {"id": f"{name}@{sent_s:.3f}", "expires": sent_s + COMMAND_EXPIRY_S}
            self._tasks.start(partial(self._run, station, command, message.retain))
        buttons = [name for name in commands if values[name] is True and not self._veto]
        self._tasks.start(partial(self._send, client, partial(self._node.releases, station.id, buttons)))

    async def _run(self, station: LiveStation, command: Json, is_retained: bool) -> None:
        payload = json.dumps(command, default=repr).encode()
        await self._dispatcher.run_json(
            station, payload, "sparkplug", RETAINED if is_retained else self._veto
        )
