"""`ariete serve --demo`: a fleet of simulated stations in a temporary folder. One of their lines has drifted."""

import secrets
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import tomlkit

from ariete.fleet.config import Fleet, load_fleet
from ariete.fleet.history.schema import shared_database
from ariete.fleet.web.users import set_user
from ariete_sim.examples import example_path
from ariete_sim.io.files import write_text
from ariete_sim.laws.law import Law
from ariete_sim.site import load_site

_USER = "demo"
_LAW = {"V1": [(0, 1), (6.2, 0.454), (30, 0.15)]}
_MIN_CLOSING_S = 9.0
_PAST_STROKE_S = 42.0

# Each station's wave speed as a factor on the site file's, whether it starts shut, and its note.
_STATIONS = {
    "north": (1.0, False, "Simulated. A healthy line: close its valve to see a stroke judged."),
    "river": (1.0, True, "Simulated. A healthy line that has just been shut."),
    "quarry": (0.75, True, "Simulated. Air in this line has slowed its waves by 25 %."),
}


@contextmanager
def demo_fleet() -> Iterator[tuple[Fleet, str]]:
    """Start the simulated stations. Yields the fleet, and a message for the user with the login."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ariete-demo-")))
        entries = []
        for seed, (name, (wave_speed, starts_shut, note)) in enumerate(_STATIONS.items()):
            url, interpreter = stack.enter_context(_running_station(seed, wave_speed, starts_shut))
            entries.append({"id": name, "site": str(example_path("gravity-main")), "url": url, "note": note})
        document = {"name": "demo", "poll": "0.5 s", "history": {"sample_every": "1 s"}, "station": entries}
        write_text(folder / "fleet.toml", tomlkit.dumps(document))
        fleet, password = load_fleet(folder / "fleet.toml"), secrets.token_hex(5)
        with shared_database(fleet.path(fleet.database)) as database:
            set_user(database, _USER, password)
        yield (
            fleet,
            f"The stations are simulated, under {interpreter}.\nLog in as {_USER} with the password {password}",
        )


@contextmanager
def _running_station(seed: int, wave_speed: float, starts_shut: bool) -> Iterator[tuple[str, str]]:
    from ariete.link.station import Station
    from ariete.virtual.station import VirtualStation
    from ariete_sim.plant.transmitters import Realism
    from ariete_sim.site.uncertainty import Variation

    site, law = load_site(example_path("gravity-main")), Law.from_points(_LAW, _MIN_CLOSING_S)
    realism = Realism(seed=seed, pressure_noise="0.05 %")
    with VirtualStation(site, law, variation=Variation(wave_speed=wave_speed), realism=realism) as virtual:
        if starts_shut:
            with Station(virtual.url) as station:
                station.command("close")
            virtual.advance(_PAST_STROKE_S)
        stopping = threading.Event()
        clock = threading.Thread(target=virtual.run_in_real_time, args=(stopping,))
        clock.start()
        try:
            yield virtual.url, virtual.interpreter
        finally:
            stopping.set()
            clock.join()
