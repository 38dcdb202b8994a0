"""Security middleware: checks each request's host, origin and size, and adds headers to each response."""

import ipaddress
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ariete.fleet.stations.commands import MAX_COMMAND_BYTES

_RESPONSE_HEADERS = {
    "content-security-policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


class SecurityMiddleware:
    def __init__(self, app: ASGIApp, hosts: Iterable[str]) -> None:
        self._app = app
        self._hosts = {"localhost", *(host.lower() for host in hosts)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        rejection = self._rejection(scope["method"], Headers(scope=scope))
        app = JSONResponse({"detail": rejection[1]}, rejection[0]) if rejection else self._app
        await app(scope, receive, send_with_headers)

    def _rejection(self, method: str, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "")
        if not self._is_allowed_host(host):
            return 403, "This supervisor does not know that host name. Add it to `hosts` under [web]."
        if method in ("GET", "HEAD"):
            return None
        is_same_origin = headers.get("origin") in (None, f"http://{host}", f"https://{host}")
        if not is_same_origin or headers.get("sec-fetch-site") not in (None, "same-origin"):
            return 403, "Changes are not taken from another site's page."
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_COMMAND_BYTES:
            return 413, f"Send at most {MAX_COMMAND_BYTES} bytes, with a Content-Length."
        return None

    def _is_allowed_host(self, host: str) -> bool:
        """Whether the Host header is a known name or an IP address. Any other name could be DNS rebinding."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._hosts or bool(ipaddress.ip_address(name))
        return False
