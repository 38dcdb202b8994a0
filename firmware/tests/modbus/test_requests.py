"""Requests byte by byte, under MicroPython, on both transports. The expected replies are the standard's."""

import random
import socket
from contextlib import ExitStack, suppress

import pytest

from ariete_fw.wire import bits, codes, registers
from firmware.tests.support.board_rig import (
    CLOSE,
    MAGIC,
    READ_MAGIC,
    STOP,
    BoardRig,
    plain_settings,
    read_tcp_frame,
    rtu_frame,
    tcp_frame,
)


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    """Shared by tests that must not move the valve."""
    with BoardRig(tmp_path_factory.mktemp("board")) as rig:
        yield rig
        assert rig.firmware.outputs == {"demand1": 20_000}


def zeros(count):
    return "00" * count


EXCHANGES = {
    "the function is checked first": ("07 ffff 0000", "87 01"),
    "a function from the users' range": ("41", "c1 01"),
    "quantity before address": ("03 ffff 0000", "83 03"),
    "no coils": ("01 0000 0000", "81 03"),
    "2000 coils is a quantity": ("01 0000 07d0", "81 02"),
    "2001 is not": ("01 0000 07d1", "81 03"),
    "2000 inputs is a quantity": ("02 0000 07d0", "82 02"),
    "2001 inputs is not": ("02 0000 07d1", "82 03"),
    "125 registers": ("03 0400 007d", "03 fa" + zeros(250)),
    "126 holding registers": ("03 0000 007e", "83 03"),
    "126 input registers": ("04 0000 007e", "84 03"),
    "a range that wraps": ("04 ffff 0002", "84 02"),
    "a range that ends outside": ("04 01f3 0002", "84 02"),
    "a short read": ("04 0000 00", "84 03"),
    "a long read": ("04 0000 0001 01", "84 03"),
    "the first input is the lowest bit": ("02 0010 000a", "02 02 02 00"),
    "from an odd address": ("02 0011 0001", "02 01 01"),
    "a coil takes only ff00": ("05 0000 0001", "85 03"),
    "its value before its address": ("05 0100 00ff", "85 03"),
    "a coil that is not there": ("05 0008 ff00", "85 02"),
    "writing 0 does nothing": ("05 0000 0000", "05 0000 0000"),
    "go_to has no coil": ("05 0003 ff00", "85 03"),
    "1968 coils is a quantity": ("0f 0000 07b0 f6" + zeros(246), "8f 02"),
    "1969 is not": ("0f 0000 07b1 f7" + zeros(247), "8f 03"),
    "coils' byte count": ("0f 0000 0008 02 0100", "8f 03"),
    "close and open at once": ("0f 0000 0008 01 03", "8f 03"),
    "close, with a coil that is not there": ("0f 0000 0009 02 0100", "8f 02"),
    "padding is not a coil": ("0f 0002 0001 01 fd", "0f 0002 0001"),
    "123 registers": ("10 0064 007b f6" + zeros(246), "10 0064 007b"),
    "124 registers": ("10 0064 007c f6" + zeros(246), "90 03"),
    "registers' byte count": ("10 0000 0001 04 00010000", "90 03"),
    "less data than its byte count": ("10 0000 0002 04 0001", "90 03"),
    "close, running past the command": ("10 0000 0005 0a 0001" + zeros(8), "90 02"),
    "close, for a valve that is not there": ("10 0000 0002 04 0001 0002", "90 03"),
    "a second's thousandth millisecond": ("10 000a 0003 06 00000001 03e8", "90 03"),
    "read 126 while writing": ("17 0000 007e 0000 0001 02 0001", "97 03"),
    "write 122 while reading": ("17 0000 0001 0064 007a f2" + zeros(242), "97 03"),
    "close, with a read that is not there": ("17 f000 0001 0000 0001 02 0001", "97 02"),
    "an echo of any length": ("08 0000 a537 0102", "08 0000 a537 0102"),
    "listen-only mode would silence the station": ("08 0004 0000", "88 01"),
    "a counter takes no data": ("08 000b 0001", "88 03"),
    "the diagnostic register": ("08 0002 0000", "08 0002 0000"),
    "another encapsulated interface": ("2b 0d 01 00", "ab 01"),
    "an access that is not known": ("2b 0e 05 00", "ab 03"),
    "an object that is not there": ("2b 0e 04 03", "ab 02"),
    "one object": ("2b 0e 04 00", "2b 0e 04 82 00 00 01 00 06" + b"Ariete".hex()),
}


@pytest.mark.parametrize("transport", ["ask_tcp", "ask_rtu"])
def test_each_request_gets_the_standards_reply(still, transport):
    replies = {
        name: getattr(still, transport)(bytes.fromhex(asked)) for name, (asked, _) in EXCHANGES.items()
    }
    assert replies == {name: bytes.fromhex(reply) for name, (_, reply) in EXCHANGES.items()}


