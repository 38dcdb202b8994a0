"""The rewritten site runs as the fitted twin ran, however its pipes and valves are stated."""

import numpy as np
import pytest

from ariete_sim import example_path
from ariete_sim.actuators.motion import Travel
from ariete_sim.calibration.results import Calibration, Estimate
from ariete_sim.calibration.site_update import calibrated_site_text, with_simulation
from ariete_sim.io.toml import parse_toml
from ariete_sim.site import site_from_document
from ariete_sim.site.uncertainty import Variation
from ariete_sim.twin.simulation import simulate_motion
from ariete_sim.twin.steady_state import steady_state

SITE = """# Surveyed in May.
reservoir = [{{ id = "tank", head = "60 m" }}, {{ id = "outlet", head = "40 m" }}]
junction = [{{ id = "end" }}]

[[valve]]
id = "V1"  # the old one
from = "end"
to = "outlet"
diameter = "200 mm"
{valve}

[[pipe]]
id = "main"
from = "tank"
to = "end"
length = "900 m"
diameter = "200 mm"
{pipe}

[limits]  # from the maker
max_pressure = "16 bar"
"""
PIPE, VALVE = (
    'wave_speed = "3300 ft/s"  # a guess\nfriction = 0.02',
    "loss = [\n  [0.5, 900],  # measured\n  [1, 200],\n]",
)
MOTION = {"V1": Travel(np.array([0.0, 6.0]), np.array([1.0, 0.0]))}


def site_of(text):
    return site_from_document(parse_toml(text, "site"))


def rewritten(text, variation, undetermined=()):
    values = {name: getattr(variation, name) for name in ("wave_speed", "friction", "valve_loss")}
    estimates = {
        name: Estimate(value, value, value, name not in undetermined) for name, value in values.items()
    }
    flows_m3s = steady_state(site_of(text), variation=variation).flows_m3s
    return calibrated_site_text(text, Calibration(estimates, 0, 0, 0, 0, {}, flows_m3s, ()))


def heads_m(text, variation):
    site = site_of(text).with_tables(simulation={"cavitation": "none"})
    traces = simulate_motion(site, MOTION, variation=variation, duration_s=20, nodes=["end"]).traces
    return np.interp(np.linspace(0, 19, 500), traces.time_s, traces.heads_m["end"])


@pytest.mark.parametrize("variation", [Variation(0.87, 1.3, 0.8), Variation(1.1, 0.5, 1.2)])
@pytest.mark.parametrize(
    ("pipe", "valve"),
    [
        (PIPE, VALVE),
        ('wall = { material = "steel", thickness = "6 mm" }  # new\nroughness = "0.1 mm"', "cv = 120"),
        (
            'hazen_williams = 120\n[pipe.wall]\nmaterial = "pvc"\nthickness = "9 mm"',
            "kv = [[0.5, 30], [1, 110]]",
        ),
        (PIPE, 'curve = "globe"'),
        (PIPE, 'curve = "equal-percentage"\nloss = 150'),
    ],
)
def test_the_new_site_is_the_fitted_line(pipe, valve, variation):
    text = SITE.format(pipe=pipe, valve=valve)
    new = rewritten(text, variation)
    written_m, fitted_m = heads_m(new, Variation()), heads_m(text, variation)
    assert written_m[0] == pytest.approx(fitted_m[0], abs=1e-3)
    # Another roughness gives the same loss at the steady flow, but not quite at others.
    assert written_m == pytest.approx(fitted_m, abs=0.02 * np.ptp(fitted_m) if "roughness" in pipe else 0.02)
    assert all(line.partition("#")[2] in new for line in text.splitlines())


def test_a_stated_step_does_not_round_the_new_wave_speed():
    text = SITE.format(pipe=PIPE, valve=VALVE) + '[simulation]\ntime_step = "100 ms"\n'
    site = site_of(rewritten(text, Variation(0.95)))
    assert site.pipes[0].wave_speed_m_s == pytest.approx(0.95 * 3300 * 0.3048)
    assert site.pipes[0].travel_time_s / site.simulation.time_step_s == pytest.approx(9, abs=1e-3)


def test_only_what_was_fitted_changes():
    text = SITE.format(pipe=PIPE, valve=VALVE)
    assert rewritten(text, Variation(1.1)) == text.replace("3300 ft/s", "3630 ft/s")


def test_what_is_not_determined_keeps_the_sites_value():
    text = SITE.format(pipe=PIPE, valve=VALVE)
    new = rewritten(text, Variation(1.1, 3, 0.5), undetermined=("friction", "valve_loss"))
    assert new == text.replace("3300 ft/s", "3630 ft/s")


def test_pipes_in_inline_tables():
    text = example_path("rising-main").read_text()
    text = text.replace('wave_speed = "1215 m/s"', 'wall = { material = "steel", thickness = "4 mm" }', 1)
    for old, new in zip(
        site_of(text).pipes, site_of(rewritten(text, Variation(0.9, 1.1))).pipes, strict=True
    ):
        assert (new.wave_speed_m_s, new.friction) == pytest.approx(
            (0.9 * old.wave_speed_m_s, 1.1 * old.friction), rel=1e-5
        )


def test_the_model_that_was_fitted_is_written_too():
    text = with_simulation(SITE.format(pipe=PIPE, valve=VALVE), {"friction": "unsteady", "cavitation": None})
    assert (site_of(text).simulation.friction, site_of(text).simulation.cavitation) == ("unsteady", "gas")
