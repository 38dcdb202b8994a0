"""The Modbus server for SCADA masters."""

import asyncio
import re
import struct
from contextlib import asynccontextmanager

import pytest

from ariete.fleet.config import load_fleet
from ariete.fleet.modbus.tags import tag_list
from supervisor.tests.support.fleet_rig import SHORT_TIMEOUT, eventually, stand_in, supervisor, write_fleet

pytestmark = pytest.mark.anyio


def frame(pdu, unit=1, transaction=9):
    pdu = bytes.fromhex(pdu)
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


@asynccontextmanager
async def served(folder, patience=None, **modbus):
    async with stand_in() as station:
        path = write_fleet(
            folder, {"north": station.url}, patience, modbus={"listen": "127.0.0.1:0"} | modbus
        )
        async with supervisor(path) as running:
            running.port = running.places["modbus"].rpartition(":")[2]
            reader, running.writer = await asyncio.open_connection("127.0.0.1", running.port)

            async def reply():
                return (await reader.readexactly((await reader.readexactly(7))[5] - 1)).hex()

            async def ask(pdu, unit=1):
                running.writer.write(frame(pdu, unit))
                return await reply()

            running.station, running.reply, running.ask = station, reply, ask
            yield running
            running.writer.close()


async def test_mbpoll_reads_and_commands_by_the_tag_list(tmp_path, program):
    async with served(tmp_path, commands=True) as running:
        site = load_fleet(tmp_path / "fleet.toml").load_sites()["north"]
        addresses = {tag["tag"]: tag["address"] for tag in tag_list("north", 1, site)}

        async def mbpoll(tag, table, *values):
            options = f"-0 -1 -B -o 10 -p {running.port} -t {table} -r {addresses[tag]} 127.0.0.1".split()
            process = await asyncio.create_subprocess_exec(program("mbpoll"), *options, *values, stdout=-1)
            return [int(value) for value in re.findall(rb"\]:\s+(-?\d+)", (await process.communicate())[0])]

        assert await mbpoll("north.V1.opening", "3") == await mbpoll("north.V1.opening", "4") == [10_000]
        assert await mbpoll("north.upstream.pressure_pa", "3:int") == [pytest.approx(370_000, abs=10)]
        await mbpoll("north.command.command", "4", "1")
        assert running.station.opening == 0
        assert (await running.journal("command"))[0].details["by"] == "modbus:127.0.0.1"


async def test_it_is_read_only_unless_enabled(tmp_path):
    async with served(tmp_path) as running:
        assert [await running.ask(pdu) for pdu in ("0600000001", "1000000001020001")] == ["8601", "9001"]
        assert not running.station.orders


async def test_a_silent_station_gives_the_gateway_exception_and_never_old_values(tmp_path):
    async with served(tmp_path, SHORT_TIMEOUT, commands=True) as running:
        assert await running.ask("0400000001") == "04024152"
        running.station.is_silent = True
        await eventually(lambda: not running.core.stations["north"].is_good)
        assert [await running.ask(pdu) for pdu in ("0400c80001", "0600000001")] == ["840b", "860b"]
        assert await running.ask("0400c80001", unit=2) == "840a"
        assert [await running.ask("0400000002", unit) for unit in (0, 255)] == ["040400010000"] * 2


async def test_exceptions_come_in_the_standards_order(tmp_path):
    expected = {
        "41ffff0000": "c101",
        "04ffff0000": "8403",
        "040000007e": "8403",
        "0400": "8403",
        "0401f9000a": "8402",
        "10ffff000104ffff": "9003",
        "10": "9003",
        "0600010001": "8602",
        "10000000050a00010000000000000000": "9002",
        "0600000063": "8603",
        "10000000020400010002": "9003",
        "1000000003060004000027ff": "9003",
    }
    async with served(tmp_path, commands=True) as running:
        assert {pdu: await running.ask(pdu) for pdu in expected} == expected
        assert await running.ask("0600000001", unit=0) == "8601"
        assert not running.station.orders
        assert await running.ask("100000000408000100000000002a") == "1000000004"
        assert running.station.orders[0]["sequence"] == 42


async def test_requests_may_arrive_split_or_joined(tmp_path):
    async with served(tmp_path) as running:
        for byte in frame("0400000001"):
            running.writer.write(bytes((byte,)))
            await asyncio.sleep(0.002)
        running.writer.write(frame("0400010001") + frame("0400020001"))
        assert [await running.reply() for _ in range(3)] == ["04024152", "04020001", "04020001"]
