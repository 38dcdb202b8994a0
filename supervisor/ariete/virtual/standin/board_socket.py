"""Stands in for `socket`. Whatever the board binds appears on the host at the wiring's `listen` address."""

import socket as host_socket

from circuit import wiring

SOL_SOCKET, SO_REUSEADDR = host_socket.SOL_SOCKET, host_socket.SO_REUSEADDR


class socket:  # noqa: N801
    def __init__(self) -> None:
        self._stream = stream = host_socket.socket()
        self.setsockopt, self.setblocking = stream.setsockopt, stream.setblocking
        self.listen, self.close = stream.listen, stream.close

    def bind(self, address: tuple) -> None:
        if not wiring["listen"]:
            raise OSError("the board is on no network")
        self._stream.bind(
            host_socket.getaddrinfo(wiring["listen"][0], wiring["listen"][1], host_socket.AF_INET)[0][-1]
        )

    def accept(self) -> tuple:
        """Accept a client, and give its address as (host, port), as a board does. The unix port gives raw bytes."""
        connection, peer = self._stream.accept()
        if not isinstance(peer, tuple):
            peer = (".".join([str(byte) for byte in peer[4:8]]), peer[2] << 8 | peer[3])
        return connection, peer
