"""Sizes relief valves for liquids by formula: against a surge (Camargo), and for a steady flow (API 520)."""

import math
from dataclasses import dataclass

from fluids import safety_valve as api

from ariete_sim.constants import ATMOSPHERE_PA, GRAVITY_M_S2
from ariete_sim.errors import InputError
from ariete_sim.sizing.validation import require_positive

API_526_AREAS_M2: dict[str, float] = dict(zip(api.API526_letters, api.API526_A, strict=True))
ENTRY_LOSS, VALVE_LOSS = 0.5, 2.5  # Camargo's example
LIQUID_KD = 0.65  # API 520's coefficient of discharge for a first sizing
_RUPTURE_DISC_KC = 0.9
_MAX_BALANCED_BACK_PRESSURE = 0.5  # of the set pressure: the end of the standard's Kw curve


def bore_m(area_m2: float) -> float:
    return math.sqrt(4 * area_m2 / math.pi)


@dataclass(frozen=True)
class SurgeRelief:
    """The result of `size_surge_relief`. The flow and the diameter are zero if the line needs no valve."""

    unrelieved_head_m: float
    relief_flow_m3s: float
    diameter_m: float


def size_surge_relief(
    flow_m3s: float,
    pipe_size_m: float,
    wave_speed_m_s: float,
    working_head_m: float,
    max_head_m: float,
    entry_loss: float = ENTRY_LOSS,
    valve_loss: float = VALVE_LOSS,
) -> SurgeRelief:
    """Size the relief valve that holds a sudden stop of the flow to `max_head_m`. Heads are gauge, at the valve.

    The valve passes q = Q − gA(H_max − H)/a, and d⁴ = (1 + k_entry + k_valve) q²/(Q²/D⁴ + gπ²H_max/8).
    Camargo (1996), eqs. 8 and 11, and his example:

    >>> round(size_surge_relief(0.132, 0.3, 1140, 82, 90.2).diameter_m * 1000, 1)
    87.6
    """
    require_positive(flow=flow_m3s, pipe_size=pipe_size_m, wave_speed=wave_speed_m_s)
    if max_head_m <= working_head_m:
        raise InputError(
            f"the limit, {max_head_m:.4g} m, is not above the working pressure, {working_head_m:.4g} m, "
            "so the valve would never shut. Raise the limit; 10% above is usual."
        )
    require_positive(pressure_limit=max_head_m)
    if not (0 <= entry_loss < 1e6 and 0 <= valve_loss < 1e6):
        raise InputError("a loss coefficient must be a number from 0 up, such as 0.5 or 2.5. Correct it.")
    head_per_flow = wave_speed_m_s / (GRAVITY_M_S2 * math.pi * pipe_size_m**2 / 4)
    relief_m3s = max(flow_m3s - (max_head_m - working_head_m) / head_per_flow, 0.0)
    driving = flow_m3s**2 / pipe_size_m**4 + GRAVITY_M_S2 * math.pi**2 * max_head_m / 8
    diameter_m = ((1 + entry_loss + valve_loss) * relief_m3s**2 / driving) ** 0.25
    return SurgeRelief(working_head_m + head_per_flow * flow_m3s, relief_m3s, diameter_m)


@dataclass(frozen=True)
class ReliefSizing:
    """The result of `size_relief_valve`. `letter` is the API 526 orifice, or None if one valve is not enough."""

    area_m2: float
    letter: str | None
    relieving_pa: float
    kw: float
    kc: float
    kv: float
    reynolds: float


def _back_pressure_factor(set_pa: float, back_pa: float, balanced: bool) -> float:
    if not -ATMOSPHERE_PA < back_pa < set_pa:
        raise InputError(
            f"the back pressure, {back_pa / 1e5:.4g} bar, must lie between a vacuum and the set pressure, "
            f"{set_pa / 1e5:.4g} bar. Correct one of them."
        )
    if balanced and back_pa > _MAX_BALANCED_BACK_PRESSURE * set_pa:
        raise InputError(
            "API 520 covers a balanced valve up to a back pressure of half its set pressure. "
            "Lower the back pressure, or ask the maker."
        )
    return float(api.API520_W(set_pa + ATMOSPHERE_PA, back_pa + ATMOSPHERE_PA)) if balanced else 1.0


def size_relief_valve(
    flow_m3s: float,
    set_pa: float,
    *,
    overpressure: float = 0.1,
    back_pa: float = 0.0,
    density_kg_m3: float = 998.2,
    viscosity_pa_s: float = 1.002e-3,
    kd: float = LIQUID_KD,
    balanced: bool = False,
    rupture_disc: bool = False,
) -> ReliefSizing:
    """Size the orifice that passes `flow_m3s` at the set pressure plus `overpressure`. Pressures are gauge.

    A = 11.78 Q √(G/(p₁ − p₂))/(Kd Kw Kc Kv), in mm², L/min and kPa, with G the specific gravity (API 520
    part I, 10th edition). Kv is taken at the Reynolds number of the standard orifice that is chosen.

    >>> sizing = size_relief_valve(1000 / 60e3, set_pa=10e5)
    >>> round(sizing.area_m2 * 1e6), sizing.letter
    (546, 'J')
    """
    require_positive(
        flow=flow_m3s,
        set_pressure=set_pa,
        overpressure=overpressure,
        density=density_kg_m3,
        viscosity=viscosity_pa_s,
    )
    if not 0.01 <= kd <= 1:
        raise InputError(
            f"Kd must be from 0.01 to 1, not {kd:g}. Take it from the maker, or use {LIQUID_KD}."
        )
    kw, kc = _back_pressure_factor(set_pa, back_pa, balanced), _RUPTURE_DISC_KC if rupture_disc else 1.0
    relieving_pa = set_pa * (1 + overpressure)
    inlet_pa, outlet_pa = relieving_pa + ATMOSPHERE_PA, back_pa + ATMOSPHERE_PA
    inviscid_m2 = api.API520_A_l(  # type: ignore[no-untyped-call]
        flow_m3s * density_kg_m3, density_kg_m3, inlet_pa, outlet_pa, overpressure, kd, kc, Kw=kw, Kv=1.0
    )

    def with_orifice(letter: str | None, orifice_m2: float) -> ReliefSizing:
        reynolds = density_kg_m3 * flow_m3s * bore_m(orifice_m2) / (orifice_m2 * viscosity_pa_s)
        kv = api.API520_Kv(reynolds)  # type: ignore[no-untyped-call]
        return ReliefSizing(inviscid_m2 / kv, letter, relieving_pa, kw, kc, kv, reynolds)

    for letter, orifice_m2 in API_526_AREAS_M2.items():
        if (sizing := with_orifice(letter, orifice_m2)).area_m2 <= orifice_m2:
            return sizing
    return with_orifice(None, max(inviscid_m2, *API_526_AREAS_M2.values()))
