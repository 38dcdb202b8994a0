"""How `design` and `check` print what they found."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ariete.cli.common import print_json, print_table, warn
from ariete.reports import law_text
from ariete_sim.check.law_check import Check, Extreme
from ariete_sim.design.law_design import Design


def show_check(check: Check, recorded_in: Path | None, as_json: bool) -> None:
    if as_json:
        print_json(_check_values(check))
    else:
        _print_check(check)
        if recorded_in:
            print(f"\nThe verdict is recorded in {recorded_in}.")
    warn(law_text.warnings(check))


def show_design(design: Design, shortest_time_s: float | None, saved_in: Path | None, as_json: bool) -> None:
    if as_json:
        print_json(_design_values(design, shortest_time_s))
    else:
        _print_design(design, shortest_time_s, saved_in)
    warn(law_text.warnings(design.check))


def _print_design(design: Design, shortest_time_s: float | None, saved_in: Path | None) -> None:
    print(f"The best {'closing' if design.law.closes else 'opening'} law of {design.closing_time_s:g} s:\n")
    print_table(law_text.law_rows(design.check))
    if design.law.closes:
        print(f"\n{law_text.describe_entry(design.check)}")
    if design.timer:
        print(law_text.describe_timer(design.timer))
    print()
    _print_check(design.check)
    if not design.passes:
        print(f"\n{law_text.describe_shortfall(design, shortest_time_s)}")
    print(f"\nWrote {saved_in}." if saved_in else "\nNothing was written. To keep the law, add -o FILE.")


def _print_check(check: Check) -> None:
    print(f"{law_text.verdict(check)}\n{law_text.describe_scope(check)}\n")
    print_table(law_text.stroke_rows(check))
    print("\nA result in brackets does not count towards the verdict.")
    for extreme in check.extremes:
        print(law_text.describe_extreme(extreme))
    print()
    if rows := law_text.cavitation_rows(check):
        print_table(rows)
        print()
    print("\n".join(law_text.cavitation_notes(check)))


def _design_values(design: Design, shortest_time_s: float | None) -> dict[str, Any]:
    timer = design.timer and asdict(design.timer)
    return {
        "stroke": design.law.stroke,
        "closing_time_s": design.closing_time_s,
        "shortest_passing_time_s": None if design.passes else shortest_time_s,
        "timer": timer and timer.pop("timer") | timer,
    } | _check_values(design.check)


def _check_values(check: Check) -> dict[str, Any]:
    tightest = check.extremes[0].margin if check.extremes else None
    return {
        "passes": check.passes,
        "verdict": law_text.verdict(check),
        "head_max_m": check.predicted.head_max_m,
        "worst_head_max_m": check.worst_head_max_m,
        "linear_head_max_m": check.linear.head_max_m,
        "margin_m": tightest and tightest.margin_m,
        "limits": [_extreme_values(extreme) for extreme in check.extremes],
        "shortest_closing_time_s": check.stroke.shortest_closing_time_s if check.asked.closes else None,
        "uncertainty": check.spreads,
        "runs": len(check.outcomes),
        "time_step_s": check.predicted.time_step_s,
        "cavitation_s": {valve: times and times.seconds for valve, times in check.cavitation.items()},
        "mishaps": [
            {"kind": m.kind, "description": m.description, "head_max_m": m.head_max_m, "passes": m.passes}
            for m in check.mishaps
        ],
        "warnings": law_text.warnings(check),
    }


def _extreme_values(extreme: Extreme) -> dict[str, Any]:
    place = {key: value for key, value in asdict(extreme.margin).items() if key != "grid_point"}
    trial = extreme.trial
    return place | {"time_s": extreme.time_s, "case": dict(trial.case.shifts), "start": dict(trial.start)}
