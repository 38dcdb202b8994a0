"""The results of a simulation."""

from dataclasses import dataclass, field

from ariete_sim.numerics.arrays import Floats, Indices


@dataclass(frozen=True)
class NodeHeads:
    head_initial_m: float
    head_max_m: float
    head_min_m: float
    time_of_max_s: float
    time_of_min_s: float


@dataclass(frozen=True)
class Envelope:
    """The extreme heads at each grid point, pipe after pipe. Distances run from each pipe's start."""

    pipe_index: Indices
    distance_m: Floats
    elevation_m: Floats
    head_initial_m: Floats
    head_max_m: Floats
    head_min_m: Floats


@dataclass(frozen=True)
class Traces:
    """Time series of heads by node, flows by link and channels by device. A pipe's flow is at its start."""

    time_s: Floats
    heads_m: dict[str, Floats]
    flows_m3s: dict[str, Floats]
    devices: dict[str, dict[str, Floats]] = field(default_factory=dict)


@dataclass(frozen=True)
class PipeGrid:
    """How a pipe was fitted to the time step. With no reaches it is a rigid column."""

    reaches: int
    wave_speed_m_s: float
    wave_speed_change: float


@dataclass(frozen=True)
class Result:
    """The result of one simulation: extremes by node and along the pipes, traces, device summaries and warnings."""

    nodes: dict[str, NodeHeads]
    flows_initial_m3s: dict[str, float]
    envelope: Envelope
    traces: Traces
    time_step_s: float
    steps: int
    solve_seconds: float
    warnings: tuple[str, ...]
    devices: dict[str, dict[str, float]] = field(default_factory=dict)
    pipes: dict[str, PipeGrid] = field(default_factory=dict)

    @property
    def wave_speed_change_max(self) -> float:
        """The largest relative change made to any wave speed to fit the time step."""
        return max((abs(pipe.wave_speed_change) for pipe in self.pipes.values()), default=0.0)

    @property
    def duration_s(self) -> float:
        return self.steps * self.time_step_s

    @property
    def grid_points(self) -> int:
        return len(self.envelope.distance_m)

    @property
    def head_max_m(self) -> float:
        """The highest head at any grid point."""
        return float(self.envelope.head_max_m.max())
