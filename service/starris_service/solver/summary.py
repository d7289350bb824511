"""What is counted of a solve. It keeps no large problem or answer alive."""

from typing import NamedTuple, Self

from starris.model.fields import Protocol
from starris.model.options import Method
from starris.model.problem import Problem
from starris.model.solution import Reason, Solution


class Summary(NamedTuple):
    protocol: Protocol
    method: Method
    reason: Reason
    figures: tuple[float, int, float]
    """The seconds, the iterations and the weighted sum-rate."""
    directions: tuple[tuple[list[float], list[float]], ...]
    """The weights and the rates of the downlinks, and of the uplinks."""

    @classmethod
    def of(cls, problem: Problem, method: Method, solution: Solution) -> Self:
        figures = solution.solve_seconds, solution.iterations, solution.weighted_sum_rate
        downlinks = problem.dl_weight.tolist(), solution.dl_rate.tolist()
        uplinks = problem.ul_weight.tolist(), solution.ul_rate.tolist()
        return cls(problem.protocol, method, solution.termination.reason, figures, (downlinks, uplinks))
