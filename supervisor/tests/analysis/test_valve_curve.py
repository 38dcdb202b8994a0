import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

from ariete.analysis.uncertainty import SCATTER, Accuracy, Budget
from ariete.analysis.valve_curve_fit import InstrumentAccuracies, Run, derive_curve, flow_past_disc
from ariete.analysis.velocity_profile import profile_flow
from ariete_sim import InputError, example_path, load_site
from ariete_sim.actuators.motion import Travel
from ariete_sim.io.csv import write_csv
from ariete_sim.site import site_from_document
from ariete_sim.twin.simulation import simulate_motion

DENSITY, AREA_M2 = 998.2, math.pi * 0.1**2 / 4
EXACT = InstrumentAccuracies(Accuracy(), Accuracy(), Accuracy(), Accuracy())
DOWN_AND_UP = np.abs(np.linspace(-1, 1, 2000))


def capacity(opening):
    """1/√K of a valve that shuts at 0.1 and has a corner at 0.5."""
    return np.interp(opening, [0.1, 0.5, 1], [0, 0.2, 1.2])


def stroke(opening, chance=None):
    """The valve in a line with 3 bar across it all and a loss factor of 10."""
    speed_m_s = capacity(opening) * np.sqrt(6e5 / DENSITY / (1 + 10 * capacity(opening) ** 2))
    upstream_pa = 4e5 - 10 * DENSITY * speed_m_s**2 / 2
    run = Run(opening, speed_m_s * AREA_M2, upstream_pa, np.full(len(opening), 1e5))
    sigmas = (1e-3, 2e-4, 3e3, 3e3)
    return (
        Run(*(v + chance.normal(0, s, len(v)) for v, s in zip(run, sigmas, strict=True))) if chance else run
    )


def misses(curve, truth=capacity):
    """Each row's error over its expanded uncertainty."""
    return np.array([abs(truth(row.position) / row.capacity - 1) / row.budget.expanded for row in curve.rows])


def test_a_point_worked_by_hand():
    """2 m/s and 10 kPa give K = 5.009. Limits of 1% in flow and 100 Pa in 10 kPa give u(c) = 0.645%."""
    run = Run(np.ones(50), np.full(50, 2 * AREA_M2), np.full(50, 1e4))
    curve = derive_curve(
        [run], "opening", 0.1, instruments=EXACT._replace(pressure=Accuracy(100), flow=Accuracy(0, 0.01))
    )
    (row,) = curve.rows
    assert row.budget.combined == pytest.approx(0.006455, rel=1e-3)
    assert curve.interval(row) == pytest.approx((5.009, 4.885, 5.138), abs=1e-3)


def test_the_coverage_factor_follows_students_table():
    assert Budget({SCATTER: 1.0}, 4).coverage_factor == pytest.approx(2.78, abs=0.01)
    assert Budget({SCATTER: 1.0, "flow": 1.0}, 4).coverage_factor == pytest.approx(
        2.12, abs=0.01
    )  # 16 degrees


def test_a_hundred_noisy_cycles_recover_the_curve_with_no_help_from_the_instruments_limits():
    chance = np.random.default_rng(0)
    curve = derive_curve([stroke(DOWN_AND_UP, chance) for _ in range(100)], "opening", 0.1, instruments=EXACT)
    assert len(curve.rows) >= 18
    assert misses(curve).max() < 1
    assert np.median([row.budget.expanded for row in curve.rows]) < 0.01
    assert curve.shut_at == pytest.approx(0.1, abs=0.005)


def test_instruments_wrong_within_their_limits_are_covered_nineteen_times_in_twenty():
    chance, found = np.random.default_rng(1), []
    for _ in range(40):
        run, (a, b, c, d) = stroke(DOWN_AND_UP[:1000], chance), chance.uniform(-1, 1, 4)
        run = Run(
            run.position + 0.005 * a,
            run.flow_m3s * (1 + 0.01 * b),
            run.upstream_pa + 1e3 * c,
            run.downstream_pa + 250 * d,
        )
        found += misses(derive_curve([run], "opening", 0.1)).tolist()
    assert np.mean(np.array(found) < 1) >= 0.95
    assert np.quantile(found, 0.95) > 0.6


def test_backlash_shows_as_hysteresis():
    run = stroke(DOWN_AND_UP)._replace(position=DOWN_AND_UP + 0.01 * np.sign(np.gradient(DOWN_AND_UP)))
    row = derive_curve([run], "opening", 0.1, instruments=EXACT).rows[4]
    assert row.budget.terms["hysteresis"] == pytest.approx(0.5 * 0.01 / row.capacity / math.sqrt(3), rel=0.1)


def test_a_test_in_steps_and_in_reverse():
    run = stroke(np.repeat([1, 0.825, 0.6, 0.33], 300), np.random.default_rng(2))
    for each in (run, Run(run.position, -run.flow_m3s, run.downstream_pa, run.upstream_pa)):
        assert misses(derive_curve([each], "opening", 0.1)).max() < 1


def test_swapped_sensors_are_refused():
    run = stroke(DOWN_AND_UP)
    with pytest.raises(InputError, match="which pressure is upstream"):
        derive_curve(
            [run._replace(upstream_pa=run.downstream_pa, downstream_pa=run.upstream_pa)], "opening", 0.1
        )


