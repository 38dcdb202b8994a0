"""Login sessions. One ends after 12 hours, on a restart, or when the user's password changes."""

import asyncio
import secrets
import time
from collections import deque
from typing import NamedTuple

from fastapi import HTTPException

from ariete.fleet.history import queries
from ariete.fleet.history.store import Store
from ariete.fleet.web.users import user_name, verify_password

SESSION_S = 12 * 3600
_MAX_SESSIONS = 1_000
_MAX_FAILURES, _FAILURE_WINDOW_S = 5, 60


class _Session(NamedTuple):
    user: str
    password_hash: str
    ends_s: float


class Logins:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._sessions: dict[str, _Session] = {}
        self._failures: deque[tuple[tuple[str, str], float]] = deque(maxlen=10_000)
        self._lock = asyncio.Lock()  # hashing is deliberately expensive

    async def log_in(self, name: str, password: str, address: str) -> str:
        """Check a user's password, and return a new session's token."""
        name = user_name(name)
        async with self._lock:
            since_s = time.monotonic() - _FAILURE_WINDOW_S
            failures = sum(who == (name, address) and at_s > since_s for who, at_s in self._failures)
            if failures >= _MAX_FAILURES:
                raise HTTPException(429, "Too many failed logins. Wait a minute.")
            stored = await queries.password_hash(self._store, name)
            if not await asyncio.to_thread(verify_password, password, stored) or stored is None:
                self._failures.append(((name, address), time.monotonic()))
                raise HTTPException(401, "The name or the password is wrong.")
        if len(self._sessions) >= _MAX_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        token = secrets.token_urlsafe(32)
        self._sessions[token] = _Session(name, stored, time.monotonic() + SESSION_S)
        return token

    def log_out(self, token: str) -> None:
        self._sessions.pop(token, None)

    async def user_of(self, token: str) -> str | None:
        session = self._sessions.get(token)
        if session is None or time.monotonic() > session.ends_s:
            return None
        stored = await queries.password_hash(self._store, session.user)
        return session.user if stored == session.password_hash else None
