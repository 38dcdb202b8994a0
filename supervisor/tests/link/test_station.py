"""`Station`, the blocking client, in the places that people call it from."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from ariete import Station, VirtualStation, rehearse
from ariete.bench import Rig
from ariete_sim import Law

LAW = Law.from_points({"V1": [(0, 1), (5.7, 0.435), (30, 0.15)]})


def test_it_works_inside_a_running_event_loop_as_in_a_notebook(gravity_main):
    async def cell():
        with VirtualStation(gravity_main) as virtual, Station(virtual.url) as station:
            assert station.status().valves["V1"].state == "open"
        with Rig(gravity_main, LAW) as rig:
            rig.station.command("close")
            assert rig.wait_until_still().valves["V1"].state == "shut"
        return rehearse(gravity_main, LAW)

    assert asyncio.run(cell()).head_max_measured_m == pytest.approx(62.6, rel=0.02)


AT_EXIT_AND_AFTER_A_FORK = """
import atexit, os, sys
from ariete import Station

station = Station(sys.argv[1])
atexit.register(station.disconnect)
atexit.register(station.command, "capture")
station.status()
if os.fork() == 0:
    os._exit(station.status().valves["V1"].state != "open")
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


def test_it_works_after_a_fork_and_in_an_exit_handler(gravity_main):
    with VirtualStation(gravity_main) as virtual:
        stopping = threading.Event()
        clock = threading.Thread(target=virtual.run_in_real_time, args=(stopping,))
        clock.start()
        try:
            subprocess.run(
                [sys.executable, "-c", AT_EXIT_AND_AFTER_A_FORK, virtual.url], check=True, timeout=120
            )
        finally:
            stopping.set()
            clock.join()
        with Station(virtual.url) as station:
            assert [e.details["command"] for e in station.events() if e.kind == "commanded"] == ["capture"]


@pytest.mark.parametrize("is_in_a_loop", [False, True])
def test_ctrl_c_abandons_a_request_and_sends_no_more(is_in_a_loop):
    async def cell(station):
        station.command("close")

    with socket.create_server(("127.0.0.1", 0)) as silent:
        peers = []

        def interrupt_on_the_first_request():
            peers.append(silent.accept()[0])
            peers[0].recv(300)
            os.kill(os.getpid(), signal.SIGINT)

        usual = signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt_on_the_first_request).start()
        with Station(f"tcp://127.0.0.1:{silent.getsockname()[1]}") as station:
            with closing(asyncio.new_event_loop()) as loop, pytest.raises(KeyboardInterrupt):
                loop.run_until_complete(cell(station)) if is_in_a_loop else station.command("close")
            signal.signal(signal.SIGINT, usual)
        with peers[0], pytest.raises(ConnectionResetError):
            peers[0].recv(300)
        silent.setblocking(False)
        with pytest.raises(BlockingIOError):  # it did not connect again to retry
            silent.accept()
