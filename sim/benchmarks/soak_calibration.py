"""Calibrates many simulated, noisy recordings: how far out is the wave speed, and do the intervals hold the truth?

The recordings come from the twin on a grid other than the fit's. Give a number of trials to run more.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ariete_sim import example_path, load_site
from ariete_sim.actuators.motion import Travel
from ariete_sim.calibration.calibrate import calibrate
from ariete_sim.calibration.results import Measured
from ariete_sim.site.uncertainty import Variation
from ariete_sim.twin.solver import Twin

NODE = "valve_in"
REACHES = 47  # in the shortest pipe


class Case(NamedTuple):
    example: str
    law: list[tuple[float, float]]
    duration_s: float
    rate_hz: float
    noise_m: float
    noise_memory: float  # the correlation of one reading's noise with the next's


CASES = {
    "two stages, white noise": Case("gravity-main", [(0, 1), (5.7, 0.435), (30, 0.15)], 45, 50, 1.0, 0.0),
    "two stages, slow noise": Case("gravity-main", [(0, 1), (5.7, 0.435), (30, 0.15)], 45, 50, 1.0, 0.9),
    "column separation": Case("copper-rig", [(0, 1), (0.009, 0)], 0.8, 2000, 1.0, 0.0),
}


def trial(case: Case, seed: int) -> tuple[float, list[bool]]:
    """The share by which the wave speed is out, and whether each interval holds the truth."""
    site, chance = load_site(example_path(case.example)), np.random.default_rng(seed)
    motion = {"V1": Travel(*np.array(case.law, float).T.copy())}
    truth = [*chance.uniform([0.8, 0.8, 0.85], [1.2, 1.2, 1.15]), chance.uniform(0, 0.3) * case.duration_s]
    step_s = min(pipe.travel_time_s for pipe in site.pipes) / truth[0] / REACHES
    twin = Twin(site, variation=Variation(*truth[:3]), time_step_s=step_s)
    traces = twin.run(motion, case.duration_s, nodes=[NODE]).traces
    time_s = np.arange(0, case.duration_s + truth[3], 1 / case.rate_hz)
    white_m = chance.normal(0, case.noise_m * np.sqrt(1 - case.noise_memory**2), len(time_s))
    head_m = np.interp(time_s - truth[3], traces.time_s, traces.heads_m[NODE])
    found = calibrate(
        site, motion, {NODE: Measured(time_s, head_m + lfilter([1], [1, -case.noise_memory], white_m))}
    )
    held = [e.low <= value <= e.high for e, value in zip(found.estimates.values(), truth, strict=True)]
    return abs(found.variation.wave_speed / truth[0] - 1), held


def main() -> None:
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    for name, case in CASES.items():
        started = time.process_time()
        errors, held = zip(*(trial(case, seed) for seed in range(trials)), strict=True)
        print(
            f"{name}: wave speed at most {max(errors):.2%} out (target 1%); intervals of wave speed, friction, valve "
            f"loss and offset held the truth in {np.sum(held, axis=0).tolist()} of {trials} (target 95%); "
            f"{(time.process_time() - started) / trials:.1f} s a fit",
            flush=True,
        )


if __name__ == "__main__":
    main()
