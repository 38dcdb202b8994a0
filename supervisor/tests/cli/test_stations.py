"""The commands that work one station, over Modbus to the real firmware."""

import csv
import threading

import pytest

from ariete import RefusedError, Station, VirtualStation
from ariete_sim import Law

LAW = Law.from_points({"V1": [(0, 1), (5.7, 0.435), (30, 0.15)]})


@pytest.fixture
def url(gravity_main):
    stopping = threading.Event()
    with VirtualStation(gravity_main, LAW) as virtual:
        clock = threading.Thread(target=virtual.run_in_real_time, args=(stopping, 100))
        clock.start()
        yield virtual.url
        stopping.set()
        clock.join()


def test_close_fetch_and_open(ariete, url, tmp_path):
    assert ariete("status", "--station", url, "--json").json["valves"]["V1"]["opening"] == 1
    assert ariete("close", "--wait", "--station", url, "--json").json["valves"]["V1"]["opening"] == 0
    while ariete("fetch", "-o", "stroke.csv", "--station", url).status:
        pass
    with (tmp_path / "stroke.csv").open() as file:
        peak_pa = max(float(row["upstream.high_pressure_Pa"]) for row in csv.DictReader(file))
    assert peak_pa / 9789 == pytest.approx(62.6, rel=0.02)
    assert "10.0 %" in ariete("go-to", "0.1", "--wait", "--station", url).out
    assert "stroke_finished" in ariete("events", "--station", url).out


def test_a_refusal_and_a_dead_station_exit_3_and_a_wrong_valve_2(ariete, url, free_port):
    assert ariete("emergency", "--station", url).status == 0
    refused = ariete("open", "--station", url)
    assert (refused.status, "emergency" in refused.err) == (3, True)
    assert ariete("status", "--station", f"tcp://127.0.0.1:{free_port}").status == 3
    assert ariete("stop", "--valve", "V9", "--station", url).status == 2


def test_the_firmware_itself_refuses_a_law_and_hands_back_the_one_it_holds(gravity_main):
    with VirtualStation(gravity_main, LAW) as virtual, Station(virtual.url) as station:
        with pytest.raises(RefusedError, match="faster than the actuator"):
            station.load(Law.from_points({"V1": [(0, 1), (2, 0.15)]}))
        assert station.law().stroke == LAW.stroke
        station.set_clock(1_800_000_000.25)
        virtual.advance(2)
        assert station.status().clock_s == 1_800_000_002.25
