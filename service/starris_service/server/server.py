"""A server's life: bind, warm up, serve, stop."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Self

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server
from threadpoolctl import threadpool_limits

from starris import limits
from starris.errors import InvalidInputError
from starris_service.server.logs import create_logger
from starris_service.server.metrics import SERVICE, Metrics
from starris_service.server.service import SolverService
from starris_service.server.settings import Settings, split_address
from starris_service.solver import warm_up

_GRPC_OPTIONS = (
    ("grpc.max_receive_message_length", limits.MAX_TRANSPORT_BYTES),
    ("grpc.max_send_message_length", limits.MAX_TRANSPORT_BYTES),
    ("grpc.so_reuseport", 0),  # or a second server would share the port in silence
)


class Server:
    """A starris server in this process: `with Server(Settings(listen="127.0.0.1:0")) as server: ...`"""

    address: str
    metrics_address: str | None = None

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        self._log = create_logger(self._settings.log_level, self._settings.log_format)
        self._metrics = Metrics()
        self._service = SolverService(self._metrics, self._log)
        self._health = health.HealthServicer()
        self._cleanup = ExitStack()

    def start(self) -> Self:
        """Returns once the kernels are warm and health says SERVING."""
        try:
            self._set_health(health_pb2.HealthCheckResponse.NOT_SERVING)
            self._serve_metrics()
            self._serve_grpc()
            warm_up(lambda: self._log.info("compiling", detail="first start here; it takes under a minute"))
            self._cleanup.enter_context(threadpool_limits(1))
        except BaseException:
            self._cleanup.close()
            raise
        self._service.ready = True
        self._set_health(health_pb2.HealthCheckResponse.SERVING)
        self._log.info("serving", address=self.address, metrics=self.metrics_address)
        return self

    def stop(self) -> None:
        """Turns health to NOT_SERVING, finishes the calls in flight and frees the ports."""
        self._health.enter_graceful_shutdown()
        self._service.end_streams()
        self._cleanup.close()
        self._log.info("stopped")

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _set_health(self, status: Any) -> None:
        for service in ("", SERVICE):
            self._health.set(service, status)

    def _serve_grpc(self) -> None:
        host, _ = split_address("listen", self._settings.listen)
        threads = self._cleanup.enter_context(ThreadPoolExecutor(16, "starris"))
        server = grpc.server(threads, options=_GRPC_OPTIONS)
        self._service.register(server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection((SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
        try:
            self.address = f"{host}:{server.add_insecure_port(self._settings.listen)}"
        except RuntimeError:
            raise InvalidInputError("listen", f"cannot listen on {self._settings.listen}") from None
        server.start()
        self._cleanup.callback(lambda: server.stop(30).wait())

    def _serve_metrics(self) -> None:
        if not self._settings.metrics_listen:
            return
        host, port = split_address("metrics_listen", self._settings.metrics_listen)
        try:
            http, _ = start_http_server(port, host.strip("[]"), self._metrics.registry)
        except OSError as error:
            cause = f"cannot listen on {self._settings.metrics_listen}: {error.strerror}"
            raise InvalidInputError("metrics_listen", cause) from None
        self._cleanup.callback(http.server_close)
        self._cleanup.callback(http.shutdown)
        self.metrics_address = f"{host}:{http.server_port}"
