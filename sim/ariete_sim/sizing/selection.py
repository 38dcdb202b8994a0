"""`select_valve`: judges a valve for regulation and cavitation, by Lauria's method (1986, chapters 6 and 7)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ariete_sim.errors import InputError, suggest
from ariete_sim.numerics.arrays import Floats
from ariete_sim.site import Site
from ariete_sim.site.cavitation import LIMITS
from ariete_sim.site.valve import Valve
from ariete_sim.sizing.arrangements import (
    Arrangement,
    ParallelValve,
    Stage,
    arrange,
    nearby_bores_m,
    seat_opening,
    split,
)
from ariete_sim.sizing.cavitation import above_vapour_pa, cavitation_index, cavitation_limits
from ariete_sim.sizing.characteristic import regulation_ratio
from ariete_sim.sizing.selection_results import Cavitation, Characteristic, Option, Selection
from ariete_sim.sizing.system_curve import SystemCurve, system_curve
from ariete_sim.sizing.validation import MAX_VALVE_TO_PIPE_RATIO, require_positive

# Lauria's own choices in section 6.4, taken as a rule.
CLEAR_OF_SEAT = 0.05
UPPER_FLOW_SHARE = 0.93
MAX_IN_PARALLEL = 8
_OPENINGS = np.arange(1, 201) / 200


@dataclass(frozen=True)
class _Criteria:
    """What every valve arrangement is judged by. `lower` and `upper` are working openings; None uses Lauria's rule."""

    site: Site
    line: SystemCurve
    limit: str
    lower: float | None
    upper: float | None
    upper_share: float = UPPER_FLOW_SHARE

    def option(self, arrangement: Arrangement) -> Option:
        open_m3s = float(self.line.at(np.array([arrangement.open_loss(self.line.diameter_m)]))[0][0])
        return Option(arrangement.name, open_m3s, tuple(self._stage(s, open_m3s) for s in arrangement.stages))

    def _stage(self, stage: Stage, open_m3s: float) -> Characteristic:
        shut_at = seat_opening(stage.lead.valve)
        opening = _OPENINGS[shut_at < _OPENINGS]
        loss = stage.losses(opening, self.line.diameter_m)
        flow_m3s, upstream_pa, drop_pa = self.line.at(loss)
        reduced, head_pa = flow_m3s / open_m3s, above_vapour_pa(self.site, upstream_pa)
        working = self._working_range(shut_at, opening, reduced)
        return Characteristic(
            stage.name,
            opening,
            loss,
            flow_m3s,
            reduced,
            upstream_pa,
            upstream_pa - drop_pa,
            cavitation_index(head_pa, head_pa - drop_pa, 0.0),
            self._cavitation(stage.lead, opening, head_pa, drop_pa),
            working,
            regulation_ratio(*working, shut_at),
        )

    def _working_range(self, shut_at: float, opening: Floats, reduced: Floats) -> tuple[float, float]:
        lower = self.lower
        if lower is None or lower < shut_at:
            lower = min(shut_at + CLEAR_OF_SEAT, 1.0, self.upper or 1.0)
        by_rule = float(np.interp(self.upper_share, np.maximum.accumulate(reduced), opening))
        return lower, max(by_rule, lower) if self.upper is None else self.upper

    def _cavitation(
        self, member: ParallelValve, opening: Floats, head_pa: Floats, drop_pa: Floats
    ) -> Cavitation | None:
        limits = cavitation_limits(member.valve)
        if limits is None:
            return None
        limits = replace(limits, diameter_m=member.bore_m)
        extra_pa = None
        if self.limit in limits.data.curves:
            extra_pa = float(limits.extra_back_pressure_pa(self.limit, opening, head_pa, drop_pa).max())
        return Cavitation(
            limits.scaled(opening, head_pa), limits.classes(opening, head_pa, drop_pa), extra_pa
        )


def _valves_in_place(site: Site, valve_id: str | None) -> list[Valve]:
    """Return the open valves in parallel with the chosen valve, then that valve. The default is the widest."""
    if not site.valves:
        raise InputError(f"{site.source}: has no valve to judge. Add a [[valve]].")
    widest = max(reversed(site.valves), key=lambda valve: valve.diameter_m)
    chosen = widest if valve_id is None else site.valve(valve_id)
    ends = {chosen.from_node, chosen.to_node}
    beside = [v for v in site.valves if {v.from_node, v.to_node} == ends and v is not chosen]
    if valve_id is None and len(beside) + 1 < len(site.valves):
        names = ", ".join(valve.id for valve in site.valves[:30])
        raise InputError(f"{site.source}: has valves in several places. Choose one with --valve: {names}.")
    return [*(valve for valve in beside if valve.opening > 0), chosen]


def _widest_pipe_m(site: Site, valve: Valve) -> float:
    ends = {valve.from_node, valve.to_node}
    joined_m = [pipe.diameter_m for pipe in site.pipes if ends & {pipe.from_node, pipe.to_node}]
    return max(joined_m or [pipe.diameter_m for pipe in site.pipes])


