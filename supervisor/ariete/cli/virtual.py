"""`ariete rehearse` and `ariete station`, which run the firmware on a simulated line."""

import signal
import threading
from pathlib import Path
from typing import Annotated

from typer import Option

from ariete.cli.common import JsonOption, SiteArgument, check_outputs
from ariete.cli.console import print_json, print_table, progress, warn
from ariete.link.recordings import write_recording
from ariete.virtual import rehearsal
from ariete.virtual.station import VirtualStation
from ariete_sim.laws.law import load_law
from ariete_sim.site import load_site


def rehearse(
    site_path: SiteArgument,
    law_path: Annotated[Path, Option("--law", help="The law to run, checked or not.")],
    csv: Annotated[Path | None, Option(help="Write the firmware's recording here.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Run a law with the firmware in the loop, as fast as it goes."""
    check_outputs([site_path, law_path], [csv])
    site, law = load_site(site_path), load_law(law_path)
    with progress("Rehearsing on a simulated line") as on_progress:
        run = rehearsal.rehearse(site, law, on_progress)
    if csv:
        write_recording(run.recording, csv)
    if as_json:
        keys = ("interpreter", "head_max_measured_m", "head_max_predicted_m", "law_error_max")
        print_json({key: getattr(run, key) for key in (*keys, "simulated_s", "wall_s", "warnings")})
        return
    print(
        f"The firmware ran under {run.interpreter}: {run.simulated_s:.0f} s of line time in {run.wall_s:.1f} s."
    )
    peaks = [f"{peak_m:.1f}" for peak_m in (run.head_max_predicted_m, run.head_max_measured_m)]
    figures = [*peaks, f"{100 * run.law_error_max:.2f}"]
    print_table([["Predicted peak (m)", "Recorded peak (m)", "Furthest from the law (%)"], figures], 0)
    warn(run.warnings)


def station(
    site_path: SiteArgument,
    law_path: Annotated[Path | None, Option("--law", help="Start with this law, checked or not.")] = None,
    listen: Annotated[str, Option(help="Where to serve Modbus TCP.")] = "127.0.0.1:5020",
    speed: Annotated[float, Option(min=0.1, max=1000, help="The speed, as a multiple of real time.")] = 1.0,
) -> None:
    """Start a SIMULATED station, which serves Modbus TCP in real time. Its valves start open."""
    site, law = load_site(site_path), load_law(law_path) if law_path else None
    stopping = threading.Event()
    with VirtualStation(site, law, listen=listen) as virtual:
        for number in (signal.SIGINT, signal.SIGTERM):
            # From a thread, because the handler may interrupt the event's own wait.
            signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
        print(
            f"Simulated station at {virtual.url}, under {virtual.interpreter}. Ctrl-C stops it.", flush=True
        )
        virtual.run_in_real_time(stopping, speed)
