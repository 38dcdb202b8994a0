"""What the simulated plant costs for each 10 ms frame, beside the twin that it steps."""

import time
from collections.abc import Callable

from ariete_sim import example_path, load_site
from ariete_sim.plant.frames import FRAME_S
from ariete_sim.plant.plant import Plant
from ariete_sim.plant.transmitters import PERFECT, Realism

FRAMES = 2_000
TARGET_US = 60
NOISY = Realism.model_validate({"pressure_noise": "0.1 %", "bits": 12, "bandwidth": "100 Hz"})


def least_cost_us(step: Callable[[], object]) -> float:
    costs_s = []
    for _ in range(5):
        started_s = time.process_time()
        for _ in range(FRAMES):
            step()
        costs_s.append(time.process_time() - started_s)
    return min(costs_s) / FRAMES * 1e6


def costs_us(realism: Realism) -> tuple[float, float]:
    """The plant's own, and the twin's."""
    plant = Plant(load_site(example_path("gravity-main")), realism=realism)
    whole_us = least_cost_us(lambda: plant.advance({"demand1": 12_000}))
    twin_us = least_cost_us(lambda: plant.line.twin.advance(FRAME_S, {"V1": 0.5}, nodes=plant.line.nodes))
    return whole_us - twin_us, twin_us


if __name__ == "__main__":
    own_us, twin_us = costs_us(PERFECT)
    print(f"Gravity main, the twin:         {twin_us:5.0f} µs a frame")
    print(f"The plant besides, perfect:     {own_us:5.0f} µs (target: {TARGET_US})")
    print(f"The plant besides, with noise:  {costs_us(NOISY)[0]:5.0f} µs")
