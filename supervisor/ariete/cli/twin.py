"""Commands that make and run sites."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ariete.cli.common import (
    JsonOption,
    ReportOption,
    SiteArgument,
    blaming,
    print_json,
    print_table,
    require_own_files,
    warn,
)
from ariete_sim.errors import InputError

if TYPE_CHECKING:
    from ariete_sim.site import Site
    from ariete_sim.twin.results import Result

commands = typer.Typer()


@commands.command()
def new(
    file: Annotated[Path, typer.Argument(help="The file to make.")],
    example: Annotated[
        str, typer.Option(help="Copy this shipped example, such as gravity-main.")
    ] = "starter",
) -> None:
    """Write a commented starter site, or a shipped example."""
    from ariete_sim.examples import example_path
    from ariete_sim.io.files import write_text

    if file.exists():
        raise InputError(f"{file}: is there already. Choose another name, or remove it first.")
    write_text(file, example_path(example).read_text(encoding="utf-8"))
    print(f"Wrote {file}.")


@commands.command("import")
def import_epanet(
    network: Annotated[Path, typer.Argument(metavar="NET.inp", help="An EPANET input file.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="SITE", help="The site file to write.")],
    wave_speed: Annotated[str, typer.Option(help="For every pipe: EPANET has none.")] = "1000 m/s",
    as_json: JsonOption = False,
) -> None:
    """Make a site from an EPANET network."""
    from ariete_sim.epanet.importing import import_network
    from ariete_sim.io.files import write_text
    from ariete_sim.units import parse_quantity

    with blaming("--wave-speed"):
        if not 1 <= (wave_speed_m_s := parse_quantity(wave_speed, "speed")) <= 1e4:
            raise InputError("must be from 1 to 10000 m/s. Correct it.")
    require_own_files([network], [out])
    imported = import_network(network, wave_speed_m_s)
    write_text(out, imported.text)
    counts = {"nodes": len(imported.site.nodes), "links": len(imported.site.links)}
    if as_json:
        keys = ("assumed", "left_out", "head_difference_max_m", "warnings")
        print_json(counts | {key: getattr(imported, key) for key in keys})
        return
    print(f"Wrote {out}: {counts['nodes']} nodes and {counts['links']} links.")
    print(f"Its steady heads are within {imported.head_difference_max_m:.3f} m of EPANET's.")
    for title, notes in (("Assumed:", imported.assumed), ("Not carried over:", imported.left_out)):
        print(title, *notes, sep="\n  ")
    warn(imported.warnings)


@commands.command()
def simulate(
    site_path: SiteArgument,
    law_path: Annotated[Path | None, typer.Option("--law", help="Move the valves by this law.")] = None,
    csv: Annotated[
        Path | None, typer.Option(help="Write every head, flow and device's history here.")
    ] = None,
    envelope: Annotated[
        Path | None, typer.Option(help="Write each grid point's extremes here, as CSV.")
    ] = None,
    report: ReportOption = None,
    duration: Annotated[str | None, typer.Option(help="Such as 60s.")] = None,
    time_step: Annotated[str | None, typer.Option(help="Such as 10ms.")] = None,
    friction: Annotated[str | None, typer.Option(help="steady or unsteady.")] = None,
    cavitation: Annotated[str | None, typer.Option(help="gas or none.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Run the twin."""
    from ariete_sim.laws.law import load_law

    require_own_files([site_path, law_path], [csv, envelope, report])
    site = _load(site_path, duration=duration, time_step=time_step, friction=friction, cavitation=cavitation)
    law = load_law(law_path) if law_path else None

    from ariete_sim.twin import exports, simulation

    result = simulation.simulate(site, law, traces=bool(csv))
    if csv:
        exports.write_traces(csv, result)
    if envelope:
        exports.write_envelope(envelope, site, result)
    if report:
        from ariete.reports.page import write_page
        from ariete.reports.simulation import simulation_page

        write_page(simulation_page(site, law, result), report)
    if as_json:
        print_json(exports.summary(result))
    else:
        _print_result(site, result)


def _load(path: Path, **flags: str | None) -> "Site":
    """The site, with the flags that were given in place of its [simulation] keys."""
    from ariete_sim.io.toml import validate
    from ariete_sim.site import load_site
    from ariete_sim.site.site import Simulation

    given = {key: value for key, value in flags.items() if value is not None}
    for key, value in given.items():
        validate(Simulation, {key: value}, f"--{key.replace('_', '-')}")
    site = load_site(path)
    return site.with_tables(simulation=given) if given else site


def _print_result(site: "Site", result: "Result") -> None:
    from ariete.reports import simulation_text

    for rows in (simulation_text.node_rows(site, result), simulation_text.link_rows(result)):
        print_table(rows)
        print()
    if result.devices:
        print_table(simulation_text.device_rows(result), text_columns=2)
        print()
    print(simulation_text.method_text(site, result))
    warn(result.warnings)