def test_the_bits_have_the_names_of_their_codes():
    assert [name.replace("unused", "go_to") for name, _ in bits.COILS] == list(codes.COMMANDS[1:])
    names = {address: name for address, name, _ in bits.discrete_inputs()}
    assert [names[24 + bit] for bit in range(7)] == [
        f"valve2_{state}" for state in (*codes.VALVE_STATES, "fault")
    ]


def test_a_retried_write_does_not_run_twice(tmp_path):
    close_7 = bytes.fromhex("10 0000 0004 08 0001 0000 0000 0007")
    with BoardRig(tmp_path) as rig:
        first = rig.ask_rtu(close_7)
        rig.ask_rtu(STOP)
        assert rig.ask_rtu(close_7) == first
        assert rig.block()["state"][0] == codes.STOPPED


def test_tcp_requests_may_be_split_or_joined(still):
    with still.connect() as client:
        for byte in tcp_frame(READ_MAGIC, transaction=0xFFFF):
            client.sendall(bytes([byte]))
            still.run(0.01)
        assert client.recv(300) == tcp_frame(MAGIC, transaction=0xFFFF)  # and the reply is one write
        client.sendall(b"".join(tcp_frame(READ_MAGIC, transaction=number) for number in range(40)))
        assert [read_tcp_frame(client) for _ in range(40)] == [
            tcp_frame(MAGIC, transaction=n) for n in range(40)
        ]


def test_tcp_answers_units_0_and_255_but_no_other_unit_or_protocol(still):
    other_protocol = b"\0\1\0\1" + tcp_frame(CLOSE)[4:]
    with still.connect() as client:
        client.sendall(
            tcp_frame(CLOSE, 2) + other_protocol + tcp_frame(READ_MAGIC, 0) + tcp_frame(READ_MAGIC, 255)
        )
        assert [read_tcp_frame(client), read_tcp_frame(client)] == [
            tcp_frame(MAGIC, 0),
            tcp_frame(MAGIC, 255),
        ]


def is_served(client):
    with suppress(ConnectionError):
        client.sendall(tcp_frame(READ_MAGIC))
        return read_tcp_frame(client) == tcp_frame(MAGIC)
    return False


@pytest.mark.parametrize("stream", [b"GET / HTTP/1.1\r\n", bytes(7), bytes.fromhex("0001 0000 00ff 01")])
def test_a_stream_that_is_not_modbus_is_closed(still, stream):
    with still.connect() as client:
        client.sendall(stream)
        assert not is_served(client)


def test_a_fifth_client_takes_the_place_of_the_one_longest_silent(tmp_path):
    with BoardRig(tmp_path) as rig, ExitStack() as stack:
        clients = [stack.enter_context(rig.connect()) for _ in range(4)]
        assert all(is_served(clients[index]) for index in (3, 1, 0, 2, 3))
        assert is_served(stack.enter_context(rig.connect()))
        assert [is_served(client) for client in clients] == [True, False, True, True]


