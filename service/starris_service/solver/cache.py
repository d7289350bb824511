"""Keeps prepared solvers between solves, within a bound."""

import threading
import time

from starris.model.options import Options
from starris.model.problem import Problem, setup_of
from starris.model.solution import Solution
from starris_service.solver.deadline import Deadline
from starris_service.solver.router import Router

LARGEST_KEPT = 2**15
"""Coefficients. Past this, preparing costs little beside the solve, and a solver is large to keep."""


class SolverCache:
    """A solver is taken out for a solve, so callers never share one. The least recently used go."""

    def __init__(self, capacity: int, largest: float = LARGEST_KEPT) -> None:
        self._capacity, self._largest = capacity, largest
        self._idle: list[tuple[bytes, Router]] = []
        self._lock = threading.Lock()

    def solve(self, problem: Problem, options: Options, deadline: Deadline) -> Solution:
        started, key = time.perf_counter(), setup_of(problem).key
        router = self._take(key) or Router(problem)
        solution = router.solve(problem, options, deadline, started)
        if router.size <= self._largest:
            with self._lock:
                self._idle.insert(0, (key, router))
                del self._idle[self._capacity :]
        return solution

    def _take(self, key: bytes) -> Router | None:
        with self._lock:
            for place, (its_key, _) in enumerate(self._idle):
                if its_key == key:
                    return self._idle.pop(place)[1]
        return None
