"""Valve cavitation: the flow's cavitation index against the valve's scaled limits (Lauria 1986, chapter 5)."""

from dataclasses import dataclass

import numpy as np

from ariete_sim.constants import ATMOSPHERE_PA
from ariete_sim.numerics.arrays import Floats, Indices
from ariete_sim.site import Site
from ariete_sim.site.cavitation import LIMITS, CavitationData
from ariete_sim.site.valve import LOSS_CURVES, Valve
from ariete_sim.sizing.characteristic import Values

CLASSES = ("none", *LIMITS)

# Tullis's tests as Lauria tabulates them, in table 6.2. The test pressure is not printed there: 590 kPa
# reproduces his scaled rows to 3%.
_BUTTERFLY_OPENINGS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_BUTTERFLY_LIMITS = {
    "incipient": (1.3, 2.3, 3.2, 4.1, 5.4, 7.2, 11, 16),
    "critical": (0.69, 1.4, 2.0, 2.7, 3.6, 5.0, 6.4, 9.4),
    "damage": (0.50, 0.69, 1.1, 1.5, 2.0, 2.8, 3.7, 5.2),
    "choking": (0.17, 0.31, 0.50, 0.69, 0.92, 1.4, 2.3, 3.6),
}
_BUTTERFLY = CavitationData.model_validate(
    {limit: tuple(zip(_BUTTERFLY_OPENINGS, row, strict=True)) for limit, row in _BUTTERFLY_LIMITS.items()}
    | {"tested_diameter": "150 mm", "tested_pressure": "590 kPa"}
)
_SAME_CURVE = 0.02  # the tolerance on 1/√K that allows for a table rounded to two figures


def cavitation_index(upstream_abs_pa: Values, downstream_abs_pa: Values, vapour_abs_pa: float) -> Values:
    """Return the cavitation index σ = (p_down − p_vapour)/(p_up − p_down). Lower is worse. Lauria (1986), eq. 5.1.

    >>> round(cavitation_index(552e3, 450e3, 2339), 1)
    4.4
    """
    return (downstream_abs_pa - vapour_abs_pa) / (upstream_abs_pa - downstream_abs_pa)


def pressure_scale_effect(above_vapour_pa: Values, tested_pa: float, exponent: float) -> Values:
    """Return the pressure scale effect Ep = ((p_up − p_vapour)/p_test)^m. Lauria (1986), section 5.3.3.

    p_test is also measured above vapour pressure.

    >>> round(pressure_scale_effect(1180e3, 590e3, 0.28), 3)
    1.214
    """
    effect: Values = (above_vapour_pa / tested_pa) ** exponent
    return effect


def size_scale_effect(diameter_m: float, tested_diameter_m: float, loss: float | Floats) -> Floats:
    """Return the size scale effect Eg = (1 − ln(D_large/D_small)/10^(0.76(1 − 0.3 ln kd)))^r, with kd = 1/√(K + 1).

    r is −2 for a valve larger than the tested one and +2 for a smaller. Lauria (1986), eq. 5.19.

    >>> float(size_scale_effect(0.8, 0.15, 20).round(2))
    1.32
    """
    log_performance = -np.log1p(loss) / 2
    base = 1 - abs(np.log(diameter_m / tested_diameter_m)) / 10 ** (0.76 * (1 - 0.3 * log_performance))
    # The fit has a pole at bores some 300 times apart, far beyond any test.
    return np.asarray(np.maximum(base, 0.1) ** (-2 if diameter_m > tested_diameter_m else 2))


def capacity(valve: Valve, opening: Floats) -> Floats:
    """Return the valve's capacity 1/√K at each opening."""
    return np.asarray(np.interp(opening, *valve.capacity_curve()))


