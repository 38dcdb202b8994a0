"""Opens the servers' listening sockets. This is done before anything starts, so that a port in use is a clear error."""

import os
import socket

from ariete.link.address import Endpoint
from ariete_sim.errors import InputError


def listen(endpoint: Endpoint, where: str) -> socket.socket:
    try:
        return socket.create_server(
            endpoint, family=socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        raise InputError(
            f"{where}: cannot listen on {endpoint} ({os.strerror(number) if number > 0 else 'unknown host'}). "
            "Stop what is using it, or choose another address."
        ) from None


def endpoint_of(listener: socket.socket) -> Endpoint:
    return Endpoint(*listener.getsockname()[:2])
