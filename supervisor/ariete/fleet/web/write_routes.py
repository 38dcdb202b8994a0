"""The API routes that log in or change something. Every change needs a login."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from ariete.fleet.history.store import Json
from ariete.fleet.web.logins import SESSION_S, Logins
from ariete.fleet.web.read_routes import CoreDep, Id, StationDep

_STATUSES = {
    "accepted": 200,
    "invalid": 400,
    "refused": 409,
    "ignored": 409,
    "unreachable": 502,
    "unknown": 504,
}


async def _logins(request: Request) -> Logins:
    logins: Logins = request.app.state.logins
    return logins


_Logins = Annotated[Logins, Depends(_logins)]


def _cookie_name(core: CoreDep) -> str:
    return f"ariete_{core.records.token}"  # a browser shares cookies among all ports of a host


async def _token(request: Request, core: CoreDep) -> str:
    return request.cookies.get(_cookie_name(core), "")


_Token = Annotated[str, Depends(_token)]


async def _operator(token: _Token, logins: _Logins) -> str:
    if user := await logins.user_of(token):
        return f"web:{user}"
    raise HTTPException(401, "Log in to change anything.")


_Operator = Annotated[str, Depends(_operator)]

open_router = APIRouter(prefix="/api")
router = APIRouter(prefix="/api", dependencies=[Depends(_operator)])


class _Login(BaseModel):
    name: str = Field(max_length=200)
    password: str


class _AlarmChange(BaseModel):
    station: str | None = None
    alarm: str
    seconds: float = Field(0, allow_inf_nan=False)


@open_router.post("/login")
async def log_in(login: _Login, request: Request, response: Response, core: CoreDep, logins: _Logins) -> Json:
    token = await logins.log_in(login.name, login.password, request.client.host if request.client else "")
    is_secure = request.url.scheme == "https"
    response.set_cookie(
        _cookie_name(core), token, SESSION_S, secure=is_secure, httponly=True, samesite="strict"
    )
    return {"user": await logins.user_of(token)}


@open_router.get("/session")
async def session(token: _Token, logins: _Logins) -> Json:
    return {"user": await logins.user_of(token)}


@router.post("/logout")
async def log_out(token: _Token, logins: _Logins) -> Json:
    logins.log_out(token)
    return {"user": None}


@router.post("/stations/{station_id}/command")
async def command(request: Request, core: CoreDep, station: StationDep, by: _Operator) -> JSONResponse:
    reply = await core.dispatcher.run_json(station, await request.body(), by)
    return JSONResponse(reply, _STATUSES[reply["outcome"]])


@router.post("/stations/{station_id}/proposals/{proposal_id}/{decision}")
async def decide(
    core: CoreDep, station: StationDep, proposal_id: Id, decision: Literal["approve", "reject"], by: _Operator
) -> Json:
    if decision == "approve":
        await core.proposals.approve(station, proposal_id, by)
    else:
        core.proposals.reject(station, proposal_id, by)
    station.poll_now.set()
    return dict(station.proposal.get())


@router.post("/alarms/{change}")
async def change_alarm(
    core: CoreDep, change: Literal["acknowledge", "shelve", "unshelve"], which: _AlarmChange, by: _Operator
) -> Json:
    try:
        core.records.alarms.operate(which.station, which.alarm, change, by, which.seconds)
    except KeyError:
        raise HTTPException(404, "There is no such alarm.") from None
    return {"alarms": core.records.alarms.listing()}