@dataclass(frozen=True)
class CavitationLimits:
    """A valve's cavitation data, and a sentence on where they come from."""

    valve: Valve
    diameter_m: float
    data: CavitationData
    origin: str

    def scaled(self, opening: Floats, above_vapour_pa: Floats) -> dict[str, Floats]:
        """Return each limit scaled for pressure and size, σ*·Ep·Eg. Beyond a curve's ends, its end values hold."""
        data = self.data
        size_effect = np.ones_like(opening, dtype=float)
        if data.tested_diameter_m:
            loss = np.maximum(capacity(self.valve, opening), 1e-9) ** -2.0
            size_effect = size_scale_effect(self.diameter_m, data.tested_diameter_m, loss)

        def pressure_effect(exponent: float) -> Floats | float:
            if not data.tested_pressure_pa:
                return 1.0
            return pressure_scale_effect(np.maximum(above_vapour_pa, 0), data.tested_pressure_pa, exponent)

        both = size_effect * pressure_effect(data.pressure_exponent)
        effects = {"incipient": both, "critical": both, "damage": pressure_effect(data.damage_exponent)}
        return {
            limit: np.interp(opening, *np.transpose(curve)) * effects.get(limit, 1.0)
            for limit, curve in data.curves.items()
        }

    def classes(self, opening: Floats, above_vapour_pa: Floats, drop_pa: Floats) -> Indices:
        """Return the worst cavitation limit reached at each opening, as an index into `CLASSES`."""
        is_flowing = (capacity(self.valve, opening) > 0) & (drop_pa > 0)
        worst = np.zeros(is_flowing.shape, dtype=np.int64)
        for limit, index in self.scaled(opening, above_vapour_pa).items():
            worst[is_flowing & (above_vapour_pa - drop_pa <= index * drop_pa)] = CLASSES.index(limit)
        return worst

    def extra_back_pressure_pa(
        self, limit: str, opening: Floats, above_vapour_pa: Floats, drop_pa: Floats
    ) -> Floats:
        """Return the pressure to add on both sides of the valve to keep its cavitation index above `limit`'s value."""
        extra_pa = np.zeros_like(drop_pa)
        for _ in range(60):  # with m ≤ 0.5, each iteration at least halves the error
            index = self.scaled(opening, above_vapour_pa + extra_pa)[limit]
            extra_pa = np.maximum((index + 1) * drop_pa - above_vapour_pa, 0)
        return extra_pa


def cavitation_limits(valve: Valve) -> CavitationLimits | None:
    """Return the valve's own cavitation data, else the built-in butterfly's if it has that curve, else None."""
    if valve.cavitation:
        given = ", ".join(valve.cavitation.curves)
        origin = f'The cavitation limits of "{valve.id}" are the site\'s own: {given}.'
        return CavitationLimits(valve, valve.diameter_m, valve.cavitation, origin)
    openings, losses = np.transpose(LOSS_CURVES["butterfly"])
    has_its_curve = np.allclose(capacity(valve, openings), losses**-0.5, rtol=_SAME_CURVE, atol=0)
    if not has_its_curve and valve.curve != "butterfly":
        return None
    kind = "is a butterfly valve" if valve.curve else "has the loss curve of the built-in butterfly valve"
    origin = (
        f'"{valve.id}" {kind}, so it is assumed to have the cavitation limits that Tullis measured on a '
        "150 mm butterfly, scaled for size and pressure."
    )
    return CavitationLimits(valve, valve.diameter_m, _BUTTERFLY, origin)


def above_vapour_pa(site: Site, gauge_pa: Floats) -> Floats:
    return gauge_pa + ATMOSPHERE_PA - site.liquid.vapour_pressure_abs_pa


def cavitation_class(
    site: Site, valve: Valve, opening: Floats, upstream_pa: Floats, downstream_pa: Floats
) -> Indices | None:
    """Return the cavitation class (an index into `CLASSES`) at each opening, or None if the valve has no data.

    The flow may run either way, and a shut valve does not cavitate.
    """
    limits = cavitation_limits(valve)
    if limits is None:
        return None
    higher_pa = above_vapour_pa(site, np.maximum(upstream_pa, downstream_pa))
    return limits.classes(opening, higher_pa, np.abs(upstream_pa - downstream_pa))
