from .calibration.calibrate import calibrate as calibrate
from .calibration.results import Measured as Measured
from .check.law_check import check_law as check_law
from .design.law_design import design_law as design_law
from .errors import ArieteError as ArieteError, InputError as InputError
from .examples import example_path as example_path
from .laws.law import Law as Law, load_law as load_law, save_law as save_law
from .site import Site as Site, load_site as load_site
from .site.uncertainty import Variation as Variation
from .twin.simulation import simulate as simulate
from .twin.solver import Twin as Twin
