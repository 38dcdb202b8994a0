"""The steady state of a site. It uses the same head losses as the time loop, so a line at rest stays at rest."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ariete_sim.errors import InputError
from ariete_sim.site import Site
from ariete_sim.site.uncertainty import NOMINAL, Variation
from ariete_sim.twin.boundaries import boundaries_of
from ariete_sim.twin.boundaries.base import Boundary, TwinConfig
from ariete_sim.twin.boundaries.demand import DemandBoundary
from ariete_sim.twin.network.balance import Branch, Network, NoBalanceError, balance
from ariete_sim.twin.network.friction import steady_loss


@dataclass(frozen=True)
class SteadyState:
    """Heads by node, and flows by link and by device. A device's flow leaves the line, but an inflow's enters."""

    heads_m: dict[str, float]
    flows_m3s: dict[str, float]
    boundaries: list[tuple[Boundary, float]]


def steady_state(
    site: Site, openings: Mapping[str, float] | None = None, variation: Variation = NOMINAL
) -> SteadyState:
    """Solve the steady state with the valves at `openings`, or as the site has them. It needs no compilation."""
    for valve, opening in (openings or {}).items():
        site.valve(valve)
        if not 0 <= opening <= 1:
            raise InputError(f'{site.source}: valve "{valve}" cannot be {opening} open. Use 0 to 1.')
    config = TwinConfig(site, openings or {}, variation)
    boundaries = boundaries_of(config)
    demands = [boundary for boundary in boundaries if isinstance(boundary, DemandBoundary)]
    if not demands or site.simulation.demands == "fixed":
        return _solve(config, boundaries)
    # The stated demands hold with the valves as the site has them. At other openings they follow the pressure.
    is_usual = all(config.opening_of(valve) == valve.opening for valve in site.valves)
    usual = _solve(config, boundaries if is_usual else boundaries_of(TwinConfig(site, {}, variation)))
    for demand in demands:
        demand.size_orifice(usual.heads_m)
    return usual if is_usual else _solve(config, boundaries)


def _solve(config: TwinConfig, boundaries: list[Boundary]) -> SteadyState:
    site, variation = config.site, config.variation
    names = [*(node.id for node in site.reservoirs), None, *(node.id for node in site.junctions)]
    number = {name: index for index, name in enumerate(names)}
    levels_m = [r.head_m + variation.level_shifts_m.get(r.id, 0.0) for r in site.reservoirs]
    branches = [Branch(steady_loss(p, site.liquid, variation.friction), p.area_m2) for p in site.pipes]
    ends = [(number[pipe.from_node], number[pipe.to_node]) for pipe in site.pipes]
    drawn_m3s = np.zeros(len(names))
    laws = [boundary.steady_branch() for boundary in boundaries]
    for boundary, law in zip(boundaries, laws, strict=True):
        start, end = number[boundary.from_node], number[boundary.to_node]
        if isinstance(law, Branch):
            branches.append(law)
            ends.append((start, end))
        else:
            drawn_m3s[start] += law
            drawn_m3s[end] -= law
    try:
        heads_m, flows_m3s = balance(Network(np.array([*levels_m, 0.0]), drawn_m3s, branches, np.array(ends)))
    except NoBalanceError as error:
        raise _no_steady_state(site, names[error.cut_off_node] if error.cut_off_node else None) from None
    found = iter(flows_m3s.tolist())
    flows = {pipe.id: next(found) for pipe in site.pipes}
    boundary_flows = [
        (b, next(found) if isinstance(law, Branch) else law) for b, law in zip(boundaries, laws, strict=True)
    ]
    flows |= {name: flow for boundary, flow in boundary_flows for name in boundary.ids}
    heads = {name: head for name, head in zip(names, heads_m.tolist(), strict=True) if name is not None}
    return SteadyState(heads, flows, boundary_flows)


def _no_steady_state(site: Site, cut_off_node: str | None) -> InputError:
    if cut_off_node:
        return InputError(
            f'{site.source}: the line has no steady state: junction "{cut_off_node}" has a demand or an inflow, '
            "but shut valves, check valves or pumps cut it off from every reservoir. Open a way for its flow."
        )
    return InputError(
        f"{site.source}: the line has no steady state. Give every path between reservoirs some loss."
    )
