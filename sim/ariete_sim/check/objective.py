"""The cost function that ranks laws."""

from dataclasses import dataclass

import numpy as np

from ariete_sim.numerics.arrays import Floats
from ariete_sim.site import Site
from ariete_sim.site.site import pressure_ceilings_m, pressure_floor_m
from ariete_sim.twin.results import Result

# The cost is the sum of three terms, each the worst of its kind and in metres:
#   how far the pressure goes towards the primary limit: the upper one when closing, the lower when opening;
#   how far it goes beyond the other limit, weighted heavily enough to act as a constraint;
#   the surge itself, which breaks ties where no law can change the margin.
WEIGHTS = (1.0, 20.0, 0.01)
Terms = tuple[Floats, ...]

_WINDOWS = 48


def cost_of(terms: Terms) -> float:
    return sum(weight * float(term.max()) for weight, term in zip(WEIGHTS, terms, strict=True))


@dataclass(frozen=True)
class Objective:
    valve_ids: list[str]
    closes: bool
    ceilings_m: Floats  # by pipe
    floor_m: float
    primary_limits_m: dict[str, float]  # nodes beside the valves, each with the head of its primary limit

    @classmethod
    def of(cls, site: Site, valve_ids: list[str], closes: bool) -> "Objective":
        """Make the cost function for a site. A missing limit (upper if `closes`, else lower) is taken as zero."""
        ceilings_m, floor_m = pressure_ceilings_m(site), pressure_floor_m(site)
        if closes and not np.isfinite(ceilings_m).any():
            ceilings_m = np.zeros_like(ceilings_m)
        if not closes and not np.isfinite(floor_m):
            floor_m = 0.0
        beside = {node for v in map(site.valve, valve_ids) for node in (v.from_node, v.to_node)}
        primary_limits_m = {
            node: site.node(node).elevation_m + (ceiling_m if closes else floor_m)
            for pipe, ceiling_m in zip(site.pipes, ceilings_m.tolist(), strict=True)
            for node in (pipe.from_node, pipe.to_node)
            if node in beside and np.isfinite(ceiling_m if closes else floor_m)
        }
        return cls(valve_ids, closes, ceilings_m, floor_m, primary_limits_m)

    def terms(self, result: Result, constraint_margin_m: float = 0.0) -> Terms:
        """Return the cost's terms at each grid point: excess over the primary limit, over the other, and the surge.

        The primary limit is the upper one when closing, else the lower. Its term also lists each time window's peak at
        the valves, to show the search rival peaks. The other is tightened by `constraint_margin_m` where there is room.
        """
        envelope = result.envelope
        ceiling_m = envelope.elevation_m + self.ceilings_m[envelope.pipe_index]
        floor_m = envelope.elevation_m + self.floor_m
        above_m, below_m = envelope.head_max_m - ceiling_m, floor_m - envelope.head_min_m
        if self.closes:
            primary_m, secondary_m, steady_margin_m = above_m, below_m, envelope.head_initial_m - floor_m
            surge_m = envelope.head_max_m - envelope.head_initial_m
        else:
            primary_m, secondary_m, steady_margin_m = below_m, above_m, ceiling_m - envelope.head_initial_m
            surge_m = envelope.head_initial_m - envelope.head_min_m
        secondary_m = np.append(
            secondary_m + np.minimum(np.maximum(steady_margin_m / 2, 0), constraint_margin_m), 0.0
        )
        traces_m = result.traces.heads_m
        windows = [self._windows(node, traces_m[node]) for node in traces_m if node in self.primary_limits_m]
        return np.concatenate([primary_m, *windows]), secondary_m, surge_m

    def primary_pressure_m(self, result: Result) -> float:
        """Return the peak pressure where it is worst against its limit: the upper when closing, else the lower."""
        envelope = result.envelope
        at = self.terms(result)[0][: result.grid_points].argmax()
        heads_m = envelope.head_max_m if self.closes else envelope.head_min_m
        return float(heads_m[at] - envelope.elevation_m[at])

    def _windows(self, node: str, heads_m: Floats) -> Floats:
        starts = np.arange(_WINDOWS) * len(heads_m) // _WINDOWS
        if self.closes:
            return np.asarray(np.maximum.reduceat(heads_m, starts) - self.primary_limits_m[node])
        return np.asarray(self.primary_limits_m[node] - np.minimum.reduceat(heads_m, starts))
