"""Each valve, pump and device against an independent answer."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ariete_sim import InputError, Twin, simulate
from ariete_sim.site import site_from_document
from ariete_sim.twin.simulation import simulate_motion
from ariete_sim.twin.steady_state import steady_state
from sim.tests.support.twin_lines import (
    DENSITY,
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

ATMOSPHERE, GAS, KELVIN = 101_325, 287, 293.15


def flow_through(opening, drop_m=10, **keys):
    site = valved_line(head=drop_m, valve=[valve("V", "end", "out", 0.1, **keys)])
    return steady_state(site, {"V": opening}).flows_m3s["V"]


def test_kv_and_cv_mean_what_the_standards_say():
    bar_m = 1e5 / (DENSITY * G)
    assert flow_through(1, bar_m, kv=100) * 3600 == pytest.approx(100, rel=1e-3)
    gpm = flow_through(0.5, bar_m * 0.0689476, cv=[[0, 0], [0.5, 40], [1, 100]]) / 6.30902e-5
    assert gpm == pytest.approx(40, rel=1e-3)


@pytest.mark.parametrize(
    ("curve", "opening", "share"),
    [
        ("linear", 0.3, 0.3),
        ("equal-percentage", 0.5, 50**-0.5),
        ("quick-opening", 0.36, 0.6),
        ("butterfly", 0.5, (0.25 / 20) ** 0.5),
        ("gate", 0.25, (0.15 / 17) ** 0.5),
        ("globe", 0.5, (9 / 36) ** 0.5),
        ("ball", 50 / 90, (0.05 / 17.3) ** 0.5),
    ],
)
def test_named_curves(curve, opening, share):
    assert flow_through(opening, curve=curve, loss=4) == pytest.approx(
        share * area(0.1) * math.sqrt(2 * G * 10 / 4)
    )


@pytest.mark.parametrize(
    "valves",
    [
        [valve(name, "end", "out", 0.5 / 2**0.5, loss=4000) for name in "VW"],  # in parallel
        [valve("V", "end", "between", loss=1000), valve("W", "between", "out", loss=3000)],  # in series
    ],
)
def test_two_valves_moved_together_act_as_one(valves):
    one = valved_line(valve=[valve("V", "end", "out", loss=4000)])
    heads = [
        Twin(site).run(motion, 10, nodes=["end"]).traces.heads_m["end"]
        for site, motion in ((one, shutting(3)), (valved_line(valve=valves), shutting(3) | shutting(3, "W")))
    ]
    assert heads[1] == pytest.approx(heads[0], abs=0.02)


def test_a_check_valve_locks_the_surge_in():
    site = valved_line(pipe=[pipe("P", "in", "end")], check_valve=[valve("C", "tank", "in", loss=0.01)])
    site = site.with_tables(simulation={"cavitation": "none"})
    traces = Twin(site).run(shutting(), 10, nodes=["end"], links=["C"]).traces
    assert traces.heads_m["end"][1:] == pytest.approx(200 + 1000 / G, abs=0.01)
    assert traces.flows_m3s["C"].min() > -1e-9


def swing(device, **tables):
    result = simulate_motion(valved_line(**tables), shutting(), nodes=["end"], devices=[device])
    return result, result.traces.time_s, result.traces.devices[device]


def test_a_surge_tank_swings_as_a_rigid_column_does():
    """T = 2π·√(L·As/(g·A)) and Z = V·√(L·A/(g·As)). The chosen duration must be long enough to show it."""
    result, time_s, tank = swing("T", surge_tank=[{"id": "T", "node": "end", "diameter": "2 m"}])
    period, amplitude = math.tau * math.sqrt(1000 * 16 / G), math.sqrt(1000 / (G * 16))
    assert tank["level_m"] == pytest.approx(200 + amplitude * np.sin(math.tau * time_s / period), abs=0.005)
    assert result.devices["T"]["level_min_m"] == pytest.approx(200 - amplitude, abs=0.001)


def test_a_throttled_tank_spills_and_empties():
    tank = {"id": "T", "node": "end", "diameter": "2 m", "floor": "199.5 m", "top": "201 m"}
    result, _, _ = swing("T", surge_tank=[tank])
    # Energy: the column still has V² − g·As·z²/(L·A) at the brim, and a steady 1 m then stops it.
    assert result.devices["T"]["volume_spilled_m3"] == pytest.approx(
        area(0.5) * (1000 - 16 * G) / (2 * G), rel=0.005
    )
    assert (result.devices["T"]["level_max_m"], result.devices["T"]["level_min_m"]) == pytest.approx(
        (201, 199.5)
    )
    assert ["runs empty" in result.warnings[0], "spills" in result.warnings[1]] == [True, True]


def test_an_air_vessel_follows_the_rigid_column_equations():
    losses = {"connection_diameter": "0.25 m", "loss": 1, "inflow_loss": 8}
    vessel = {"id": "A", "node": "end", "volume": "40 m3", "gas_volume": "20 m3"} | losses
    _, time_s, found = swing("A", head=30, air_vessel=[vessel])
    absolute = 30 + ATMOSPHERE / (DENSITY * G)

    def rates(_, state):
        speed, gas = state
        loss = (8 if speed > 0 else 1) * 16 * speed * abs(speed) / (2 * G)
        return G / 1000 * (absolute - absolute * (20 / gas) ** 1.2 - loss), -speed * area(0.5)

    expected = solve_ivp(rates, (0, time_s[-1]), (1, 20), t_eval=time_s, rtol=1e-8).y[1]
    assert found["gas_volume_m3"] == pytest.approx(expected, abs=0.02 * np.ptp(expected))


def stopping_pump(head, flow=0.1, schedule=((0, 1), (0, 0)), diameter=0.5, **devices):
    inflow = {"id": "pump", "node": "in", "flow": f"{flow} m3/s", "schedule": schedule}
    pipes = [pipe("P", "in", "tank", diameter=diameter)]
    return line(reservoir=[reservoir("tank", head)], pipe=pipes, inflow=[inflow], **devices)


def test_a_feed_tank_gives_what_the_column_needs_to_stop():
    tank = {"id": "F", "node": "in", "diameter": "10 m", "level": "8 m"}
    result = Twin(stopping_pump(10, feed_tank=[tank])).run({}, 40, devices=["F"])
    speed = 0.1 / area(0.5)
    assert result.devices["F"]["volume_given_m3"] == pytest.approx(0.1 * speed * 1000 / (2 * G * 2), rel=0.01)
    assert result.traces.devices["F"]["flow_m3s"].max() < 1e-9


def published_air_flow(ratio, inlet, outlet):
    """Rodrigues's four formulas, as printed."""
    if ratio <= 0.528:
        return 0.686 * inlet * ATMOSPHERE / math.sqrt(GAS * KELVIN)
    if ratio <= 1:
        return inlet * math.sqrt(7 * ATMOSPHERE**2 / (GAS * KELVIN) * (ratio**1.4286 - ratio**1.7143))
    if ratio < 1.894:
        return (
            -outlet * ratio * ATMOSPHERE * math.sqrt(7 / (GAS * KELVIN) * (ratio**-1.4286 - ratio**-1.7143))
        )
    return -0.686 * outlet * ratio * ATMOSPHERE / math.sqrt(GAS * KELVIN)


