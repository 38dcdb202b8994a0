"""Searches for the best law of one closing time.

It optimises against a few *active* trials, not every case. Whenever another case is worse for the current law, that
case becomes active and the search continues (an exchange method).
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ariete_sim.actuators.motion import Motion
from ariete_sim.check.cases import Case, evenly_spread
from ariete_sim.check.objective import Terms, cost_of
from ariete_sim.check.trials import Grid, Outcome, Stroke, Trial
from ariete_sim.design.candidates import Shape
from ariete_sim.design.minimax import descend
from ariete_sim.design.problem import Problem
from ariete_sim.numerics.arrays import Floats
from ariete_sim.numerics.parallel import parallel_map

WIDE, _NARROW = 0.05, 0.01  # trust radii in the unit cube
_MOST_EXCHANGES, _MOST_ROUGH_EXCHANGES = 6, 2
_TRIALS_AT_ONCE = 4
_NEARBY = 0.08  # the radius of restarts around a local minimum


@dataclass(frozen=True)
class Effort:
    scanned: int  # candidates sampled over the whole cube
    starts: int  # descents from the best of those
    descents: int  # descents from near a good law, and for each further stage
    steps: int  # steps in each descent
    tolerance: float  # the smallest useful gain, as a share of the largest range of head


THOROUGH, QUICK = Effort(240, 10, 4, 30, 2e-4), Effort(40, 1, 1, 12, 1.5e-3)


@dataclass
class Explorer:
    problem: Problem
    time_s: float
    cases: list[Case]
    effort: Effort = THOROUGH
    active: list[Trial] = field(default_factory=list)
    shortest_closing_time_s: float = 0.0  # for active trials that start part open
    cushion_m: float = 0.1  # kept from the secondary limit, so that a finer grid does not break it
    tolerance_m: float = 0.0

    def best_by_stages(self, stages: int) -> Iterator[Shape]:
        """Yield the best law of two stages, then of three, and so on. Each is grown from the one before."""
        allowed = [shape for shape in self.problem.linear_shapes if shape.needs_s <= self.time_s + 1e-9]
        self._admit(self.worst(self.problem.coarse, allowed[0]), -np.inf)
        shapes = [self._from_scratch(shape.split(0)) for shape in allowed]
        if self.problem.order == "best" and len(self.problem.movers) > 1:
            freed = [shape.staggered(self.time_s) for shape in shapes]
            shapes.append(self._best_from(freed + self._scan(freed[0])))
        while True:
            yield next(self._best_first(self.problem.medium, shapes))
            if shapes[0].stages == stages:
                return
            shapes = [self._best_from(self._with_another_stage(shape)) for shape in shapes]

    def stroke(self, shape: Shape) -> Stroke:
        demand = shape.demand(self.time_s, self.problem.closes)
        return Stroke(demand, self.shortest_closing_time_s, corner_s=_sharpest_corner_s(demand))

    def outcomes(self, grid: Grid, shape: Shape) -> list[Outcome]:
        """Run the full stroke in every case.

        On the medium grid, also run it half a step late, to catch hidden peaks.
        """
        trials = [Trial(case) for case in self.cases]
        if grid is self.problem.medium:
            trials += [Trial(trial.case, late_steps=0.5) for trial in self.active if trial in trials]
        return grid.outcomes(self.stroke(shape), trials)

    def worst(self, grid: Grid, shape: Shape) -> Outcome:
        return max(self.outcomes(grid, shape), key=lambda outcome: outcome.cost)

    def tuned(self, grid: Grid, shape: Shape, radius: float = _NARROW) -> Shape:
        """Optimise a candidate locally, adding active trials until no other case is worse."""
        # If the cost is not smooth, a descent may improve the active trials and worsen the others.
        visited = [(self.worst(grid, shape).cost, shape)] if self.problem.is_rough else []
        for _ in range(_MOST_ROUGH_EXCHANGES if self.problem.is_rough else _MOST_EXCHANGES):
            cost, shape = self._descend(grid, shape, radius)
            worst = self.worst(grid, shape)
            visited.append((max(cost, worst.cost), shape))
            if not self._admit(worst, cost):
                break
        is_repair = any(trial.start for trial in self.active)  # `worst` does not run part-open starts
        return shape if is_repair else min(reversed(visited), key=lambda pair: pair[0])[1]

    def _from_scratch(self, shape: Shape) -> Shape:
        # First find which cases are worst for a good law.
        if len(self.cases) > 1 and self.effort.descents > 1:
            self.tuned(self.problem.coarse, self._scan(shape, QUICK)[0], WIDE)
        return self._best_from(self._scan(shape), look_around=True)

    def _with_another_stage(self, shape: Shape) -> list[Shape]:
        """Return copies of a candidate with one more knee. The slow stages near shut come first: they gain the most."""
        splits = [(stage, share) for share in (0.5, 0.2, 0.8) for stage in reversed(range(shape.stages))]
        return [shape.split(*split) for split in splits[: self.effort.descents]]

    def _best_from(self, seeds: list[Shape], look_around: bool = False) -> Shape:
        coarse, medium = self.problem.coarse, self.problem.medium
        if len(seeds) == 1:
            return self.tuned(coarse, seeds[0], WIDE)
        descended = [self._descend(coarse, seed, WIDE)[1] for seed in seeds]
        descended += self._from_neighbours(descended) if look_around else []
        # The coarse grid may rank two close candidates the wrong way round.
        rivals = _distinct(self._best_first(coarse, descended + seeds), 2, _NARROW / 2)
        return next(self._best_first(medium, [self.tuned(medium, rival, WIDE) for rival in rivals]))

    def _from_neighbours(self, shapes: list[Shape]) -> list[Shape]:
        """Restart near the best local minima. Oscillation makes the cost multimodal, so others lie close by."""
        coarse = self.problem.coarse
        best = _distinct(self._best_first(coarse, shapes), 2, WIDE)
        offsets = _NEARBY * (2 * evenly_spread(self.effort.scanned // 4, len(best[0].point())) - 1)
        around = [shape.at(point) for shape in best for point in np.clip(shape.point() + offsets, 0, 1)]
        seeds = _distinct(self._best_first(coarse, around), self.effort.descents, 2 * _NARROW)
        return [self._descend(coarse, seed, _NARROW)[1] for seed in seeds]

    def _scan(self, like: Shape, effort: Effort | None = None) -> list[Shape]:
        """Sample the unit cube and return the best few candidates.

        Some are on its faces, with a stage at full speed.
        """
        effort = effort or self.effort
        points = evenly_spread(effort.scanned * len(like.lanes), len(like.point()))
        shapes = [like.at(point) for point in np.maximum(0, 1.08 * points - 0.08)]
        return _distinct(self._best_first(self.problem.coarse, shapes), effort.starts, WIDE)

    def _best_first(self, grid: Grid, shapes: list[Shape]) -> Iterator[Shape]:
        """Yield candidates in order of their worst trial.

        A candidate runs more trials only while it could be the best.
        """
        trials = self.active[::-1]
        if self.problem.is_rough:
            trials = list(dict.fromkeys(trials + [Trial(case) for case in self.cases]))
        costs = map(cost_of, self.terms(grid, shapes, trials[:1]))
        queue = sorted((cost, index, 1) for index, cost in enumerate(costs))
        while queue:
            cost, index, met = heapq.heappop(queue)
            if met >= len(trials):
                yield shapes[index]
            else:
                [terms] = self.terms(grid, [shapes[index]], trials[met : met + _TRIALS_AT_ONCE])
                heapq.heappush(queue, (max(cost, cost_of(terms)), index, met + _TRIALS_AT_ONCE))

    def _descend(self, grid: Grid, shape: Shape, radius: float) -> tuple[float, Shape]:
        def evaluate(points: Sequence[Floats]) -> list[Terms]:
            return self.terms(grid, [shape.at(point) for point in points], self.active)

        cost, point = descend(evaluate, shape.point(), radius, self.effort.steps, self.tolerance_m / 2)
        return cost, shape.at(point)

    def _admit(self, worst: Outcome, known_cost: float) -> bool:
        envelope = worst.result.envelope
        swing_m = envelope.head_max_m - envelope.head_min_m
        self.tolerance_m = self.effort.tolerance * float(swing_m.max())
        is_new = worst.trial not in self.active and worst.cost > known_cost + self.tolerance_m
        if is_new:
            self.active.append(worst.trial)
        return is_new

    def terms(self, grid: Grid, shapes: list[Shape], trials: list[Trial]) -> list[Terms]:
        """Return each candidate's cost terms, concatenated over the trials."""
        nodes = list(grid.objective.watched_m)
        runs = [(stroke, trial) for stroke in map(self.stroke, shapes) for trial in trials]
        terms = parallel_map(lambda run: grid.objective.terms(grid.run(*run, nodes), self.cushion_m), runs)
        by_shape = (terms[first : first + len(trials)] for first in range(0, len(terms), len(trials)))
        return [tuple(np.concatenate(kind) for kind in zip(*group, strict=True)) for group in by_shape]


def _sharpest_corner_s(demand: Motion) -> float:
    """Return the time of the knee at which a valve slows down the most."""
    corners = [(0.0, 0.0)]
    for time_s, opening in demand.values():
        speeds = np.abs(opening[1:] - opening[:-1]) / np.maximum(time_s[1:] - time_s[:-1], 1e-9)
        speeds[:-1] -= speeds[1:].copy()
        corners.append((speeds.max(), float(time_s[speeds.argmax() + 1])))
    return max(corners)[1]


def _distinct(shapes: Iterable[Shape], count: int, apart: float) -> list[Shape]:
    """Return the first `count` candidates that are more than `apart` from every earlier one."""
    kept: list[Shape] = []
    for shape in shapes:
        if all(np.abs(shape.point() - other.point()).max() > apart for other in kept):
            kept.append(shape)
        if len(kept) == count:
            break
    return kept
