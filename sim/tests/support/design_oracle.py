"""The best two-stage law by brute force, with none of the design's code."""

import numpy as np

from ariete_sim import Twin
from ariete_sim.actuators.motion import Travel
from ariete_sim.twin.grid.time_step import choose_time_step_s, settling_time_s


def peak_m(twin, knee_s, knee, time_s, settling_s):
    valve = twin.site.valves[0]
    travel = Travel(np.array([0, knee_s, time_s]), np.array([1, knee, valve.shut_at]))
    return twin.run({valve.id: travel}, time_s + settling_s).head_max_m


def brute_force_peak_m(site, time_s, side):
    """A grid of `side` × `side` knees on a coarse twin, then a finer grid round its best on the usual one."""
    valve, settling_s = site.valves[0], settling_time_s(site)
    travel, stroke_s = 1 - valve.shut_at, valve.actuator.stroke_time_s

    def peaks_m(twin, late, left):
        knees = valve.shut_at + travel * left.ravel() ** 2
        knees_s = (1 - knees) * stroke_s + late.ravel() ** 2 * (time_s - travel * stroke_s)
        return np.array(
            [peak_m(twin, *knee, time_s, settling_s) for knee in zip(knees_s, knees, strict=True)]
        )

    late, left = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    best = peaks_m(Twin(site, time_step_s=choose_time_step_s(site, reaches=12)), late, left).argmin()
    near = np.linspace(-1, 1, side // 4) / side
    closer = np.meshgrid(late.ravel()[best] + near, left.ravel()[best] + near)
    return peaks_m(Twin(site), *np.clip(closer, 0, 1)).min()
