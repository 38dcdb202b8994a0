"""Deletes history that is older than the fleet file says to keep."""

import asyncio
import sqlite3
import time
from contextlib import suppress

from ariete.fleet.config import HistorySetup
from ariete.fleet.history.store import Store

_EVERY_S = 600
_ROWS_AT_ONCE = 500  # few, since a command may be waiting to be saved
_NEXT_STATION = "SELECT min(station) FROM samples WHERE station > ?"


async def prune(store: Store, setup: HistorySetup, now_s: float) -> None:
    station = ""
    while station := (await store.read(_NEXT_STATION, station))[0][0]:
        await _delete(store, "samples", "station = ? AND time < ?", station, now_s - setup.keep_samples_s)
    for table in ("recordings", "events"):
        await _delete(store, table, "time < ?", now_s - setup.keep_records_s)


async def _delete(store: Store, table: str, condition: str, *values: object) -> None:
    chosen = f"SELECT rowid FROM {table} WHERE {condition} LIMIT"
    while await store.read(f"{chosen} 1", *values):
        store.write(f"DELETE FROM {table} WHERE rowid IN ({chosen} {_ROWS_AT_ONCE})", *values)
        await store.save()
        if store.failure:
            return


async def keep_pruning(store: Store, setup: HistorySetup) -> None:
    while True:
        with suppress(sqlite3.Error):  # the next round tries again
            await prune(store, setup, time.time())
        await asyncio.sleep(_EVERY_S)
