"""Entering a law part way, as `ariete_fw.control.stroke` does, and the openings from which to try it."""

from collections.abc import Mapping

import numpy as np

from ariete_sim.actuators.motion import Motion, Travel
from ariete_sim.numerics.arrays import Floats
from ariete_sim.site import Site
from ariete_sim.site.valve import Valve

Start = tuple[tuple[str, float], ...]  # each valve's opening; empty for the law's own start

# Shares of the travel that is left, crowded towards shut, where what remains of a law is a rapid closure.
_SHARES_LEFT = (*np.geomspace(0.002, 0.15, 14).tolist(), 0.2, 0.26, 0.33, 0.41, 0.5, 0.62, 0.75, 0.88)
_INSTANT_S = 1e-9  # keeps the two ends of a jump in order


def direction_of(demand: Motion) -> int:
    """−1 if every valve only closes, 1 if every valve only opens, else 0: a station would refuse it."""
    for direction in (-1, 1):
        changes = [np.diff(travel.opening) * direction for travel in demand.values()]
        if all((change >= 0).all() and change.any() for change in changes):
            return direction
    return 0


def part_open_starts(site: Site, demand: Motion) -> list[Start]:
    """Where a stroke may have been stopped, and where the valves may have been set side by side."""
    direction = direction_of(demand)
    if not direction:
        return []
    spans = {v: (max(site.valve(v).shut_at, t.opening.min()), t.opening.max()) for v, t in demand.items()}
    starts: list[Mapping[str, float]] = []
    for share in _SHARES_LEFT if direction < 0 else _SHARES_LEFT[::3]:
        side_by_side = {valve: low + share * (high - low) for valve, (low, high) in spans.items()}
        starts.append(side_by_side)
        for valve, opening in side_by_side.items() if len(demand) > 1 else ():
            time_s = _time_at(demand[valve], opening, direction)
            starts.append({other: float(np.interp(time_s, *travel)) for other, travel in demand.items()})
    if direction > 0:  # the steady state at its end, which the whole stroke only approaches
        starts.append({valve: high for valve, (_, high) in spans.items()})
    elif any(high < 1 for _, high in spans.values()):
        starts.append(dict.fromkeys(demand, 1.0))
    rounded = (tuple((valve, round(float(x), 5)) for valve, x in start.items()) for start in starts)
    return list(dict.fromkeys(rounded))


def entered(site: Site, demand: Motion, start: Start, shortest_closing_time_s: float) -> Motion:
    """The demand of a stroke that begins at `start`.

    The clock joins the law where the valve that is furthest behind stands, and is slowed while a closing
    valve has less than the shortest closing time left.
    """
    if not start:
        return demand
    direction, openings = direction_of(demand), dict(start)
    paths = {valve: _whole_path(travel, direction) for valve, travel in demand.items()}
    joins_s = {valve: _time_at(path, openings[valve], direction) for valve, path in paths.items()}
    clock_s = np.unique(np.concatenate([*(path.time_s for path in paths.values()), list(joins_s.values())]))
    clock_s = clock_s[clock_s >= min(joins_s.values())]
    stretch: Floats = np.ones(len(clock_s))
    for valve, path in paths.items() if direction < 0 else ():
        end_s = _first_time_at(path, max(_no_flow_at(site.valve(valve)), path.opening[-1]))
        least_s = min(shortest_closing_time_s, end_s - _time_at(path, demand[valve].opening[0], direction))
        clock_s, stretch = _stretched(clock_s, stretch, joins_s[valve], end_s, least_s)
    time_s = np.append(0, np.cumsum(np.diff(clock_s) * stretch[:-1]))
    never_back = np.minimum if direction < 0 else np.maximum
    return {
        v: Travel(time_s, never_back(openings[v], np.interp(clock_s, *path))) for v, path in paths.items()
    }


def _no_flow_at(valve: Valve) -> float:
    """The demand at which a station is sure that the flow has stopped."""
    return valve.shut_at - (valve.actuator.deadband + valve.actuator.backlash if valve.actuator else 0.0)


def _stretched(
    clock_s: Floats, stretch: Floats, join_s: float, end_s: float, least_s: float
) -> tuple[Floats, Floats]:
    """`stretch[i]` holds from `clock_s[i]` to the next."""
    if not 0 < end_s - join_s < least_s:
        return clock_s, stretch
    at = int(np.searchsorted(clock_s, end_s))
    clock_s, stretch = np.insert(clock_s, at, end_s), np.insert(stretch, at, stretch[at - 1])
    is_late = (join_s <= clock_s) & (clock_s < end_s)
    return clock_s, np.maximum(stretch, is_late * least_s / (end_s - join_s))


def _whole_path(travel: Travel, direction: int) -> Travel:
    """A closing law that begins part open is carried back to fully open at its first slope."""
    time_s, opening = travel.time_s + _INSTANT_S * np.arange(len(travel.time_s)), travel.opening
    if direction > 0 or opening[0] == 1:
        return Travel(time_s, opening)
    moving = int(np.argmax(opening < opening[0]))
    lead_s = (1 - opening[0]) * (time_s[moving] - time_s[moving - 1]) / (opening[0] - opening[moving])
    return Travel(np.append(time_s[0] - lead_s, time_s), np.append(1.0, opening))


def _time_at(travel: Travel, opening: float, direction: int) -> float:
    """The last moment at which the travel has not passed `opening`."""
    return float(np.interp(opening * direction, travel.opening * direction, travel.time_s))


def _first_time_at(closure: Travel, opening: float) -> float:
    return float(np.interp(opening, closure.opening[::-1], closure.time_s[::-1]))
