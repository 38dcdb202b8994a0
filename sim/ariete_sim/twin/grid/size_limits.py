"""Limits on the size of a run. Each is checked before the time or the memory is spent."""

from ariete_sim.errors import InputError
from ariete_sim.site import Site

MAX_GRID_POINTS = 2_000_000
MAX_WORK = 1e11  # grid points times steps
MAX_RECORDED_VALUES = 50_000_000
MAX_CLUSTER_NODES = 200
POINTS_PER_NODE = 20  # about what a node costs, counted in grid points


class TooLargeError(InputError):
    """A run exceeds one of the size limits."""


def check_grid_size(site: Site, points: float, step_s: float) -> None:
    if not points <= MAX_GRID_POINTS:
        raise TooLargeError(
            f"{site.source}: a time step of {step_s:.3g} s needs {points:.3g} grid points, and the limit is "
            f"{MAX_GRID_POINTS:,}. Set time_step to {1.05 * step_s * points / MAX_GRID_POINTS:.2g} s or more."
        )


def check_run_size(site: Site, work_per_step: int, steps: float, channels: int) -> None:
    advice = "Shorten the duration or lengthen the time_step"
    if not steps * work_per_step <= MAX_WORK:
        raise TooLargeError(
            f"{site.source}: the run needs {steps:.3g} steps, or {steps * work_per_step:.3g} grid points times "
            f"steps, and the limit is {MAX_WORK:.0e}. {advice}: twice the step is a quarter of the work."
        )
    if steps * channels > MAX_RECORDED_VALUES:
        raise TooLargeError(
            f"{site.source}: {channels} traces of {steps:.3g} steps are {steps * channels:.3g} values, and the "
            f"limit is {MAX_RECORDED_VALUES:,}. {advice}, or ask for no traces."
        )


def check_cluster_size(site: Site, nodes: int) -> None:
    if nodes > MAX_CLUSTER_NODES:
        raise TooLargeError(
            f"{site.source}: {nodes} junctions are joined by nothing but valves, pumps and pipes shorter than one "
            f"reach, and the limit is {MAX_CLUSTER_NODES}. Shorten the time_step."
        )
