"""The synchronous end of a tracking stream."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any, Self

import grpc

from starris import transport
from starris.errors import StarrisError
from starris.mailbox import Mailbox
from starris.problem import Problem
from starris.solution import Solution
from starris.tracking import RECONNECT_PAUSE_S, Frames, Update
from starris.v1 import solver_pb2 as pb


class Tracker:
    """From `Client.track`. One thread may send while another receives.

    If the server goes away, `receive` reopens the stream and carries the warm start over, for as
    long as its timeout allows. After any error the tracker can be used again.
    """

    def __init__(self, open_stream: Callable[..., Any], frames: Frames, timeout_s: float) -> None:
        self._open_stream, self._frames, self._timeout_s = open_stream, frames, timeout_s
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._call: Any = None
        self._outbox: Mailbox[pb.TrackRequest] = Mailbox()
        self._expires = math.inf
        self._open()
        threading.Thread(target=self._watch, daemon=True).start()

    def solve(self, problem: Problem) -> Solution:
        """Sends a frame and waits for its answer."""
        frame = self.send(problem)
        while (update := self.receive()).frame != frame:
            pass
        return update.solution

    def send(self, problem: Problem) -> int:
        """Sends a frame without waiting, and returns its number. It overtakes any that still wait."""
        with self._lock:
            request = self._frames.next_request(problem)
            self._outbox.put(request)
        return request.frame

    def receive(self) -> Update:
        """The next answer. Raises the error of a frame that failed; the stream lives on."""
        self._expires = time.monotonic() + self._timeout_s
        try:
            return self._frames.accept(self._next_response())
        finally:
            self._expires = math.inf

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            self._outbox.close()
            self._call.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> None:
        self._outbox.close()
        self._outbox = Mailbox()
        self._call = self._open_stream(iter(self._outbox))

    def _next_response(self) -> pb.TrackResponse:
        cause = None
        while True:
            try:
                return next(self._call)
            except (grpc.RpcError, StopIteration) as ended:
                expired = time.monotonic() >= self._expires
                if isinstance(ended, grpc.RpcError) and not expired:
                    cause = transport.translate(ended, self._frames.address)
            with self._lock:
                if self._closed.is_set():
                    raise StarrisError("the tracker is closed")
                self._open()
                if expired:
                    raise self._frames.timed_out(cause)
                request = self._frames.after_break(cause)
                if self._frames.pending:
                    self._outbox.put(request)
            time.sleep(RECONNECT_PAUSE_S)

    def _watch(self) -> None:
        """gRPC has no timeout for one message of a stream, so this ends a call that overstays."""
        while not self._closed.wait(min(max(self._expires - time.monotonic(), 0.01), self._timeout_s)):
            with self._lock:
                if time.monotonic() >= self._expires:
                    self._call.cancel()