def test_a_relief_valves_curve_comes_back_from_the_twin_and_goes_into_a_site():
    site = load_site(example_path("relief-bench"))
    (valve,) = site.relief_valves
    motion = {"V1": Travel(np.array([0, 1.0]), np.array([1.0, 0]))}
    traces = simulate_motion(site, motion, duration_s=1.2, nodes=[valve.node], devices=[valve.id]).traces
    lift_m, inlet_m3s = (traces.devices[valve.id][name] for name in ("lift_m", "flow_m3s"))
    flow_m3s = flow_past_disc(traces.time_s, inlet_m3s, lift_m, valve.diameter_m)
    curve = derive_curve(
        [Run(lift_m, flow_m3s, traces.heads_m[valve.node] * DENSITY * 9.80665)], "lift", 0.009
    )
    assert len(curve.rows) >= 19
    assert misses(curve, lambda lift_m: np.interp(lift_m, *np.array(valve.discharge_curve).T)).max() < 1
    document = site.document()
    document["relief_valve"][0] |= tomllib.loads(curve.toml())
    lifts_m, cds = np.array(site_from_document(document).relief_valves[0].discharge_curve).T
    assert np.interp(0.002, lifts_m, cds) == pytest.approx(0.54, rel=0.01)


def test_a_cd_that_falls_is_levelled_for_the_site():
    lift_m = np.repeat([1e-3, 2e-3, 3e-3], 10)
    run = Run(lift_m, np.repeat([0.3, 0.62, 0.6], 10) * AREA_M2 * np.sqrt(2e5 / DENSITY), np.full(30, 1e5))
    cds = [cd for _, cd in tomllib.loads(derive_curve([run], "lift", 0.1).toml())["discharge"]]
    assert cds == pytest.approx([0.3, 0.61, 0.61], abs=0.005)


@pytest.mark.parametrize(
    ("shape", "mean_over_centre"),
    [(lambda r: 1 - r**2, 1 / 2), (lambda r: (1 - abs(r)) ** (1 / 7), 49 / 60), (lambda r: 1 - r**6, 3 / 4)],
)
@pytest.mark.parametrize(
    "shares", [np.linspace(0, 1, 11), np.linspace(-0.95, 0.95, 14), np.linspace(0, 0.98, 40)]
)
def test_profiles_with_known_flows(shape, mean_over_centre, shares):
    flow_m3s, budget = profile_flow(0.05 * shares, 3 * shape(shares), 0.1, Accuracy(), Accuracy())
    error = abs(flow_m3s[0] / (3 * mean_over_centre * AREA_M2) - 1)
    assert error < 0.015
    assert error <= budget.expanded + 1e-12 < 0.05


def test_a_lopsided_profile_is_uncertain():
    shares = np.linspace(-0.9, 0.9, 19)
    assert (
        profile_flow(0.05 * shares, (1 - shares**2) * (1 + 0.3 * shares), 0.1).budget.largest == "asymmetry"
    )


def test_the_profile_command(ariete):
    rows = "".join(f"{r};{2 - r**2 / 1250:.4f}\n".replace(".", ",") for r in range(0, 51, 10))
    Path("piv.csv").write_text("r (mm);v (m/s)\n" + rows)
    assert ariete("profile", "piv.csv", "--diameter", "100mm", "--json").json["flow_m3s"] == pytest.approx(
        AREA_M2
    )
    assert "outside a bore" in ariete("profile", "piv.csv", "--diameter", "50mm").err


@pytest.fixture
def valve_test(ariete):
    run = stroke(DOWN_AND_UP, np.random.default_rng(3))
    columns = {
        "t (s)": np.arange(2000) / 10,
        "Opening (%)": 100 * run.position,
        "Q (L/s)": 1000 * run.flow_m3s,
    }
    columns |= {"PT1 (bar)": run.upstream_pa / 1e5, "PT2 (bar)": run.downstream_pa / 1e5}
    columns |= {f"v{mm} (m/s)": 2 * run.flow_m3s / AREA_M2 * (1 - (mm / 50) ** 2) for mm in (0, 20, 40)}
    write_csv("test.csv", columns)
    return lambda *flags: ariete("curve", "test.csv", "--diameter", "100mm", *flags)


@pytest.mark.parametrize(
    "flags",
    [
        ["--downstream", "PT2", "--pressure-accuracy", "0.01bar", "--flow-accuracy", "0.5%+0.01L/s"],
        ["--downstream", "1 bar", "--velocity", "v0=0mm", "--velocity", "v20=20mm", "--velocity", "v40=40mm"],
    ],
)
def test_the_curve_command_writes_what_a_site_takes(valve_test, gravity_main, flags):
    rows = valve_test(
        "--upstream", "PT1", *flags, "-o", "keys.toml", "--report", "curve.html", "--json"
    ).json["rows"]
    assert all(row["low"] < capacity(row["opening"]) ** -2 < row["high"] for row in rows)
    document = gravity_main.document()
    document["valve"][0] |= tomllib.loads(Path("keys.toml").read_text())
    measured = site_from_document(document).valves[0].capacity_curve()
    assert np.interp([0.3, 0.7], *measured) == pytest.approx([0.1, 0.6], rel=0.02)
    assert "K against opening" in Path("curve.html").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--upstream"),
        (["--upstream", "PT1"], "--downstream"),
        (["--upstream", "PT1", "--downstream", "PT1"], "--downstream"),
        (["--upstream", "PT1", "--downstream", "PT2", "--position", "lift"], "--position"),
        (["--upstream", "PT1", "--downstream", "PT2", "--flow-accuracy", "1"], "--flow-accuracy"),
        (["--diameter", "0mm"], "--diameter"),
    ],
)
def test_the_curve_command_asks(valve_test, flags, cause):
    refused = valve_test(*flags)
    assert refused.status == 2
    assert cause in refused.err
