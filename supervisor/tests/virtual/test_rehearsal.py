"""The main job, with the real firmware under real MicroPython."""

import numpy as np
import pytest

from ariete import rehearse
from ariete_sim import Law

BEST_30_S = Law.from_points({"V1": [(0, 1), (5.7, 0.435), (30, 0.15)]})


def test_the_firmware_does_what_the_twin_predicts_and_repeats_it(gravity_main, program):
    program("micropython")
    first, second = rehearse(gravity_main, BEST_30_S), rehearse(gravity_main, BEST_30_S)
    assert first.interpreter.startswith("MicroPython")
    assert first.head_max_measured_m == pytest.approx(62.6, rel=0.02)
    assert first.head_max_measured_m == pytest.approx(first.head_max_predicted_m, rel=0.02)
    assert first.law_error_max <= 0.01
    assert first.recording.openings["V1"][-1] == 0
    assert np.array_equal(
        first.recording.pressure_high_pa["upstream"], second.recording.pressure_high_pa["upstream"]
    )


def test_without_micropython_it_runs_under_cpython_and_says_so(gravity_main, monkeypatch):
    monkeypatch.setenv("ARIETE_MICROPYTHON", "cpython")
    run = rehearse(gravity_main, BEST_30_S)
    assert run.interpreter.startswith("CPython")
    assert run.head_max_measured_m == pytest.approx(62.6, rel=0.02)


def test_an_opening_law_is_rehearsed_even_on_a_locked_station(gravity_main):
    site = gravity_main.with_tables(station={"locked": True, "modbus": {"writers": ["192.0.2.1"]}})
    run = rehearse(site, Law.from_points({"V1": [(0, 0.15), (9, 1)]}))
    assert run.recording.openings["V1"][-1] == 1
    assert run.law_error_max <= 0.01


def test_the_demo_writes_a_report_that_loads_nothing(ariete, tmp_path):
    outcome = ariete("demo", "--json")
    assert outcome.json["linear_m"] == pytest.approx(91.3, rel=0.01)
    assert outcome.json["measured_m"] < outcome.json["limit_m"]
    report = (tmp_path / "ariete-demo.html").read_text()
    assert report.count("<svg") >= 4
    assert "http" not in report
