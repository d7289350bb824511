"""Solving in this process."""

import copy
import math
from typing import Unpack

from starris.model.options import Options, SolveOptions
from starris.model.problem import Problem, require_problem
from starris.model.solution import Solution, copied
from starris_service.solver.cache import SolverCache
from starris_service.solver.deadline import Deadline
from starris_service.solver.router import Router
from starris_service.solver.tracking import Track

_SHARED = SolverCache(capacity=16)
_DEFAULTS = Options()


def solve(problem: Problem, **options: Unpack[SolveOptions]) -> Solution:
    """Maximises the problem's objective in this process, with the answer that a server would give.

    Thread-safe. The first call that needs the kernels compiles or loads them; see `warm_up`.
    """
    return solve_within(
        require_problem(problem), Options.check(options) if options else _DEFAULTS, Deadline()
    )


def solve_within(problem: Problem, options: Options, deadline: Deadline) -> Solution:
    """`solve`, returning by the earlier of `deadline` and the options' own time limit."""
    return _SHARED.solve(problem, options, deadline)


def needs_kernels(problem: Problem, **options: Unpack[SolveOptions]) -> bool:
    """Whether `solve` would load or compile the kernels for this problem."""
    return not Router(problem).is_lone_link(problem, Options.check(options))


class Solver:
    """Stays prepared for the shapes and constraints of its last problem, however large. For one thread.

    The options hold for every call. A `warm_start` among them is used by `track`, for its first frame.
    """

    def __init__(self, **options: Unpack[SolveOptions]) -> None:
        self._first = Options.check(copy.deepcopy(options))
        self._options = Options.check(options | {"warm_start": None})
        self._track = Track(largest=math.inf)
        self._cache = SolverCache(capacity=1, largest=math.inf)

    def solve(self, problem: Problem) -> Solution:
        """The answer of `starris_service.solve`."""
        return self._cache.solve(require_problem(problem), self._options, Deadline())

    def track(self, problem: Problem) -> Solution:
        """The answer that a tracking stream would give to this frame, after those before it."""
        solution = self._track.solve(require_problem(problem), self._first, Deadline())
        self._first = self._options
        return copied(solution)
