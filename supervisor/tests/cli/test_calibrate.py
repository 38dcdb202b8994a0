from pathlib import Path

import numpy as np
import pytest

from ariete_sim import example_path, load_site

LAW = "[stroke]\nV1 = [[0, 1], [5.7, 0.435], [30, 0.15]]\n"


@pytest.fixture
def line(ariete):
    """A site, a law, and `true.csv` from a line whose waves are 15% slower and whose sensor is 9 m up."""
    text = example_path("gravity-main").read_text().replace('elevation = "0 m"', 'elevation = "9 m"', 1)
    Path("site.toml").write_text(text)
    Path("true.toml").write_text(text.replace("1000 m/s", "850 m/s"))
    Path("law.toml").write_text(LAW)
    ariete("simulate", "true.toml", "--law", "law.toml", "--csv", "true.csv")
    return np.genfromtxt("true.csv", delimiter=",", names=True, deletechars="")


def test_a_logger_file_gives_an_updated_site_and_a_report(ariete, line):
    time_s = np.arange(0, 50, 0.04)
    head_m = np.interp(time_s - 12, line["time_s"], line["valve_in.head_m"])
    bar = (
        (head_m - 9) * 998.2 * 9.80665 / 1e5 + 1.01325 + np.random.default_rng(0).normal(0, 0.05, len(time_s))
    )
    rows = [f"13/03/2024 10:00:{t:05.2f};{p:.2f}".replace(".", ",") for t, p in zip(time_s, bar, strict=True)]
    Path("<log>.csv").write_text("Data;Pressão (bara)\n" + "\n".join(rows), encoding="utf-16")
    flags = ["--law", "law.toml", "--node", "valve_in", "-o", "site.toml", "--report", "fit.html", "--json"]
    found = ariete("calibrate", "site.toml", "<log>.csv", *flags).json
    assert found["wave_speed_factor"] == pytest.approx(0.85, rel=0.005)
    assert found["time_offset_s"] == pytest.approx(12, abs=0.05)
    assert found["rms_after_m"] == pytest.approx(0.51, rel=0.1)
    assert found["rms_before_m"] > 2
    assert load_site("site.toml").pipes[0].wave_speed_m_s == pytest.approx(850, rel=0.005)
    assert "# A 900 m gravity main" in Path("site.toml").read_text()
    assert "&lt;log&gt;.csv" in Path("fit.html").read_text()


def test_our_own_csv_is_matched_to_its_nodes(ariete, line):
    flags = ["--law", "law.toml", "--node", "valve_in", "--node", "valve_out", "--hold", "friction"]
    told = ariete("calibrate", "site.toml", "true.csv", *flags).out
    assert "Wave speed factor 0.8500" in " ".join(told.split())
    assert "Friction" not in told


def test_a_stations_recording_brings_its_own_motion(ariete, line):
    ariete("rehearse", "true.toml", "--law", "law.toml", "--csv", "stroke.csv")
    found = ariete("calibrate", "site.toml", "stroke.csv", "--node", "valve_in", "--json").json
    assert found["wave_speed_factor"] == pytest.approx(0.85, rel=0.005)
    assert found["friction_factor"] == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--law"),
        (["--law", "law.toml", "--hold", "speed"], "--hold"),
        (["--law", "law.toml", "--channel", "V1.flow"], "--channel"),
        (["--law", "law.toml", "--friction", "fast"], "unsteady"),
        (["--law", "law.toml", "-o", "true.csv"], "would be overwritten"),
    ],
)
def test_refusals(ariete, line, flags, cause):
    refused = ariete("calibrate", "site.toml", "true.csv", "--node", "valve_in", *flags)
    assert refused.status == 2
    assert cause in refused.err


def test_the_measured_trace(ariete, measured_trace):
    """Bergant and Simpson give 1319 m/s for their rig. With unsteady friction the twin's late pulses come early,
    which draws the search to far slower waves.
    """
    text = example_path("copper-rig").read_text()
    Path("rig.toml").write_text(text.replace("= 0.034", "= 0.024").replace("4296", "159.5"))
    flags = ["--law", example_path("copper-rig-9ms.law"), "--node", "valve_in", "--reference", "absolute"]
    found = ariete("calibrate", "rig.toml", measured_trace, *flags, "--friction", "unsteady", "--json").json
    assert found["wave_speed_factor"] == pytest.approx(1, abs=0.07)
    assert found["rms_after_m"] < found["rms_before_m"]
    assert "friction" in found["undetermined"]
