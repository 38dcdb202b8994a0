"""Parses a column's heading into its name, its unit and the quantity that it holds."""

import re
import unicodedata
from dataclasses import dataclass

from ariete_sim.units import UNITS, Reference, pressure_unit, unit_size

MAX_HEADING_LENGTH = 200
FRACTION = "fraction"

# Words in English, Portuguese, Spanish, French, German and Italian, without their accents. The first match wins.
_NAMES = {
    "pressure": r"pres+(ure|ao|ion|ione)?\w*|\w*druck\w*|p|pt|pit",
    "head": r"head|hgl|piezo\w*|carga|charge|h",
    "closure": r"closed?|closure|closing|shut|fecha\w+|cierre|cerrad\w",
    "lift": r"lift|displacement|deslocamento|levant\w+|hub|levee|alzata",
    "opening": r"open(ing)?|pos(ition|icao|icion|izione)?|a[bp]ertura|ouverture|\w*(offnung|stellung)|travel|stroke|zt",
    "flow": r"flow\w*|vazao|caudal|debit|durchfluss|portata|q",
    "time": r"t|time\w*|\w*time|elapsed|tempo|tiempo|temps|\w*zeit\w*|hora\w*|heure|date|data|fecha|datum|unix|epoch",
    "radius": r"r|radius|radial|raio|radio|rayon",
}
_VALVE_NAME = r"valve|valvula|vanne|ventil|v"
_REFERENCE_WORDS: dict[Reference, str] = {
    "absolute": r"p?abs|absolut[aeo]?|absolue|assoluta|absolutdruck",
    "gauge": r"gauge|gage|rel|relativ[aeo]?|manometric[ao]|uberdruck",
}
# How units are spelt inside names such as flow_m3s, where "/" and "%" cannot go.
_SPELT_OUT = {
    "m3s": "m3/s", "m3h": "m3/h", "m3min": "m3/min", "ls": "L/s", "lmin": "L/min", "lh": "L/h",
    "kgfcm2": "kgf/cm2", "mps": "m/s", "kgs": "kg/s", "rads": "rad/s",
    "pct": "%", "perc": "%", "percent": "%", "percentage": "%",
    "% open": "%", "frac": FRACTION, "fraction": FRACTION, "0-1": FRACTION, "0..1": FRACTION, "pu": FRACTION,
    "millis": "ms", "milliseconds": "ms", "micros": "us", "microseconds": "us", "segundos": "s", "sek": "s",
    "metros": "m", "m head": "m", "ft head": "ft", "m of water": "mca", "m water": "mca", "ft of water": "ftH2O",
    "barü": "barg", "bar ü": "barg", "bar(ü)": "barg", "bar (ü)": "barg",
}  # fmt: skip
_NO_UNIT = ("", "-", "--", "1")
# Letters that end a name for other reasons, as in "Sensor A" and "p_in".
_AMBIGUOUS_ENDINGS = {*"acdfghklw", "in", "min", "mi", "of", "pas", "cmd", "pol"}


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str = ""  # as written, known or not


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[a-z]+", bare.casefold())


def _has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(name))


def named_quantity(name: str) -> str | None:
    """Return the quantity that a column's name suggests, or None. In "pump_head.flow", the part after the dot wins."""
    for part in (name.rpartition(".")[2], name):
        for quantity, pattern in _NAMES.items():
            if _has_word(part, pattern):
                return quantity
    return None


def named_reference(text: str) -> Reference | None:
    found = [reference for reference, pattern in _REFERENCE_WORDS.items() if _has_word(text, pattern)]
    return found[0] if len(found) == 1 else None


def standard_unit(unit: str) -> str:
    """Return a heading's unit as `ariete_sim.units` spells it: "l_min" is L/min, and "kPa, abs" is "kPa abs"."""
    unit = re.sub(r"\s*,\s*", " ", unit.strip())
    key = re.sub("_per_|_", "", unit.casefold())
    return _SPELT_OUT.get(key) or re.sub(r"_per_|(?<=m)_(?=s$)|(?<=ft)_(?=s$)", "/", unit)


