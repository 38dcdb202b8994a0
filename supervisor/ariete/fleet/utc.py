"""Converts between Unix seconds, used inside, and ISO 8601 in UTC, used outside."""

from datetime import UTC, datetime

from ariete_sim.errors import InputError


def iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(value: object) -> float:
    """Parse an ISO 8601 time to Unix seconds. It is UTC unless it has an offset."""
    try:
        moment = datetime.fromisoformat(str(value))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f'"{str(value)[:40]}" is not a time. Write it like 2031-05-17T08:30:00Z.') from None
