"""`Station`, the blocking client, in the places that people call it from."""

import asyncio
import gc
import os
import signal
import socket
import threading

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


@pytest.mark.parametrize("is_disconnected", [True, False])
def test_its_thread_ends_when_it_is_disconnected_or_dropped(gravity_main, is_disconnected):
    with VirtualStation(gravity_main) as virtual:
        before, station = set(threading.enumerate()), Station(virtual.url)
        station.status()
        (thread,) = set(threading.enumerate()) - before
        if is_disconnected:
            station.disconnect()
            station.disconnect()
        else:
            del station
            gc.collect()
            thread.join(30)
        assert not thread.is_alive()


def test_ctrl_c_abandons_a_request_and_sends_no_more():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        peers = []

        def interrupt_on_the_first_request():
            peers.append(silent.accept()[0])
            peers[0].recv(300)
            os.kill(os.getpid(), signal.SIGINT)

        usual = signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt_on_the_first_request).start()
        with Station(f"tcp://127.0.0.1:{silent.getsockname()[1]}") as station:
            with pytest.raises(KeyboardInterrupt):
                station.command("close")
            signal.signal(signal.SIGINT, usual)
            with peers[0], pytest.raises(ConnectionResetError):
                peers[0].recv(300)
            silent.settimeout(3)  # longer than the client's timeout, after which it would try again
            with pytest.raises(TimeoutError):
                silent.accept()
