"""Pipes and junctions against closed forms."""

import math

import numpy as np
import pytest
from scipy.special import jn_zeros

from ariete_sim import Twin, example_path
from ariete_sim.site.liquid import Liquid
from ariete_sim.site.uncertainty import Variation
from ariete_sim.twin.grid.time_step import choose_time_step_s, round_trip_s
from ariete_sim.twin.network.friction import unsteady_terms
from ariete_sim.twin.simulation import simulate_motion
from ariete_sim.twin.steady_state import steady_state
from sim.tests.support.twin_lines import (
    G,
    area,
    drift_m,
    example,
    line,
    period_s,
    pipe,
    reservoir,
    shutting,
    valve,
    valved_line,
)

JOUKOWSKY_M = 1000 / G
EXAMPLES = sorted(
    path.stem for path in example_path("starter").parent.glob("*.toml") if ".law" not in path.name
)


@pytest.mark.parametrize("friction", ["steady", "unsteady"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_hold_their_heads_with_no_event(name, friction):
    site = example(name).with_tables(simulation={"friction": friction})
    held = tuple(inflow.model_copy(update={"schedule": inflow.schedule[:1]}) for inflow in site.inflows)
    running = tuple(pump.model_copy(update={"trip_at_s": None}) for pump in site.pumps)
    assert drift_m(Twin(site.model_copy(update={"inflows": held, "pumps": running}))) < 1e-6


@pytest.mark.parametrize("opening", [1, 0.43, 0.1500001, 0.15, 0])
def test_a_valve_may_start_anywhere(gravity_main, opening):
    assert drift_m(Twin(gravity_main, {"V1": opening})) < 1e-6


def test_reflection_and_transmission_at_a_junction():
    """A wave from pipe 1 passes on 2·Y₁/ΣY of itself, with Y = A/a, and doubles at a dead end."""
    pipes = [
        pipe("feed", "tank", "fork", 2400, 0.8, 1200),
        pipe("branch", "fork", "stub", 400, 0.3, 400),
        pipe("P", "fork", "end"),
    ]
    passed = 2 * (area(0.5) / 1000) / (area(0.8) / 1200 + area(0.3) / 400 + area(0.5) / 1000)
    site = valved_line(pipe=pipes, simulation={"cavitation": "none"})
    traces = Twin(site).run(shutting(), 3, nodes=["end", "fork", "stub"]).traces

    def rise(node, time_s):
        return (np.interp(time_s, traces.time_s, traces.heads_m[node]) - 200) / JOUKOWSKY_M

    assert [rise("end", 1), rise("fork", 0.9)] == pytest.approx([1, 0], abs=1e-9)
    assert [rise("fork", 1.5), rise("stub", 2.5)] == pytest.approx([passed, 2 * passed], rel=1e-9)
    assert rise("end", 2.5) == pytest.approx(1 + 2 * (passed - 1), rel=1e-9)


def test_a_loop_divides_the_flow_by_its_resistances():
    pipes = [pipe("near", "tank", "j", 500, friction=0.02), pipe("far", "j", "tank", 2000, friction=0.02)]
    steady = steady_state(
        line(reservoir=[reservoir("tank", 50)], junction=[{"id": "j", "demand": "300 L/s"}], pipe=pipes)
    )
    assert [steady.flows_m3s["near"], steady.flows_m3s["far"]] == pytest.approx([0.2, -0.1])
    assert steady.heads_m["j"] == pytest.approx(50 - 0.02 * 1000 * (0.2 / area(0.5)) ** 2 / (2 * G))


def colebrook_speed(slope, diameter, roughness, viscosity=1.0038e-6):
    """Colebrook's equation is explicit in the velocity."""
    shear = math.sqrt(2 * G * diameter * slope)
    return -2 * shear * math.log10(roughness / (3.7 * diameter) + 2.51 * viscosity / (diameter * shear))


OIL = {"density": "900 kg/m3", "viscosity": "2000 cSt", "vapour_pressure": "1 kPa abs"}


@pytest.mark.parametrize(
    ("friction", "liquid", "speed_m_s"),
    [
        ({"roughness": "0.25 mm"}, {}, colebrook_speed(0.01, 0.5, 0.25e-3)),
        ({"hazen_williams": 120}, {}, 0.8492 * 120 * (0.5 / 4) ** 0.63 * 0.01**0.54),
        ({"roughness": "0.25 mm"}, OIL, G * 0.01 * 0.5**2 / (32 * 2e-3)),  # Hagen and Poiseuille
    ],
)
def test_steady_friction(friction, liquid, speed_m_s):
    site = line(
        liquid=liquid,
        reservoir=[reservoir("a", 30), reservoir("b", 20)],
        pipe=[pipe("P", "a", "b", **friction)],
    )
    assert steady_state(site).flows_m3s["P"] / area(0.5) == pytest.approx(speed_m_s, rel=1e-3)
    assert drift_m(Twin(site)) < 1e-6


def packed_head_m(site, flow_m3s, reaches=200):
    """The peak at an end that shuts at once, with the friction factor found afresh at each point and step."""
    (main,), level_m = site.pipes, site.reservoirs[0].head_m
    flows = np.linspace(1e-9, 1.1 * flow_m3s, 500)
    factors = np.array([main.friction_factor(flow, site.liquid) for flow in flows])
    losses = factors * main.length_m / reaches / main.diameter_m * (flows / main.area_m2) ** 2 / (2 * G)
    impedance, peak_m = main.wave_speed_m_s / (G * main.area_m2), 0
    head = level_m - np.interp(flow_m3s, flows, losses) * np.arange(reaches + 1)
    flow = np.full(reaches + 1, flow_m3s)
    for _ in range(3 * reaches):
        push = impedance * flow - np.sign(flow) * np.interp(abs(flow), flows, losses)
        plus, minus = (head + push)[:-1], (head - push)[1:]
        plus, minus = np.r_[2 * level_m - minus[0], plus], np.r_[minus, plus[-1]]
        head, flow = (plus + minus) / 2, (plus - minus) / (2 * impedance)
        peak_m = max(peak_m, head[-1])
    return peak_m


@pytest.mark.parametrize("viscosity", ["1 cSt", "40 cSt", "100 cSt"])
def test_line_packing_follows_the_friction_of_the_slowing_flow(viscosity):
    site = valved_line(
        head=350,
        speed=20,
        liquid=OIL | {"viscosity": viscosity},
        pipe=[pipe("P", "tank", "end", 25_000, 0.3, roughness="0.045 mm")],
    )
    result = simulate_motion(site, shutting(), duration_s=75)
    assert result.head_max_m == pytest.approx(packed_head_m(site, result.flows_initial_m3s["P"]), rel=0.01)


def test_a_reservoir_that_breaks_a_limit_for_want_of_an_elevation_is_named():
    def warnings(**elevation):
        reservoirs = [{"id": "tank", "head": "800 m"} | elevation, reservoir("out", 760, 750)]
        end = {"id": "end", "elevation": "750 m"}
        site = valved_line(reservoir=reservoirs, junction=[end], limits={"max_pressure": "10 bar"})
        return " ".join(simulate_motion(site, {}).warnings)

    assert 'Reservoir "tank" has no elevation' in warnings()
    assert not warnings(elevation="795 m")


def test_a_line_opened_from_rest_reaches_its_steady_flow():
    site = valved_line(head=10, speed=5, pipe=[pipe("P", "tank", "end", roughness="0.25 mm")])
    opening = {"V": shutting(10)["V"]._replace(opening=np.array([0.0, 1.0]))}
    flow_m3s = simulate_motion(site, opening, duration_s=200, links=["V"]).traces.flows_m3s["V"]
    assert (flow_m3s[0], flow_m3s[-1]) == (0, pytest.approx(steady_state(site).flows_m3s["V"], rel=0.02))


def test_a_demand_follows_the_pressure_unless_it_is_fixed():
    tables = {
        "reservoir": [reservoir("tank", 50)],
        "valve": [valve("V", "tank", "in", loss=1)],
        "pipe": [pipe("P", "in", "town")],
        "junction": [{"id": "town", "elevation": "5 m", "demand": f"{area(0.5)} m3/s"}],
    }
    orifice = 2 * G * 45 - 1  # the K that passes 1 m/s at the steady pressure
    following = steady_state(line(**tables), {"V": 0.05})
    assert following.flows_m3s["P"] / area(0.5) == pytest.approx(math.sqrt(2 * G * 45 / (400 + orifice)))
    fixed = steady_state(line(**tables, simulation={"demands": "fixed"}), {"V": 0.05})
    assert fixed.heads_m["town"] == pytest.approx(50 - 400 / (2 * G))
    assert drift_m(Twin(line(**tables), {"V": 0})) < 1e-6


def test_the_wall_gives_the_wave_speed():
    assert example("relief-bench").pipes[0].wave_speed_m_s == pytest.approx(480, rel=0.005)


@pytest.mark.parametrize(
    ("celsius", "density", "viscosity", "sound_m_s", "vapour_pa"),
    [
        (5, 999.97, 1.518e-3, 1426.2, 872.6),
        (20, 998.21, 1.002e-3, 1482.3, 2339),
        (80, 971.79, 0.3544e-3, 1554.4, 47_414),
    ],
)
def test_water_against_the_steam_tables(celsius, density, viscosity, sound_m_s, vapour_pa):
    water = Liquid(temperature=f"{celsius} °C")
    found = water.density_kg_m3, water.viscosity_pa_s, water.bulk_modulus_pa, water.vapour_pressure_abs_pa
    assert found == pytest.approx((density, viscosity, density * sound_m_s**2, vapour_pa), rel=3e-3)


def test_laminar_unsteady_friction_damps_as_the_exact_solution_does():
    """In the thin-layer limit a wave of frequency ω decays at √(2νω)/D, far faster than 16ν/D²."""
    viscosity, diameter, frequency = 2e-5, 0.05, math.pi * 1000 / (2 * 50)
    liquid = OIL | {"viscosity": f"{viscosity} m2/s"}
    site = valved_line(
        liquid=liquid,
        simulation={"friction": "unsteady"},
        pipe=[pipe("P", "tank", "end", 50, diameter, roughness="0 mm")],
        valve=[valve("V", "end", "out", diameter, loss=1e5)],
    )
    traces = Twin(site).run(shutting(0.1), 4, nodes=["end"]).traces
    swings = [
        np.ptp(traces.heads_m["end"][(traces.time_s > t) & (traces.time_s < t + 0.21)]) for t in (1.7, 3.7)
    ]
    modes = jn_zeros(2, 4000) ** 2 * 4 * viscosity / diameter**2
    root = 1j * frequency
    for _ in range(50):  # s²·(1 + F(s)) = −ω², with Zielke's friction F summed over its modes
        root = (
            1j
            * frequency
            / np.sqrt(1 + 16 * viscosity / diameter**2 * (2 / root + np.sum(1 / (root + modes))))
        )
    assert math.log(swings[0] / swings[1]) / 2 == pytest.approx(-root.real, rel=0.03)
    assert -root.real == pytest.approx(math.sqrt(2 * viscosity * frequency) / diameter, rel=0.1)


@pytest.mark.parametrize("step_s", [1e-4, 1e-3, 1e-2])
def test_the_recursion_follows_vardy_and_browns_weight(step_s):
    site = valved_line(pipe=[pipe("P", "tank", "end", diameter=0.1)])
    viscosity, reynolds = site.liquid.kinematic_viscosity_m2_s, 1e5
    decay, gain = unsteady_terms(site.pipes[0], site.liquid, reynolds * viscosity / 0.1 * area(0.1), step_s)
    step, b_star = 4 * viscosity * step_s / 0.1**2, reynolds ** math.log10(15.29 / reynolds**0.0567) / 12.86
    ages = np.geomspace(2, 1 / (b_star * step), 20).round()
    weight = np.exp(-b_star * (ages + 0.5) * step) / (2 * np.sqrt(math.pi * (ages + 0.5) * step))
    assert (gain * decay ** ages[:, None]).sum(axis=1) / (4 * step) == pytest.approx(weight, rel=0.08)


@pytest.mark.parametrize("order", [1, -1])
def test_a_very_short_pipe_neither_collapses_the_step_nor_changes_the_answer(order):
    lengths = [999.7, 0.3][::order]
    split = valved_line(pipe=[pipe("a", "tank", "j", lengths[0]), pipe("b", "j", "end", lengths[1])])
    assert choose_time_step_s(split) > 0.9 * choose_time_step_s(valved_line())
    for closing_s in (0, 5):
        result, whole = (simulate_motion(site, shutting(closing_s)) for site in (split, valved_line()))
        assert result.head_max_m == pytest.approx(whole.head_max_m, abs=0.1)
    assert "rigid" in result.warnings[0]


def test_moved_wave_speeds_are_reported():
    site = valved_line(pipe=[pipe("a", "tank", "j", 1000), pipe("b", "j", "end", 230)])
    coarse, chosen = Twin(site, time_step_s=0.1).run({}, 1), Twin(site).run({}, 1)
    assert coarse.wave_speed_change_max == pytest.approx(0.15)
    assert '"b" was moved by +15.0%' in coarse.warnings[0]
    assert chosen.wave_speed_change_max <= 0.002


@pytest.mark.parametrize("simulation", [{}, {"time_step": "0.1 s"}])
def test_a_varied_wave_speed_is_exact(simulation):
    site = valved_line(simulation=simulation | {"cavitation": "none"})
    result = simulate_motion(
        site, shutting(), variation=Variation(wave_speed=1.003), duration_s=20, nodes=["end"]
    )
    assert result.head_max_m - 200 == pytest.approx(1.003 * JOUKOWSKY_M)
    assert period_s(result.traces.time_s, result.traces.heads_m["end"], 200) == pytest.approx(4 / 1.003)


def test_the_step_resolves_a_quick_closure_but_not_a_jump():
    assert simulate_motion(valved_line(), shutting(0.02), duration_s=1).time_step_s <= 0.002
    assert simulate_motion(valved_line(), shutting(0), duration_s=1).time_step_s > 0.01


def test_the_round_trip_of_a_network_is_its_longest_way():
    branches = [pipe(f"b{i}", "end", f"tip{i}", 100 * i) for i in range(1, 6)]
    assert round_trip_s(valved_line(pipe=[pipe("P", "tank", "end"), *branches])) == pytest.approx(3)


def test_a_summit_between_grid_points_is_not_missed():
    site = valved_line(pipe=[pipe("P", "tank", "end", profile=[["333 m", "150 m"], ["700 m", "-20 m"]])])
    result = Twin(site, time_step_s=0.1).run(shutting(), 4)
    assert (result.envelope.elevation_m.max(), result.envelope.elevation_m.min()) == (150, -20)
    assert (result.envelope.head_min_m - result.envelope.elevation_m).min() == pytest.approx(-10.11, abs=0.01)
    assert "vapour pressure" in result.warnings[0]


def test_a_chosen_duration_outlasts_a_long_cavity():
    """At 10 m/s into 10 m of head, the column takes about 2·V·L/(g·H) = 100 s to come back."""
    result = simulate_motion(valved_line(head=10, speed=10), shutting(), nodes=["end"])
    returned = result.traces.time_s[(result.traces.time_s > 5) & (result.traces.heads_m["end"] > 500)]
    assert returned[0] == pytest.approx(2 * 10 * 1000 / (G * 20.11), rel=0.05)


def test_volume_is_conserved_through_cavities():
    """More is drawn from a sealed pipe than it can give without boiling, and then put back with 10 L over."""
    schedule = [[0, 0], [0.1, -1], [1, -1], [1.1, 0], [5, 0], [5.1, 1], [6.05, 1], [6.15, 0]]
    site = valved_line(
        head=20,
        simulation={"friction": "unsteady"},
        pipe=[pipe("P", "in", "end")],
        valve=[valve("V", "tank", "in", loss=1, opening=0), valve("W", "end", "out", loss=1, opening=0)],
        inflow=[{"id": "ram", "node": "end", "flow": "200 L/s", "schedule": schedule}],
    )
    result = Twin(site, time_step_s=0.025).run({}, 3000, nodes=["in", "end"])
    assert "column separates" in result.warnings[0]
    rise_m = np.mean([heads[-8000:] for heads in result.traces.heads_m.values()]) - 20
    assert rise_m * G * area(0.5) * 1000 / 1000**2 == pytest.approx(0.01, rel=0.002)


def test_a_slam_at_a_narrow_stub_shows_the_stubs_own_surge():
    pipes = [pipe("main", "tank", "j", 5000), pipe("stub", "j", "end", 20, 0.25)]
    result = simulate_motion(valved_line(pipe=pipes), shutting(), duration_s=1)
    assert result.head_max_m - 200 == pytest.approx(4 * JOUKOWSKY_M, rel=1e-3)
