"""Commands that find, check and load laws."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from ariete.cli.common import (
    ANSWER_IS_NO,
    JsonOption,
    ReportOption,
    SiteArgument,
    StationOption,
    blaming,
    print_json,
    progress,
    require_own_files,
    warn,
)
from ariete_sim.errors import InputError

if TYPE_CHECKING:
    from ariete_sim.design.problem import OrderChoice
    from ariete_sim.site import Site

commands = typer.Typer()

LawArgument = Annotated[Path, typer.Argument(metavar="LAW", help="The law file.", show_default=False)]
NominalOption = Annotated[
    bool, typer.Option("--nominal", help="Take the line exactly as stated, with no uncertainty.")
]
MaxPressureOption = Annotated[str | None, typer.Option(help="In place of the site's limit, such as 65m.")]
MinPressureOption = Annotated[str | None, typer.Option(help="In place of the site's limit, such as 0bar.")]


def _site_with_limits(path: Path, max_pressure: str | None, min_pressure: str | None) -> "Site":
    from ariete_sim.site import load_site
    from ariete_sim.units import parse_pressure

    site = load_site(path)
    flags = {"max_pressure": max_pressure, "min_pressure": min_pressure}
    limits = {key: text for key, text in flags.items() if text is not None}
    for key, text in limits.items():
        with blaming(f"--{key.replace('_', '-')}"):
            parse_pressure(text, site.liquid.column)
    return site.with_tables(limits=limits)


@commands.command()
def design(
    site_path: SiteArgument,
    time: Annotated[str | None, typer.Option(help="The closing time, such as 30s.")] = None,
    fastest: Annotated[
        bool, typer.Option("--fastest", help="Find the shortest time within the limits.")
    ] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The law file to write.")] = None,
    stages: Annotated[int, typer.Option(min=2, max=8, help="How many speeds each valve may have.")] = 2,
    nominal: NominalOption = False,
    max_pressure: MaxPressureOption = None,
    min_pressure: MinPressureOption = None,
    opening: Annotated[bool, typer.Option("--opening", help="Find an opening law.")] = False,
    order: Annotated[str, typer.Option(help="For several valves: together, in-turn or best.")] = "best",
    valve: Annotated[
        list[str] | None, typer.Option(help="Move this valve, not the station's. May be repeated.")
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the law with the most margin in its worst case, or the fastest that keeps to the limits."""
    from ariete_sim.units import parse_quantity

    if fastest == (time is not None):
        raise InputError("Give either --time, such as --time 30s, or --fastest.")
    with blaming("--time"):
        time_s = None if time is None else parse_quantity(time, "time")
    site = _site_with_limits(site_path, max_pressure, min_pressure)
    require_own_files([site_path], [output, report])

    from ariete.cli import law_output
    from ariete_sim.design.law_design import design_law
    from ariete_sim.laws.law import save_law

    with progress("Searching") as on_progress:
        found = design_law(
            site,
            time_s,
            stages=stages,
            nominal=nominal,
            opening=opening,
            order=cast("OrderChoice", order),
            valves=valve or (),
            on_progress=on_progress,
        )
    shortest_s: float | None = found.closing_time_s
    if not found.passes:
        with progress("The best law fails. Looking for a time that works") as on_progress:
            shortest_s = found.shortest_time_s(on_progress)
    if report:
        from ariete.reports.law import design_page
        from ariete.reports.page import write_page
        from ariete_sim.design.sweep import sweep_times

        with progress("Trying other closing times for the report") as on_progress:
            sweep = sweep_times(found.problem, found.closing_time_s, on_progress)
            write_page(design_page(found, sweep, shortest_s), report)
    if output:
        save_law(found.law, output)
    law_output.show_design(found, shortest_s, output, as_json)
    raise typer.Exit(0 if found.passes else ANSWER_IS_NO)


@commands.command()
def check(
    site_path: SiteArgument,
    law_path: LawArgument,
    record: Annotated[
        bool, typer.Option("--record", help="Write the verdict into the law file, as `load` asks.")
    ] = False,
    nominal: NominalOption = False,
    max_pressure: MaxPressureOption = None,
    min_pressure: MinPressureOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Try any law over all the uncertainty and from part-open starts, and say yes or no."""
    from ariete_sim.laws.law import load_law, save_record

    site, law = _site_with_limits(site_path, max_pressure, min_pressure), load_law(law_path)
    require_own_files([site_path, law_path], [report])

    from ariete.cli import law_output
    from ariete_sim.check.law_check import check_law

    with progress("Checking") as on_progress:
        found = check_law(site, law, nominal=nominal, on_progress=on_progress)
    if report:
        from ariete.reports.law import check_page
        from ariete.reports.page import write_page

        write_page(check_page(found), report)
    if record:
        save_record(found.law, law_path)
    law_output.show_check(found, law_path if record else None, as_json)
    raise typer.Exit(0 if found.passes else ANSWER_IS_NO)


@commands.command()
def load(
    law_path: LawArgument,
    url: StationOption,
    force: Annotated[
        bool, typer.Option("--force", help="Load it although it has not passed a check on this site.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Put a checked law on a station. Nothing moves."""
    from ariete.link.station import Station
    from ariete_sim.laws.approval import load_objection, load_warnings
    from ariete_sim.laws.law import load_law

    law = load_law(law_path)
    with Station(url) as station:
        objection = load_objection(law, station.identity().site_checksum)
        if objection and not force:
            raise InputError(f"{objection} To load it all the same, add --force.")
        checksum = station.load(law)
    warnings = [f"Loaded by force. {objection}"] if objection else load_warnings(law)
    if as_json:
        print_json({"checksum": checksum, "warnings": warnings})
    else:
        print(f"Loaded as the {'closing' if law.closes else 'opening'} law, with checksum {checksum:08x}.")
    warn(warnings)
