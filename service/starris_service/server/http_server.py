"""Cheroot with a thread for each connection.

Its own pool lets a few stalled callers hold every thread, and it shakes hands for TLS on the one
thread that accepts connections.
"""

import io
import logging
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from cheroot.server import HTTPConnection, HTTPRequest, HTTPServer
from structlog.typing import FilteringBoundLogger

STALL_S = 5.0
"""How far a request or a reply may fall behind the slowest rate."""
SLOWEST_BYTES_PER_S = 16_000
_IDLE_S = 120.0
"""Longer than proxies keep an unused connection, so that they close it first."""
_LINGER_S = 2.0
_WATCH_S = 0.05
_BLOCK_BYTES = 2**16
_HANG_UP = getattr(select, "POLLRDHUP", 0)  # only Linux has it


class _Wire(io.RawIOBase):
    """A socket that raises `TimeoutError` when its other end stalls or trickles."""

    def __init__(self, sock: socket.socket) -> None:
        self._socket, self._expires = sock, 0.0

    def allow(self, seconds: float) -> None:
        self._expires = time.monotonic() + seconds

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._move(self._socket.recv_into, buffer)

    def write(self, data: Any) -> int:
        self.allow(STALL_S)
        rest = memoryview(data)
        while rest:
            rest = rest[self._move(self._socket.send, rest[:_BLOCK_BYTES]) :]
        return len(data)

    def _move(self, transfer: Callable[[Any], int], buffer: Any) -> int:
        if (seconds := self._expires - time.monotonic()) <= 0:
            raise TimeoutError("timed out")  # the words that cheroot looks for
        self._socket.settimeout(seconds)
        count = transfer(buffer)
        self._expires = min(self._expires + count / SLOWEST_BYTES_PER_S, time.monotonic() + STALL_S)
        return count


class Connection(HTTPConnection):
    def __init__(self, server: "HttpServer", sock: socket.socket, _: object) -> None:
        if server.tls:
            sock = server.tls.wrap_socket(sock, server_side=True, do_handshake_on_connect=False)
        self._wire = wire = _Wire(sock)
        files = {"rb": io.BufferedReader(wire, _BLOCK_BYTES), "wb": wire}
        super().__init__(server, sock, lambda _, mode, size: files[mode])
        self.waits_since: float | None = time.monotonic()
        """When it began to wait for a request. None while it has one in hand."""
        self.on_hang_up: Callable[[], None] | None = None

    def serve(self) -> None:
        with suppress(OSError):
            if isinstance(self.socket, ssl.SSLSocket):
                self.socket.settimeout(STALL_S)
                self.socket.do_handshake()
            while self._request_begins() and self.communicate():  # type: ignore[no-untyped-call]
                pass
            self._linger()

    def has_hung_up(self) -> bool:
        if not _HANG_UP:
            return False
        poll = select.poll()
        with suppress(ValueError):  # it has just been closed
            poll.register(self.socket, _HANG_UP)
        return bool(poll.poll(0))

    def shut(self, how: int) -> None:
        """Safe from any thread, since it leaves the state of TLS alone."""
        with suppress(OSError):
            socket.socket.shutdown(self.socket, how)

    def _request_begins(self) -> bool:
        self.waits_since, self.on_hang_up = time.monotonic(), None
        self._wire.allow(_IDLE_S)
        return bool(self.rfile.peek(1))

    def _linger(self) -> None:
        """Closing on a request that is still arriving would reset the connection, and lose the refusal."""
        self.waits_since, self.on_hang_up = 0.0, None
        self.shut(socket.SHUT_WR)
        self.socket.settimeout(_LINGER_S)
        expires = time.monotonic() + _LINGER_S
        while time.monotonic() < expires and self.socket.recv(_BLOCK_BYTES):
            pass


class HttpServer(HTTPServer):
    """Hands each request to `respond`. When it is full, the connection that has waited longest gives way."""

    ConnectionClass = Connection
    max_request_header_size = 2**14
    request_queue_size = socket.SOMAXCONN
    expiration_interval = _WATCH_S  # how soon it notices that it is to stop

    def __init__(
        self,
        address: tuple[str, int],
        respond: Callable[[HTTPRequest], None],
        tls: ssl.SSLContext | None,
        max_connections: int,
        log: FilteringBoundLogger,
    ) -> None:
        def gateway(request: HTTPRequest) -> Any:
            return SimpleNamespace(respond=lambda: respond(request))

        super().__init__(address, gateway, minthreads=1, server_name="starris")
        self.tls, self._max_connections, self._log = tls, max_connections, log
        self._threads: dict[Connection, threading.Thread] = {}

    def open(self) -> int:
        """Starts to serve, and returns the port."""
        self.prepare()
        for target in (self.serve, self._watch):
            threading.Thread(target=target, name="starris-http", daemon=True).start()
        return self.bind_addr[1]

    def close(self, flush_s: float) -> None:
        """Replies that are on their way get `flush_s` to leave."""
        self.stop()
        expires, threads = time.monotonic() + flush_s, self._threads.copy()
        for connection in threads:
            connection.shut(socket.SHUT_RD)
        for connection, thread in threads.items():
            thread.join(max(expires - time.monotonic(), 0))
            connection.shut(socket.SHUT_RDWR)

    def process_conn(self, conn: Any) -> None:
        if len(self._threads) >= self._max_connections and not self._make_room():
            conn.close()
            return
        thread = threading.Thread(target=self._serve, args=(conn,), name="starris-http", daemon=True)
        self._threads[conn] = thread
        thread.start()

    def error_log(self, msg: str = "", level: int = logging.INFO, traceback: bool = False) -> None:
        """Below an error, cheroot tells of callers that left or spoke badly."""
        log = self._log.error if level >= logging.ERROR else self._log.debug
        log("http", detail=msg, exc_info=traceback)

    def _make_room(self) -> bool:
        waiting = {one: since for one in self._threads.copy() if (since := one.waits_since) is not None}
        if waiting:
            oldest = min(waiting, key=waiting.__getitem__)
            self._threads.pop(oldest, None)
            oldest.shut(socket.SHUT_RDWR)
        return bool(waiting)

    def _serve(self, connection: Connection) -> None:
        try:
            connection.serve()
        finally:
            self._threads.pop(connection, None)
            connection.socket.close()

    def _watch(self) -> None:
        while self.ready or self._threads:
            time.sleep(_WATCH_S)
            for connection in self._threads.copy():
                if (notify := connection.on_hang_up) and connection.has_hung_up():
                    notify()
