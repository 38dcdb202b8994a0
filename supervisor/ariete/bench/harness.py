"""What every kind of rig provides: a station's firmware wired to a simulated plant."""

from typing import Protocol

from ariete_sim.errors import InputError
from ariete_sim.plant.plant import Plant


class UnsuitableRigError(InputError):
    """This rig cannot run this test, though another may."""


class Harness(Protocol):
    """`reset`, `power_off` and `power_on` may be called as a frame ends, and do not wait."""

    @property
    def url(self) -> str:
        """Where the station serves Modbus."""

    @property
    def plant(self) -> Plant: ...

    @property
    def is_real_time(self) -> bool:
        """Whether time passes outside `advance` too."""

    @property
    def lateness_s(self) -> float:
        """The longest that the station has had to make do with old inputs."""

    def advance(self, duration_s: float) -> None: ...

    def reset(self) -> None: ...

    def power_off(self) -> None: ...

    def power_on(self) -> None: ...

    def close(self) -> None: ...
