"""pymodbus and mbpoll pass the same tests, over TCP and over RTU on a pty."""

import os
import re
import subprocess
import time

import pytest
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from ariete.virtual.serial_port import Pty
from ariete_fw import VERSION
from firmware.tests.support.board_rig import BoardRig

COILS, DISCRETE, INPUT, HOLDING = 0, 1, 3, 4  # as mbpoll numbers them


class ExceptionReplyError(Exception):
    pass


class Pymodbus:
    def __init__(self, rig):
        if rig.board == "pico":
            self.client = ModbusSerialClient(rig.serial.path, baudrate=115_200, timeout=10, retries=0)
        else:
            self.client = ModbusTcpClient(rig.address[0], port=rig.address[1], timeout=10, retries=0)
        assert self.client.connect()

    def read(self, table, address, count):
        names = {
            COILS: "coils",
            DISCRETE: "discrete_inputs",
            INPUT: "input_registers",
            HOLDING: "holding_registers",
        }
        reply = self._checked(getattr(self.client, f"read_{names[table]}")(address, count=count))
        return reply.registers or [int(bit) for bit in reply.bits[:count]]

    def write(self, table, address, *values):
        values = [bool(value) for value in values] if table == COILS else list(values)
        name = ("write_coil" if table == COILS else "write_register") + "s" * (len(values) > 1)
        self._checked(getattr(self.client, name)(address, values if len(values) > 1 else values[0]))

    def _checked(self, reply):
        if reply.isError():
            raise ExceptionReplyError(reply.exception_code)
        return reply


class Mbpoll:
    def __init__(self, rig, path):
        rtu = ["-m", "rtu", "-b", "115200", "-P", "none"]
        self._command = [
            path,
            "-1",
            "-0",
            "-o",
            "10",
            *(rtu if rig.board == "pico" else ["-p", str(rig.address[1])]),
        ]
        self._target = rig.serial.path if rig.board == "pico" else rig.address[0]

    def read(self, table, address, count):
        said = self._run("-t", table, "-r", address, "-c", count, self._target)
        return [int(value) for value in re.findall(r"^\[\d+\]:\s+(\d+)", said, re.MULTILINE)]

    def write(self, table, address, *values):
        assert f"Written {len(values)} references" in self._run(
            "-t", table, "-r", address, self._target, *values
        )

    def _run(self, *arguments):
        run = subprocess.run([*self._command, *map(str, arguments)], capture_output=True, text=True)
        for code, words in enumerate(("Illegal function", "data address", "data value", "server failure"), 1):
            if words in run.stderr:
                raise ExceptionReplyError(code)
        assert run.returncode == 0, run.stderr
        return run.stdout


@pytest.fixture(scope="module", params=["esp32", "pico"], ids=["tcp", "rtu"])
def rig(request, tmp_path_factory):
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no ptys")
    pty = Pty()
    with BoardRig(tmp_path_factory.mktemp("board"), request.param, serial=pty) as rig:
        rig.currents_ua["pressure1"] = 10_000  # 5 bar
        rig.run(0.05)
        with rig.running():
            yield rig
    pty.close()


@pytest.fixture
def pymodbus(rig):
    master = Pymodbus(rig)
    yield master
    master.client.close()


@pytest.fixture(params=["pymodbus", "mbpoll"])
def master(request, rig, program):
    return (
        Mbpoll(rig, program("mbpoll")) if request.param == "mbpoll" else request.getfixturevalue("pymodbus")
    )


def wait_for(master, address, bits):
    deadline = time.monotonic() + 60
    while master.read(DISCRETE, address, len(bits)) != bits:
        assert time.monotonic() < deadline


def test_the_identity_and_a_pressure_can_be_read(master):
    identity = master.read(INPUT, 0, 125)
    assert identity[:4] == [0x4152, 1, 1, 2]
    assert b"".join(word.to_bytes(2) for word in identity[8:14]) == b"Gravity main"
    high, low = master.read(INPUT, 208, 2)
    assert high << 16 | low == pytest.approx(5e5, abs=1e3)


def test_holding_registers_keep_what_is_written(master):
    values = list(range(300, 423))
    master.write(HOLDING, 100, *values)
    master.write(HOLDING, 223, 0xABCD)
    assert master.read(HOLDING, 100, 124) == [*values, 0xABCD]


def test_coils_and_the_command_register_move_the_valve(master):
    master.write(COILS, 0, 1)
    wait_for(master, 16, [0, 0, 0, 0, 1, 0, 0, 0])
    assert master.read(DISCRETE, 0, 2) == [1, 0]
    master.write(COILS, 0, 0, 0, 1)
    wait_for(master, 0, [0])
    master.write(HOLDING, 0, 2)
    wait_for(master, 16, [0, 1, 0, 0, 0, 0, 0, 0])
    assert master.read(COILS, 0, 8) == [0] * 8


@pytest.mark.parametrize(
    ("action", "arguments", "code"),
    [
        ("read", (INPUT, 499, 2), 2),
        ("read", (COILS, 8, 1), 2),
        ("read", (DISCRETE, 40, 9), 2),
        ("read", (HOLDING, 60_000, 1), 2),
        ("write", (HOLDING, 50, 1), 2),
        ("write", (HOLDING, 0, 99), 3),
        ("write", (COILS, 0, 1, 1), 3),
        ("write", (HOLDING, 20, 1, 2, 0, 0), 4),
    ],
)
def test_a_wrong_request_gets_its_exception_and_moves_nothing(master, action, arguments, code):
    with pytest.raises(ExceptionReplyError, match=str(code)):
        getattr(master, action)(*arguments)
    assert master.read(DISCRETE, 0, 1) == [0]


# mbpoll has no functions 8, 23 and 43.


def test_function_23_writes_before_it_reads(pymodbus):
    reply = pymodbus.client.readwrite_registers(
        read_address=500, read_count=125, write_address=501, values=[9] * 121
    )
    assert reply.registers == [0] + [9] * 121 + [0] * 3


def test_function_8_echoes_and_counts(pymodbus):
    client = pymodbus.client
    assert client.diag_query_data(b"\x12\x34").message == b"\x12\x34"
    client.diag_clear_counters()
    client.read_coils(100)
    assert client.diag_read_bus_exception_error_count().message == 1
    assert client.diag_read_device_message_count().message == 3
    assert client.diag_read_bus_comm_error_count().message == 0


def test_function_43_names_the_station(pymodbus, rig):
    ask = pymodbus.client.read_device_information
    assert ask(read_code=1).information == {0: b"Ariete", 1: b"ariete-station", 2: VERSION.encode()}
    assert ask(read_code=2, object_id=5).information == {5: rig.board.encode(), 6: b"Gravity main"}
    assert ask(read_code=4, object_id=6).information == {6: b"Gravity main"}
