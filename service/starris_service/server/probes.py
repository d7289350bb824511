"""Health checks and reflection, on threads of their own so that no load can starve them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2_grpc

from starris.rpc.connection import SERVICE
from starris.wire import loop

_SEND_S = 1.0
"""The longest that a change waits until the watchers have been told."""


class Probes:
    def __init__(self) -> None:
        self._health = health.HealthServicer()
        self._health_threads = ThreadPoolExecutor(4, "starris-health")
        self._reflection_threads = ThreadPoolExecutor(4, "starris-reflection")
        self._sender = ThreadPoolExecutor(1, "starris-health-sender")
        self.set_serving(False)  # gRPC's servicer starts as SERVING

    def set_serving(self, serving: bool) -> None:
        response = health_pb2.HealthCheckResponse
        for service in ("", SERVICE, loop.SERVICE):
            self._health.set(service, response.SERVING if serving else response.NOT_SERVING)
        wait([self._sender.submit(lambda: None)], _SEND_S)

    def add_health(self, server: grpc.Server) -> None:
        names = health_pb2.DESCRIPTOR.services_by_name["Health"].methods_by_name
        methods = {name: _on(self._health_threads, getattr(self._health, name)) for name in names}
        methods["Watch"] = _on(self._health_threads, self._watch)
        servicer: Any = SimpleNamespace(**methods)
        health_pb2_grpc.add_HealthServicer_to_server(servicer, server)

    def add_reflection(self, server: grpc.Server) -> None:
        servicer = reflection.ReflectionServicer(
            (SERVICE, loop.SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME)
        )
        method = _on(self._reflection_threads, servicer.ServerReflectionInfo)
        reflection_pb2_grpc.add_ServerReflectionServicer_to_server(
            SimpleNamespace(ServerReflectionInfo=method), server
        )

    def close(self) -> None:
        self._health_threads.shutdown()
        self._reflection_threads.shutdown()
        self._sender.shutdown(wait=False)

    def _watch(self, request: Any, context: grpc.ServicerContext, send: Callable[[Any], None]) -> None:
        """The servicer sends while it holds its lock, and so would deadlock with a watcher that leaves.

        gRPC's one serving thread must finish each send, but it also takes that lock when a watcher has left.
        """
        self._health.Watch(request, context, lambda response: self._sender.submit(send, response))

    vars(_watch)["experimental_non_blocking"] = True


def _on(threads: ThreadPoolExecutor, method: Callable[..., Any]) -> Callable[..., Any]:
    """gRPC runs a handler on the pool that this attribute names."""

    def handler(*arguments: Any) -> Any:
        return method(*arguments)

    vars(handler).update(vars(method), experimental_thread_pool=threads)
    return handler
