"""`simulate`: one run of a site, from its steady state until the transient has settled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ariete_sim.actuators.motion import Motion, motion_under_law
from ariete_sim.laws.law import Law
from ariete_sim.numerics.arrays import Floats
from ariete_sim.site import Site
from ariete_sim.site.uncertainty import NOMINAL, Variation
from ariete_sim.twin.boundaries.base import end_of_change_s
from ariete_sim.twin.grid.size_limits import TooLargeError
from ariete_sim.twin.grid.time_step import round_trip_s, settling_time_s
from ariete_sim.twin.results import Result, margins
from ariete_sim.twin.solver import Twin

_MAX_DOUBLINGS = 4
_MAX_SETTLED_GROWTH = 0.01  # of the largest swing in head


def simulate(site: Site, law: Law | None = None, *, traces: bool = True) -> Result:
    """Simulate the site's pump trips and inflows, and `law` if given. `traces` records every node, link and device."""
    return simulate_motion(
        site,
        motion_under_law(site, law) if law else {},
        nodes=[node.id for node in site.nodes] if traces else (),
        links=[link.id for link in site.links] if traces else (),
        devices=[pump.id for pump in site.pumps] + [device.id for device in site.devices] if traces else (),
    )


def simulate_motion(
    site: Site,
    motion: Motion,
    *,
    variation: Variation = NOMINAL,
    duration_s: float | None = None,
    nodes: Sequence[str] = (),
    links: Sequence[str] = (),
    devices: Sequence[str] = (),
) -> Result:
    """Run the site with its valves moving exactly as given, as when replaying a measured stroke."""
    openings = {valve: min(max(travel.opening[0], 0), 1) for valve, travel in motion.items()}
    twin = Twin(site, openings, variation=variation, motion=motion)
    run = partial(twin.run, motion, nodes=nodes, links=links, devices=devices)
    motion_s = max((end_of_change_s(*travel) for travel in motion.values()), default=0.0)
    if stated_s := duration_s or site.simulation.duration_s:
        result = run(stated_s)
    else:
        held_s = max((float(travel.time_s[-1]) for travel in motion.values()), default=0.0)
        result = run_until_settled(twin, run, held_s, settling_time_s(site))
    warnings = [str(margin) for margin in margins(site, result.envelope) if margin.margin_m < 0]
    if not duration_s and result.duration_s < motion_s - 1e-9:
        warnings.append(f"The run ends before the valves stop at {motion_s:.4g} s. Set a longer duration.")
    return replace(result, warnings=(*result.warnings, *warnings))


def run_until_settled(
    twin: Twin, run: Callable[[float], Result], motion_s: float, settling_s: float
) -> Result:
    """Run for `motion_s` + `settling_s`, doubling the latter while a cavity is open, air moves or peaks still grow."""
    result = run(motion_s + settling_s)
    is_growing = _peaks_late(result, twin.time_s - round_trip_s(twin.site))
    for doubling in range(1, _MAX_DOUBLINGS + 1):
        if not (is_growing or twin.is_unsettled()):
            return result
        try:
            shorter, result = result, run(motion_s + settling_s * 2**doubling)
        except TooLargeError:
            break
        is_growing = (
            _head_ranges_m(result) - _head_ranges_m(shorter)
        ).max() > _MAX_SETTLED_GROWTH * _head_ranges_m(result).max()
    if is_growing or twin.is_unsettled():
        warning = (
            f"The line had not settled when the run ended at {twin.time_s:.4g} s. Set a longer duration."
        )
        return replace(result, warnings=(*result.warnings, warning))
    return result


def _head_ranges_m(result: Result) -> Floats:
    return result.envelope.head_max_m - result.envelope.head_min_m


def _peaks_late(result: Result, late_s: float) -> bool:
    moved = [heads for heads in result.nodes.values() if heads.head_max_m - heads.head_min_m > 1e-3]
    return any(max(heads.time_of_max_s, heads.time_of_min_s) > late_s for heads in moved)
