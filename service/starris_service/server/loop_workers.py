"""The processes that wait for a loop. Starting one takes a second or two, which a testbed should not see."""

import threading

from starris.child import Child
from starris_service.loops import worker


class LoopWorkers:
    def __init__(self, spares: int) -> None:
        self._spares, self._lock, self._idle = spares, threading.Lock(), list[Child]()
        self._keeps_spares = self._is_closed = False

    def keep_spares(self) -> None:
        """From now on. Call it once the kernels are compiled, or each spare would compile them too."""
        with self._lock:
            self._keeps_spares = True
            self._refill()

    def take(self) -> Child:
        with self._lock:
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().stop()
            child = self._idle.pop() if self._idle else Child(worker.__name__)
            self._refill()
            return child

    def give_back(self, child: Child, *, is_reusable: bool) -> None:
        """One more than the spares is kept, so that opening and closing in turn starts no process."""
        with self._lock:
            if is_reusable and child.alive and not self._is_closed and len(self._idle) <= self._spares:
                child.send(worker.FORGET)
                self._idle.append(child)
                return
        child.stop()

    def close(self) -> None:
        with self._lock:
            self._keeps_spares, self._is_closed = False, True
            while self._idle:
                self._idle.pop().stop()

    def _refill(self) -> None:
        while self._keeps_spares and len(self._idle) < self._spares:
            self._idle.insert(0, child := Child(worker.__name__))
            child.send(worker.WARM_UP)
