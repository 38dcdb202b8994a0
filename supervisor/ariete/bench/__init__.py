"""Hardware-in-the-loop rigs for the firmware. The names in `__all__` are public; the rest is internal."""

from typing import TYPE_CHECKING

from ariete_sim.lazy import lazy_exports

if TYPE_CHECKING:
    from ariete.bench.rig import Rig
    from ariete_sim.plant.transmitters import Realism
    from ariete_sim.site.uncertainty import Variation

__all__ = ["Realism", "Rig", "Variation"]

__getattr__ = lazy_exports(__name__, __all__, ("rig",))
