"""What the commands share: options, parsing of flags, printing, and the check on output files."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from ariete_sim import units
from ariete_sim.errors import InputError, error_context

ANSWER_IS_NO, INTERRUPTED = 1, 130  # exit statuses; `main` has those for errors

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
ReportOption = Annotated[Path | None, typer.Option("--report", help="Write an HTML report here.")]
StationOption = Annotated[
    str,
    typer.Option("--station", metavar="URL", help="Such as tcp://127.0.0.1:5020?unit=1.", show_default=False),
]


def _plain_data(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_data(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain_data(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(values: Mapping[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain_data(values), indent=2))


def print_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print rows under the first as a heading. Columns after the first `text_columns` align as numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, heading in enumerate(rows[0]):
        table.add_column(Text(heading), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """Show a step and its progress bar on standard error. Yields a function that takes the share done."""
    console = Console(stderr=True)
    typer.echo(title, err=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as display:
        task = display.add_task("", total=None)
        yield lambda share: display.update(task, total=1, completed=share)


def check_outputs(inputs: Sequence[Path | None], outputs: Sequence[Path | None]) -> None:
    """Refuse an output that is an input or another output, or that cannot be written. Call it before any work."""
    taken = [path for path in inputs if path]
    for output in filter(None, outputs):
        if any(_is_same_file(output, path) for path in taken):
            raise InputError(
                f"{output}: is also an input or another output, and would be overwritten. Choose another name."
            )
        if output.is_dir() or not output.resolve().parent.is_dir():
            raise InputError(f"{output}: cannot be written. Name a file in a folder that exists.")
        taken.append(output)


def _is_same_file(first: Path, second: Path) -> bool:
    """Whether two paths are one file, allowing for hard links and for file systems that ignore case."""
    return (
        first.samefile(second) if first.exists() and second.exists() else first.resolve() == second.resolve()
    )


LawArgument = Annotated[Path, typer.Argument(metavar="LAW", help="The law file.", show_default=False)]


def read_quantity(flag: str, text: str, dimension: str) -> float:
    with error_context(flag):
        return units.parse_quantity(text, dimension)


def read_size(flag: str, text: str) -> float:
    """Parse a flag's length, or a nominal size such as DN80, to metres."""
    return read_quantity(flag, re.sub(r"(?i)^\s*DN\s*(\d+)\s*$", r"\1 mm", text), "length")
