"""Sparkplug B as an independent decoder sees it, through real Mosquitto."""

import json
import signal
import time

import pysparkplug as peer
import pytest

from supervisor.tests.support.fleet_rig import (
    SHORT_TIMEOUT,
    Mosquitto,
    Served,
    eventually,
    scada_on,
    stand_in,
    supervisor,
    write_fleet,
)

pytestmark = pytest.mark.anyio

PAYLOADS = {"NBIRTH": peer.NBirth, "NDATA": peer.NData, "NDEATH": peer.NDeath}
PAYLOADS |= {"DBIRTH": peer.DBirth, "DDATA": peer.DData, "DDEATH": peer.DDeath}


class Host:
    def __init__(self, scada, station, fleet):
        self.scada, self.station, self.fleet = scada, station, fleet

    def raw(self, *kinds):
        levels = ((message, message.topic.value.split("/")) for message in self.scada.heard)
        return [
            (level[2], m) for m, level in levels if level[0] == "spBv1.0" and level[2] in (kinds or PAYLOADS)
        ]

    def decoded(self, *kinds):
        return [PAYLOADS[kind].decode(message.payload) for kind, message in self.raw(*kinds)]

    def values(self, name, *kinds):
        return [m.value for payload in self.decoded(*kinds) for m in payload.metrics if m.name == name]

    async def write(self, name, value=True, device="north", age_s=0, at_s=None, **options):
        time_ms = round(1000 * (at_s or time.time() - age_s))
        datatype = peer.DataType.BOOLEAN if isinstance(value, bool) else peer.DataType.FLOAT
        payload = peer.DCmd(time_ms, (peer.Metric(time_ms, name, datatype, value=value),)).encode(
            include_dtypes=True
        )
        topic = f"spBv1.0/Water/DCMD/edge/{device}" if device else "spBv1.0/Water/NCMD/edge"
        await self.scada.client.publish(topic, payload, **options)

    async def notify_listeners(self, is_online, time_ms):
        state = json.dumps({"online": is_online, "timestamp": time_ms})
        await self.scada.client.publish("spBv1.0/STATE/control", state, qos=1, retain=True)


@pytest.fixture
async def host(program, tmp_path):
    with Mosquitto(program("mosquitto"), tmp_path) as broker:
        async with scada_on(broker) as scada, stand_in() as station:

            def fleet(station_keys=None, commands=True, **sparkplug):
                mqtt = {"url": broker.url, "commands": commands, "sparkplug": {"group": "Water"} | sparkplug}
                return write_fleet(tmp_path, {"north": station.url}, station_keys, mqtt=mqtt)

            yield Host(scada, station, fleet)


async def test_births_come_first_and_seq_wraps(host):
    host.station.pressure_pa = -50_000
    async with supervisor(host.fleet()):
        for total in (100, 200, 300):
            for _ in range(100):
                host.station.add_event()
            await eventually(lambda total=total: len(host.raw("NDATA")) > total)
        await eventually(lambda: host.raw("DDATA"))
        kinds, birth = [kind for kind, _ in host.raw()], host.decoded("NBIRTH")[0]
        assert kinds[:2] == ["NBIRTH", "DBIRTH"]
        assert [payload.seq for payload in host.decoded()] == [n % 256 for n in range(len(kinds))]
        assert {(message.qos, message.retain) for _, message in host.raw()} == {(0, False)}
    metrics = {metric.name: metric for metric in birth.metrics}
    rebirth = metrics["Node Control/Rebirth"]
    assert (rebirth.value, rebirth.datatype, rebirth.alias) == (False, peer.DataType.BOOLEAN, None)
    assert (metrics["bdSeq"].value, metrics["bdSeq"].datatype) == (0, peer.DataType.INT64)
    assert birth.timestamp == pytest.approx(time.time() * 1000, abs=300_000)
    assert host.values("Sensors/upstream/Pressure", "DBIRTH")[0] == pytest.approx(-50_000, abs=10)
    born, sent = ({m.name for p in host.decoded(kind) for m in p.metrics} for kind in ("DBIRTH", "DDATA"))
    assert sent < born
    events = [json.loads(text) for text in host.values("Event", "NDATA")]
    assert [e["details"]["event"] for e in events if e["kind"] == "clock_set"][:290] == list(range(2, 292))


