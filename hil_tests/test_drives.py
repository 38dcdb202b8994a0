"""Each drive follows its law, judged by where the simulated valve really was."""

import numpy as np
import pytest

from ariete import rehearse
from ariete.bench import Realism
from ariete_sim import Law
from hil_tests.support.scenarios import TWO_STAGE, each_line, law_error, on_both_rigs, on_line, rises, time_at

BEST_60_S = Law.from_points({"V1": [(0, 1), (7.3, 0.458), (60, 0.15)]})
IN_TURN = Law.from_points({"large": [(0, 1), (1, 0)], "small": [(0, 1), (1, 1), (2.4, 0)]})


@on_both_rigs
@on_line("positioner")
def test_a_positioner_follows_both_stages_and_the_station_records_the_peak(rig):
    rig.station.command("close")
    status = rig.wait_until(lambda status: status.last_recording)
    traces = rig.traces()
    assert (status.valves["V1"].state, status.bench) == ("shut", rig.is_real_time)
    assert law_error(traces, TWO_STAGE) < 0.01
    recorded_pa = rig.station.recordings()[0].pressure_high_pa["upstream"].max()
    assert recorded_pa == pytest.approx(traces["upstream.pressure_Pa"].max(), rel=0.01)


@on_both_rigs
@on_line("contactor")
def test_contactors_follow_the_law_in_pulses(rig):
    rig.station.command("close")
    assert rig.wait_until_still().valves["V1"].state == "shut"
    traces = rig.traces()
    assert law_error(traces, TWO_STAGE) < 0.1  # a pulse and a rest are 0.083 of the stroke
    assert rises(traces["run_close1"]) >= 4
    assert not traces["run_open1"].any()


@on_line("contactor")
def test_contactors_pause_before_they_reverse(rig):
    rig.station.command("close")
    rig.advance(0.5)
    rig.station.command("open")
    assert rig.wait_until_still().valves["V1"].state == "open"
    traces = rig.traces()
    closing_s, opening_s = (traces["time_s"][traces[name] > 0] for name in ("run_close1", "run_open1"))
    assert opening_s[0] - closing_s[-1] >= 0.2


@on_both_rigs
@on_line("solenoid")
def test_a_solenoid_lets_go_once_and_the_valve_shuts_at_its_own_speed(rig):
    rig.station.command("close")
    assert rig.wait_until_still().valves["V1"].state == "shut"
    traces = rig.traces()
    assert time_at(traces, 0.1) - time_at(traces, 0.9) == pytest.approx(0.8, abs=0.005)
    assert (traces["solenoid1"][0], rises(traces["solenoid1"])) == (1, 0)


@each_line("positioner", "contactor", "solenoid")
@pytest.mark.rig(openings={"V1": 0})
def test_each_drive_stays_shut_until_it_is_told_to_open(rig, line):
    rig.advance(1)
    assert rig.traces()["V1.opening"].max() == 0
    rig.station.command("open")
    assert rig.wait_until_still().valves["V1"].state == "open"
    assert rig.opening("V1") > 0.98


@on_line("worn-positioner")
@pytest.mark.rig(
    realism=Realism(seed=3, pressure_noise=0.002, position_noise=0.002, bits=9, bandwidth="50 Hz")
)
def test_a_worn_actuator_with_poor_instruments_closes_with_no_fault(rig):
    rig.station.command("close")
    assert rig.wait_until_still().valves["V1"].state == "shut"
    assert law_error(rig.traces(), TWO_STAGE) < 0.05
    rig.advance(0.5)
    assert rig.opening("V1") < 0.001


@pytest.mark.rig(site="lines/gravity-main-contactor.toml", law=BEST_60_S, lock_step=True)
def test_contactors_run_the_gravity_mains_60_s_law_as_the_twin_predicts(rig):
    rig.station.command("close")
    rig.wait_until(lambda status: status.last_recording)
    traces = rig.traces()
    predicted_m = rehearse(rig.site, BEST_60_S).head_max_predicted_m
    assert traces["valve_in.head_m"].max() == pytest.approx(predicted_m, rel=0.03)
    assert law_error(traces, BEST_60_S) < 0.02
    assert time_at(traces, 0.15) - time_at(traces, 0.999) == pytest.approx(60, abs=1)
    assert rises(traces["run_close1"]) > 20


@on_both_rigs
@pytest.mark.rig(site="lines/two-valves.toml", law=IN_TURN)
def test_two_valves_close_in_turn(rig):
    rig.station.command("close")
    status = rig.wait_until_still()
    traces = rig.traces()
    assert [valve.state for valve in status.valves.values()] == ["shut", "shut"]
    assert time_at(traces, 0.999, "small") >= time_at(traces, 0.01, "large")
    assert time_at(traces, 0.02, "small") - time_at(traces, 0.999, "large") == pytest.approx(2.4, abs=0.15)
    assert np.interp(time_at(traces, 0.5, "small"), traces["time_s"], traces["large.flow_m3s"]) == 0
