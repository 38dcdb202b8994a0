"""Proposes a new law for a line that has drifted. Nothing is loaded until a person approves it."""

import asyncio
from collections.abc import Mapping

from ariete.fleet.records import Records
from ariete.fleet.stations.live import LiveStation, Proposal
from ariete.fleet.verdicts.model import WAVE_SPEED_MOVED
from ariete.fleet.verdicts.worker import Worker, WorkerError, redesign_job
from ariete_sim.errors import ArieteError
from ariete_sim.laws.law import law_from_document

_MAX_JOB_S = 3_600
_SAME_DRIFT = 0.03
_OPEN_STATES = ("designing", "pending")


class DecisionError(ArieteError):
    """A proposed law cannot be approved or rejected in its present state."""


class Proposals:
    """The new laws proposed for drifted lines. A station has at most one, which survives a restart."""

    def __init__(self, stations: Mapping[str, LiveStation], records: Records) -> None:
        self._records = records
        self._worker = Worker(_MAX_JOB_S)
        self._queue: asyncio.Queue[LiveStation] = asyncio.Queue()
        self._deciding: set[str] = set()
        for station in stations.values():
            if station.proposal.get().get("site") != station.site_checksum:
                self.withdraw(station)
            elif station.proposal.get()["state"] == "designing":
                self._queue.put_nowait(station)

    def request(self, station: LiveStation, recording: int, factor: float) -> None:
        last = station.proposal.get()
        if (
            last.get("state") in (*_OPEN_STATES, "rejected")
            and abs(factor / last["wave_speed_factor"] - 1) < _SAME_DRIFT
        ):
            return
        proposal = Proposal(proposal=self._records.journal.new_id(), recording=recording)
        proposal |= {"site": station.site_checksum, "wave_speed_factor": round(factor, 3)}
        self._put(station, proposal, "designing")
        self._queue.put_nowait(station)

    def withdraw(self, station: LiveStation) -> None:
        if (proposal := station.proposal.get()).get("state") in _OPEN_STATES:
            self._put(station, proposal, "withdrawn")

    def reject(self, station: LiveStation, proposal_id: int, by: str) -> None:
        self._put(station, self._pending(station, proposal_id), "rejected", by)

    async def approve(self, station: LiveStation, proposal_id: int, by: str) -> None:
        """Load the proposed law, and judge later strokes by the calibrated twin. May also raise `StationError`."""
        proposal = self._pending(station, proposal_id)
        self._deciding.add(station.id)
        try:
            station.link.clear_cache()
            if (await station.link.identity()).site_checksum != station.site_checksum:
                raise DecisionError(
                    "The station was set up for another line. Configure it from its site file."
                )
            await station.link.load_law(law_from_document(proposal["law"] or {}, "the proposed law"))
        finally:
            self._deciding.remove(station.id)
        station.calibration.set({"site": station.site_checksum, "factor": proposal["wave_speed_factor"]})
        self._put(station, proposal, "approved", by)
        self._records.alarms.clear(station.id, WAVE_SPEED_MOVED)

    async def run(self) -> None:
        try:
            while True:
                station = await self._queue.get()
                if (proposal := station.proposal.get())["state"] == "designing":
                    await self._design(station, proposal)
        finally:
            self._worker.stop()

    async def _design(self, station: LiveStation, proposal: Proposal) -> None:
        factor, loaded = proposal["wave_speed_factor"], station.loaded_law("closing_law")
        try:
            found = await self._worker.run(redesign_job, station.site, factor, loaded)
        except WorkerError as error:
            found = {"law": None, "summary": f"No law could be designed: {error}"}
        if station.proposal.get() is proposal:
            self._put(station, proposal | found, "pending" if found["law"] else "failed")
            if found.get("loaded_passes") is False:
                message = "On the line as it is now, the loaded law breaks a pressure limit."
                self._records.alarms.pulse(station.id, "law_unsafe", "high", message)

    def _pending(self, station: LiveStation, proposal_id: int) -> Proposal:
        proposal = station.proposal.get()
        is_pending = proposal.get("proposal") == proposal_id and proposal["state"] == "pending"
        if not is_pending or station.id in self._deciding:
            raise DecisionError("That proposal is no longer waiting. Look at the station again.")
        return proposal

    def _put(self, station: LiveStation, proposal: Proposal, state: str, by: str | None = None) -> None:
        proposal = proposal | {"state": state, "by": by}
        station.proposal.set(proposal)
        self._records.journal.add(station.id, "proposal", dict(proposal))
