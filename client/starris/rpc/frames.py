"""The bookkeeping of a tracking stream, which both clients share. Nothing here waits."""

import copy
import secrets
import time
from typing import Any, NamedTuple

import grpc

from starris.model.errors import OverloadedError, ServerUnavailableError, StarrisError
from starris.model.options import Options, SolveOptions
from starris.model.problem import Problem, require_problem
from starris.model.solution import Solution, has_sizes_of
from starris.rpc import failures
from starris.rpc.connection import MOVABLE
from starris.rpc.failures import Attempts
from starris.rpc.replicas import Replicas
from starris.rpc.routes import Route
from starris.v1 import solver_pb2 as pb
from starris.wire import codec


class Update(NamedTuple):
    """The answer to one frame."""

    frame: int
    """The number that `send` returned."""
    solution: Solution
    skipped: int
    """The frames before this one that were overtaken, and get no answer."""


class Frames:
    """Numbers the frames, and remembers what a new stream needs in order to take over."""

    def __init__(self, replicas: Replicas, options: SolveOptions) -> None:
        self._replicas, checked = replicas, Options.check(copy.deepcopy(options))
        self._options, self._warm_start = checked._replace(warm_start=None), checked.warm_start
        self._encoded_options = pb.Options()
        if options:
            codec.encode_options(self._options, self._encoded_options)
        self._route: Route | None = None
        """That of the latest stream."""
        self._name = secrets.token_hex(8)
        """By which a server knows the tracker when it comes back."""
        self._avoid: set[str] = set()
        """Where the next stream should not go, if there is a choice."""
        self._newest: Problem | None = None
        self._sent = self._answered = 0
        self._server_is_warm = self.closed = False

    @property
    def address(self) -> str:
        return (self._route or self._replicas).address

    def require_open(self) -> None:
        self._replicas.require_open()
        if self.closed:
            raise StarrisError("the tracker is closed")

    def open_stream(self, *requests: Any) -> Any:
        """A tracking call to the server whose turn it is, or None while one may be connecting."""
        self.require_open()
        if not (route := self._replicas.pick(self._avoid, stream=True)):
            return None
        self._route = route
        return route.stub.Track(*requests, metadata=(*self._replicas.metadata, (MOVABLE, self._name)))

    def next_request(self, problem: Problem) -> pb.TrackRequest:
        self.require_open()
        request = self._request(self._sent + 1, require_problem(problem))
        self._sent, self._newest = request.frame, problem
        return request

    def resume(self) -> list[pb.TrackRequest]:
        """What to send on a new stream: the newest frame, if it is still unanswered."""
        self._server_is_warm = False
        return (
            [self._request(self._sent, self._newest)] if self._newest and self._sent > self._answered else []
        )

    def stream_ended(self, ending: object, attempts: Attempts) -> None:
        """Raises why a stream ended, unless a new one may help. `ending` is gRPC's error or end mark.

        A tracker ends a stream itself when its wait expires, because that server may be frozen.
        """
        self.require_open()
        if time.monotonic() >= attempts.expires:
            self._avoid = {self.address}
            raise attempts.timed_out(self.address) from None
        error = failures.translate(ending, self.address) if isinstance(ending, grpc.RpcError) else None
        if error and (sizes := failures.oversize(ending)):
            if any(request.ByteSize() > sizes[1] for request in self.resume()):
                self._answered = self._sent
                raise error
            error = None  # a later frame has overtaken that one
        # A server that has never answered is more likely absent than restarting.
        patient = self._answered > 0
        room_may_come = isinstance(error, OverloadedError) and (patient or self._replicas.may_be_several)
        if error and not (room_may_come or isinstance(error, ServerUnavailableError)):
            raise error
        attempts.failed(self.address, error, patient=patient)
        self._avoid = set(attempts.failures)

    def accept(self, response: pb.TrackResponse, oldest: int) -> Update | None:
        """The update, or None for a frame before `oldest`, whose answer and error nobody wants."""
        frame = response.frame or self._answered + response.skipped + 1
        skipped, self._answered = frame - self._answered - 1, frame
        if response.HasField("error"):
            if response.error.field == "request" and not self._server_is_warm:
                self._warm_start = None  # it may be what takes every frame over the size limit
            if frame < oldest:
                return None
            raise failures.frame_error(response.error, self.address)
        solution = codec.decode_solution(response.solution)
        self._warm_start, self._server_is_warm = solution, True
        return Update(frame, solution, skipped) if frame >= oldest else None

    def _request(self, frame: int, problem: Problem) -> pb.TrackRequest:
        request, warm = pb.TrackRequest(frame=frame), self._warm_start
        codec.encode_problem(problem, request.problem)
        # Any one frame may be skipped, so each carries the warm start until an answer has come.
        if (
            not self._server_is_warm
            and warm is not None
            and (not self._answered or has_sizes_of(warm, problem))
        ):
            codec.encode_options(self._options._replace(warm_start=warm).fitted_to(problem), request.options)
        elif self._encoded_options.ByteSize():
            request.options.CopyFrom(self._encoded_options)
        return request
