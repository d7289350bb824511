"""The places for tracking streams, and who may have one."""

import threading
import time

from starris.model.errors import OverloadedError
from starris_service.server.metrics import Gauges

_HELD_S = 3.0
"""Ample for a client to connect anew. One that moves to another replica leaves its place idle so long."""


class StreamPlaces:
    """A stream that the server ends in order to renew it leaves its place held for the same tracker."""

    def __init__(self, limit: int, gauges: Gauges) -> None:
        self._limit, self._refusals = limit, gauges.refusals
        self._lock, self._open = threading.RLock(), 0
        self._held_until: dict[str, float] = {}
        gauges.watch(self._taken, limit)

    def take(self, tracker: str) -> None:
        with self._lock:
            self._held_until.pop(tracker, None)
            if self._taken() < self._limit:
                self._open += 1
                return
        self._refusals.inc()
        raise OverloadedError("the server has no room for another stream; try again later")

    def give_back(self, tracker: str, *, hold: bool) -> None:
        with self._lock:
            self._open -= 1
            if hold:
                self._held_until[tracker] = time.monotonic() + _HELD_S

    def _taken(self) -> int:
        with self._lock:
            now = time.monotonic()
            self._held_until = {name: until for name, until in self._held_until.items() if until > now}
            return self._open + len(self._held_until)