def air_history(*valves):
    site = stopping_pump(
        20, 0.2, air_valve=[{"id": f"A{i}", "node": "in"} | keys for i, keys in enumerate(valves)]
    )
    result = Twin(site).run({}, 30, nodes=["in"], devices=["A0"])
    ratio = 1 + result.traces.heads_m["in"] * DENSITY * G / ATMOSPHERE
    return result, ratio, result.traces.devices["A0"]


def test_an_air_valve_passes_through_all_four_regimes():
    regimes = set()
    for inlet, outlet in ((0.012, 0.005), (0.06, 0.05)):
        keys = {"diameter": f"{inlet} m", "outlet_diameter": f"{outlet} m", "outflow_coefficient": 0.7}
        result, ratio, air = air_history(keys)
        has_air = air["air_volume_m3"] > 0
        expected = [published_air_flow(r, 0.6 * area(inlet), 0.7 * area(outlet)) for r in ratio[has_air]]
        assert air["air_flow_kg_s"][has_air] == pytest.approx(expected, rel=0.003)
        mass = air["air_flow_kg_s"].cumsum() * result.time_step_s
        assert ratio * ATMOSPHERE * air["air_volume_m3"] == pytest.approx(mass * GAS * KELVIN, abs=1e-3)
        regimes |= set(np.digitize(ratio[has_air], [0.528, 1, 1.894]))
    assert regimes == {0, 1, 2, 3}


