"""The inputs of a law design, and the coarse, medium and fine simulation grids on which it runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from ariete_fw.wire.limits import MAX_VALVES
from ariete_sim.check.cases import uncertain_spreads
from ariete_sim.check.objective import Objective
from ariete_sim.check.trials import TrialRunner, fine_step_s, search_steps_s
from ariete_sim.design.candidates import Candidate, MovedValve, Order
from ariete_sim.errors import InputError, suggest
from ariete_sim.site import Site

OrderChoice = Literal["best", "together", "in-turn"]
ORDER_CHOICES = ("best", "together", "in-turn")
MAX_STAGES = 8


@dataclass(frozen=True)
class DesignProblem:
    """What a law is designed for. Laws are searched on the `coarse` grid, tuned on `medium` and ranked on `fine`."""

    site: Site
    moved_valves: list[MovedValve]  # the largest first
    closes: bool
    stages: int
    order: OrderChoice
    spreads: dict[str, float]
    coarse: TrialRunner
    medium: TrialRunner
    fine: TrialRunner

    @classmethod
    def of(
        cls, site: Site, stages: int, nominal: bool, opening: bool, order: OrderChoice, valves: Sequence[str]
    ) -> "DesignProblem":
        if not 2 <= stages <= MAX_STAGES:
            raise InputError(f"A law has 2 to {MAX_STAGES} stages, not {stages}. Choose a number between.")
        if order not in ORDER_CHOICES:
            raise InputError(f'The order "{order}" is not known. {suggest(order, ORDER_CHOICES)}')
        spreads = {} if nominal else uncertain_spreads(site)
        valve_ids = _valves_to_move(site, valves)
        by_size = sorted(map(site.valve, valve_ids), key=lambda v: -v.area_m2 * v.capacity_curve()[1][-1])
        moved_valves = [MovedValve.of(valve, spreads.get("position_error", 0.0)) for valve in by_size]
        objective = Objective.of(site, valve_ids, not opening)
        steps_s = *search_steps_s(site), fine_step_s(site, {})
        coarse, medium, fine = (TrialRunner(site, objective, step_s) for step_s in steps_s)
        return cls(site, moved_valves, not opening, stages, order, spreads, coarse, medium, fine)

    @property
    def linear_candidates(self) -> list[Candidate]:
        """The constant-speed candidates, one for each allowed order of the valves."""
        orders: list[Order] = ["together", "in-turn"] if self.order == "best" else [self.order]
        return [Candidate.linear(order, self.moved_valves) for order in orders[: len(self.moved_valves)]]

    @cached_property
    def is_nonsmooth(self) -> bool:
        """Whether a valve moves in steps. Steps may resonate with the line, so each law has its own worst case."""
        actuators = filter(None, (self.site.valve(moved.id).actuator for moved in self.moved_valves))
        return any(actuator.kind == "contactor" or actuator.deadband for actuator in actuators)

    @property
    def min_time_s(self) -> float:
        """The shortest closing time that the actuators allow."""
        return min(candidate.min_time_s for candidate in self.linear_candidates)


def _valves_to_move(site: Site, named: Sequence[str]) -> list[str]:
    """Return the valves to design for: those named, else the station's, else those with an actuator, else all."""
    actuated = [valve.id for valve in site.valves if valve.actuator]
    of_station = site.station.valves if site.station else ()
    valve_ids = list(dict.fromkeys(named or of_station or actuated or [valve.id for valve in site.valves]))
    if not valve_ids:
        raise InputError(f"{site.source}: has no valve to move. Add a [[valve]].")
    if len(valve_ids) > MAX_VALVES:
        raise InputError(
            f"{site.source}: a law moves at most {MAX_VALVES} valves, not {len(valve_ids)}. "
            "Name them with --valve, or under [station] valves."
        )
    return valve_ids
