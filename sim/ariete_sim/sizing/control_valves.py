"""Sizes control valves for liquids, by IEC 60534-2-1.

The standard's factors come from `fluids`. Its sizing loop does not: that stops at 1% with reducers, and with
a viscous liquid it grows in steps of 1.3 and may run away. Here the flow equation is solved for Kv.
"""

import math
from dataclasses import dataclass

import numpy as np
from fluids import control_valve as iec
from scipy.optimize import brentq

from ariete_sim.errors import InputError
from ariete_sim.sizing.validation import require_positive

CV_PER_KV: float = iec.convert_flow_coefficient(1.0, "Kv", "Cv")  # type: ignore[no-untyped-call]
WATER_CRITICAL_PA = 22.064e6
TURBULENT_REYNOLDS = 10_000

# The standard's bounds on Kv/d², with d in mm.
_FULL_TRIM = 0.016 * iec.N18
_LARGEST_TRIM = 0.047 * iec.N18
_BEYOND_STANDARD = 2  # how far past the largest trim a turbulent answer is still given


@dataclass(frozen=True)
class ControlDuty:
    """What a control valve must do, in SI with absolute pressures. The liquid defaults to water at 20 °C."""

    flow_m3s: float
    inlet_abs_pa: float
    outlet_abs_pa: float
    valve_size_m: float
    pipe_size_m: float
    density_kg_m3: float = 998.2
    viscosity_pa_s: float = 1.002e-3
    vapour_abs_pa: float = 2339.0
    critical_abs_pa: float = WATER_CRITICAL_PA

    def __post_init__(self) -> None:
        require_positive(
            flow=self.flow_m3s,
            absolute_inlet_pressure=self.inlet_abs_pa,
            absolute_outlet_pressure=self.outlet_abs_pa,
            valve_size=self.valve_size_m,
            pipe_size=self.pipe_size_m,
            density=self.density_kg_m3,
            viscosity=self.viscosity_pa_s,
            critical_pressure=self.critical_abs_pa,
        )
        inlet = f"the inlet pressure, {self.inlet_abs_pa / 1e5:.4g} bar absolute"
        if self.outlet_abs_pa >= self.inlet_abs_pa:
            raise InputError(
                f"the outlet pressure, {self.outlet_abs_pa / 1e5:.4g} bar absolute, is not below {inlet}. "
                "A valve needs a drop to pass any flow: swap or correct them."
            )
        if self.valve_size_m > self.pipe_size_m * (1 + 1e-6):
            raise InputError(
                f"the valve, {self.valve_size_m * 1e3:.4g} mm, is wider than its pipe, "
                f"{self.pipe_size_m * 1e3:.4g} mm. Choose a valve no wider than the pipe."
            )
        if self.vapour_abs_pa >= self.inlet_abs_pa:
            raise InputError(
                f"{inlet}, is not above the vapour pressure, {self.vapour_abs_pa / 1e5:.4g} bar, so the liquid "
                "boils before the valve. This method is for liquids: check the pressure and the temperature."
            )
        if not 0 <= self.vapour_abs_pa < self.critical_abs_pa:
            raise InputError(
                "the vapour pressure must lie between zero and the critical pressure. Correct it."
            )

    @property
    def drop_pa(self) -> float:
        return self.inlet_abs_pa - self.outlet_abs_pa

    @property
    def pressure_ratio(self) -> float:
        """The pressure drop ratio Δp/(p₁ − p_vapour). Cavitation begins when it reaches the valve's Kc."""
        return self.drop_pa / (self.inlet_abs_pa - self.vapour_abs_pa)

    @property
    def flashes(self) -> bool:
        return self.outlet_abs_pa <= self.vapour_abs_pa

    def cavitates(self, kc: float) -> bool:
        """Whether a valve with this Kc cavitates. A flashing flow does not count, since its bubbles do not collapse."""
        return self.pressure_ratio >= kc and not self.flashes

    @property
    def critical_pressure_ratio(self) -> float:
        """The liquid critical pressure ratio factor, FF = 0.96 − 0.28 √(p_vapour/p_critical)."""
        return float(iec.FF_critical_pressure_ratio_l(self.vapour_abs_pa, self.critical_abs_pa))

    @property
    def largest_kv(self) -> float:
        """The largest Kv that the standard covers for this valve size."""
        return float(_LARGEST_TRIM * (self.valve_size_m * 1e3) ** 2)

    def bare_flow_m3s(self, kv: float, drop_pa: float) -> float:
        """Return the turbulent flow with no reducers and no choking: Q = N₁ Kv √(Δp/G)."""
        return float(iec.N1 * kv * math.sqrt(drop_pa / 1e3 * iec.rho0 / self.density_kg_m3) / 3600)


@dataclass(frozen=True)
class ControlSizing:
    """A valve of coefficient `kv` (m³/h at 1 bar) on a duty, with the standard's factors."""

    kv: float
    flow_m3s: float
    fp: float
    flp: float
    choked_drop_pa: float
    choked: bool
    reynolds: float
    fr: float

    @property
    def cv(self) -> float:
        """The flow coefficient Cv, in US gallons a minute at 1 psi."""
        return self.kv * CV_PER_KV