def test_a_client_that_never_reads_holds_up_nobody_and_loses_nothing(still):
    request = tcp_frame(bytes.fromhex("03 0400 007d"))
    with still.connect() as deaf, still.connect() as other:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65_536)
        count = 20_000  # 5 MB of replies, more than the sockets hold
        deaf.sendall(request * count)
        for _ in range(count // 100):
            assert is_served(other)
            still.run(0.1)
        replies = deaf.makefile("rb").read(259 * count)
    assert replies == tcp_frame(b"\x03\xfa" + bytes(250)) * count


def test_only_listed_addresses_may_write_and_readers_cannot_push_them_out(tmp_path, unavailable):
    with socket.socket() as trial:
        try:
            trial.bind(("127.0.0.2", 0))
        except OSError:
            unavailable("this system has one loopback address")
    with (
        BoardRig(tmp_path, settings=plain_settings(modbus={"writers": ["127.0.0.2"]})) as rig,
        ExitStack() as stack,
    ):
        writer = stack.enter_context(rig.connect("127.0.0.2"))
        writes = ["05 0000 ff00", "06 0000 0001", "0f 0000 0001 01 01", "10 0000 0001 02 0001"]
        for write in map(bytes.fromhex, [*writes, "17 0000 0001 0000 0001 02 0001"]):
            assert rig.ask_tcp(write) == bytes([write[0] | 0x80, 1])
        assert all(is_served(stack.enter_context(rig.connect())) for _ in range(6))
        assert rig.block()["state"][0] == codes.IS_OPEN
        writer.sendall(tcp_frame(CLOSE))
        assert read_tcp_frame(writer) == tcp_frame(CLOSE)
        assert all(is_served(stack.enter_context(rig.connect("127.0.0.2"))) for _ in range(3))
        assert not is_served(stack.enter_context(rig.connect()))
        assert is_served(writer)


@pytest.mark.parametrize("may_move", [False, True])
def test_a_broadcast_may_stop_but_moves_or_reconfigures_only_if_allowed(tmp_path, may_move):
    with BoardRig(tmp_path, "pico", plain_settings(modbus={"broadcast_moves": may_move})) as rig:
        for write in (
            "06 0064 beef",
            "05 0005 ff00",
            "06 0000 0001",
            "10 0014 0004 08" + zeros(8),
            "04 0000 0001",
        ):
            assert rig.send_rtu(rtu_frame(0, bytes.fromhex(write))) == b""
        assert rig.ask_rtu(bytes.fromhex("03 0064 0001"))[2:] == (b"\xbe\xef" if may_move else b"\0\0")
        status = rig.block()
        assert (status["state"][0], bool(status["refusal"])) == (
            codes.CLOSING if may_move else codes.IS_OPEN,
            may_move,
        )
        rig.ask_rtu(CLOSE)
        assert rig.send_rtu(rtu_frame(0, STOP)) == b""
        assert rig.block()["state"][0] == codes.STOPPED


def test_only_requests_for_this_unit_count_as_hearing_the_host(tmp_path):
    with BoardRig(tmp_path, settings=plain_settings(host_timeout="1 s", on_host_loss="close")) as rig:
        for _ in range(10):
            rig.ask_rtu(READ_MAGIC)
        assert rig.firmware.outputs["demand1"] == 20_000
        with rig.connect() as client:
            for _ in range(10):
                client.sendall(tcp_frame(READ_MAGIC, 2))
                rig.send_rtu(rtu_frame(2, READ_MAGIC), 0.08)
                rig.send_rtu(rtu_frame(0, bytes.fromhex("10 000a 0003 06 00000001 0000")), 0.08)
        assert rig.firmware.outputs["demand1"] < 19_500


@pytest.mark.parametrize("baud", [1_200, 19_200, 115_200])
def test_a_long_reply_leaves_whole_across_the_clocks_wrap(tmp_path, baud):
    """The stand-in loses what is sent or heard while the direction pin says otherwise. Its clock wraps at 5 s."""
    frame_s = 270 * 11 / baud + 0.04
    with BoardRig(tmp_path, "pico", plain_settings(modbus={"baud": baud})) as rig:
        rig.run(4.99 - frame_s / 2)
        for _ in range(2):
            assert rig.ask_rtu(bytes.fromhex("03 0064 007d"), frame_s + 0.03) == b"\x03\xfa" + bytes(250)


def random_request(rng):
    """Nearly right, or not at all; but never a true command to move."""
    request = bytearray(bytes.fromhex(rng.choice(list(EXCHANGES.values()))[0]))
    for _ in range(rng.randrange(3)):
        request[rng.randrange(len(request))] = rng.choice([0, 1, 0xFF, rng.randrange(256)])
    request = rng.choice(
        [request, request[: rng.randint(1, len(request))], rng.randbytes(rng.randint(1, 253))]
    )
    is_write = request[0] in (5, 6, 15, 16, 23)
    at = 5 if request[0] == 23 else 1
    if is_write and len(request) > at + 1 and int.from_bytes(request[at : at + 2]) < 30:
        return random_request(rng)
    return bytes(request)


def test_random_and_truncated_frames_never_crash_it_move_the_valve_or_cost_a_tick(still):
    rng = random.Random(5)
    with still.connect() as client:
        for _ in range(3_000):
            request = random_request(rng)
            client.sendall(tcp_frame(request))
            reply = read_tcp_frame(client)[7:]
            assert reply[0] == request[0] < 0x80 or reply in [
                bytes([request[0] | 0x80, c]) for c in (1, 2, 3)
            ]
    for _ in range(150):
        cut = rng.randrange(1, 8)
        with still.connect() as client:
            client.sendall(rng.choice([tcp_frame(CLOSE)[: 4 + cut], rng.randbytes(rng.randrange(600))]))
        damaged = bytearray(rtu_frame(1, CLOSE))
        damaged[cut] ^= 1 << rng.randrange(8)
        noise = rng.choice([rtu_frame(1, CLOSE)[:cut], damaged, rng.randbytes(rng.randrange(600))])
        assert still.send_rtu(bytes(noise), 0.07) == b""
        assert still.ask_rtu(READ_MAGIC, 0.02) == MAGIC
    diagnostics = still.block(registers.DIAGNOSTICS)
    assert (diagnostics["overruns"], diagnostics["missed_samples"], still.resets) == (0, 0, [])
    assert still.block()["state"][0] == codes.IS_OPEN
