"""`ariete commission` against a virtual station whose instruments differ from what its site file says."""

import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from ariete.commissioning.measurements import Measurement, extrapolate_signal, revised_text
from ariete.commissioning.station_steps import install
from ariete.commissioning.valves import stroke_time_s
from ariete.link.station import Station
from ariete.virtual.station import VirtualStation
from ariete_sim import Law, example_path, load_site
from ariete_sim.errors import InputError
from ariete_sim.io.toml import parse_toml
from ariete_sim.site import site_from_document

GRAVITY_MAIN = example_path("gravity-main").read_text()
LAW = Law.from_points({"V1": [(0, 1), (8, 0.15)]})


def site_text(actuator, sensor="", wiring=""):
    text = GRAVITY_MAIN.replace('kind = "positioner", stroke_time = "10 s"', actuator)
    text = text.replace('id = "upstream"', f'id = "upstream"  # by the chamber\n{sensor}')
    return text + (f'\n[[station.valve]]\nid = "V1"\n{wiring}' if wiring else "")


@contextmanager
def station_for(stated, true=None):
    """The plant is the true site's, and the firmware believes the stated one, which is in site.toml."""
    Path("site.toml").write_text(stated)
    stopping = threading.Event()
    with VirtualStation(site_from_document(parse_toml(true or stated, "true")), LAW) as virtual:
        clock = threading.Thread(target=virtual.run_in_real_time, args=(stopping, 40))
        clock.start()
        try:
            with Station(virtual.url) as station:
                if true:
                    install(station, load_site("site.toml"), [LAW])
                yield virtual, station
        finally:
            stopping.set()
            clock.join()


@pytest.fixture
def typing(monkeypatch):
    """Gives the technician's answers. A function among them is something done before the next answer."""

    class Keyboard:
        def __init__(self, answers):
            self.answers = list(answers)

        def readline(self):
            while self.answers and callable(self.answers[0]):
                self.answers.pop(0)()
            return self.answers.pop(0) + "\n" if self.answers else ""

    return lambda *answers: monkeypatch.setattr(sys, "stdin", Keyboard(answers))


def apply(virtual, bar):
    return lambda: virtual.plant.playing.update(pressure1=lambda time_s: np.full_like(time_s, bar * 1e5))


def milliamps(signal_a):
    return pytest.approx([1000 * current_a for current_a in signal_a], abs=0.01)


def test_it_finds_a_positioners_true_signals_and_speed(ariete, typing):
    true = site_text(
        'kind = "positioner", stroke_time = "4 s", lag = "0.1 s"',
        'signal = ["4.2 mA", "19.7 mA"]',
        'signal = ["4.3 mA", "19.5 mA"]\ndemand_signal = ["3.9 mA", "19.6 mA"]',
    )
    with station_for(site_text('kind = "positioner", stroke_time = "3 s", lag = "0.1 s"'), true) as (
        virtual,
        station,
    ):
        sensors = ["y", apply(virtual, 0), "", apply(virtual, 10), "10 bar", "n"]
        typing(*sensors, "y", "y", "", "", "y", "y")
        outcome = ariete("commission", "site.toml", "--station", virtual.url)
        assert outcome.status == 0, outcome.err
        site = load_site("site.toml")
        assert milliamps(site.station.sensors[0].signal_a) == [4.2, 19.7]
        assert milliamps(site.station.wiring("V1").signal_a) == [4.3, 19.5]
        assert milliamps(site.station.wiring("V1").demand_signal_a) == [3.9, 19.6]
        assert site.valve("V1").actuator.stroke_time_s == pytest.approx(4, rel=0.02)
        status = station.status()
        assert status.sensors["upstream"].pressure_pa == pytest.approx(10e5, rel=1e-3)
        assert (status.name, status.closing_law, status.opening_law) == ("Gravity main", 0, 0)
    assert "has no law" in outcome.out
    comments = [line for line in GRAVITY_MAIN.splitlines() if line.startswith("#")] + ["# by the chamber"]
    assert all(comment in Path("site.toml").read_text() for comment in comments)


@pytest.mark.parametrize(("kind", "true_s", "stated_s"), [("contactor", 3, 4), ("solenoid", 0.5, 0.3)])
def test_it_times_the_other_drives(ariete, typing, kind, true_s, stated_s):
    stated = site_text(f'kind = "{kind}", stroke_time = "{stated_s} s"')
    true = site_text(f'kind = "{kind}", stroke_time = "{true_s} s"', wiring='signal = ["4.2 mA", "19.8 mA"]')
    with station_for(stated, true) as (virtual, station):
        law = station.status().closing_law
        typing("n", "n", "y", "y", "", "", "y", "n", "n")
        outcome = ariete("commission", "site.toml", "--station", virtual.url, "-o", "new.toml")
        assert outcome.status == 0, outcome.err
        assert (station.status().closing_law, station.status().opening_law) == (law, 0)
    site = load_site("new.toml")
    assert milliamps(site.station.wiring("V1").signal_a) == [4.2, 19.8]
    assert site.valve("V1").actuator.stroke_time_s == pytest.approx(true_s, rel=0.02)
    assert Path("site.toml").read_text() == stated


