"""The errors that Ariete raises on purpose. Each message names the cause and the fix."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class ArieteError(Exception):
    """Base of every error that is meant for the user to read."""


class InputError(ArieteError, ValueError):
    """A file, flag or argument is wrong."""


@contextmanager
def error_context(where: object) -> Iterator[None]:
    """Prefix `where`, such as a flag or a file, to the message of any `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def suggest(word: str, choices: Iterable[str], max_listed: int = 30) -> str:
    """Return a sentence that suggests the choice nearest to a mistyped `word`, or that lists the choices."""
    known = {choice.casefold(): choice for choice in choices}
    if closest := get_close_matches(word.casefold(), known, n=1):
        return f'Did you mean "{known[closest[0]]}"?'
    if not known:
        return "There are none to choose from."
    return f"Use one of: {', '.join(list(known.values())[:max_listed])}{', ...' if len(known) > max_listed else ''}."
