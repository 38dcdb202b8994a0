"""Commands that work one station."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ariete.cli.common import JsonOption, SiteArgument, StationOption, print_json, print_table
from ariete.errors import StationError

if TYPE_CHECKING:
    from ariete.link.station import Station
    from ariete.link.status import Status

commands = typer.Typer()

ValveOption = Annotated[list[str] | None, typer.Option("--valve", help="Only this valve. May be repeated.")]
WaitOption = Annotated[bool, typer.Option("--wait", help="Return when the valves have stopped.")]

_POLL_S = 0.2
_SIMPLE_COMMANDS = {
    "close": "Shut the valves by their law.",
    "open": "Open the valves by their law.",
    "stop": "Stop the valves where they are.",
    "partial-stroke": "Test open valves: close a little, then come back.",
    "emergency": "Shut all valves by their law, and latch until reset.",
    "reset": "Clear the emergency latch, trips and faults whose cause has gone. Nothing moves.",
    "capture": "Record the pressures round this moment at the full rate.",
}


def _connect(url: str) -> "Station":
    from ariete.link.station import Station

    return Station(url)


def _show(status: "Status", as_json: bool) -> None:
    if as_json:
        print_json(asdict(status))
        return
    law = f"{status.closing_law:08x}" if status.closing_law else "none"
    print(
        f"{status.name or 'Unconfigured station'}{' (BENCH MODE: no real outputs)' if status.bench else ''}"
    )
    print(f"Health: {status.health}. Selector: {status.selector}. Closing law: {law}.")
    for title, names in (("Faults", status.faults), ("Flags", status.flags), ("Trips", status.trips)):
        if names:
            print(f"{title}: {', '.join(map(str, names))}.")
    rows = [[name, valve.state, f"{100 * valve.opening:.1f} %"] for name, valve in status.valves.items()]
    for name, sensor in status.sensors.items():
        rows.append(
            [name, "bad signal", ""]
            if sensor.pressure_pa is None
            else [name, "", f"{sensor.pressure_pa / 1e5:.3f} bar"]
        )
    print_table([["Valve or sensor", "State", "Reading"], *rows], 2)


def _order(
    url: str, action: str, valves: list[str], wait: bool, as_json: bool, opening: float | None = None
) -> None:
    with _connect(url) as station:
        first_event = station.status().last_event
        station.command(action, *valves, opening=opening)
        time.sleep(_POLL_S / 2)  # it acts in its next tick
        while (status := station.status()).is_moving and wait:
            time.sleep(_POLL_S)
        is_cut_short = wait and any(
            event.kind == "stroke_stopped" for event in station.events(first_event)[-8:]
        )
    _show(status, as_json)
    arrived = {"close": "shut", "emergency": "shut", "open": "open"}.get(action)
    states = {status.valves[valve].state for valve in valves or status.valves}
    if is_cut_short and action != "stop" and states != {arrived}:
        raise StationError("The stroke was stopped before it finished. `ariete events` shows why.")


@commands.command()
def status(url: StationOption, as_json: JsonOption = False) -> None:
    """Show a station's valves, pressures and health."""
    with _connect(url) as station:
        _show(station.status(), as_json)


def _add_simple_command(name: str, summary: str) -> None:
    action = name.replace("-", "_")

    def for_valves(
        url: StationOption, valves: ValveOption = None, wait: WaitOption = False, as_json: JsonOption = False
    ) -> None:
        _order(url, action, valves or [], wait, as_json)

    def for_station(url: StationOption, wait: WaitOption = False, as_json: JsonOption = False) -> None:
        _order(url, action, [], wait, as_json)

    commands.command(name, help=summary)(
        for_station if name in ("emergency", "reset", "capture") else for_valves
    )


for _name, _summary in _SIMPLE_COMMANDS.items():
    _add_simple_command(_name, _summary)


@commands.command("go-to")
def go_to(
    opening: Annotated[float, typer.Argument(min=0, max=1, help="From 0, shut, to 1, open.")],
    url: StationOption,
    valves: ValveOption = None,
    wait: WaitOption = False,
    as_json: JsonOption = False,
) -> None:
    """Move the valves along their law to an opening."""
    _order(url, "go_to", valves or [], wait, as_json, opening)


@commands.command()
def events(url: StationOption, as_json: JsonOption = False) -> None:
    """List a station's events since it last started."""
    with _connect(url) as station:
        found = station.events()
    if as_json:
        print_json({"events": [asdict(event) for event in found]})
        return
    rows = [[e.kind, ", ".join(f"{k} {v}" for k, v in e.details.items()), f"{e.uptime_s:.2f}"] for e in found]
    print_table([["Event", "Details", "Uptime (s)"], *rows], 2)


@commands.command()
def fetch(
    url: StationOption,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")],
    number: Annotated[int | None, typer.Option(help="Which recording. The newest if not given.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Save one of a station's recordings."""
    from ariete.link.recordings import write_recording

    with _connect(url) as station:
        wanted = number or station.status().last_recording
        found = [
            recording for recording in station.recordings(wanted - 1) if recording.header.number == wanted
        ]
    if not found:
        raise StationError(
            "The station holds no such recording. A stroke's is ready once the line has settled."
        )
    write_recording(found[0], output)
    if as_json:
        print_json(asdict(found[0].header))
    else:
        print(
            f"Wrote recording {wanted} ({found[0].header.trigger}, {found[0].header.rows} rows) to {output}."
        )


@commands.command()
def configure(site_path: SiteArgument, url: StationOption) -> None:
    """Replace a station's settings with a site's. It restarts, and keeps its laws only if the line is the same."""
    from ariete_sim.site import load_site

    site = load_site(site_path)
    with _connect(url) as station:
        station.configure(site)
    print("The station has stored the settings and is restarting.")