def _evaluate(duty: ControlDuty, kv: float, fl: float, fd: float, trial_m3s: float) -> ControlSizing:
    """Return the flow and the factors of a valve of `kv`, with the Reynolds number taken at `trial_m3s`."""
    valve_mm, pipe_mm = duty.valve_size_m * 1e3, duty.pipe_size_m * 1e3
    trim = kv / valve_mm**2
    fp = (1 + iec.loss_coefficient_piping(valve_mm, pipe_mm, pipe_mm) * trim**2 / iec.N2) ** -0.5
    flp = fl * (1 + fl**2 * iec.loss_coefficient_piping(valve_mm, pipe_mm) * trim**2 / iec.N2) ** -0.5
    choked_drop_pa = (flp / fp) ** 2 * (duty.inlet_abs_pa - duty.critical_pressure_ratio * duty.vapour_abs_pa)
    reynolds = iec.Reynolds_valve(
        duty.viscosity_pa_s / duty.density_kg_m3, trial_m3s * 3600, pipe_mm, fl, fd, kv
    )
    fr = 1.0
    if reynolds < TURBULENT_REYNOLDS:
        fr = min(iec.Reynolds_factor(fl, kv, valve_mm, reynolds, full_trim=trim >= _FULL_TRIM), 1.0)
    # The standard's viscous equation ignores reducers and choking. Taking the lesser flow avoids a jump.
    turbulent_m3s = fp * duty.bare_flow_m3s(kv, min(duty.drop_pa, choked_drop_pa))
    viscous_m3s = fr * duty.bare_flow_m3s(kv, duty.drop_pa)
    choked = duty.drop_pa >= choked_drop_pa and turbulent_m3s <= viscous_m3s
    flow_m3s = min(turbulent_m3s, viscous_m3s)
    return ControlSizing(kv, flow_m3s, fp, flp, choked_drop_pa, bool(choked), reynolds, fr)


def _check_factors(fl: float, fd: float) -> None:
    for name, factor in (("FL", fl), ("Fd", fd)):
        if not 0.01 <= factor <= 1:
            raise InputError(f"{name} must be from 0.01 to 1, not {factor:g}. Take it from the maker's data.")


def control_valve_flow(duty: ControlDuty, kv: float, fl: float, fd: float = 1.0) -> float:
    """Return the flow in m³/s that a valve of coefficient `kv` passes at the duty's pressures (IEC 60534-2-1).

    It is the lesser of N₁ Fp Kv √(min(Δp, Δp_choked)/G) and N₁ FR Kv √(Δp/G), where
    Δp_choked = (FLP/Fp)² (p₁ − FF p_vapour).

    >>> duty = ControlDuty(0.01, 3e5, 2e5, valve_size_m=0.05, pipe_size_m=0.05)
    >>> round(control_valve_flow(duty, kv=36, fl=0.9) * 3600, 1)
    36.0
    """
    _check_factors(fl, fd)
    require_positive(Kv=kv)
    max_m3s = duty.bare_flow_m3s(kv, duty.drop_pa)

    def excess(log_share: float) -> float:
        trial_m3s = max_m3s * math.exp(log_share)
        return _evaluate(duty, kv, fl, fd, trial_m3s).flow_m3s / trial_m3s - 1

    return max_m3s * math.exp(brentq(excess, -200, 1e-9))


def size_control_valve(duty: ControlDuty, fl: float, fd: float = 1.0) -> ControlSizing | None:
    """Return the sizing with the least Kv that meets the duty, or None if no valve of its size can.

    `fl` is the pressure recovery factor and `fd` the style modifier. The standard's first example:

    >>> duty = ControlDuty(0.1, 680e3, 220e3, 0.15, 0.15, 965.4, 3.147e-4, 70.1e3, 22.12e6)
    >>> round(size_control_valve(duty, fl=0.9, fd=0.46).kv)
    165
    """
    _check_factors(fl, fd)

    def shortfall_m3s(kv: float) -> float:
        return duty.flow_m3s - _evaluate(duty, kv, fl, fd, duty.flow_m3s).flow_m3s

    # In viscous flow a larger Kv may pass less, so look for the first crossing.
    min_kv = 0.99 * duty.flow_m3s / duty.bare_flow_m3s(1, duty.drop_pa)
    max_kv = duty.largest_kv * _BEYOND_STANDARD
    trials = np.geomspace(min_kv, max_kv, 400).tolist() if min_kv < max_kv else []
    enough_kv = next((kv for kv in trials if shortfall_m3s(kv) <= 0), None)
    if enough_kv is None:
        return None
    kv = brentq(shortfall_m3s, trials[trials.index(enough_kv) - 1], enough_kv, xtol=min_kv * 1e-10)
    sizing = _evaluate(duty, kv, fl, fd, duty.flow_m3s)
    return None if sizing.fr < 1 and kv > duty.largest_kv else sizing
