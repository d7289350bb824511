"""The synchronous end of a tracking stream."""

import contextlib
import math
import threading
import time
import weakref
from typing import Any

import grpc

from starris.backports import Self
from starris.model.problem import Problem
from starris.model.solution import Solution
from starris.rpc.failures import Attempts
from starris.rpc.frames import Frames, Update
from starris.rpc.mailbox import Mailbox
from starris.v1 import solver_pb2 as pb

CLOSING_S = 0.25
"""How long a stream that is closed may take to end in order, before it is cancelled."""


class Tracker:
    """From `Client.track`. One thread may send while another receives.

    If the server goes away, `receive` reopens the stream and carries the warm start over, for as
    long as its timeout allows. After any error the tracker can be used again, and after a timeout it
    moves to another server if there is one.
    """

    def __init__(self, frames: Frames, timeout_s: float) -> None:
        self._frames, self._timeout_s = frames, timeout_s
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._call: Any = None
        self._outbox: Mailbox[pb.TrackRequest] = Mailbox()
        self._expires = math.inf
        self._open()
        threading.Thread(target=_watch, args=(weakref.ref(self), self._closed), daemon=True).start()

    def solve(self, problem: Problem) -> Solution:
        """Sends a frame and waits for its answer, passing over those of earlier frames."""
        return self._receive(self.send(problem)).solution

    def send(self, problem: Problem) -> int:
        """Sends a frame without waiting, and returns its number. It overtakes any that still wait."""
        with self._lock:
            request = self._frames.next_request(problem)
            if self._call is None:
                self._open()
            else:
                self._outbox.put(request)
        return request.frame

    def receive(self) -> Update:
        """The next answer. Raises the error of a frame that failed; the stream lives on."""
        return self._receive(0)

    def close(self) -> None:
        """Ends the stream, which frees its place on the server."""
        if (call := self._let_go()) is None:
            return
        timer = threading.Timer(CLOSING_S, call.cancel)
        timer.start()
        with contextlib.suppress(grpc.RpcError):
            while self._expires == math.inf and next(call, None):  # unless another thread is receiving
                pass
        call.code()  # waits for the end
        timer.cancel()

    def __del__(self) -> None:
        """A forgotten stream would hold one of the server's places."""
        if (call := self._let_go()) is not None:
            call.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self) -> None:
        with self._lock:
            if self._call is not None:  # the other thread came first
                return
            self._outbox = Mailbox()
            try:
                self._call = self._frames.open_stream(iter(self._outbox))
            except ValueError:  # what gRPC raises if another thread has just closed the client
                self._frames.require_open()
                raise
            if self._call is not None:
                for request in self._frames.resume():
                    self._outbox.put(request)

    def _let_go(self) -> Any:
        """Tells the server that no more frames come, and returns the call, if there is one."""
        with self._lock:
            self._frames.closed = True
            self._closed.set()
            self._outbox.close()
            call, self._call = self._call, None
            return call

    def _drop(self) -> None:
        with self._lock:
            self._outbox.close()
            call, self._call = self._call, None
            if call is not None:
                call.cancel()

    def _receive(self, oldest: int) -> Update:
        self._expires, attempts = time.monotonic() + self._timeout_s, None
        try:
            while True:
                ending = None
                if (call := self._call) is not None:
                    try:
                        if update := self._frames.accept(next(call), oldest):
                            return update
                        continue
                    except (grpc.RpcError, StopIteration) as ended:
                        ending = ended
                attempts = attempts or Attempts(self._frames.address, self._expires)
                self._reopen(ending, attempts)
        finally:
            self._expires = math.inf

    def _reopen(self, ending: Exception | None, attempts: Attempts) -> None:
        if ending is not None:
            with self._lock:
                self._drop()
                self._frames.stream_ended(ending, attempts)
        time.sleep(attempts.pause())
        self._open()

    def _end_overdue_call(self) -> float:
        """Returns the seconds until it is worth looking again."""
        with self._lock:
            remaining = self._expires - time.monotonic()
            if remaining <= 0 and self._call is not None:
                self._call.cancel()
        return min(max(remaining, 0.01), self._timeout_s)


def _watch(reference: "weakref.ref[Tracker]", closed: threading.Event) -> None:
    """gRPC has no timeout for one message of a stream, so this thread ends a call that overstays."""
    pause = 0.0
    while not closed.wait(pause) and (tracker := reference()):
        pause = tracker._end_overdue_call()
        del tracker