def test_an_air_valve_opens_and_shuts_in_its_own_times():
    result, ratio, air = air_history({"diameter": "60 mm", "opening_time": "2 s", "closing_time": "0.5 s"})
    time_s, full = result.traces.time_s, [published_air_flow(r, *[0.6 * area(0.06)] * 2) for r in ratio]
    share, turned = air["air_flow_kg_s"] / full, np.flatnonzero((ratio > 1) & (time_s > 0))[0] - 1
    assert np.interp([0.5, 1.5, 3], time_s, share) == pytest.approx([0.25, 0.75, 1], abs=0.01)
    assert np.interp([0.25, 0.6], time_s - time_s[turned], share) == pytest.approx([0.5, 0], abs=0.01)
    assert "air is still in the line" in result.warnings[-1]


def test_one_way_air_valves():
    breaker, vent = {"diameter": "60 mm", "direction": "in"}, {"diameter": "5 mm", "direction": "out"}
    assert air_history(breaker)[2]["air_flow_kg_s"].min() == 0
    assert air_history(vent)[2]["air_volume_m3"].max() == 0
    combined = air_history({"diameter": "60 mm", "outlet_diameter": "5 mm"})[1]
    assert air_history(breaker, vent)[1] == pytest.approx(combined, abs=1e-3)


def bench(flow="26 L/min", **relief):
    document = example("relief-bench").document()
    document["inflow"][0]["flow"] = flow
    document["relief_valve"][0] |= relief
    return site_from_document(document)


def test_the_bench_settles_at_its_measured_overpressure_and_published_lift():
    result = simulate_motion(
        bench(), shutting(0.004, "V1"), duration_s=2, nodes=["relief_in"], devices=["PSV"]
    )
    disc, pressure_pa = result.traces.devices["PSV"], result.traces.heads_m["relief_in"][-1] * DENSITY * G
    assert result.devices["PSV"]["overpressure_final"] == pytest.approx(0.35, abs=0.015)
    assert disc["lift_m"][-1] == pytest.approx(3.54e-3, rel=0.005)
    force = (pressure_pa - 0.3e5) * area(0.009) + DENSITY * (26e-3 / 60) ** 2 / area(0.009)
    assert disc["lift_m"][-1] == pytest.approx(force / (1018 + DENSITY * G * area(0.009)), rel=1e-4)
    assert result.devices["PSV"]["volume_discharged_m3"] == pytest.approx(2 * 26e-3 / 60, rel=0.005)
    assert (result.devices["PSV"]["openings"], result.devices["PSV"]["chatters"]) == (1, False)
    assert drift_m(Twin(bench(), {"V1": 0})) < 1e-6


def test_the_disc_rings_at_its_own_frequency():
    """A wide tank holds the pressure, and with almost no discharge there is no force from the jet."""
    relief = bench().document()["relief_valve"][0] | {
        "node": "in",
        "damping": "0 N.s/m",
        "discharge": [["5 mm", 1e-6]],
    }
    tank = {"id": "T", "node": "in", "diameter": "1 m"}
    kick = ((0, 0), (0.002, 1), (0.004, 0))
    site = stopping_pump(0.31e5 / (DENSITY * G), 0.1, kick, 0.01, relief_valve=[relief], surge_tank=[tank])
    traces = Twin(site).run({}, 1, devices=["PSV"]).traces
    lift_m = traces.devices["PSV"]["lift_m"]
    assert 1 / period_s(traces.time_s, lift_m, lift_m.mean()) == pytest.approx(21.66, rel=0.005)


