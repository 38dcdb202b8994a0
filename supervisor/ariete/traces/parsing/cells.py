"""Classifies and parses a single cell."""

import re
import unicodedata
from typing import NamedTuple

from ariete.traces.parsing.timestamps import stamp_fields

MAX_VALUE_LENGTH = 64

_NUMBER = re.compile(
    r"([-+]?)\s*([\d.,](?:[\d.,]|[ '\u2019](?=\d{3}(?!\d)))*)([eE][-+]?\d+)?(-?)\s*(.*)", re.ASCII
)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_WINDOWS_NAN = re.compile(r"-?1[.,]#[A-Z]+0*")
_ROW_COUNT_FOOTER = re.compile(
    r"\d[\d.,]* +(records|rows|lines|samples|readings|points|regist|linhas|amostras|zeilen|datens|messwerte)",
    re.IGNORECASE,
)
_BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---"}
_COMMENT_MARKS = ("#", "//", "%", "!", "*", "```")
OTHER_MARK = {".": ",", ",": "."}


class ParsedNumber(NamedTuple):
    value: float  # with an ambiguous mark taken as the decimal one
    decimal_mark: str = ""  # the one that this cell proves
    ambiguous_mark: str = ""  # one that could separate decimals or thousands, as in 1,234
    suffix: str = ""  # what follows the number, such as its unit


def parse_cell(cell: str) -> ParsedNumber | None:
    """Parse a cell as a number in any country's format, or return None.

    >>> parse_cell("1.234,5 kPa")
    ParsedNumber(value=1234.5, decimal_mark=',', ambiguous_mark='', suffix='kPa')
    """
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip()
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    parts = _NUMBER.fullmatch(text) if len(text) <= MAX_VALUE_LENGTH else None
    if not parts or (parts[1] and parts[4]):
        return None
    sign, digits, exponent, suffix = parts[1] or parts[4], parts[2], parts[3] or "", parts[5]
    if suffix and not (suffix[0].isalpha() or suffix[0] in '%°"'):
        return None
    plain = re.sub("[ '\u2019]", "", digits)
    mark = ambiguous = ""
    if _AMBIGUOUS.fullmatch(digits):
        ambiguous = "" if exponent else digits[-4]
    elif plain == digits and (grouped := _GROUPED.fullmatch(digits)):
        plain, mark = digits.replace(grouped[1], ""), OTHER_MARK[grouped[1]]
    elif not exponent:
        mark = next((character for character in plain if character in ".,"), "")
    try:
        return ParsedNumber(float(sign + plain.replace(",", ".") + exponent), mark, ambiguous, suffix)
    except ValueError:
        return None


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual mark for no reading."""
    return cell.strip().casefold() in _BLANKS or bool(_WINDOWS_NAN.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    number = parse_cell(cell)
    return (number is not None and " " not in number.suffix) or stamp_fields(cell) is not None


def is_row_count_footer(cell: str) -> bool:
    """Whether a cell is a footer such as "600 records exported"."""
    return _ROW_COUNT_FOOTER.match(cell) is not None


def is_comment(first_cell: str) -> bool:
    """Whether a row is commented out. A spreadsheet's error, such as #REF!, is not a comment."""
    text = first_cell.lstrip()
    return text.startswith(_COMMENT_MARKS) and not re.fullmatch(r"#[A-Z/0]+[!?]?|[#*]{3,}", text)


def quoted(text: str) -> str:
    """Quote a user's text for a message, shortened and made printable."""
    printable = "".join(character if character.isprintable() else " " for character in text[:60]).strip()
    return f'"{printable}{"..." if len(text) > 60 else ""}"'
