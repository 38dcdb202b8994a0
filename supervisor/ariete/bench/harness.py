"""The interface that every kind of rig implements."""

from typing import Protocol

from ariete_sim.errors import InputError
from ariete_sim.plant.plant import Plant


class UnsuitableRigError(InputError):
    """The chosen rig cannot run a test, though another kind may. The pytest plugin skips that test."""


class Harness(Protocol):
    """A station's firmware wired to a simulated plant. `reset`, `power_off` and `power_on` must not block."""

    @property
    def url(self) -> str:
        """The URL at which the station serves Modbus."""

    @property
    def plant(self) -> Plant: ...

    @property
    def is_real_time(self) -> bool:
        """Whether the rig follows the wall clock, so that time passes even between calls of `advance`."""

    @property
    def lateness_s(self) -> float:
        """The longest time that the station has run on old inputs because the host was late."""

    def advance(self, duration_s: float) -> None: ...

    def reset(self) -> None: ...

    def power_off(self) -> None: ...

    def power_on(self) -> None: ...

    def close(self) -> None: ...
