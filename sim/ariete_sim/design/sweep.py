"""Sweeps the closing time, for a chart of peak pressure under linear, two-stage and multi-stage laws."""

from dataclasses import dataclass, replace

from ariete_sim.check.cases import corners
from ariete_sim.check.law_check import Progress
from ariete_sim.design.optimizer import QUICK, WIDE, Explorer
from ariete_sim.design.problem import Problem

_TIME_FACTORS = (0.5, 0.7, 1.0, 1.6, 2.6)
_USUAL_STAGES = 4
_CASES_KEPT = 2


@dataclass(frozen=True)
class Sweep:
    """The worst-corner pressure nearest the primary limit at each closing time, by number of stages."""

    times_s: list[float]
    pressures_m: dict[int, list[float]]


def sweep_times(problem: Problem, time_s: float, on_progress: Progress = lambda _: None) -> Sweep:
    """Run a quick search at closing times around `time_s`. A full design may do a little better."""
    times_s = sorted({max(problem.needs_s, factor * time_s) for factor in _TIME_FACTORS})
    stages = problem.stages if problem.stages > 2 else _USUAL_STAGES
    pressures_m: dict[int, list[float]] = {1: [], 2: [], stages: []}
    explorer = Explorer(problem, times_s[0], corners(problem.spreads), QUICK)
    shapes = [shape for shape in explorer.best_by_stages(stages) if shape.stages in pressures_m]
    for done, each_s in enumerate(times_s):
        # Warm start from the best laws of the previous time, and from their latest worst cases.
        explorer = replace(explorer, time_s=each_s, active=explorer.active[-_CASES_KEPT:])
        shapes = [explorer.tuned(problem.coarse, shape, WIDE) for shape in shapes]
        worst = []
        for shape in (problem.linear_shapes[0], *shapes):
            worst.append(explorer.worst(problem.medium, shape))
            best = min(worst, key=lambda outcome: outcome.cost)  # a law can always copy one with fewer stages
            pressures_m[shape.stages].append(problem.medium.objective.threatened_pressure_m(best.result))
        on_progress((done + 1) / len(times_s))
    return Sweep(times_s, pressures_m)
