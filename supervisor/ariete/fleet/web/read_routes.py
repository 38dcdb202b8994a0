"""The API routes that only read. They need no login."""

import json
import time
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from fastapi.responses import JSONResponse

from ariete.fleet.core import Core
from ariete.fleet.history.store import Json
from ariete.fleet.stations.live import LiveStation
from ariete.fleet.utc import iso
from ariete.fleet.verdicts.proposals import wave_speed_factor_of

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
    proposal = station.saved_state("proposal").get("state")
    return station.state() | {
        "site": station.site.name,
        "note": station.entry.note,
        "proposal_state": proposal,
    }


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
            "laws": {role: station.saved_state(f"{role}_law").get("law") for role in ("closing", "opening")},
            "twin_wave_speed_factor": wave_speed_factor_of(station),
            "proposal": station.saved_state("proposal") or None,
        }
    )


@router.get("/stations/{station_id}/samples")
async def samples(
    core: CoreDep, station: StationDep, seconds: Annotated[float, Query(gt=0, le=1e9)] = 300
) -> JSONResponse:
    rows = await core.records.store.read(
        "SELECT time, quality, tags FROM samples WHERE station = ? AND time > ? ORDER BY time DESC LIMIT ?",
        *(station.id, time.time() - seconds, _MAX_SAMPLES),
    )
    found = [{"time": iso(row[0]), "quality": row[1], "tags": json.loads(row[2])} for row in reversed(rows)]
    return JSONResponse({"samples": found})


@router.get("/stations/{station_id}/recordings")
async def recordings(
    core: CoreDep, station: StationDep, before: _Before = None, limit: _Limit = 20
) -> JSONResponse:
    rows = await core.records.store.read(
        "SELECT id, time, trigger, is_judged, verdict FROM recordings "
        "WHERE station = ? AND id < ? ORDER BY id DESC LIMIT ?",
        *(station.id, before or _LARGEST_ID, limit),
    )
    return JSONResponse({"recordings": [_recording_summary(dict(row)) for row in rows]})


@router.get("/recordings/{recording_id}")
async def recording(core: CoreDep, recording_id: Id) -> JSONResponse:
    for row in await core.records.store.read("SELECT * FROM recordings WHERE id = ?", recording_id):
        more = {"station": row["station"], "prediction": json.loads(row["prediction"] or "{}")}
        return JSONResponse(_recording_summary(dict(row)) | more | json.loads(row["data"]))
    raise HTTPException(404, "There is no such recording.")


def _recording_summary(row: Json) -> Json:
    verdict = {"judged": bool(row["is_judged"]), "verdict": json.loads(row["verdict"] or "null")}
    return {"recording": row["id"], "time": iso(row["time"]), "trigger": row["trigger"]} | verdict


@router.get("/events")
async def events(
    core: CoreDep, station: str | None = None, before: _Before = None, limit: _Limit = 50
) -> JSONResponse:
    entries = await core.records.journal.latest(station, before, limit)
    return JSONResponse({"events": [entry.message() for entry in entries]})


@router.get("/alarms")
async def alarms(core: CoreDep) -> JSONResponse:
    return JSONResponse({"alarms": core.records.alarms.listing()})
