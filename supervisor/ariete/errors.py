"""Errors raised when talking to a station or a broker."""

from ariete_sim.errors import ArieteError


class StationError(ArieteError):
    """A station or a broker cannot be reached, or its reply is invalid."""


class RefusedError(StationError):
    """A station understood a request and refused it. `reason` is the name of its refusal code."""

    def __init__(self, message: str, reason: str) -> None:
        super().__init__(message)
        self.reason = reason
