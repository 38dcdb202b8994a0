"""Trials: one stroke, from one start, in one case of the uncertainty. `TrialRunner` simulates them."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

from ariete_sim.actuators.motion import Motion, Travel, actuate
from ariete_sim.actuators.part_open import StartOpenings, demand_from_start
from ariete_sim.check.cases import NOMINAL_CASE, Case
from ariete_sim.check.objective import Objective, cost_of
from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.errors import InputError
from ariete_sim.numerics.parallel import parallel_map
from ariete_sim.site import Site
from ariete_sim.twin.grid.time_step import choose_time_step_s, round_trip_s, settling_time_s
from ariete_sim.twin.results import Margin, Result, margins
from ariete_sim.twin.simulation import run_until_settled
from ariete_sim.twin.solver import Twin
from ariete_sim.twin.steady_state import steady_state

_CACHED_TWINS = 128
_MAX_ESTABLISHMENT_ROUND_TRIPS = 60


@dataclass(frozen=True)
class Trial:
    case: Case = NOMINAL_CASE
    start: StartOpenings = ()
    delay_steps: float = 0.0  # the time steps by which the stroke's knee is delayed

    def __str__(self) -> str:
        openings = ", ".join(f"{valve} at {100 * opening:.4g}%" for valve, opening in self.start)
        return f"{self.case}; starting with {openings}" if self.start else str(self.case)


NOMINAL_TRIAL = Trial()


@dataclass(frozen=True)
class Stroke:
    """A law prepared for simulation."""

    demand: Motion
    shortest_closing_time_s: float = 0.0
    motion: Motion | None = None  # the full stroke's motion with nominal actuators, if already known
    knee_s: float = 0.0  # the time of a change of speed in the full stroke, to be aligned with a time step
    is_actuated: bool = False  # `demand` is already the valves' motion, with actuators applied


@dataclass(frozen=True)
class TrialResult:
    trial: Trial
    result: Result
    margins: list[Margin]
    cost: float

    @property
    def passes(self) -> bool:
        return all(margin.margin_m >= 0 for margin in self.margins)

    @property
    def sort_key(self) -> tuple[bool, float]:
        return not self.passes, self.cost


def worst_of(outcomes: Sequence[TrialResult]) -> TrialResult:
    return max(outcomes, key=lambda outcome: outcome.sort_key)


class TrialRunner:
    """Simulates strokes on a site with a fixed time step, and caches a twin for each uncertainty case and start.

    With `runs_until_settled`, a run continues while its peaks still grow, as in `simulate`.
    """

    def __init__(
        self, site: Site, objective: Objective, time_step_s: float, runs_until_settled: bool = False
    ) -> None:
        self.site, self.objective, self.time_step_s = site, objective, time_step_s
        self._runs_until_settled = runs_until_settled
        self.settling_s = settling_time_s(site)
        if not objective.closes:
            self.settling_s += _flow_establishment_s(site, objective.valve_ids)
        self._valves = {valve.id: valve for valve in site.valves}
        self._twin = lru_cache(_CACHED_TWINS)(self._new_twin)

    def motion(self, stroke: Stroke, trial: Trial) -> Motion:
        if stroke.is_actuated:
            return stroke.demand
        lag_factor, error = 1 + trial.case.shift("lag"), trial.case.shift("position_error")
        if stroke.motion and not trial.start and lag_factor == 1 and not error:
            return stroke.motion
        demand = demand_from_start(self.site, stroke.demand, trial.start, stroke.shortest_closing_time_s)
        return {v: actuate(self._valves[v], travel, lag_factor, error) for v, travel in demand.items()}

    def run(self, stroke: Stroke, trial: Trial, nodes: Sequence[str] = (), until_s: float = 0.0) -> Result:
        """Simulate a trial from its steady state until the line has settled, or for `until_s` if that is not zero."""
        motion, wave_speed = self.motion(stroke, trial), 1 + trial.case.shift("wave_speed")
        if stroke.knee_s and not trial.start:
            # Align the knee with a step, or its peak could fall between steps, and the search would exploit that.
            step_s = self.time_step_s / wave_speed
            delay_s = (trial.delay_steps * step_s - stroke.knee_s) % step_s
            motion = {valve: Travel(time_s + delay_s, opening) for valve, (time_s, opening) in motion.items()}
        openings = tuple((valve, float(travel.opening[0])) for valve, travel in motion.items())
        twin = self._twin(threading.get_ident(), trial.case, openings)
        run = partial(twin.run, motion, nodes=nodes)
        if until_s:
            return run(until_s)
        moving_s = max(float(travel.time_s[-1]) for travel in motion.values())
        settled_s = max(moving_s + self.settling_s / min(1, wave_speed), self.site.simulation.duration_s or 0)
        if self._runs_until_settled:
            return run_until_settled(twin, run, moving_s, settled_s - moving_s)
        return run(settled_s)

    def outcome(
        self, stroke: Stroke, trial: Trial, nodes: Sequence[str] = (), until_s: float = 0.0
    ) -> TrialResult:
        return self.evaluate(self.run(stroke, trial, nodes, until_s), trial)

    def evaluate(self, result: Result, trial: Trial = NOMINAL_TRIAL) -> TrialResult:
        cost = cost_of(self.objective.terms(result))
        return TrialResult(trial, result, margins(self.site, result.envelope), cost)

    def outcomes(
        self, stroke: Stroke, trials: Sequence[Trial], nodes: Sequence[str] = ()
    ) -> list[TrialResult]:
        return parallel_map(lambda trial: self.outcome(stroke, trial, nodes), trials)

    def _new_twin(self, _thread: int, case: Case, openings: StartOpenings) -> Twin:
        # Scale the step with the wave speed, so that every case has the same grid points.
        variation = case.variation(self.site)
        step_s = self.time_step_s / variation.wave_speed
        try:
            return Twin(self.site, dict(openings), variation=variation, time_step_s=step_s)
        except InputError:
            # This case would not run full. Without the cavity model it can still be run, and then fails its limits.
            return Twin(self._site_without_cavities, dict(openings), variation=variation, time_step_s=step_s)

    @cached_property
    def _site_without_cavities(self) -> Site:
        return self.site.with_tables(simulation={"cavitation": "none"})


def _flow_establishment_s(site: Site, valve_ids: list[str]) -> float:
    """Return the time to establish flow after an opening: 3τ of tanh(t/τ), with τ = Σ LV/(g·ΔH)."""
    steady = steady_state(site, dict.fromkeys(valve_ids, 1.0))
    momentum = sum(pipe.length_m * abs(steady.flows_m3s[pipe.id]) / pipe.area_m2 for pipe in site.pipes)
    fall_m = max(max(steady.heads_m.values()) - min(steady.heads_m.values()), 1e-6)
    return min(3 * momentum / (GRAVITY_M_S2 * fall_m), _MAX_ESTABLISHMENT_ROUND_TRIPS * round_trip_s(site))


def search_steps_s(site: Site) -> tuple[float, float]:
    """Return the design search's coarse and medium time steps: about four times and twice that of `simulate`."""
    usual_s = min(Twin(site).time_step_s, choose_time_step_s(site))
    return choose_time_step_s(site, 5.1 * usual_s, reaches=18), choose_time_step_s(
        site, 2.1 * usual_s, reaches=45
    )


def fine_step_s(site: Site, demand: Motion) -> float:
    """Return the check's time step: as fine as that of `simulate`, and finer than any that the search uses."""
    usual_s, medium_s = Twin(site, motion=demand).time_step_s, search_steps_s(site)[1]
    return usual_s if usual_s < 0.7 * medium_s else choose_time_step_s(site, medium_s / 2)
