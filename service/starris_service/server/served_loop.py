"""One open loop, as the server holds it: its process, its memory and its figures."""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from starris.child import Child
from starris.model.errors import DeadlineExceededError, InvalidInputError, OverloadedError
from starris_service.loops.figures import Figures
from starris_service.loops.worker import Done, Job, NeedsMemory, Terms
from starris_service.server.admission import Memory

_SILENT_S, _SILENT_PERIODS = 1.0, 3
"""A loop that has had no call for so long, and for so many periods, may have lost its program."""


class ServedLoop:
    child: Child | None = None
    figures: Figures | None = None
    """None until it is open."""
    busy_since: float | None = None
    is_ended = False

    def __init__(self, name: str, owner: bytes, memory: Memory) -> None:
        self.id, self.name, self.owner, self._memory = secrets.token_urlsafe(18), name, owner, memory
        self.called_at = self.stepped_at = time.monotonic()
        self.granted = 0
        self._turn, self._callers = threading.Lock(), threading.BoundedSemaphore(2)

    @property
    def is_silent(self) -> bool:
        if self.figures is None or self.busy_since is not None:
            return False
        return time.monotonic() - self.called_at > max(
            _SILENT_S, _SILENT_PERIODS * (self.figures.period_s or 0)
        )

    @contextmanager
    def turn(self, seconds: float) -> Iterator[None]:
        """One call at a time. One more, such as its retry, may wait so long."""
        if not self._callers.acquire(blocking=False):
            raise OverloadedError("this loop is busy with other calls; make one at a time")
        try:
            if not self._turn.acquire(timeout=min(max(seconds, 0), threading.TIMEOUT_MAX)):
                raise DeadlineExceededError("the deadline passed while the loop was busy with another call")
            try:
                self.busy_since = time.monotonic()
                yield
            finally:
                self.called_at, self.busy_since = time.monotonic(), None
                self._turn.release()
        finally:
            self._callers.release()

    @contextmanager
    def last_turn(self) -> Iterator[bool]:
        """Says whether the loop was idle. If not, its process is killed, which ends the call."""
        if not (was_idle := self._turn.acquire(blocking=False)):
            if self.child:
                self.child.kill()
            self._turn.acquire()
        try:
            yield was_idle
        finally:
            self._turn.release()

    def call(self, method: str, data: bytes, terms: Terms | None = None) -> Done:
        """In its turn."""
        before = self.granted
        try:
            while isinstance(answer := self._send(Job(method, data, self.granted, terms)), NeedsMemory):
                self.reserve(answer.needed)
        except InvalidInputError:  # as for a sounding of the wrong size
            self.release(down_to=before)
            raise
        if self.figures and answer.figures.steps > self.figures.steps:
            self.stepped_at = time.monotonic()
        self.figures = answer.figures
        return answer

    def reserve(self, needed: int) -> None:
        """So many bytes in all, until `release`."""
        self._memory.hold(self.granted, needed)
        self.granted = needed

    def release(self, down_to: int = 0) -> None:
        self._memory.give_back(self.granted - down_to, True)
        self.granted = down_to

    def _send(self, job: Job) -> Done | NeedsMemory:
        assert self.child
        self.child.send(job)
        return self.child.receive()
