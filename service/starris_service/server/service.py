"""The RPCs. A request goes one way: authenticate, decode, validate, admit, solve, encode."""

import random
import time
from collections.abc import Callable, Iterator

from structlog.typing import FilteringBoundLogger

import starris
from starris.model import limits
from starris.model.errors import ServerUnavailableError
from starris.rpc.connection import MOVABLE, SERVICE
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris.wire.loop import SERVICE as LOOP_SERVICE
from starris_service.server.call import Call, Peer
from starris_service.server.engine import Engine
from starris_service.server.loops import Loops
from starris_service.server.metrics import Metrics, RpcMetrics
from starris_service.server.places import StreamPlaces
from starris_service.server.security import Tokens
from starris_service.server.settings import Settings
from starris_service.server.stream import TrackStream

Method = Callable[[bytes, Call], bytes]

_SPREAD = 0.2
"""Lifetimes vary by this share, so that streams which opened together do not all move together."""


class Servicer:
    """Handlers take and give bytes, so that a malformed message gets an error of ours."""

    def __init__(
        self, settings: Settings, engine: Engine, loops: Loops, metrics: Metrics, log: FilteringBoundLogger
    ) -> None:
        self._engine, self._loops, self._metrics, self._log = engine, loops, metrics, log
        self._tokens, self._max_bytes = Tokens(settings), settings.max_request_mib * 2**20
        self._places = StreamPlaces(settings.max_streams, metrics.gauges("streams"))
        self._rebalance_s, self._knows_certificates = settings.rebalance_seconds, bool(settings.tls_client_ca)
        self._streams: set[TrackStream] = set()
        self.unready: str | None = "the server is still compiling its kernels"
        """Why no work is taken on, if that is so."""
        methods: dict[str, Method] = {
            "Solve": self._solve,
            "Evaluate": self._evaluate,
            "GetServerInfo": self._server_info,
        }
        looping = {name: self._once_ready(method) for name, method in self._loops.methods.items()}
        self._unary = {
            (service, name): (method, RpcMetrics(metrics, service, name, "unary"))
            for service, named in ((SERVICE, methods), (LOOP_SERVICE, looping))
            for name, method in named.items()
        }
        self._track_metrics = RpcMetrics(metrics, SERVICE, "Track", "bidi_stream")

    @property
    def unary_methods(self) -> list[tuple[str, str]]:
        """The service and the name of each."""
        return list(self._unary)

    def stop_taking_work(self) -> None:
        """Refuses new solves, and ends each stream once it has answered what it holds."""
        self.unready = "the server is stopping"
        for stream in self._streams.copy():
            stream.close()

    def answer(self, service: str, name: str, peer: Peer, receive: Callable[[], bytes]) -> bytes:
        """One unary call. `receive` gives the request, and is called only for a caller who is let in."""
        method, metrics = self._unary[service, name]
        with Call(name, peer, metrics, self._log) as call:
            call.caller = self._tokens.check(call.metadata)
            if self._knows_certificates:
                call.caller += peer.certificate()
            return method(receive(), call)

    def track(self, frames: Iterator[bytes], peer: Peer) -> Iterator[bytes]:
        with Call("Track", peer, self._track_metrics, self._log) as call:
            self._tokens.check(call.metadata)
            stream = TrackStream(call, self._engine, self._metrics, self._log, self._max_bytes)
            self._places.take(tracker := call.metadata.get(MOVABLE, ""))
            self._streams.add(stream)
            try:
                self._require_ready()
                yield from stream.responses(frames, self._renewal(call))
                self._require_ready()
            finally:
                self._streams.discard(stream)
                self._places.give_back(tracker, hold=stream.is_renewed)

    def _renewal(self, call: Call) -> Callable[[], bool]:
        """Says when to end a stream that opens now, for its client to choose a replica afresh."""
        if not (self._rebalance_s and MOVABLE in call.metadata):
            return lambda: False
        due = time.monotonic() + self._rebalance_s * random.SystemRandom().uniform(1 - _SPREAD, 1)
        return lambda: time.monotonic() >= due

    def _require_ready(self) -> None:
        if self.unready:
            raise ServerUnavailableError(self.unready)

    def _once_ready(self, method: Method) -> Method:
        def guarded(data: bytes, call: Call) -> bytes:
            self._require_ready()
            return method(data, call)

        return guarded

    def _solve(self, data: bytes, call: Call) -> bytes:
        self._require_ready()
        request, response = codec.parse(pb.SolveRequest, data, self._max_bytes), pb.SolveResponse()
        solution = self._engine.solve(request, len(data), call.deadline(), call.notes)
        codec.encode_solution(solution, response.solution)
        return response.SerializeToString()

    def _evaluate(self, data: bytes, call: Call) -> bytes:
        request = codec.parse(pb.EvaluateRequest, data, self._max_bytes)
        return self._engine.evaluate(request, len(data), call.deadline(), call.notes).SerializeToString()

    def _server_info(self, data: bytes, call: Call) -> bytes:
        return pb.GetServerInfoResponse(
            version=starris.__version__,
            max_users=limits.MAX_USERS,
            max_elements=limits.MAX_ELEMENTS,
            max_antennas=limits.MAX_ANTENNAS,
            max_coefficients=limits.MAX_COEFFICIENTS,
            max_request_bytes=self._max_bytes,
            max_subcarriers=limits.MAX_SUBCARRIERS,
        ).SerializeToString()
