"""Keeps a connection to the MQTT broker, with its credentials. Each attempt has a new client and a clean session."""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from ariete.fleet.alarms.registry import AlarmRegistry
from ariete.fleet.config import Fleet, MqttSetup
from ariete.fleet.timing import backoff_s
from ariete.link.address import Endpoint
from ariete_sim.errors import InputError
from ariete_sim.io.files import read_text

_MAX_PASSWORD_BYTES = 65_535


_disabled_log = logging.getLogger(__name__)
_disabled_log.disabled = True  # the client's failures reach the user as an alarm

_KEEPALIVE_S = 15
_TIMEOUT_S = 10
_DISCONNECT_TIMEOUT_S = 2
_FIRST_BACKOFF_S, _MAX_BACKOFF_S = 1.0, 10.0
_FAILURES_FOR_ALARM = 2
_STABLE_S = 10
_MAX_QUEUED = 10_000
_TOPICS_AT_ONCE = 200
_DISCONNECT_WITH_WILL = ReasonCode(PacketTypes.DISCONNECT, identifier=4)  # Sparkplug requires it under MQTT 5


@dataclass(frozen=True)
class Broker:
    endpoint: Endpoint
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None


def broker_of(fleet: Fleet, setup: MqttSetup) -> Broker:
    username = os.environ.get("ARIETE_MQTT_USERNAME") or setup.username
    password = os.environ.get("ARIETE_MQTT_PASSWORD") or None
    if password is None and setup.password_file:
        password = read_text(fleet.path(setup.password_file), _MAX_PASSWORD_BYTES).rstrip("\n")
    if password and not username:
        raise InputError(f"{fleet.source}: mqtt: has a password but no user. Add `username`.")
    return Broker(setup.broker, username, password, _tls(fleet, setup) if setup.uses_tls else None)


def _tls(fleet: Fleet, setup: MqttSetup) -> ssl.SSLContext:
    authority, certificate, key = (
        fleet.path(name) if name else None for name in (setup.ca_file, setup.certificate_file, setup.key_file)
    )
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"{fleet.source}: mqtt: a certificate or key cannot be used ({error.strerror}). "
            "Check that ca_file, certificate_file and key_file are PEM files with no passphrase."
        ) from None
    return context


class MqttSession(Protocol):
    client_id: str
    alarm: str

    async def will(self) -> aiomqtt.Will: ...

    def on_connect_not_sent(self) -> None:
        """Handle a connection attempt that never reached the broker, which therefore never saw the will."""

    async def serve(self, client: aiomqtt.Client) -> None:
        """Publish and subscribe on a connected client. If this returns, the connection is closed and made again."""

    async def on_disconnect(self, client: aiomqtt.Client) -> None:
        """Publish what must be sent before a deliberate disconnect."""


async def stay_connected(broker: Broker, session: MqttSession, alarms: AlarmRegistry) -> None:
    failures, loop = 0, asyncio.get_running_loop()
    while True:
        started_s = loop.time()
        try:
            await _connect_once(broker, session, alarms)
        except aiomqtt.MqttError as error:
            if (task := asyncio.current_task()) and task.cancelling():  # the error hid a cancellation
                raise asyncio.CancelledError from None
            if isinstance(error.__context__, OSError) and error.__context__.errno:
                session.on_connect_not_sent()
            failures = 1 if loop.time() - started_s > _TIMEOUT_S + _STABLE_S else failures + 1
            if failures >= _FAILURES_FOR_ALARM:
                message = (
                    f"The MQTT broker at {broker.endpoint} cannot be used: {error}. Events are kept for it."
                )
                alarms.raise_(None, session.alarm, "high", message)
            await asyncio.sleep(backoff_s(failures, _FIRST_BACKOFF_S, _MAX_BACKOFF_S))


async def _connect_once(broker: Broker, session: MqttSession, alarms: AlarmRegistry) -> None:
    client = aiomqtt.Client(
        *broker.endpoint,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        identifier=session.client_id,
        protocol=aiomqtt.ProtocolVersion.V5,
        clean_start=True,
        will=await session.will(),
        keepalive=_KEEPALIVE_S,
        timeout=_TIMEOUT_S,
        max_queued_incoming_messages=_MAX_QUEUED,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_disabled_log,
    )
    async with client:
        alarms.clear(None, session.alarm)
        try:
            await session.serve(client)
        finally:
            with suppress(aiomqtt.MqttError, TimeoutError):
                await asyncio.wait_for(session.on_disconnect(client), _DISCONNECT_TIMEOUT_S)
            client._client.disconnect(_DISCONNECT_WITH_WILL)  # aiomqtt has no way to give a reason


async def subscribe(client: aiomqtt.Client, topics: list[str]) -> None:
    """Subscribe with retain-as-published. Without it, a command retained while we listen would look like a live one."""
    options = SubscribeOptions(qos=1, retainAsPublished=True)
    for at in range(0, len(topics), _TOPICS_AT_ONCE):
        batch = topics[at : at + _TOPICS_AT_ONCE]
        for topic, code in zip(batch, await client.subscribe([(t, options) for t in batch]), strict=False):
            if isinstance(code, ReasonCode) and code.is_failure:
                raise aiomqtt.MqttError(f"it refused a subscription to {topic} ({code})")


async def run_until_first_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run the jobs until one ends, then cancel the rest. Any exception of that one is raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        # Cancel repeatedly: the client can swallow a cancellation that arrives together with a reply.
        while waiting := [task for task in tasks if task.cancel()]:
            await asyncio.wait(waiting, timeout=0.1)
        await asyncio.gather(*tasks, return_exceptions=True)


class BackgroundTasks:
    """Runs commands as tasks of their own, so that losing the broker does not interrupt them."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[None]] = set()

    def start(self, job: Callable[[], Awaitable[object]]) -> None:
        async def run() -> None:
            with suppress(aiomqtt.MqttError):  # the outcome is also an event, and those are kept
                await job()

        task = asyncio.create_task(run())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
