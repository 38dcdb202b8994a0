"""Stores each recording, has a worker judge it, and acts on the verdict."""

import asyncio
import json
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from ariete.fleet.history.store import Json, to_json
from ariete.fleet.records import Records
from ariete.fleet.stations.live import LiveStation
from ariete.fleet.stations.stroke_record import Evidence
from ariete.fleet.verdicts.model import FINDINGS, MOMENTARY, WAVE_SPEED_MOVED, Judgement, unjudged
from ariete.fleet.verdicts.proposals import Proposals, wave_speed_factor_of
from ariete.fleet.verdicts.worker import TwinWorkError, Worker

_LONGEST_JOB_S = 600
_MOST_IN_MEMORY = 50  # the rest are read back from the database in their turn


class _Case(NamedTuple):
    id: int
    time_s: float
    station: LiveStation
    evidence: Evidence | None


class Review:
    def __init__(self, stations: Mapping[str, LiveStation], records: Records, proposals: Proposals) -> None:
        self._records = records
        self._proposals = proposals
        self._worker = Worker(_LONGEST_JOB_S)
        self._cases: asyncio.Queue[_Case] = asyncio.Queue()
        for row in records.store.read_now(
            "SELECT id, time, station FROM recordings WHERE NOT is_judged ORDER BY id"
        ):
            if row["station"] in stations:
                self._cases.put_nowait(_Case(row["id"], row["time"], stations[row["station"]], None))

    def keep_recording(self, station: LiveStation, time_s: float, evidence: Evidence) -> None:
        journal, recording = self._records.journal, self._records.journal.new_id()
        self._records.store.write(
            "INSERT INTO recordings (id, time, station, trigger, context, data) VALUES (?, ?, ?, ?, ?, ?)",
            *(
                recording,
                time_s,
                station.id,
                evidence.trigger,
                to_json(evidence.context),
                to_json(evidence.data),
            ),
        )
        details = {"recording": recording, "trigger": evidence.trigger, "duration_s": evidence.duration_s}
        journal.add(station.id, "recording", details, time_s)
        has_room = self._cases.qsize() < _MOST_IN_MEMORY
        self._cases.put_nowait(_Case(recording, time_s, station, evidence if has_room else None))

    async def run(self) -> None:
        try:
            while True:
                case = await self._cases.get()
                if evidence := case.evidence or await self._read_back(case.id):
                    self._conclude(case, await self._judge(case.station, evidence))
        finally:
            self._worker.stop()

    async def _read_back(self, recording: int) -> Evidence | None:
        await self._records.store.save()
        with suppress(sqlite3.Error):
            for row in await self._records.store.read(
                "SELECT data, context FROM recordings WHERE id = ?", recording
            ):
                return Evidence(*map(json.loads, row))
        return None

    async def _judge(self, station: LiveStation, evidence: Evidence) -> Judgement | None:
        try:
            judgement: Judgement | None = await self._worker.run(
                "ariete.fleet.verdicts.judge:judge", station.site, wave_speed_factor_of(station), evidence
            )
        except TwinWorkError as error:
            return unjudged(f"The twin could not replay it: {error}")
        return judgement

    def _conclude(self, case: _Case, judgement: Judgement | None) -> None:
        station, store = case.station, self._records.store
        if judgement is None:
            store.write("UPDATE recordings SET is_judged = 1 WHERE id = ?", case.id)
            return
        verdict: Json = {"recording": case.id} | judgement.details()
        store.write(
            "UPDATE recordings SET is_judged = 1, verdict = ?, prediction = ? WHERE id = ?",
            *(to_json(verdict), to_json(judgement.prediction), case.id),
        )
        self._records.journal.add(station.id, "verdict", verdict)
        factor = verdict["wave_speed_factor"] or station.memo("verdict").get("wave_speed_factor")
        station.set_memo("verdict", {"verdict": judgement.verdict, "wave_speed_factor": factor})
        self._update_alarms(station, judgement)
        if WAVE_SPEED_MOVED in judgement.findings and judgement.wave_speed_factor:
            self._proposals.request(station, case.id, judgement.wave_speed_factor)
        elif WAVE_SPEED_MOVED in judgement.ruled_out:
            self._proposals.withdraw(station)
        station.announce()

    def _update_alarms(self, station: LiveStation, judgement: Judgement) -> None:
        """Raise an alarm for each finding. It stays until a later stroke rules it out, which a gentle one may not."""
        alarms = self._records.alarms
        for name, message in judgement.findings.items():
            alarms.raise_(station.id, name, FINDINGS[name], message)
        for name in (*judgement.ruled_out, *MOMENTARY):
            alarms.clear(station.id, name)
