"""`ariete serve`."""

import asyncio
import gc
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ariete.fleet.config import Fleet, load_fleet
from ariete.fleet.core import Core
from ariete.fleet.demo import demo_fleet
from ariete.fleet.history import queries
from ariete.fleet.supervisor import supervise
from ariete.link.address import parse_endpoint
from ariete_sim.errors import InputError, error_context


def serve(
    fleet_path: Annotated[Path | None, Argument(metavar="FLEET", help="The fleet file.")] = None,
    demo: Annotated[bool, Option("--demo", help="Supervise three simulated stations instead.")] = False,
    listen: Annotated[str | None, Option(help="Serve the page here, such as 127.0.0.1:8080.")] = None,
) -> None:
    """Run the supervisor: poll a fleet, judge its strokes, and serve SCADA and the operators' page."""
    if demo == (fleet_path is not None):
        raise InputError("Give either a fleet file or --demo.")
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    with suppress(KeyboardInterrupt):
        if fleet_path:
            _supervise(load_fleet(fleet_path), listen, None)
        else:
            with demo_fleet() as (fleet, advice):
                _supervise(fleet, listen, advice)


def _supervise(fleet: Fleet, listen: str | None, advice: str | None) -> None:
    def announce(core: Core, urls: dict[str, str]) -> None:
        lines = [f"Supervising {len(core.stations)} station(s) as {core.name}. Ctrl-C stops it."]
        lines += [f"  {service}: {place}" for service, place in urls.items()]
        if not queries.has_users(core.records.store):
            lines.append(
                f"No one can log in to the page yet. Add a user with `ariete user {fleet.source} NAME`."
            )
        print("\n".join(lines + ([advice] if advice else [])), flush=True)
        gc.freeze()  # or each full collection would scan all loaded modules, and delay commands

    if listen:
        with error_context("--listen"):
            fleet = fleet.model_copy(
                update={"web": fleet.web.model_copy(update={"listen": parse_endpoint(listen)})}
            )
    asyncio.run(supervise(fleet, announce))
