"""Styles of control valve, and how each suits a duty."""

from dataclasses import dataclass

from ariete_sim.sizing.control_valves import (
    CV_PER_KV,
    ControlDuty,
    ControlSizing,
    control_valve_flow,
    size_control_valve,
)

_INCH_M = 0.0254
_MIN_SHARE, _BEST_SHARE, _MAX_SHARE = 0.1, 0.6, 0.9  # of the rated Cv


def typical_kc(fl: float) -> float:
    """Return a typical incipient cavitation coefficient, Kc ≈ 0.8 FL²: the mean of Cunha (2020), table 3.2."""
    return 0.8 * fl**2


@dataclass(frozen=True)
class _Body:
    """Why a type of valve body is poor with solids or with corrosive liquids, by rule of thumb; empty if it is not."""

    solids: str = ""
    corrosive: str = ""


_OPEN = _Body()
_GUIDED = _Body(solids="solids lodge in the plug's ports and guides")
_CAGE = _Body("solids jam the plug in its cage", "corrosion seizes the plug in its cage")
_DOUBLE = _Body("solids keep two seats from closing", "corrosion opens leaks at two seats")
_BALL = _Body("abrasive solids score the ball", "corrosive liquids attack ordinary seat rings")
_DISC = _Body(solids="solids wear the disc's edge and fibres catch on it")


@dataclass(frozen=True)
class ValveStyle:
    name: str
    cv_per_in2: float
    fl: float
    fd: float
    kc: float | None
    body: _Body

    def rated_cv(self, size_m: float) -> float:
        return self.cv_per_in2 * (size_m / _INCH_M) ** 2


# Cunha (2020): Cv/d², FL and Fd from table 4.2, and Kc from table 3.2 where that has the style.
# His Cv of 9.9 for three 3 in globes is read as 99.
STYLES = (
    ValveStyle("Globe, ported plug", 9.5, 0.9, 1, None, _GUIDED),
    ValveStyle("Globe, contoured, flow to open", 11, 0.9, 1, 0.65, _OPEN),
    ValveStyle("Globe, contoured, flow to close", 11, 0.8, 1, None, _OPEN),
    ValveStyle("Globe, cage, flow to open", 14, 0.9, 1, 0.65, _CAGE),
    ValveStyle("Globe, cage, flow to close", 16, 0.85, 1, 0.64, _CAGE),
    ValveStyle("Globe, wing-guided", 11, 0.9, 1, None, _GUIDED),
    ValveStyle("Double-seat globe, ported plug", 12.5, 0.9, 0.7, None, _DOUBLE),
    ValveStyle("Double-seat globe, contoured", 13, 0.85, 0.7, 0.70, _DOUBLE),
    ValveStyle("Double-seat globe, wing-guided", 14, 0.9, 0.7, None, _DOUBLE),
    ValveStyle("Eccentric plug, flow to open", 12, 0.85, 1, 0.61, _OPEN),
    ValveStyle("Eccentric plug, flow to close", 13.5, 0.68, 1, 0.37, _OPEN),
    ValveStyle("Angle, contoured, flow to open", 17, 0.9, 1, None, _OPEN),
    ValveStyle("Angle, cage, flow to open", 12, 0.85, 1, 0.65, _CAGE),
    ValveStyle("Angle, cage, flow to close", 12, 0.8, 1, 0.54, _CAGE),
    ValveStyle("Angle, venturi", 22, 0.5, 1, None, _OPEN),
    ValveStyle("Segmented ball", 25, 0.6, 1, 0.28, _BALL),
    ValveStyle("Butterfly, 60°", 17.5, 0.68, 0.7, 0.33, _DISC),
    ValveStyle("Butterfly, fluted vane", 25, 0.7, 0.7, None, _DISC),
    ValveStyle("Butterfly, 90°", 29, 0.6, 0.7, 0.30, _DISC),
)


@dataclass(frozen=True)
class StyleFit:
    """How a valve style suits a duty. `sizing` is None if it is too small. Problems rule it out; cautions do not."""

    style: ValveStyle
    rated_cv: float
    rated_flow_m3s: float
    sizing: ControlSizing | None
    problems: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def fits(self) -> bool:
        return not self.problems


def _judge(duty: ControlDuty, style: ValveStyle, solids: bool, corrosive: bool) -> StyleFit:
    rated_cv = style.rated_cv(duty.valve_size_m)
    rated_m3s = control_valve_flow(duty, rated_cv / CV_PER_KV, style.fl, style.fd)
    sizing = size_control_valve(duty, style.fl, style.fd) if rated_m3s >= duty.flow_m3s else None
    if sizing is None:
        problem = f"too small: passes {rated_m3s / duty.flow_m3s:.1%} of the flow"
        return StyleFit(style, rated_cv, rated_m3s, None, (problem,), ())
    share = sizing.cv / rated_cv
    problems = {
        f"too large: works at {share:.1%} of its rating": share < _MIN_SHARE,
        "chokes, in full cavitation": sizing.choked and not duty.flashes,
    }
    cautions = {
        "cavitation begins": duty.cavitates(style.kc or typical_kc(style.fl)) and not sizing.choked,
        f"only {1 - share:.0%} of its rating is spare": share > _MAX_SHARE,
        style.body.solids: solids,
        style.body.corrosive: corrosive,
    }
    found = [
        tuple(text for text, applies in said.items() if text and applies) for said in (problems, cautions)
    ]
    return StyleFit(style, rated_cv, rated_m3s, sizing, found[0], found[1])


def rank_valve_styles(duty: ControlDuty, *, solids: bool = False, corrosive: bool = False) -> list[StyleFit]:
    """Rank every style in the duty's size: fewest problems, then fewest cautions, then nearest 60% of its rating.

    A style is large enough if its rated Cv passes the flow by `control_valve_flow`. Data: Cunha (2020).

    >>> best = rank_valve_styles(ControlDuty(0.0158, 517e3, 448e3, 0.0762, 0.1016), solids=True)[0]
    >>> best.style.name, round(best.sizing.cv), round(best.rated_cv, 1)
    ('Eccentric plug, flow to close', 80, 121.5)
    """

    def order(fit: StyleFit) -> tuple[bool, int, int, float]:
        if fit.sizing is None:
            return True, 0, 0, -fit.rated_flow_m3s
        return False, len(fit.problems), len(fit.cautions), abs(fit.sizing.cv / fit.rated_cv - _BEST_SHARE)

    return sorted((_judge(duty, style, solids, corrosive) for style in STYLES), key=order)
