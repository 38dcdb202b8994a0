"""`Records`: the store, the journal and the alarms, which every part of the supervisor reports to."""

import secrets
from collections.abc import Iterable
from pathlib import Path

from ariete.fleet.alarms.registry import AlarmRegistry
from ariete.fleet.history.journal import Journal
from ariete.fleet.history.store import Saved, Store


class Records:
    def __init__(self, database: Path, stations: Iterable[str]) -> None:
        self.store = Store(database)
        self.journal = Journal(self.store)
        self.alarms = AlarmRegistry(self.store, self.journal, stations)
        token = Saved(self.store, "token", secrets.token_hex(4))
        self.token = token.get()  # identifies this supervisor
        token.set(self.token)
        self.store.on_save.append(self._report_disk_state)

    def _report_disk_state(self) -> None:
        store = self.store
        if store.failure:
            message = f"The history cannot be saved ({store.failure}). Make room on its disk."
            self.alarms.raise_(None, "history_failing", "high", message)
            return
        self.alarms.clear(None, "history_failing")
        if store.dropped:
            self.journal.add(None, "gap", {"cause": "disk", "records": store.dropped})
            store.dropped = 0
