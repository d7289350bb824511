"""The RPCs. A request goes one way: decode, validate, solve, encode."""

from collections.abc import Iterator
from typing import Any

import grpc
from structlog.typing import FilteringBoundLogger

import starris
from starris import codec, limits
from starris.errors import ServerUnavailableError
from starris.evaluation import evaluate
from starris.v1 import solver_pb2 as pb
from starris_service.server.call import Call
from starris_service.server.metrics import SERVICE, Metrics, RpcMetrics
from starris_service.server.stream import TrackStream
from starris_service.solver import Deadline, solve_within


class SolverService:
    """Handlers take and give bytes, so that a malformed message gets an error of ours."""

    def __init__(self, metrics: Metrics, log: FilteringBoundLogger) -> None:
        self._metrics, self._log = metrics, log
        self.ready = False
        self._streams: set[TrackStream] = set()

    def register(self, server: grpc.Server) -> None:
        methods = {"Solve": self._solve, "Evaluate": self._evaluate, "GetServerInfo": self._server_info}
        handlers = {name: self._unary(name, method) for name, method in methods.items()}
        handlers["Track"] = self._stream("Track", self._track)
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, handlers)])

    def _unary(self, name: str, method: Any) -> "grpc.RpcMethodHandler[Any, Any]":
        metrics = RpcMetrics(self._metrics, name, "unary")

        def handle(data: bytes, context: grpc.ServicerContext) -> bytes:
            with Call(name, context, metrics, self._log) as call:
                return method(data, call).SerializeToString()

        return grpc.unary_unary_rpc_method_handler(handle)

    def _stream(self, name: str, method: Any) -> "grpc.RpcMethodHandler[Any, Any]":
        metrics = RpcMetrics(self._metrics, name, "bidi_stream")

        def handle(frames: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
            with Call(name, context, metrics, self._log) as call:
                yield from method(frames, call)

        return grpc.stream_stream_rpc_method_handler(handle)

    def _require_ready(self) -> None:
        if not self.ready:
            raise ServerUnavailableError("the server is still compiling its kernels")

    def _track(self, frames: Iterator[bytes], call: Call) -> Iterator[bytes]:
        self._require_ready()
        stream = TrackStream(frames, call, self._metrics, self._log)
        self._streams.add(stream)
        try:
            yield from stream.responses()
        finally:
            self._streams.discard(stream)

    def end_streams(self) -> None:
        for stream in self._streams.copy():
            stream.close()

    def _solve(self, data: bytes, call: Call) -> pb.SolveResponse:
        self._require_ready()
        request = codec.parse(pb.SolveRequest, data)
        problem, options = codec.decode_problem(request.problem), codec.decode_options(request.options)
        # The answer has to travel back within the caller's deadline, which is known to about 1 ms.
        deadline = Deadline(0.9 * call.context.time_remaining() - 1e-3)
        call.context.add_callback(deadline.cancel)
        solution = solve_within(problem, options, deadline)
        self._metrics.observe_solve(problem, options.method, solution)
        call.notes.update(
            protocol=problem.protocol.value,
            method=options.method.value,
            users=problem.users,
            elements=problem.elements,
            termination=solution.termination.reason.value,
            sum_rate=round(solution.weighted_sum_rate, 4),
        )
        response = pb.SolveResponse()
        codec.encode_solution(solution, response.solution)
        return response

    def _evaluate(self, data: bytes, call: Call) -> pb.EvaluateResponse:
        request = codec.parse(pb.EvaluateRequest, data)
        problem = codec.decode_problem(request.problem)
        configuration = codec.decode_configuration("configuration", request.configuration)
        return codec.encode_evaluation(evaluate(problem, configuration))

    def _server_info(self, data: bytes, call: Call) -> pb.GetServerInfoResponse:
        return pb.GetServerInfoResponse(
            version=starris.__version__,
            max_users=limits.MAX_USERS,
            max_elements=limits.MAX_ELEMENTS,
            max_antennas=limits.MAX_ANTENNAS,
            max_coefficients=limits.MAX_COEFFICIENTS,
            max_request_bytes=limits.MAX_REQUEST_BYTES,
        )
