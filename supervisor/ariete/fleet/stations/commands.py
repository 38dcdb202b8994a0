"""Dispatches commands from every source. Each is run at most once, answered and recorded."""

import asyncio
import itertools
import json
import secrets
import time
from collections import defaultdict
from contextlib import suppress
from typing import Annotated, Literal, NamedTuple

from pydantic import (
    BeforeValidator,
    Field,
    StrictInt,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from ariete.errors import RefusedError, StationError
from ariete.fleet.history.queries import CommandIds
from ariete.fleet.history.store import Json, Saved
from ariete.fleet.records import Records
from ariete.fleet.stations.live import LiveStation
from ariete.fleet.timing import parse_time
from ariete.link.bus import NoReplyError
from ariete_sim.errors import InputError
from ariete_sim.io.toml import Name, Number, TomlTable, validate

MAX_COMMAND_BYTES = 4_096
MAX_WAIT_S = 10.0  # behind other commands
_REMEMBERED_IDS = 50_000
_MAX_SAVE_S = 1.0
_MAX_WAITING = 32
_WHOLE_STATION = ("emergency", "reset", "capture")


def _expiry_s(value: object) -> object:
    if isinstance(value, int | float) and value > 1e11:
        raise InputError("is too far away. Give Unix time in seconds, or write it like 2031-05-17T08:30:00Z.")
    return parse_time(value) if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _checked_id(value: object, check: ValidatorFunctionWrapHandler) -> object:
    try:
        return check(value)
    except ValidationError:
        raise InputError("must be a whole number, or 1 to 200 characters of plain text.") from None


class Command(TomlTable):
    action: Name
    valve: Annotated[list[Name], Field(min_length=1), BeforeValidator(_as_list)] | None = None
    opening: Number | None = None
    id: Annotated[Name | StrictInt | None, WrapValidator(_checked_id)] = None
    expires_s: Annotated[Number | None, BeforeValidator(_expiry_s)] = Field(None, alias="expires")


class CommandOutcome(NamedTuple):
    """The outcome of a command. A valve can have moved only after "accepted" or "unknown"."""

    outcome: Literal["accepted", "refused", "ignored", "invalid", "unreachable", "unknown"]
    reason: str | None = None
    message: str = ""


DISABLED = CommandOutcome("refused", "disabled", "Commands are off. Set commands = true in the fleet file.")
RETAINED = CommandOutcome("ignored", "retained", "A retained command is never run. Send it without retain.")
_REPEATED = CommandOutcome("ignored", "repeated", "A command with this id has been received before.")
_EXPIRED = CommandOutcome("ignored", "expired", "The command expired before it could be sent.")
_BUSY = CommandOutcome("refused", "busy", "Too many commands are waiting for this station.")
_INTERRUPTED = CommandOutcome("unknown", "interrupted", "The supervisor stopped before the station answered.")


def parse_command(payload: bytes) -> Command:
    """Parse a JSON command. Raises `InputError`."""
    advice = 'Send a JSON object like {"action": "close"}.'
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"command: is longer than {MAX_COMMAND_BYTES} bytes. {advice}")
    try:
        document = json.loads(payload)
        json.dumps(document, ensure_ascii=False).encode()  # half a surrogate pair is not text
    except (ValueError, RecursionError):
        raise InputError(f"command: is not JSON. {advice}") from None
    if not isinstance(document, dict):
        raise InputError(f"command: is not an object. {advice}")
    return validate(Command, document, "command")


class Dispatcher:
    def __init__(self, records: Records) -> None:
        self._records = records
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._waiting: defaultdict[str, int] = defaultdict(int)
        # Sequential, not random: the station treats a repeated number as a retry.
        self._sequences: defaultdict[str, itertools.count[int]] = defaultdict(
            lambda: itertools.count(secrets.randbelow(0xFFFF))
        )
        self._in_progress: dict[str, tuple[str, Json]] = {}
        self._saved = Saved[dict[str, tuple[str, Json]]](records.store, "commands", {})
        for station_id, details in self._saved.get().values():
            records.journal.add(station_id, "command", details | _INTERRUPTED._asdict())
        self._ids = CommandIds(records.store, _REMEMBERED_IDS)
        self._saved.set(self._in_progress)

    async def run_json(
        self, station: LiveStation, payload: bytes, by: str, veto: CommandOutcome | None = None
    ) -> Json:
        try:
            command = parse_command(payload)
        except InputError as error:
            details = {"by": by, "action": None, "valve": None, "opening": None, "id": _id_within(payload)}
            return self._record(station, details, CommandOutcome("invalid", None, str(error)))
        return await self.run(station, command, by, veto)

    async def run(
        self,
        station: LiveStation,
        command: Command,
        by: str,
        veto: CommandOutcome | None = None,
        sequence: int = 0,
    ) -> Json:
        """Send a command to a station, log it with its sender `by`, and return the reply.

        With a `veto`, that is the outcome and nothing is sent. A Modbus master's own `sequence` number is passed on,
        so that the station recognises that master's retries.
        """
        details = {"by": by} | command.model_dump(exclude={"expires_s"})
        if veto is None and self._waiting[station.id] >= _MAX_WAITING:
            veto = _BUSY
        if veto is None and command.id is not None and not self._ids.add_if_new(station.id, str(command.id)):
            veto = _REPEATED
        if veto:
            return self._record(station, details, veto)
        key = secrets.token_hex(8)
        self._in_progress[key] = (station.id, details)
        self._saved.set(self._in_progress)
        outcome = _INTERRUPTED
        self._waiting[station.id] += 1
        try:
            outcome = await self._send_locked(station, command, sequence)
        finally:
            self._waiting[station.id] -= 1
            del self._in_progress[key]
            self._saved.set(self._in_progress)
            reply = self._record(station, details, outcome)
        station.poll_now.set()
        return reply

    async def _send_locked(self, station: LiveStation, command: Command, sequence: int) -> CommandOutcome:
        deadline_s = time.monotonic() + MAX_WAIT_S
        async with self._locks[station.id]:
            if command.id is not None:  # save its id first, so that a repeat is recognised after a crash
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._records.store.save(), _MAX_SAVE_S)
            has_expired = command.expires_s is not None and time.time() > command.expires_s
            if has_expired or time.monotonic() > deadline_s:
                return _EXPIRED
            return await _send(station, command, sequence or 1 + next(self._sequences[station.id]) % 0xFFFF)

    def _record(self, station: LiveStation, details: Json, outcome: CommandOutcome) -> Json:
        reply = details | outcome._asdict()
        self._records.journal.add(station.id, "command", reply)
        return reply


async def _send(station: LiveStation, command: Command, sequence: int) -> CommandOutcome:
    if command.valve and command.action in _WHOLE_STATION:
        return CommandOutcome(
            "invalid", None, f"{command.action} is for the whole station. Leave out the valve."
        )
    try:
        await station.link.command(command.action, command.valve or [], command.opening, sequence)
    except InputError as error:
        return CommandOutcome("invalid", None, str(error))
    except RefusedError as error:
        return CommandOutcome("refused", error.reason, str(error))
    except NoReplyError as error:
        return CommandOutcome("unknown", "no_reply", str(error))
    except StationError as error:
        return CommandOutcome("unreachable", None, str(error))
    return CommandOutcome("accepted", None, "The station accepted the command.")


def _id_within(payload: bytes) -> object:
    """Return the id of an invalid command, if it has one, so that its sender can still find the reply."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        found = json.loads(payload[:MAX_COMMAND_BYTES])["id"]
        if isinstance(found, int) or (isinstance(found, str) and found.isprintable()):
            return found
    return None