def test_nothing_moves_or_changes_unless_the_technician_agrees(ariete, typing):
    stated = site_text('kind = "positioner", stroke_time = "3 s"')
    with station_for(stated) as (virtual, station):
        typing("", "", "")
        assert ariete("commission", "site.toml", "--station", virtual.url).status == 0
        assert [event.kind for event in station.events()] == ["booted"]
    assert Path("site.toml").read_text() == stated


def test_walking_away_keeps_the_findings_and_restores_the_station(ariete, typing):
    with station_for(site_text('kind = "positioner", stroke_time = "3 s"')) as (virtual, station):
        law = station.status().closing_law
        mistakes = ["y", "ten", "y", "40 bar", "y", apply(virtual, 0), "", "1 bar", "y", "", "10 bar"]
        typing(*mistakes, "y", apply(virtual, 0.1), "", "", "n", "y")
        outcome = ariete("commission", "site.toml", "--station", virtual.url)
        assert outcome.status == 130
        assert (station.status().name, station.status().closing_law) == ("Gravity main", law)
    assert all(words in outcome.out for words in ("outside the sensor's range", "too close", "span of 8 mA"))
    assert milliamps(load_site("site.toml").station.sensors[0].signal_a) == [4.1, 20.1]


def test_another_sites_station_is_refused(ariete, gravity_main):
    Path("site.toml").write_text(GRAVITY_MAIN.replace('"V1"', '"V9"'))
    with VirtualStation(gravity_main) as virtual:
        outcome = ariete("commission", "site.toml", "--station", virtual.url)
    assert outcome.status == 2
    assert "not the station's, which are V1, upstream, downstream" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--station", "rtu:///no/such/port?unit=2"], "gives unit 1"),
        (["--station", "rtu:///no/such/port?baud=9600"], "at 19200 baud"),
        (["--station", "rtu:///no/such/port", "-o", "missing/site.toml"], "cannot be written"),
    ],
)
def test_what_would_fail_at_the_end_is_refused_at_the_start(ariete, arguments, words):
    Path("site.toml").write_text(GRAVITY_MAIN)
    outcome = ariete("commission", "site.toml", *arguments)
    assert outcome.status == 2
    assert words in outcome.err


@pytest.mark.parametrize(
    "station",
    [
        '[station]\nvalves = ["V1"]\n',
        'station = { valves = ["V1"] }\n',
        'station.valves = ["V1"]\n',
        '[station]\nvalves = ["V1"]\nvalve = [{ id = "V2" }]\n',
        '[station]\nvalves = ["V1"]\n[[station.sensor]]\nid = "p"\n[limits]\n[[station.valve]]\nid = "V2"\n',
        '[station]\nvalves = ["V1"]\n[limits]\n[[station.sensor]]\nid = "p"\n',
    ],
)
def test_a_wiring_is_added_however_the_station_is_written(station):
    findings = [Measurement("wiring", "V1", key, ["4 mA", "19 mA"]) for key in ("signal", "demand_signal")]
    revised = parse_toml(revised_text(f"# kept\n{station}", findings), "site")["station"]
    assert revised["valves"] == ["V1"]
    assert revised["valve"][-1] == {
        "id": "V1",
        "signal": ["4 mA", "19 mA"],
        "demand_signal": ["4 mA", "19 mA"],
    }


def test_a_signal_is_extended_to_the_ends_of_its_range():
    assert extrapolate_signal((0.25, 8_000), (0.5, 12_000)) == ["4.000 mA", "20.000 mA"]
    assert extrapolate_signal((0, 19_900), (1, 4_100)) == ["19.900 mA", "4.100 mA"]
    with pytest.raises(InputError, match=r"22\.000 mA"):
        extrapolate_signal((0, 4_000), (0.5, 13_000))


def test_a_stroke_is_timed_by_its_middle_or_not_at_all():
    time_s = np.arange(0, 20, 0.1)
    assert stroke_time_s(time_s, np.clip((time_s - 3) / 12, 0, 1)) == pytest.approx(12)
    assert stroke_time_s(time_s, np.clip(time_s / 12, 0, 0.5)) is None
    assert stroke_time_s(time_s, (time_s > 5) * 1.0) is None
