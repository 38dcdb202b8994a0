"""Helpers for asyncio waits and retry delays."""

import asyncio
import random
from contextlib import suppress


async def wait_for_signal(signal: asyncio.Event, timeout_s: float | None = None) -> None:
    """Wait until the event is set or the timeout passes, and then clear the event."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await signal.wait()
    signal.clear()


def backoff_s(failures: int, first_s: float, longest_s: float) -> float:
    """Return a retry delay that doubles with each failure, with jitter so that retries spread out."""
    return min(first_s * 2.0 ** min(failures - 1, 20), max(first_s, longest_s)) * random.uniform(0.8, 1)
