"""A server's life: bind, warm up, serve, drain."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Self

import grpc
from prometheus_client import start_http_server
from threadpoolctl import threadpool_limits

from starris.model import limits
from starris.model.errors import InvalidInputError
from starris.rpc.connection import keepalive, split_address
from starris_service.server.engine import Engine
from starris_service.server.grpc_door import add_grpc_door
from starris_service.server.http_door import HttpDoor
from starris_service.server.http_server import HttpServer
from starris_service.server.logs import create_logger
from starris_service.server.loops import Loops
from starris_service.server.metrics import Metrics
from starris_service.server.probes import Probes
from starris_service.server.security import server_context, server_credentials
from starris_service.server.service import Servicer
from starris_service.server.settings import Settings
from starris_service.solver import warm_up

_GRPC_OPTIONS: tuple[tuple[str, Any], ...] = (
    ("grpc.max_send_message_length", limits.MAX_TRANSPORT_BYTES),
    ("grpc.so_reuseport", 0),  # or a second server would share the port in silence
    *keepalive(every_s=30, timeout_s=10),  # frees the streams of clients that have vanished
    ("grpc.http2.min_ping_interval_without_data_ms", 2_500),  # half the client's, to allow for jitter
)
_SPARE_THREADS = 8
"""Beyond those that admitted work can hold. They decode, and refuse."""
_SPARE_CONNECTIONS = 256
"""Beyond the HTTP connections that admitted work can hold. They are idle, or are sending a request."""
_FLUSH_S = 1.0
"""For the last answers to leave, when stopping."""
_SHORTEST_CONNECTION_S = 1.0
"""A younger one might be ended before its handshake and health check are through."""


class Server:
    """A starris server in this process: `with Server(Settings(listen="127.0.0.1:0")) as server: ...`"""

    address: str
    """The `host:port` to give a client, with the port that was really bound. Set once the server starts."""
    http_address: str | None = None
    metrics_address: str | None = None
    health_address: str | None = None

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings = settings or Settings()
        self._log = create_logger(settings.log_level, settings.log_format)
        self._credentials = server_credentials(settings)
        self._metrics, self._probes = Metrics(), Probes()
        self._engine = Engine(settings, self._metrics)
        self._loops = Loops(settings, self._engine.memory, self._metrics, self._log)
        self._service = Servicer(settings, self._engine, self._loops, self._metrics, self._log)
        self._cleanup = ExitStack()

    def start(self, *, warm: bool = True) -> Self:
        """Returns once the kernels are warm and health says SERVING.

        Unless `warm`, they are left to the first request that needs them, which may then take a minute.
        """
        try:
            self._metrics.backlog.start()
            self._cleanup.callback(self._metrics.backlog.close)
            self._cleanup.callback(self._probes.close)
            self._cleanup.callback(self._engine.close)
            self._cleanup.callback(self._loops.close)
            self._listen()
            if warm:
                warm_up(
                    lambda: self._log.info("compiling", detail="first start here; it takes about a minute")
                )
            self._loops.start(warm=warm)
            self._cleanup.enter_context(threadpool_limits(1))
        except BaseException:
            self._cleanup.close()
            raise
        self._service.unready = None
        self._set_serving(True)
        self._log.info(
            "serving",
            address=self.address,
            http=self.http_address,
            metrics=self.metrics_address,
            tls=bool(self._credentials),
        )
        return self

    def stop(self) -> None:
        """Turns health to NOT_SERVING, finishes the work that was accepted, and frees the ports."""
        self._set_serving(False)
        self._log.info("draining")
        time.sleep(self._settings.drain_seconds)  # for clients to hear of it, and turn elsewhere
        self._cleanup.close()
        self._log.info("stopped")

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _set_serving(self, serving: bool) -> None:
        self._probes.set_serving(serving)
        self._metrics.ready.set(serving)

    def _listen(self) -> None:
        settings = self._settings
        held = settings.workers + settings.queue + settings.long_workers + settings.long_queue
        held += settings.max_streams + 2 * settings.max_loops
        threads = self._cleanup.enter_context(ThreadPoolExecutor(held + _SPARE_THREADS, "starris"))
        # A little above our own limit, so that a caller who is just past it gets our message.
        max_bytes = (settings.max_request_mib + 4) * 2**20
        options = [*_GRPC_OPTIONS, ("grpc.max_receive_message_length", max_bytes)]
        if settings.rebalance_seconds:  # makes clients look their name up again; calls go on
            age_s = max(settings.rebalance_seconds, _SHORTEST_CONNECTION_S)
            options.append(("grpc.max_connection_age_ms", round(1000 * age_s)))
        server = grpc.server(threads, options=options)
        add_grpc_door(server, self._service)
        self._probes.add_health(server)
        self._probes.add_reflection(server)
        with ExitStack() as stops_first:
            self.address = _start(server, "listen", settings.listen, self._credentials)
            stops_first.callback(self._drain, server)
            if settings.http_listen:
                stops_first.callback(self._serve_http(settings.http_listen, held).stop)
            if settings.metrics_listen:
                self._serve_metrics(settings.metrics_listen)
            if settings.health_listen:
                health_server = grpc.server(threads, options=_GRPC_OPTIONS)
                self._probes.add_health(health_server)
                self.health_address = _start(health_server, "health_listen", settings.health_listen, None)
                self._cleanup.callback(lambda: health_server.stop(0).wait())
            self._cleanup.push(stops_first.pop_all())

    def _drain(self, server: grpc.Server) -> None:
        """gRPC's own grace would also wait for health watchers, which never leave."""
        self._service.stop_taking_work()
        grace = _grace_seconds(self._settings)
        stopped, expires = server.stop(grace), time.monotonic() + grace
        while self._metrics.in_flight and time.monotonic() < expires:
            time.sleep(0.01)
        stopped.wait(_FLUSH_S)
        server.stop(0).wait()

    def _serve_http(self, address: str, held: int) -> HttpServer:
        door = HttpDoor(self._settings, self._service, self._engine.memory)
        tls, bound = server_context(self._settings), split_address("http_listen", address)
        http = HttpServer(bound, door.respond, tls, held + _SPARE_CONNECTIONS, self._log)
        try:
            port = http.open()
        except OSError:
            raise _cannot_listen("http_listen", address) from None
        self._cleanup.callback(http.close, _FLUSH_S)
        self.http_address = f"{address.rpartition(':')[0]}:{port}"
        return http

    def _serve_metrics(self, address: str) -> None:
        host, port = split_address("metrics_listen", address)
        try:
            http, _ = start_http_server(port, host, self._metrics.registry)
        except OSError as error:
            raise InvalidInputError(
                "metrics_listen", f"cannot listen on {address}: {error.strerror}"
            ) from None
        self._cleanup.callback(http.server_close)
        self._cleanup.callback(http.shutdown)
        self.metrics_address = f"{address.rpartition(':')[0]}:{http.server_port}"


