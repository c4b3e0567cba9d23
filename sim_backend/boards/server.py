"""A TCP server on loopback, with a thread for each client."""

import contextlib
import selectors
import socket
import threading
from collections.abc import Callable
from typing import TypeAlias

from bahw.errors import RunError
from bahw.files.text import reason

LOOPBACK = "127.0.0.1"
MAX_CONNECTIONS = 64
_JOIN_S = 10.0

Serve: TypeAlias = Callable[[socket.socket], object]
"""Answers one client until it leaves."""


class TcpServer:
    """Listens from construction until `close`. `owner` names it in errors."""

    def __init__(self, serve: Serve, port: int, owner: str) -> None:
        try:
            self._listener = socket.create_server((LOOPBACK, port))
        except OSError as error:
            cause = reason(error).partition(" (")[0]
            raise RunError(
                f"{owner} cannot listen on {LOOPBACK}:{port}: {cause}; stop the program "
                "that holds the port, or give the radio's URI another (in a demo, with --base-port)"
            ) from None
        self._listener.setblocking(False)
        self._answer = serve
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._alarm, self._bell = socket.socketpair()
        self._acceptor = threading.Thread(target=self._accept_all, name=owner, daemon=True)
        self._acceptor.start()

    @property
    def connections(self) -> int:
        return len(self._clients)

    def close(self) -> None:
        """Stop listening and drop every client."""
        self._bell.close()
        self._acceptor.join(_JOIN_S)
        self._listener.close()
        self._alarm.close()
        clients = self._clients.copy()
        for client in clients:
            with contextlib.suppress(OSError):  # it may just have left
                client.shutdown(socket.SHUT_RDWR)
        for thread in clients.values():
            thread.join(_JOIN_S)

    def _accept_all(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            selector.register(self._alarm, selectors.EVENT_READ)
            while all(key.fileobj is self._listener for key, _ in selector.select()):
                with contextlib.suppress(OSError):  # it gave up before we came to it
                    self._admit(self._listener.accept()[0])

    def _admit(self, client: socket.socket) -> None:
        if len(self._clients) >= MAX_CONNECTIONS:
            client.close()
            return
        client.setblocking(True)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=self._serve, args=(client,), daemon=True)
        self._clients[client] = thread
        thread.start()

    def _serve(self, client: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError):
                self._answer(client)
        finally:
            del self._clients[client]
            client.close()
