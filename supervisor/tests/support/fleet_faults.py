"""Strokes interrupted by a killed supervisor, a restarted broker or a cut link, and the count of what was lost."""

import signal
import sqlite3
from contextlib import asynccontextmanager, closing
from urllib.parse import urlsplit

from ariete.link.address import parse_address
from ariete.link.async_station import AsyncStation
from ariete.virtual.station import VirtualStation
from supervisor.tests.support.fleet_rig import (
    SHORT_TIMEOUT,
    Cable,
    Mosquitto,
    Served,
    eventually,
    let_run,
    scada_on,
    write_fleet,
    write_site,
)
from supervisor.tests.support.fleet_strokes import BRISK_LAW, BRISK_RECORDING_S, brisk_main


async def run_with_outages(folder, mosquitto, rounds):
    """Each stroke ends during its outage. Then its command is sent again, as a control room in doubt would."""
    site = brisk_main().with_tables(station={"sensor": []})  # so that each verdict is quick
    with VirtualStation(site, BRISK_LAW) as virtual, Mosquitto(mosquitto, folder) as broker:
        witness = AsyncStation(parse_address(virtual.url))
        async with Cable(urlsplit(virtual.url).port) as cable, scada_on(broker) as scada:
            urls, mqtt = {"north": f"tcp://127.0.0.1:{cable.port}"}, {"url": broker.url, "commands": True}
            with Served(
                write_fleet(folder, urls, write_site(folder, site) | SHORT_TIMEOUT, mqtt=mqtt)
            ) as served:
                outages = [_killed, _broker_down, _link_cut] * rounds
                await _back_in_touch(scada)
                for number, outage in enumerate(outages):
                    command = {"action": "open" if number % 2 else "close", "id": number}
                    await scada.ask(command)
                    await let_run(virtual, 1)
                    assert (await witness.status()).is_moving
                    async with outage(served, broker, cable, scada):
                        await let_run(virtual, BRISK_RECORDING_S)
                    await _back_in_touch(scada)
                    assert (await scada.ask(command))["reason"] == "repeated"
                await let_run(virtual, 1)
                status = await witness.status()
                witness.bus.close()
                await eventually(
                    lambda: len({e["id"] for e in scada.events("verdict", "gap")}) >= len(outages)
                )
        return _tally(folder, scada, status) | {"strokes": len(outages)}


async def _back_in_touch(scada):
    def times():
        return {state["time"] for state in scada.json("ariete/north/state") if state["quality"] == "good"}

    scada.heard = [message for message in scada.heard if not message.topic.value.endswith("/state")]
    await eventually(lambda: len(times()) >= 3 and scada.client)


@asynccontextmanager
async def _killed(served, broker, cable, scada):
    served.stop(signal.SIGKILL)
    yield
    served.start()


@asynccontextmanager
async def _broker_down(served, broker, cable, scada):
    broker.stop()
    await eventually(lambda: scada.client is None)
    yield
    broker.start()


@asynccontextmanager
async def _link_cut(served, broker, cable, scada):
    cable.cut()
    yield
    await eventually(lambda: scada.state()["quality"] == "stale")
    cable.cut(False)


def _tally(folder, scada, status):
    """MQTT promises at least once, so a message that came twice under one id counts once."""
    heard = list({event["id"]: event for event in scada.json("ariete/north/event")}.values())
    numbers = [event["details"]["event"] for event in heard if "event" in event["details"]]
    with closing(sqlite3.connect(folder / "ariete.db")) as database:
        stored = [
            row[0]
            for row in database.execute("SELECT json_extract(details, '$.event') FROM events ORDER BY id")
        ]
    happened, kinds = list(range(1, status.last_event + 1)), [event["kind"] for event in heard]
    return {
        "events": len(happened),
        "heard_once_in_order": numbers == happened,
        "stored_once_in_order": [number for number in stored if number] == happened,
        **{
            kind: kinds.count(kind) for kind in ("commanded", "stroke_started", "recording", "verdict", "gap")
        },
    }
