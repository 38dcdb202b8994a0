"""Valve closures against closed forms, Lauria's publication and an independent solver."""

import pytest

from ariete_sim import Law, Twin, example_path, load_law, load_site, simulate
from ariete_sim.actuators.motion import motion_under_law
from ariete_sim.site import site_from_document
from sim.tests.support.twin_lines import linear_law


def test_steady_state_of_the_gravity_main(gravity_main):
    result = simulate(gravity_main)
    assert result.flows_initial_m3s["V1"] == pytest.approx(2.33, rel=0.01)
    assert result.nodes["valve_in"].head_initial_m == pytest.approx(38.03, abs=0.01)
    assert result.nodes["valve_out"].head_initial_m == pytest.approx(37.75, abs=0.01)


@pytest.mark.parametrize(("closing_time_s", "peak_m"), [(30, 91.3), (60, 65.7), (220, 54.9)])
def test_linear_peaks(gravity_main, closing_time_s, peak_m):
    result = simulate(gravity_main, linear_law(gravity_main, ["V1"], closing_time_s))
    assert result.nodes["valve_in"].head_max_m == pytest.approx(peak_m, rel=0.01)


@pytest.mark.parametrize(
    ("law", "peak_m", "time_s"), [("two-stage", 67.59, 199.95), ("linear", 68.74, 208.2)]
)
def test_lauria_as_published(law, peak_m, time_s):
    site = load_site(example_path("gravity-main-as-published"))
    heads = simulate(site, load_law(example_path(f"{law}-220s.law"))).nodes["valve_in"]
    assert heads.head_max_m == pytest.approx(peak_m, rel=0.05)
    assert heads.time_of_max_s == pytest.approx(time_s, abs=0.5)


def test_joukowsky():
    ends = {"id": "P", "from": "tank", "to": "end", "diameter": "0.5 m"}
    site = site_from_document(
        {
            "reservoir": [{"id": "tank", "head": "200 m"}, {"id": "out", "head": "0 m"}],
            "junction": [{"id": "end"}],
            "pipe": [ends | {"length": "1 km", "wave_speed": "1000 m/s", "friction": 0}],
            "valve": [ends | {"id": "V", "from": "end", "to": "out", "loss": [[1, 2 * 9.80665 * 200]]}],
        }
    )
    result = simulate(site, Law.from_points({"V": [(0, 1), (0, 0)]}))
    assert result.nodes["end"].head_max_m - 200 == pytest.approx(1000 * 1 / 9.80665, rel=1e-3)


def test_stepping_from_outside_equals_one_run(gravity_main):
    twin = Twin(gravity_main, time_step_s=0.01)
    whole = twin.run(
        motion_under_law(gravity_main, linear_law(gravity_main, ["V1"], 17)), 17, nodes=["valve_in"]
    )
    twin.reset()
    for second in range(1, 18):
        last = twin.advance(1, {"V1": 1 - 0.05 * second}, nodes=["valve_in"])
    assert last.heads_m["valve_in"] == pytest.approx(whole.traces.heads_m["valve_in"][-101:], abs=1e-6)


def test_the_actuator_slows_only_the_stage_that_is_too_fast(gravity_main):
    travel = motion_under_law(gravity_main, Law.from_points({"V1": [(0, 1), (1, 0.5), (21, 0.15)]}))["V1"]
    assert travel.time_s == pytest.approx([0, 5, 25])
