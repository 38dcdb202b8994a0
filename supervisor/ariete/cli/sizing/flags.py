"""The flags and the output that the `ariete size` commands share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ariete.cli.console import ANSWER_IS_NO, print_json, print_table, warn
from ariete.reports.simulation_text import Rows
from ariete_sim import units
from ariete_sim.constants import ATMOSPHERE_PA
from ariete_sim.errors import InputError, error_context
from ariete_sim.io.files import read_text
from ariete_sim.io.toml import MAX_TOML_BYTES, validate
from ariete_sim.laws.law import Law, load_law
from ariete_sim.site import Site, load_site
from ariete_sim.site.liquid import Liquid
from ariete_sim.sizing.device_insertion import DeviceInsertion

FROM_SITE = "comes from the site. Leave out the flag, or the site."
NEEDS_SITE = "needs a site. Give its file after the command."
_WATER_AT_15_C_KG_M3 = 999.1  # the standards' reference for specific gravity

OptionalSite = Annotated[
    Path | None, Argument(metavar="[SITE]", help="Try the device in this site's twin.", show_default=False)
]
LawOption = Annotated[Path | None, Option("--law", help="The event. Default: the site's own events.")]
TemperatureOption = Annotated[str | None, Option(help="The water's temperature. Default: 20 °C.")]
DensityOption = Annotated[str | None, Option(help="Such as 850kg/m3. Default: water's.")]
GravityOption = Annotated[float | None, Option(help="Instead of --density.")]
ViscosityOption = Annotated[str | None, Option(help="Such as 40cP or 46cSt. Default: water's.")]


def require_flag(flag: str, text: str | None, example: str) -> str:
    if text is None:
        raise InputError(f'{flag} is missing. Add it, as in {flag} "{example}".')
    return text


def refuse_flags(reason: str, **flags: object) -> None:
    """Raise `InputError` for any of these flags that was given, since it would be ignored."""
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')}: {reason}")


def read_flow(text: str, liquid: Liquid) -> float:
    """Parse --flow, given by volume or by mass, to m³/s."""
    with error_context("--flow"):
        value, unit = units.split_quantity(text, "flow")
        if size := units.unit_size(unit, "mass flow"):
            return value * size / liquid.density_kg_m3
        return units.parse_quantity(text, "flow")


def read_liquid(
    temperature: str | None, density: str | None, specific_gravity: float | None, viscosity: str | None
) -> Liquid:
    if specific_gravity is not None:
        refuse_flags("says the same as --specific-gravity. Give one of them.", density=density)
        density = f"{specific_gravity * _WATER_AT_15_C_KG_M3} kg/m3"
    keys = {"temperature": temperature, "density": density, "viscosity": viscosity}
    return validate(Liquid, {key: text for key, text in keys.items() if text is not None}, "the liquid")


class PressureReader:
    """Reads pressure flags, and remembers which of them did not say whether they are gauge or absolute."""

    def __init__(self, column: units.LiquidColumn) -> None:
        self.column = column
        self.unstated: list[str] = []
        self.absolute: list[str] = []

    def gauge_pa(self, flag: str, text: str) -> float:
        with error_context(flag):
            pressure_pa, reference = units.parse_pressure_as_written(text, self.column)
        unit = units.split_quantity(text, "pressure")[1]
        is_head = units.unit_size(unit, "length") or units.unit_size(unit, "water column")
        if reference == "absolute":
            self.absolute.append(flag)
        elif reference is None and not is_head:
            self.unstated.append(flag)
        if self.absolute and self.unstated:
            raise InputError(
                f"{self.absolute[0]} is absolute, and {self.unstated[0]} does not say whether it is. "
                "Say it for both, with a unit such as bara, barg, psia or psig."
            )
        return pressure_pa - ATMOSPHERE_PA if reference == "absolute" else pressure_pa

    def optional_pa(self, flag: str, text: str | None, default_pa: float) -> float:
        return default_pa if text is None else self.gauge_pa(flag, text)

    def assumptions(self) -> list[str]:
        if not self.unstated:
            return []
        return [
            f"Gauge pressure is assumed for {' and '.join(self.unstated)}. Write bara or psia for absolute."
        ]


def bar(pressure_pa: float) -> str:
    return f"{pressure_pa / 1e5:.4g} bar"


def mm(length_m: float) -> str:
    return f"{round(length_m * 1e3, 1):g} mm"


def liquid_rows(liquid: Liquid) -> Rows:
    return [
        ["Density", f"{liquid.density_kg_m3:.1f} kg/m³"],
        ["Viscosity", f"{liquid.viscosity_pa_s * 1e3:.4g} cP"],
    ]


def load_site_and_law(site_path: Path, law_path: Path | None) -> tuple[Site, Law | None]:
    return load_site(site_path), load_law(law_path) if law_path else None


def lines_to_paste(insertion: DeviceInsertion, tables: Sequence[dict[str, Any]]) -> str:
    return insertion.lines_to_paste(tables, read_text(insertion.site.source, MAX_TOML_BYTES))


def _text_columns(table: Rows) -> int:
    """Return how many columns are text: the first, and the second if none of its cells starts like a number."""
    return 2 if all(row[1][:1].isalpha() for row in table) else 1


@dataclass
class Answer:
    """A command's result: `values` for JSON, or blocks of text and tables for people."""

    values: dict[str, Any]
    blocks: list[str | Rows]
    passes: bool = True
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def print_and_exit(self, as_json: bool) -> None:
        """Print the result, and exit with status 1 unless it `passes`."""
        if as_json:
            verdict = {"passes": self.passes, "assumptions": self.assumptions, "warnings": self.warnings}
            print_json(self.values | verdict)
        else:
            self._print()
        if not self.passes:
            raise typer.Exit(ANSWER_IS_NO)

    def _print(self) -> None:
        for index, block in enumerate(filter(None, [*self.blocks, "\n".join(self.assumptions)])):
            print(end="\n" if index else "")
            if isinstance(block, str):
                print(block)
            else:
                print_table(block, text_columns=_text_columns(block))
        warn(self.warnings)
