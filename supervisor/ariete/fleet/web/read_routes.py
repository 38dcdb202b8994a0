"""The API routes that only read. They need no login."""

import time
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from fastapi.responses import JSONResponse

from ariete.fleet.core import Core
from ariete.fleet.history import queries
from ariete.fleet.history.store import Json
from ariete.fleet.stations.live import LiveStation

router = APIRouter(prefix="/api")

_LARGEST_ID = 2**63 - 1
_MAX_SAMPLES = 5_000


async def _core(request: Request) -> Core:
    core: Core = request.app.state.core
    return core


CoreDep = Annotated[Core, Depends(_core)]


async def _station(station_id: str, core: CoreDep) -> LiveStation:
    if station_id not in core.stations:
        raise HTTPException(404, "There is no such station.")
    return core.stations[station_id]


StationDep = Annotated[LiveStation, Depends(_station)]
Id = Annotated[int, Path(ge=0, le=_LARGEST_ID)]
_Before = Annotated[int | None, Query(ge=1, le=_LARGEST_ID)]
_Limit = Annotated[int, Query(ge=1, le=1_000)]


def _overview(station: LiveStation) -> Json:
    proposal = station.proposal.get().get("state")
    about = {"site": station.site.name, "note": station.entry.note}
    return station.state() | about | {"proposal_state": proposal}


@router.get("/health")
async def health(core: CoreDep) -> JSONResponse:
    problems = core.problems()
    counts = {"stations": len(core.stations), "good": core.good_stations()}
    body = {"status": "degraded" if problems else "ok", "name": core.name, "problems": problems}
    return JSONResponse(body | counts, 503 if problems else 200)


@router.get("/stations")
async def stations(core: CoreDep) -> JSONResponse:
    return JSONResponse({"name": core.name, "stations": list(map(_overview, core.stations.values()))})


@router.get("/stations/{station_id}")
async def station(station: StationDep) -> JSONResponse:
    limits = station.site.limits
    return JSONResponse(
        _overview(station)
        | {
            "problem": station.problem,
            "limits": {"max_pressure_pa": limits.max_pressure_pa, "min_pressure_pa": limits.min_pressure_pa},
            "laws": {role: station.loaded_law(f"{role}_law") for role in ("closing", "opening")},
            "twin_wave_speed_factor": station.wave_speed_factor,
            "proposal": station.proposal.get() or None,
        }
    )


@router.get("/stations/{station_id}/samples")
async def samples(
    core: CoreDep, station: StationDep, seconds: Annotated[float, Query(gt=0, le=1e9)] = 300
) -> JSONResponse:
    found = await queries.latest_samples(core.records.store, station.id, time.time() - seconds, _MAX_SAMPLES)
    return JSONResponse({"samples": found})


@router.get("/stations/{station_id}/recordings")
async def recordings(
    core: CoreDep, station: StationDep, before: _Before = None, limit: _Limit = 20
) -> JSONResponse:
    found = await queries.recording_summaries(core.records.store, station.id, before or _LARGEST_ID, limit)
    return JSONResponse({"recordings": found})


@router.get("/recordings/{recording_id}")
async def recording(core: CoreDep, recording_id: Id) -> JSONResponse:
    if found := await queries.recording_in_full(core.records.store, recording_id):
        return JSONResponse(found)
    raise HTTPException(404, "There is no such recording.")


@router.get("/events")
async def events(
    core: CoreDep, station: str | None = None, before: _Before = None, limit: _Limit = 50
) -> JSONResponse:
    entries = await core.records.journal.latest(station, before, limit)
    return JSONResponse({"events": [entry.message() for entry in entries]})


@router.get("/alarms")
async def alarms(core: CoreDep) -> JSONResponse:
    return JSONResponse({"alarms": core.records.alarms.listing()})
