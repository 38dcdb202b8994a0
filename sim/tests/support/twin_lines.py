"""Small lines for the twin's tests, written as a site file's tables."""

import math
from collections.abc import Sequence

import numpy as np

from ariete_sim import example_path, load_site
from ariete_sim.actuators.motion import Travel
from ariete_sim.laws.law import Law
from ariete_sim.site import Site, site_from_document

G, DENSITY = 9.80665, 998.2


def area(diameter):
    return math.pi * diameter**2 / 4


def reservoir(name, head, elevation=0):
    return {"id": name, "head": f"{head} m", "elevation": f"{elevation} m"}


def pipe(name, start, end, length=1000, diameter=0.5, speed=1000, **keys):
    size = {"length": f"{length} m", "diameter": f"{diameter} m", "wave_speed": f"{speed} m/s"}
    friction = {} if keys.keys() & {"roughness", "hazen_williams"} else {"friction": 0}
    return {"id": name, "from": start, "to": end} | size | friction | keys


def valve(name, start, end, diameter=0.5, **keys):
    return {"id": name, "from": start, "to": end, "diameter": f"{diameter} m"} | keys


def line(**tables):
    """A site. Any node that its links name and its tables do not is a junction at 0 m."""
    known = {node["id"] for node in tables["reservoir"] + tables.get("junction", [])}
    links = [link for kind in ("pipe", "valve", "check_valve", "pump") for link in tables.get(kind, [])]
    named = dict.fromkeys(link[end] for link in links for end in ("from", "to"))
    junctions = tables.get("junction", []) + [{"id": node} for node in named if node not in known]
    return site_from_document(tables | {"junction": junctions})


def valved_line(head=200, speed=1, **tables):
    """tank, pipe P, node "end", valve V, outfall. With no friction the liquid moves at `speed`."""
    usual = {
        "reservoir": [reservoir("tank", head), reservoir("out", 0)],
        "pipe": [pipe("P", "tank", "end")],
        "valve": [valve("V", "end", "out", loss=2 * G * head / speed**2)],
    }
    return line(**usual | tables)


def shutting(seconds=0.0, name="V"):
    return {name: Travel(np.array([0.0, seconds]), np.array([1.0, 0.0]))}


def example(name):
    return load_site(example_path(name))


def drift_m(twin):
    """How far any head moves in 1,000 steps with no event."""
    result = twin.run({}, 1000 * twin.time_step_s)
    assert result.steps == 1000
    envelope = result.envelope
    moved = [envelope.head_max_m - envelope.head_initial_m, envelope.head_initial_m - envelope.head_min_m]
    return max(np.max(moved), *(node.head_max_m - node.head_min_m for node in result.nodes.values()))


def period_s(time_s, trace, level):
    """The mean time between upward crossings of a level."""
    at = np.flatnonzero((trace[:-1] < level) & (trace[1:] >= level))
    crossings = time_s[at] + (level - trace[at]) / (trace[at + 1] - trace[at]) * (time_s[1] - time_s[0])
    return np.diff(crossings).mean()


def linear_law(site: Site, valve_ids: Sequence[str], closing_time_s: float) -> Law:
    """Return the law that shuts the valves from fully open at constant speed."""
    return Law.from_points({v: [(0, 1), (closing_time_s, site.valve(v).shut_at)] for v in valve_ids})
