"""Sizes air valves by formula (Rodrigues 2008, chapter 3)."""

import math

from ariete_sim.constants import ATMOSPHERE_PA
from ariete_sim.errors import InputError
from ariete_sim.sizing.relief_valves import bore_m
from ariete_sim.sizing.validation import require_positive

AIR_COEFFICIENT = 0.6
AIR_SIZES_M = (0.015, 0.025, 0.05, 0.08, 0.1, 0.15, 0.2, 0.25, 0.3)
SONIC_RATIO = 0.528
_AIR_RT = 287 * 293.15  # J/kg, at 20 °C
_RULE_MM = {250: 50, 400: 80, 550: 100, 1200: 150, 2400: 200}  # the largest pipe for each valve


def air_mass_flow_kg_s(inflow_m3s: float, vacuum_pa: float) -> float:
    """Return the mass flow of air that fills `inflow_m3s` of pipe at a vacuum of `vacuum_pa`: m = pQ/(RT)."""
    return (ATMOSPHERE_PA - vacuum_pa) * inflow_m3s / _AIR_RT


def size_air_valve(inflow_m3s: float, vacuum_pa: float, coefficient: float = AIR_COEFFICIENT) -> float:
    """Return the orifice diameter, in m, that admits `inflow_m3s` of air at a vacuum of `vacuum_pa`.

    With r = p/p_atm, taken as no less than 0.528, the orifice passes C A √(7 p_atm ρ_atm (r^1.4286 − r^1.7143))
    kg/s of air at 20 °C. Rodrigues (2008), chapter 3.

    >>> round(size_air_valve(0.1, vacuum_pa=9790) * 1000, 1)
    39.8
    """
    require_positive(flow=inflow_m3s)
    if not 1 <= vacuum_pa < ATMOSPHERE_PA:
        raise InputError(
            "the vacuum must be above zero, and less than one atmosphere or 10.3 m of water. Correct it."
        )
    if not 0.01 <= coefficient <= 1:
        raise InputError(
            f"the coefficient must be from 0.01 to 1, not {coefficient:g}. {AIR_COEFFICIENT} is usual."
        )
    ratio = max(1 - vacuum_pa / ATMOSPHERE_PA, SONIC_RATIO)
    expansion = ratio ** (10 / 7) - ratio ** (12 / 7)
    flux_kg_s_m2 = coefficient * ATMOSPHERE_PA * math.sqrt(7 * expansion / _AIR_RT)
    return bore_m(air_mass_flow_kg_s(inflow_m3s, vacuum_pa) / flux_kg_s_m2)


def air_valve_by_rule(pipe_size_m: float) -> float | None:
    """Return an air valve's size in m for a pipe of up to 2400 mm, by the makers' rule in Rodrigues (2008).

    A pipe between two of the rule's ranges takes the larger valve, and no valve is wider than its pipe.

    >>> air_valve_by_rule(0.35)
    0.08
    """
    require_positive(pipe_size=pipe_size_m)
    sizes_m = (
        valve_mm / 1e3 for pipe_mm, valve_mm in _RULE_MM.items() if round(pipe_size_m * 1e3) <= pipe_mm
    )
    return next((min(size_m, pipe_size_m) for size_m in sizes_m), None)
