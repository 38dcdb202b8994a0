"""Sites, the twin, law design and sizing. The names in `__all__` are public; the rest is internal."""

from typing import TYPE_CHECKING

from ariete_sim.lazy import lazy_exports

if TYPE_CHECKING:
    from ariete_sim.calibration.calibrate import calibrate
    from ariete_sim.calibration.results import Measured
    from ariete_sim.check.law_check import check_law
    from ariete_sim.design.law_design import design_law
    from ariete_sim.errors import ArieteError, InputError
    from ariete_sim.examples import example_path
    from ariete_sim.laws.law import Law, load_law, save_law
    from ariete_sim.site import Site, load_site
    from ariete_sim.site.uncertainty import Variation
    from ariete_sim.twin.simulation import simulate
    from ariete_sim.twin.solver import Twin

__all__ = [
    "ArieteError",
    "InputError",
    "Law",
    "Measured",
    "Site",
    "Twin",
    "Variation",
    "calibrate",
    "check_law",
    "design_law",
    "example_path",
    "load_law",
    "load_site",
    "save_law",
    "simulate",
]

_HOMES = (
    "errors",
    "examples",
    "site",
    "laws.law",
    "site.uncertainty",
    "twin.solver",
    "twin.simulation",
    "check.law_check",
    "design.law_design",
    "calibration.results",
    "calibration.calibrate",
)
__getattr__ = lazy_exports(__name__, __all__, _HOMES)
