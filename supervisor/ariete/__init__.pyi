from .errors import RefusedError as RefusedError, StationError as StationError
from .link.station import Station as Station
from .traces.reader import read_trace as read_trace
from .traces.trace import ReadingOptions as ReadingOptions
from .virtual.rehearsal import rehearse as rehearse
from .virtual.station import VirtualStation as VirtualStation
