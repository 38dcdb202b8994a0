"""Lines for the tests of law design."""

import numpy as np

from ariete_sim.site import site_from_document


def with_valves(site, *changes):
    """The site with a valve for each of `changes`, all like its first. None removes a key."""
    document = site.document()
    valves = [document["valve"][0] | {"id": f"V{n}"} | change for n, change in enumerate(changes, 1)]
    document["valve"] = [
        {key: value for key, value in valve.items() if value is not None} for valve in valves
    ]
    document["station"]["valves"] = [valve["id"] for valve in valves]
    return site_from_document(document)


def with_actuator(site, **keys):
    return with_valves(site, {"actuator": {"stroke_time": "10 s"} | keys})


def random_line(seed):
    """A main with a valve at or near its end, and a closing time of 4 to 25 round trips."""
    draw = np.random.default_rng(seed)
    length_m, speed_m_s, bore_m = draw.uniform(300, 4000), draw.uniform(350, 1250), draw.uniform(0.2, 1.2)
    friction, velocity_m_s = draw.uniform(0.012, 0.025), draw.uniform(0.6, 2.5)
    beyond_m = length_m * draw.choice([0, 0.25, 0.5])
    fall_m = (friction * (length_m + beyond_m) / bore_m + 3) * velocity_m_s**2 / 19.6
    time_s = round(draw.uniform(4, 25) * 2 * length_m / speed_m_s, 1)
    pipe = {"diameter": f"{bore_m} m", "wave_speed": f"{speed_m_s} m/s", "friction": friction}
    valve = {
        "id": "V1",
        "from": "in",
        "to": "out" if beyond_m else "lower",
        "diameter": f"{bore_m * draw.uniform(0.6, 1)} m",
        "curve": str(draw.choice(["butterfly", "gate", "globe", "ball"])),
        "actuator": {"stroke_time": f"{time_s * draw.uniform(0.05, 0.6):.1f} s"},
    }
    document = {
        "reservoir": [{"id": "upper", "head": f"{300 + fall_m} m"}, {"id": "lower", "head": "300 m"}],
        "junction": [{"id": "in"}],
        "pipe": [pipe | {"id": "main", "from": "upper", "to": "in", "length": f"{length_m} m"}],
        "valve": [valve],
    }
    if beyond_m:
        document["junction"].append({"id": "out"})
        document["pipe"].append(
            pipe | {"id": "tail", "from": "out", "to": "lower", "length": f"{beyond_m} m"}
        )
    return site_from_document(document), time_s
