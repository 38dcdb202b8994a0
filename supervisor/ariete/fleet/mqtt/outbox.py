"""The queues of events and states that have still to be sent to the broker."""

import asyncio
from collections.abc import AsyncIterator, Iterable

from ariete.fleet.history.journal import JournalEntry
from ariete.fleet.history.store import Saved
from ariete.fleet.records import Records
from ariete.fleet.stations.live import LiveStation
from ariete.fleet.timing import wait_for_signal


class EventOutbox:
    """The journal entries still to be published. The id of the last one sent survives reconnections and restarts."""

    def __init__(self, records: Records, name: str) -> None:
        self._journal = records.journal
        # A new broker starts from the latest entry, and is not sent the whole history.
        self._last_sent = Saved(records.store, f"sent/{name}", records.journal.last_id)
        self.mark_sent(self._last_sent.get())
        self._has_updates = records.journal.signal()

    async def next_entries(self) -> list[JournalEntry]:
        while not (entries := await self._journal.after(self._last_sent.get())):
            await wait_for_signal(self._has_updates)
        return entries

    def mark_sent(self, entry_id: int) -> None:
        self._last_sent.set(entry_id)


class StateOutbox:
    """The stations whose state has changed. A slow broker gets the newest state, never a queue of old ones."""

    def __init__(self, stations: Iterable[LiveStation]) -> None:
        self._changed: dict[str, LiveStation] = {}
        self._has_updates = asyncio.Event()
        for station in stations:
            station.on_change.append(self.add)

    def add(self, station: LiveStation) -> None:
        self._changed[station.id] = station
        self._has_updates.set()

    async def batches(self) -> AsyncIterator[list[LiveStation]]:
        while True:
            await self._has_updates.wait()
            self._has_updates.clear()
            changed, self._changed = self._changed, {}
            yield list(changed.values())