async def test_bd_seq_rises_with_each_connect_and_not_with_a_rebirth(host):
    async with supervisor(host.fleet()):
        await eventually(lambda: host.raw("DBIRTH"))
        await host.write("Node Control/Rebirth", device=None)
        await eventually(lambda: len(host.raw("NBIRTH")) == 2 and len(host.raw("DBIRTH")) >= 2)
        kinds = [kind for kind, _ in host.raw()]
        assert kinds[kinds.index("NBIRTH", 1) + 1] == "DBIRTH"
    with Served(host.fleet()) as served:
        await eventually(lambda: len(host.raw("NBIRTH")) == 3)
        served.stop(signal.SIGKILL)
    await eventually(lambda: len(host.raw("NDEATH")) == 3)
    assert host.values("bdSeq", "NBIRTH") == [0, 0, 1]
    assert [birth.seq for birth in host.decoded("NBIRTH")] == [0, 0, 0]
    assert [death.bd_seq_metric.value for death in host.decoded("NDEATH")] == [
        0,
        0,
        1,
    ]  # said, then two wills
    for _, death in host.raw("NDEATH"):
        assert (death.qos, death.retain) == (1, False)
        assert not peer._protobuf.Payload.FromString(death.payload).HasField("seq")


async def test_a_silent_station_dies_and_is_born_again(host):
    async with supervisor(host.fleet(SHORT_TIMEOUT)):
        await eventually(lambda: host.raw("DBIRTH"))
        host.station.is_silent = True
        await eventually(lambda: host.raw("DDEATH"))
        host.station.is_silent, host.station.opening = False, 2_500
        await eventually(lambda: host.values("Valves/V1/Opening", "DBIRTH")[-1] == 0.25)
        kinds = [kind for kind, _ in host.raw("DBIRTH", "DDATA", "DDEATH")]
        assert kinds[kinds.index("DDEATH") + 1] == "DBIRTH"


async def test_it_waits_for_the_primary_host_and_leaves_with_it(host):
    async with supervisor(host.fleet(primary_host="control")):
        await eventually(lambda: len(host.scada.json("ariete/north/state")) > 5)
        assert not host.raw()
        await host.notify_listeners(True, 2_000)
        await eventually(lambda: host.values("Event", "NDATA"))
        assert host.decoded("NDATA")[0].metrics[0].is_historical
        await host.notify_listeners(False, 1_000)
        await host.write("Node Control/Rebirth", device=None)
        await eventually(lambda: len(host.raw("NBIRTH")) == 2)
        assert not host.raw("NDEATH")
        await host.notify_listeners(False, 2_000)
        await eventually(lambda: host.raw("NDEATH"))
        await host.notify_listeners(True, 3_000)
        await eventually(lambda: host.values("bdSeq", "NBIRTH") == [0, 0, 1])


async def test_only_a_fresh_press_commands_a_valve(host):
    async with supervisor(host.fleet()):
        await eventually(lambda: host.raw("DBIRTH"))
        now_s = time.time()
        await host.scada.client.publish("spBv1.0/Water/DCMD/edge/north", b"\xff\xff")
        await host.write("Command/Close", False)
        await host.write("Command/Close", retain=True)
        await host.write("Command/Close", age_s=3600)
        await host.write("Valves/V1/Go To", 0.5, at_s=now_s)
        await host.write("Valves/V1/Go To", 0.5, at_s=now_s)
        await eventually(lambda: len(host.scada.events("command")) == 4)
    reasons = {event["details"]["reason"] for event in host.scada.events("command")}
    assert reasons == {"retained", "expired", None, "repeated"}
    assert [(order["command"], order["target"]) for order in host.station.orders] == [(4, 5_000)]


async def test_commands_are_neither_offered_nor_taken_until_enabled(host):
    async with supervisor(host.fleet(commands=False)):
        await eventually(lambda: host.raw("DBIRTH"))
        await host.write("Command/Close")
        await eventually(lambda: host.scada.events("command"))
    assert not host.values("Command/Close", "DBIRTH")
    assert not host.station.orders
