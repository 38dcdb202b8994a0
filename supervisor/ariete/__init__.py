"""The host: stations, benches and the supervisor. The names in `__all__` are public; the rest is internal."""

from typing import TYPE_CHECKING

from ariete_sim.lazy import lazy_exports

if TYPE_CHECKING:
    from ariete.errors import RefusedError, StationError
    from ariete.link.station import Station
    from ariete.traces.reader import read_trace
    from ariete.traces.trace import ReadingOptions
    from ariete.virtual.rehearsal import rehearse
    from ariete.virtual.station import VirtualStation

__all__ = [
    "ReadingOptions",
    "RefusedError",
    "Station",
    "StationError",
    "VirtualStation",
    "read_trace",
    "rehearse",
]

_HOMES = ("errors", "traces.trace", "link.station", "traces.reader", "virtual.station", "virtual.rehearsal")
__getattr__ = lazy_exports(__name__, __all__, _HOMES)
