"""The sizing formulas against published examples and closed forms."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import pytest
from fluids.control_valve import size_control_valve_l

from ariete_sim import InputError, sizing
from ariete_sim.sizing import (
    ControlDuty,
    air_valve_by_rule,
    control_valve_flow,
    rank_valve_styles,
    size_air_valve,
    size_control_valve,
    size_relief_valve,
    size_surge_relief,
)

PSI, GPM, INCH = 6894.757, 6.30902e-5, 0.0254
FUEL_OIL = ControlDuty(250 * GPM, 75 * PSI, 65 * PSI, 3 * INCH, 4 * INCH, 979.1, 3.998)


@pytest.mark.parametrize("name", [name for name in sizing.__all__ if name.islower()])
def test_every_public_function_has_a_doctest(name):
    assert ">>> " in getattr(sizing, name).__doc__


def test_the_standards_choked_example():
    found = size_control_valve(ControlDuty(0.1, 680e3, 220e3, 0.1, 0.1, 965.4, 3.147e-4, 70.1e3), 0.6, 0.98)
    assert (found.kv, found.choked) == (pytest.approx(238, rel=0.002), True)


def test_turbulent_duties_agree_with_fluids_own_loop():
    chance = random.Random(1)
    for _ in range(60):
        inlet_pa, fl, pipe_m = chance.uniform(3e5, 4e6), chance.uniform(0.5, 0.95), chance.uniform(0.1, 0.25)
        duty = ControlDuty(
            chance.uniform(0.005, 0.03), inlet_pa, inlet_pa * chance.uniform(0.1, 0.9), 0.1, pipe_m
        )
        theirs = size_control_valve_l(
            998.2,
            2339,
            22.064e6,
            1.002e-3,
            inlet_pa,
            duty.outlet_abs_pa,
            duty.flow_m3s,
            pipe_m,
            pipe_m,
            0.1,
            fl,
        )
        kv = size_control_valve(duty, fl).kv
        assert kv == pytest.approx(theirs, rel=0.005)
        assert control_valve_flow(duty, kv, fl) == pytest.approx(duty.flow_m3s)


def test_a_viscous_answer_satisfies_the_standards_equations_by_hand():
    kv = size_control_valve(replace(FUEL_OIL, valve_size_m=6 * INCH, pipe_size_m=8 * INCH), fl=0.9).kv
    flow_m3h = 250 * GPM * 3600
    reynolds = 0.0707 * flow_m3h / (3.998 / 979.1 * math.sqrt(kv * 0.9))
    reynolds *= ((0.9 * kv) ** 2 / (0.0016 * 203.2**4) + 1) ** 0.25
    reduced_trim = 1 + 140 * (kv / 152.4**2) ** (2 / 3)
    fr = 1 + 0.33 * math.sqrt(0.9) / reduced_trim**0.25 * math.log10(reynolds / 1e4)
    assert 0.1 * kv * fr * math.sqrt(10 * PSI / 1e3 / 0.98) == pytest.approx(flow_m3h, rel=1e-4)


def test_a_viscous_duty_never_runs_away():
    assert size_control_valve(FUEL_OIL, fl=0.9) is None
    for fit in rank_valve_styles(FUEL_OIL):
        assert fit.fits == (fit.rated_flow_m3s >= FUEL_OIL.flow_m3s)
        assert fit.sizing is None or 78 < fit.sizing.cv <= fit.rated_cv


def test_the_needed_kv_rises_with_viscosity():
    duty = replace(FUEL_OIL, valve_size_m=6 * INCH, pipe_size_m=8 * INCH)
    needs = [size_control_valve(replace(duty, viscosity_pa_s=1e-3 * 1.5**step), 0.9).kv for step in range(22)]
    assert all(later >= earlier * (1 - 1e-9) for earlier, later in pairwise(needs))
    assert needs[-1] > 1.5 * needs[0]


def test_styles_that_choke_are_ruled_out_unless_the_liquid_flashes():
    duty = ControlDuty(260 * GPM, 115 * PSI, 60 * PSI, 2 * INCH, 3 * INCH)
    fits = {fit.style.name: fit for fit in rank_valve_styles(duty)}
    assert "chokes" in fits["Segmented ball"].problems[0]
    assert fits["Globe, cage, flow to open"].fits
    flashing = rank_valve_styles(replace(duty, vapour_abs_pa=70 * PSI))[0]
    assert flashing.fits
    assert flashing.sizing.choked


def test_camargos_rounded_equation_agrees():
    for flow, bore, speed, head, limit in [(0.132, 0.3, 1140, 82, 90.2), (2.3, 0.8, 1000, 38, 68)]:
        relieved = flow - 7.7 * bore**2 * (limit - head) / speed
        expected = (4 / (12.09 * limit + flow**2 / bore**4)) ** 0.25 * math.sqrt(relieved)
        assert size_surge_relief(flow, bore, speed, head, limit).diameter_m == pytest.approx(
            expected, rel=1e-3
        )


def test_a_surge_within_the_limit_needs_no_valve():
    assert size_surge_relief(0.001, 0.3, 1140, 82, 90.2).diameter_m == 0


def test_api_520s_viscous_example():
    found = size_relief_valve(
        6814 / 60e3, 1724e3, back_pa=344.8e3, density_kg_m3=899.1, viscosity_pa_s=0.396, balanced=True
    )
    assert found.area_m2 * 1e6 == pytest.approx(3122, rel=0.005)
    assert found.reynolds == pytest.approx(4525, rel=0.01)
    assert found.letter == "P"


def test_a_rupture_disc_and_a_huge_flow():
    plain, with_disc = (size_relief_valve(0.01, 1e6, rupture_disc=has_disc) for has_disc in (False, True))
    assert with_disc.area_m2 == pytest.approx(plain.area_m2 / 0.9)
    assert size_relief_valve(2, 1e6).letter is None


def test_an_air_orifice_meets_bernoulli_at_a_slight_vacuum_and_the_sonic_flow_at_a_deep_one():
    def area_m2(vacuum_pa):
        return math.pi * size_air_valve(0.1, vacuum_pa) ** 2 / 4

    assert 0.6 * area_m2(50) * math.sqrt(2 * 50 / 1.204) == pytest.approx(0.1, rel=1e-3)
    sonic_kg_s = 0.686 * 0.6 * area_m2(70e3) * 101_325 / math.sqrt(287 * 293.15)
    assert sonic_kg_s == pytest.approx(0.1 * 31_325 / (287 * 293.15), rel=3e-3)


def test_the_rule_by_pipe_size():
    pipes_mm = (40, 80, 250, 275, 400, 550, 600, 1200, 1400, 2400)
    assert [round(air_valve_by_rule(mm / 1e3) * 1e3) for mm in pipes_mm] == [
        40,
        50,
        50,
        80,
        80,
        100,
        150,
        150,
        200,
        200,
    ]
    assert air_valve_by_rule(3) is None


@pytest.mark.parametrize("bad", [0, -1, math.nan, math.inf, 1e300])
def test_an_impossible_number_is_refused_wherever_it_stands(bad):
    for function, arguments in [
        (size_air_valve, [0.1, 1e4, 0.6]),
        (size_relief_valve, [0.01, 1e6]),
        (
            lambda flow, bore, speed, limit: size_surge_relief(flow, bore, speed, 82, limit),
            [0.1, 0.3, 1e3, 90],
        ),
        (lambda fl, *duty: size_control_valve(ControlDuty(*duty), fl), [0.9, 0.01, 3e5, 2e5, 0.05, 0.05]),
    ]:
        for place in range(len(arguments)):
            with pytest.raises(InputError):
                function(*arguments[:place], bad, *arguments[place + 1 :])