def _arrangements(
    site: Site, valves: Sequence[Valve], diameter_m: float, bores_m: Sequence[float] | None, parallel: int
) -> list[Arrangement]:
    valve, pipe_m = valves[-1], _widest_pipe_m(site, valves[-1])
    if not 1 <= parallel <= MAX_IN_PARALLEL:
        raise InputError(f"{parallel} valves in parallel cannot be compared. Ask for 1 to {MAX_IN_PARALLEL}.")
    for bore_m in bores_m or ():
        require_positive(bore=bore_m)
        if bore_m > pipe_m * MAX_VALVE_TO_PIPE_RATIO:
            raise InputError(
                f"a {bore_m * 1e3:.4g} mm valve is wider than its pipe, {pipe_m * 1e3:.4g} mm. Try a smaller bore."
            )
    groups = [[ParallelValve(each.id, each, each.diameter_m) for each in valves]]
    groups += [split(valve, bore_m, 1) for bore_m in bores_m or nearby_bores_m(diameter_m, pipe_m)]
    groups.append(split(valve, diameter_m, parallel))
    by_name: dict[str, Arrangement] = {}
    for arrangement in (arrangement for group in groups for arrangement in arrange(group)):
        by_name.setdefault(arrangement.name, arrangement)
    return list(by_name.values())


def _range_notes(lower: float | None, upper: float | None) -> Iterator[str]:
    if lower is None:
        yield f"With no --lower-opening, the working range starts {CLEAR_OF_SEAT} above the seat."
    if upper is None:
        yield f"With no --upper-opening, it ends where the flow is {UPPER_FLOW_SHARE:.0%} of the open valve's."


def _notes(site: Site, valves: Sequence[Valve], line: SystemCurve) -> Iterator[str]:
    valve = valves[-1]
    if limits := cavitation_limits(valve):
        openings = [opening for curve in limits.data.curves.values() for opening, _ in curve]
        yield f"{limits.origin} They cover openings {min(openings):g} to {max(openings):g}; the end values hold beyond."
    if len(valves) > 1:
        yield f'Moved together, the valves go by the opening of "{valve.id}", whose cavitation is the one shown.'
    if len(valves) < len(site.valves):
        yield "The site's other valves stay as they start."
    if not line.has_one_loss_factor:
        yield (
            "Pumps, branches or devices make the loss factor change with the flow. The rows come from the whole "
            "network; the diagrams' curves use the loss factor with the valve open."
        )
    if valve.diameter_m > _widest_pipe_m(site, valve) * MAX_VALVE_TO_PIPE_RATIO:
        yield f'"{valve.id}" is wider than its pipe. Check its diameter.'
    if above_vapour_pa(site, line.upstream_pa - line.drops_pa).min() <= 0:
        yield "The pressure after the valve falls to vapour pressure, so the pipe there will not run full."
    if abs(line.upstream_pa - line.drops_pa).max() < 1.0:
        yield "The valve discharges at atmospheric pressure. If air reaches its jet, it cavitates less than shown."


def select_valve(
    site: Site,
    valve_id: str | None = None,
    *,
    lower: float | None = None,
    upper: float | None = None,
    limit: str = "critical",
    bores_m: Sequence[float] | None = None,
    parallel: int = 2,
) -> Selection:
    """Judge a site's valve for regulation and cavitation, beside other bores and `parallel` smaller valves.

    The working range runs from `lower`, else 0.05 above the seat, to `upper`, else the opening that gives 93%
    of the flow. The other options are judged up to the same share of their flow. Lauria (1986), section 6.4:

    >>> from ariete_sim import example_path, load_site
    >>> selection = select_valve(load_site(example_path("gravity-main")))
    >>> round(selection.line.loss_factor, 1), round(selection.installed.regulation_ratio, 2)
    (18.0, 0.59)
    """
    if limit not in LIMITS:
        raise InputError(f'there is no cavitation limit "{limit}". {suggest(limit, LIMITS)}')
    valves = _valves_in_place(site, valve_id)
    shut_at = seat_opening(valves[-1])
    regulation_ratio(shut_at if lower is None else lower, 1.0 if upper is None else upper, shut_at)
    diameter_m = math.hypot(*(valve.diameter_m for valve in valves))
    own, *others = arrangements = _arrangements(site, valves, diameter_m, bores_m, parallel)
    least_loss = min(option.stages[0].losses(_OPENINGS, diameter_m).min() for option in arrangements)
    line = system_curve(site, valves, diameter_m, own.open_loss(diameter_m), float(least_loss))
    criteria = _Criteria(site, line, limit, lower, upper)
    installed = criteria.option(own)
    if upper is not None:
        stage = installed.stages[0]
        criteria = replace(
            criteria, upper=None, upper_share=float(np.interp(upper, stage.opening, stage.reduced_flow))
        )
    options = (installed, *map(criteria.option, others))
    return Selection(
        site, valves[-1], line, limit, options, (*_range_notes(lower, upper), *_notes(site, valves, line))
    )
