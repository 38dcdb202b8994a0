"""What every boundary condition provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ariete_sim.errors import InputError
from ariete_sim.site import Site
from ariete_sim.site.devices import Device
from ariete_sim.site.network import Junction, Link
from ariete_sim.site.references import label
from ariete_sim.site.uncertainty import Variation
from ariete_sim.site.valve import Valve
from ariete_sim.twin.kernel.state import Record
from ariete_sim.twin.network.balance import Branch

Summary = dict[str, float]


@dataclass(frozen=True)
class Setting:
    """A site as one twin has it."""

    site: Site
    openings: Mapping[str, float]
    variation: Variation

    def opening_of(self, valve: Valve) -> float:
        return float(self.openings.get(valve.id, valve.opening))


class Start(NamedTuple):
    """The steady state at a boundary. The head and the elevation are those of its `from_node`."""

    head_m: float
    elevation_m: float
    flow_m3s: float
    step_s: float


class Boundary(ABC):
    """Passes a flow from one node to another. A node of None is the outside.

    `law` and `settle` are compiled, and take the boundary's own record and its port. `law` may be tried many
    times in a step, and its flow must never fall as the drop in head rises. `settle` ends the step.
    """

    RECORD: ClassVar[np.dtype[Any]]
    CHANNELS: ClassVar[Mapping[str, str]] = {}  # what can be traced beside the flow, and the field of each
    law: ClassVar[Callable[[Record, Record], None]]
    settle: ClassVar[Callable[[Record, Record], None] | None] = None

    longest_step_s = math.inf  # that still shows what it does
    busy_until_s = 0.0  # the end of any event that it starts

    def __init__(self, site: Site, item: Link | Device | Junction) -> None:
        self.site, self._item = site, item
        self.ids: tuple[str, ...] = () if isinstance(item, Junction) else (item.id,)
        self.from_node: str | None
        self.to_node: str | None = None
        if isinstance(item, Link):
            self.from_node, self.to_node = item.from_node, item.to_node
        else:
            self.from_node = item.node if isinstance(item, Device) else item.id

    @classmethod
    @abstractmethod
    def all_in(cls, setting: Setting) -> Iterable[Self]: ...

    @abstractmethod
    def fill(self, record: Record, start: Start) -> None:
        """Set its record to the steady state."""

    def steady_law(self) -> Branch | float:
        """How it passes a steady flow, or the flow itself if that is fixed."""
        return 0.0

    def storage_m2(self) -> float:
        """At most how much volume it takes in for each metre of head."""
        return 0.0

    def is_unsettled(self, record: Record) -> bool:
        """Whether a surge may still be to come from it."""
        return False

    def summary(self, record: Record) -> Summary:
        return {}

    def warnings(self, record: Record) -> Iterator[str]:
        return iter(())

    @property
    def label(self) -> str:
        return label(self._item)

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.site.source}: {self.label}: {problem}")