def dimension_of(unit: str) -> str | None:
    """Return the dimension of a unit. Metres are a length, and water columns are a pressure."""
    unit = standard_unit(unit)
    if unit == FRACTION:
        return "share"
    found = next((dimension for dimension in UNITS if unit_size(unit, dimension)), None) if unit else None
    return "pressure" if found in (None, "water column") and pressure_unit(unit) else found


def quantity_of(name: str, unit: str) -> str | None:
    """Return a column's quantity from its unit. The name decides where a length or a percentage is ambiguous."""
    dimension, named = dimension_of(unit), named_quantity(name)
    is_liquid_column = dimension == "length" and pressure_unit(unit) is not None
    if named == "head" and (is_liquid_column or unit_size(unit, "water column")):
        return "head"
    if named == "pressure" and is_liquid_column:
        return "pressure"
    if dimension == "length" and named in ("lift", "opening"):
        return "lift"
    if dimension == "share" and (named == "opening" or (not named and _has_word(name, _VALVE_NAME))):
        return "opening"
    return dimension


def bare_unit(cell: str) -> str:
    """Return a cell from a row of units without its brackets, or "" if it marks no unit."""
    text = normalize_text(cell)
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]", "{}", "<>") else text
    return "" if text in _NO_UNIT else text


def normalize_text(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell[:MAX_HEADING_LENGTH])
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def parse_heading(cell: str, unit_cell: str = "") -> Heading:
    """Split a heading into its name and its unit. `unit_cell` is the cell below it in a row of units.

    >>> parse_heading("p_gauge_kPa")
    Heading(text='p_gauge_kPa', name='p_gauge', unit='kPa')
    """
    text = normalize_text(cell)
    unlabelled = re.sub(r" ?\([^()]*S/N[^()]*\)$", "", text)  # some loggers add their serial numbers
    name, unit = _split_bracketed(text) or _split_ending(unlabelled) or (text, "")
    if not unit and (unknown := re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]", text)):
        name, unit = (unknown[1], bare_unit(unknown[2])) if not named_reference(unknown[2]) else (text, "")
    below = bare_unit(unit_cell)
    if below and (dimension_of(below) or not dimension_of(unit)):
        name, unit = name if dimension_of(unit) else text, below
    return Heading(text, name, unit)


def _split_bracketed(text: str) -> tuple[str, str] | None:
    for part in reversed(list(re.finditer(r"[(\[{<]((?:[^()\[\]{}<>]|\(\w+\))*)[)\]}>]", text))):
        before = _split_ending(text[: part.start()].strip())
        # In "P bar(a)" the bracket belongs to the unit.
        if before and pressure_unit(f"{before[1]}({part[1]})"):
            return before[0], f"{before[1]}({part[1]})"
        if dimension_of(part[1]):
            name = normalize_text(f"{text[: part.start()]} {text[part.end() :]}").strip(" _")
            return name or text, part[1].strip()
    return None


def _split_ending(text: str) -> tuple[str, str] | None:
    """Split off the longest unit at the end of a heading, after "_", "/", ",", a space or "in"."""
    for gap in re.finditer(r"^|(?: in | em | en |[ _/,:.-])+|(?=%)|(?<=[a-z])(?=[A-Z])", text):
        name, unit = text[: gap.start()], text[gap.end() :]
        dimension = dimension_of(unit)
        if not dimension or (not name and len(unit) < 2 and unit != "s"):
            continue
        is_time = named_quantity(name) == "time" and dimension == "time"
        if unit.casefold() in _AMBIGUOUS_ENDINGS and not is_time:
            continue
        # "Pa" ends "kPa" and "inletPa" alike, and "s" ends units that we do not know.
        if (not gap[0] and 0 < len(name) < 3 and unit != "%") or ("/" in gap[0] and not named_quantity(name)):
            continue
        if dimension == "time" and name and named_quantity(name) not in ("time", None):
            continue
        return name or text, unit
    return None
