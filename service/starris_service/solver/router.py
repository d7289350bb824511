"""Sends each problem down the quickest path that can take it. Only the general path loads the kernels."""

from typing import TYPE_CHECKING

from starris.model.options import Method, Options
from starris.model.problem import Problem, coefficient_count
from starris.model.solution import Solution
from starris_service.solver.deadline import Deadline
from starris_service.solver.lone_link import LoneLinkMethod

if TYPE_CHECKING:
    from starris_service.solver.prepared import Prepared


class Router:
    """For problems of one setup. Each path is prepared once, and serves one solve at a time."""

    def __init__(self, problem: Problem) -> None:
        self.size = coefficient_count(problem)
        self._lone = LoneLinkMethod.for_setup(problem)
        self._general: Prepared | None = None

    def is_lone_link(self, problem: Problem, options: Options) -> bool:
        return self._lone is not None and self._lone.takes(problem, options)

    def exact(self, problem: Problem, options: Options, started: float) -> Solution | None:
        """The global optimum, if one sort finds it."""
        return None if self._lone is None else self._lone.exact(problem, options, started)

    def can_pause(self, problem: Problem, options: Options) -> bool:
        """Whether a cold search can be spread over frames. That of a lone link is too short to need it."""
        return options.method is Method.FAST and not self.is_lone_link(problem, options)

    def general(self, problem: Problem) -> "Prepared":
        if self._general is None:
            from starris_service.solver.prepared import Prepared

            self._general = Prepared(problem)
        return self._general

    def solve(
        self,
        problem: Problem,
        options: Options,
        deadline: Deadline,
        started: float,
        second_start: Solution | None = None,
    ) -> Solution:
        """As `Prepared.solve`."""
        if self._lone and self._lone.takes(problem, options):
            solution = self._lone.solve(problem, options, deadline, started)
            if solution is not None:
                return solution
        return self.general(problem).solve(problem, options, deadline, started, second_start)