def longest_stop_seconds(settings: Settings) -> float:
    """What a supervisor must allow between SIGTERM and SIGKILL, so that no accepted work is lost."""
    return settings.drain_seconds + _grace_seconds(settings) + _FLUSH_S


def _grace_seconds(settings: Settings) -> float:
    """A full queue, the solve ahead of it and a stream's waiting frame, each at the ceiling."""
    longest_queue = max(settings.queue / settings.workers, settings.long_queue / settings.long_workers)
    return (longest_queue + 2) * settings.max_solve_seconds + _FLUSH_S


def _start(server: grpc.Server, name: str, address: str, credentials: grpc.ServerCredentials | None) -> str:
    """Binds and starts a gRPC server, and returns its address with the port that it got."""
    try:
        port = (
            server.add_secure_port(address, credentials) if credentials else server.add_insecure_port(address)
        )
    except RuntimeError:
        raise _cannot_listen(name, address) from None
    server.start()
    return f"{address.rpartition(':')[0]}:{port}"


def _cannot_listen(name: str, address: str) -> InvalidInputError:
    return InvalidInputError(name, f"cannot listen on {address}: {_why_not(name, address)}")


def _why_not(name: str, address: str) -> str:
    """gRPC keeps the reason to itself, so the system is asked."""
    host, port = split_address(name, address)
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, port))
    except OSError as error:
        return str(error.strerror)
    return "it was refused"
