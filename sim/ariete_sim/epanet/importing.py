"""Imports an .inp file as a site file, with a header that lists what was assumed and left out."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import tomlkit

from ariete_sim.epanet.reading import read_network
from ariete_sim.epanet.translation import Translation
from ariete_sim.errors import InputError
from ariete_sim.io.files import MEGABYTE, PathLike
from ariete_sim.io.toml import MAX_TOML_BYTES
from ariete_sim.site import Site, site_from_document
from ariete_sim.twin.steady_state import steady_state

AGREEMENT_M = 0.1


@dataclass(frozen=True)
class ImportedSite:
    """An imported site. `head_difference_max_m` is the most that its steady heads differ from EPANET's."""

    site: Site
    text: str
    assumed: list[str]
    left_out: list[str]
    head_difference_max_m: float
    warnings: list[str]


def import_network(path: PathLike, wave_speed_m_s: float) -> ImportedSite:
    model, snapshot = read_network(path)
    translation = Translation(model, snapshot, wave_speed_m_s)
    document = translation.document(_printable(Path(path).stem)[:200].strip() or "Imported network")
    site = site_from_document(document, path)
    heads_m = steady_state(site).heads_m
    differences_m = {node: abs(heads_m[node] - head_m) for node, head_m in snapshot.heads_m.items()}
    assumed, left_out = _sentences(translation.assumed), _sentences(translation.left_out)
    text = _header(Path(path).name, assumed, left_out) + tomlkit.dumps(document)
    if len(text.encode()) > MAX_TOML_BYTES:
        raise InputError(
            f"{path}: makes a site file of over {MAX_TOML_BYTES // MEGABYTE} MB. Simplify the network."
        )
    warnings = list(_warnings(site, heads_m, differences_m))
    return ImportedSite(site, text, assumed, left_out, max(differences_m.values()), warnings)


def _sentences(notes: Mapping[str, list[str]]) -> list[str]:
    return [f"{note}: {', '.join(names)}." if names else f"{note}." for note, names in notes.items()]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _header(file_name: str, assumed: list[str], left_out: list[str]) -> str:
    lines = [f"Imported from {file_name}."]
    for title, notes in (("Assumed:", assumed), ("Not carried over:", left_out)):
        lines.append(title)
        for note in notes:
            lines += textwrap.wrap(note, 108, initial_indent="  - ", subsequent_indent="    ")
    return "".join(f"# {_printable(line)}\n" for line in lines)


def _warnings(site: Site, heads_m: Mapping[str, float], differences_m: Mapping[str, float]) -> Iterator[str]:
    if apart := [node for node, difference_m in differences_m.items() if difference_m > AGREEMENT_M]:
        worst = max(apart, key=differences_m.__getitem__)
        yield (
            f"The steady heads of {len(apart)} nodes differ from EPANET's by over {AGREEMENT_M} m: "
            f'by {differences_m[worst]:.2f} m at "{worst}".'
        )
    lowest = min(site.nodes, key=lambda node: heads_m[node.id] - node.elevation_m)
    if (pressure_m := heads_m[lowest.id] - lowest.elevation_m) <= site.liquid.vapour_head_m:
        yield (
            f'The steady pressure at "{lowest.id}" is {pressure_m:.1f} m, below vapour pressure. '
            'Correct the network, or simulate it with cavitation "none".'
        )
