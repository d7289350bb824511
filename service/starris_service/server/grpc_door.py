"""The gRPC door to the calls."""

import math
import ssl
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NoReturn

import grpc

from starris.rpc.connection import SERVICE
from starris_service.server.service import Servicer
from starris_service.server.status import CallFailedError


def add_grpc_door(server: grpc.Server, servicer: Servicer) -> None:
    tracking: Any = grpc.stream_stream_rpc_method_handler(partial(_track, servicer))
    handlers = {SERVICE: {"Track": tracking}}
    for service, name in servicer.unary_methods:
        handler: Any = grpc.unary_unary_rpc_method_handler(partial(_answer, servicer, service, name))
        handlers.setdefault(service, {})[name] = handler
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(*one) for one in handlers.items()])


def _answer(servicer: Servicer, service: str, name: str, data: bytes, context: grpc.ServicerContext) -> bytes:
    peer = GrpcPeer(context)
    try:
        return servicer.answer(service, name, peer, lambda: data)
    except CallFailedError as failure:
        peer.abort(failure)


def _track(servicer: Servicer, frames: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
    peer = GrpcPeer(context)
    try:
        yield from servicer.track(frames, peer)
    except CallFailedError as failure:
        peer.abort(failure)


class GrpcPeer:
    """A `Peer` by way of gRPC's context."""

    def __init__(self, context: grpc.ServicerContext) -> None:
        self._context = context
        self.metadata: Mapping[str, Any] = dict(context.invocation_metadata())

    def certificate(self) -> bytes:
        pems: Any = self._context.auth_context().get("x509_pem_cert", ())
        return b"".join(ssl.PEM_cert_to_DER_cert(pem.decode()) for pem in pems)

    def seconds_left(self) -> float:
        seconds: float | None = self._context.time_remaining()
        return math.inf if seconds is None else seconds

    def has_left(self) -> bool:
        return not self._context.is_active()

    def on_leaving(self, callback: Callable[[], None]) -> None:
        if not self._context.add_callback(callback):
            callback()

    def send_id(self, request_id: str) -> None:
        self._id_trailer = "x-request-id", request_id
        self._context.set_trailing_metadata((self._id_trailer,))

    def abort(self, failure: CallFailedError) -> NoReturn:
        details = "grpc-status-details-bin", failure.status.SerializeToString()
        self._context.set_trailing_metadata((self._id_trailer, details))
        self._context.abort(failure.code, failure.status.message)