@pytest.mark.parametrize(("kind", "opens_at_pa"), [("conventional", 0.4e5), ("balanced", 0.3e5)])
def test_back_pressure_delays_only_a_conventional_valve(kind, opens_at_pa):
    steady = steady_state(bench("0.001 L/min", kind=kind, back_pressure="0.1 bar"), {"V1": 0})
    assert steady.heads_m["relief_in"] * DENSITY * G == pytest.approx(opens_at_pa, rel=1e-3)


def test_a_disc_with_little_damping_chatters():
    result = simulate_motion(bench("10 L/min", damping="0.5 N.s/m"), shutting(0.5, "V1"), duration_s=2)
    assert result.devices["PSV"]["chatters"]
    assert any("chatters" in warning for warning in result.warnings)


def pumped(lift, friction=0.02, length=1000, **pump):
    unit = {"id": "P1", "from": "sump", "to": "out", "curve": [["100 L/s", "60 m"]]} | pump
    pipes = [pipe("P", "out", "tank", length, 0.3, friction=friction)]
    return line(reservoir=[reservoir("sump", 0), reservoir("tank", lift)], pump=[unit], pipe=pipes)


@pytest.mark.parametrize(
    "curve",
    [
        [["100 L/s", "60 m"]],
        [["0 L/s", "70 m"], ["100 L/s", "60 m"], ["150 L/s", "35 m"]],
        [["20 L/s", "80 m"], ["80 L/s", "65 m"], ["120 L/s", "55 m"], ["150 L/s", "20 m"]],
    ],
)
def test_a_pump_runs_where_its_curve_meets_the_line(curve):
    site = pumped(60 - 0.02 * 1000 / 0.3 * (0.1 / area(0.3)) ** 2 / (2 * G), curve=curve)
    assert steady_state(site).flows_m3s["P1"] == pytest.approx(0.1, rel=1e-4)
    assert drift_m(Twin(site)) < 1e-6


def test_a_pump_that_cannot_lift_stands_behind_its_check_valve():
    result = simulate(pumped(90))
    assert (result.flows_initial_m3s["P1"], result.nodes["out"].head_min_m) == pytest.approx((0, 90))
    assert "delivers nothing" in result.warnings[0]


def test_a_tripped_pump_in_a_short_line_of_pure_loss_slows_as_one_over_time():
    """It stays at its rated point, so ω = ω₀/(1 + t/τ) with τ = I·ω₀²/P."""
    friction = 60 * 2 * G / (0.1 / area(0.3)) ** 2 * 0.3 / 10
    site = pumped(0, friction, 10, speed="1450 rpm", inertia="20 kg.m2", efficiency=0.8, trip_at="1 s")
    traces = Twin(site, time_step_s=0.002).run({}, 20, devices=["P1"]).traces
    tau = 20 * (1450 * math.tau / 60) ** 2 / (DENSITY * G * 0.1 * 60 / 0.8)
    expected = 1 / (1 + np.maximum(traces.time_s - 1, 0) / tau)
    assert traces.devices["P1"]["relative_speed"] == pytest.approx(expected, rel=0.002)


def test_a_pump_with_no_inertia_drops_the_head_by_joukowsky():
    curve = [["100 L/s", "200 m"]]
    result = simulate(pumped(200, 0, curve=curve, speed="1450 rpm", inertia="0 kg.m2", trip_at="30 s"))
    surge = 1000 * 0.1 / area(0.3) / G
    assert (result.nodes["out"].head_min_m, result.nodes["out"].head_max_m) == pytest.approx(
        (200 - surge, 200 + surge), abs=0.1
    )
    assert result.devices["P1"]["check_valve_shut_at_s"] == pytest.approx(30, abs=0.02)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"surge_tank": [{"id": "X", "node": "end", "diameter": "1 m", "top": "150 m"}]}, "spilling"),
        ({"feed_tank": [{"id": "X", "node": "end", "diameter": "1 m", "level": "250 m"}]}, "would drain"),
        (
            {
                "junction": [{"id": "end", "elevation": "205 m"}],
                "air_valve": [{"id": "X", "node": "end", "diameter": "2 in"}],
            },
            "air would enter",
        ),
    ],
)
def test_a_device_that_cannot_start_at_rest_is_refused(tables, words):
    with pytest.raises(InputError, match=f'"X": .*{words}'):
        Twin(valved_line(**tables))
