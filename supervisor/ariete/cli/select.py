"""`ariete select`."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from ariete import reports
from ariete.cli.common import JsonOption, ReportOption, SiteArgument, check_outputs, read_size
from ariete.cli.console import print_json, print_table
from ariete.reports import selection_text as text
from ariete_sim.site import load_site
from ariete_sim.sizing.selection import select_valve
from ariete_sim.sizing.selection_results import Characteristic, Option, Selection


def select(
    site_path: SiteArgument,
    valve: Annotated[str | None, typer.Option(help="Which valve, if the site has several.")] = None,
    lower_opening: Annotated[
        float | None, typer.Option(help="The working range's start. Default: 0.05 above the seat.")
    ] = None,
    upper_opening: Annotated[
        float | None, typer.Option(help="Its end. Default: the opening that gives 93% of the flow.")
    ] = None,
    limit: Annotated[
        str, typer.Option(help="The cavitation limit to clear: incipient, critical, damage or choking.")
    ] = "critical",
    bore: Annotated[
        list[str] | None,
        typer.Option(help="A bore to compare; repeat it. Default: the nearest standard ones."),
    ] = None,
    parallel: Annotated[int, typer.Option(help="Compare this many smaller valves in parallel.")] = 2,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Judge whether a valve suits its line, for regulation and cavitation."""
    check_outputs([site_path], [report])
    selection = select_valve(
        load_site(site_path),
        valve,
        lower=lower_opening,
        upper=upper_opening,
        limit=limit,
        bores_m=[read_size("--bore", size) for size in bore or ()],
        parallel=parallel,
    )
    if report:
        reports.write_page(reports.selection_page(selection), report)
    if as_json:
        print_json(_summary(selection))
        return
    print(text.line_sentence(selection), end="\n\n")
    print_table(text.characteristic_table(selection), text_columns=0)
    print("", text.regulation_sentence(selection), text.cavitation_sentence(selection), "", sep="\n")
    print_table(text.options_table(selection))
    for title, table in text.in_turn_tables(selection):
        print(f"\n{title}:")
        print_table(table, text_columns=0)
    print("", *selection.notes, sep="\n")


def _summary(selection: Selection) -> dict[str, Any]:
    options = [_option(option) for option in selection.options]
    return {
        "valve": selection.valve.id,
        "loss_factor": selection.line.loss_factor,
        "available_head_m": selection.line.available_head_m,
        "limit": selection.limit,
        **options[0]["stages"][0],
        "options": options,
        "notes": selection.notes,
    }


def _option(option: Option) -> dict[str, Any]:
    return {
        "name": option.name,
        "open_flow_m3s": option.open_flow_m3s,
        "worst_cavitation": option.worst_cavitation,
        "stages": [_stage(stage) for stage in option.stages],
    }


def _stage(stage: Characteristic) -> dict[str, Any]:
    cavitation = stage.cavitation and {
        "openings": {limit: stage.spans(limit) for limit in stage.cavitation.limits},
        "extra_back_pressure_pa": stage.cavitation.extra_back_pressure_pa,
    }
    return {
        "moving": stage.name,
        "working_range": stage.working_range,
        "regulation_ratio": stage.regulation_ratio,
        "suits_regulation": stage.suits_regulation,
        "cavitation": cavitation,
        "rows": [asdict(row) for row in stage.rows()],
    }
