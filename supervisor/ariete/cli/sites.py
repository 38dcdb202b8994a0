"""`ariete new` and `ariete import`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ariete.cli.common import JsonOption, check_outputs
from ariete.cli.console import print_json, warn
from ariete_sim.epanet.importing import import_network
from ariete_sim.errors import InputError, error_context
from ariete_sim.examples import example_path
from ariete_sim.io.files import write_text
from ariete_sim.units import parse_quantity


def new(
    file: Annotated[Path, Argument(help="The file to make.")],
    example: Annotated[str, Option(help="Copy this shipped example, such as gravity-main.")] = "starter",
) -> None:
    """Write a commented starter site, or a shipped example."""
    if file.exists():
        raise InputError(f"{file}: is there already. Choose another name, or remove it first.")
    write_text(file, example_path(example).read_text(encoding="utf-8"))
    print(f"Wrote {file}.")


def import_(
    network: Annotated[Path, Argument(metavar="NET.inp", help="An EPANET input file.")],
    out: Annotated[Path, Option("-o", "--out", metavar="SITE", help="The site file to write.")],
    wave_speed: Annotated[str, Option(help="For every pipe: EPANET has none.")] = "1000 m/s",
    as_json: JsonOption = False,
) -> None:
    """Make a site from an EPANET network."""
    with error_context("--wave-speed"):
        if not 1 <= (wave_speed_m_s := parse_quantity(wave_speed, "speed")) <= 1e4:
            raise InputError("must be from 1 to 10000 m/s. Correct it.")
    check_outputs([network], [out])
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
