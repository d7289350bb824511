"""One of the paper's algorithms, followed from one start until it stops."""

import math

from starris.model.solution import Limit
from starris_service.solver.alternating.algorithms import Optimiser
from starris_service.solver.alternating.conic import ConicError, OutOfTimeError
from starris_service.solver.alternating.network import Point

MAX_ITERATIONS = 1000
HORIZON = 30
"""Iterations in which a run must, at its present pace, be able to catch the leader. Most that cannot
are giving one direction up, and would take hundreds to arrive where the leader already is."""


class Run:
    """Keeps the best valid iterate. The first needs no conic program, so there always is one."""

    def __init__(self, optimiser: Optimiser, start: list[Point]) -> None:
        self._iterates, self._tolerance = optimiser.algorithm(start)
        self._deadline = optimiser.deadline
        self._is_duplex = any(point.beamformers.any() and point.ul_power.any() for point in start)
        own, self.best = next(self._iterates)
        self._own_rate = own.rate
        self.trace = [self.best.rate]
        self.limit: Limit | None = None
        self.failure = ""

    def finish(self, to_beat: float) -> None:
        """Iterates to the end, or in full duplex until the rate `to_beat` is out of reach.

        A run in one direction always goes to the end, as it would in DL-HD or UL-HD.
        """
        change = math.inf
        try:
            while change >= self._tolerance:
                if self._deadline.expired:
                    raise OutOfTimeError
                if len(self.trace) == MAX_ITERATIONS:
                    self.limit = Limit.ITERATIONS
                    return
                own, valid = next(self._iterates)
                change, self._own_rate = abs(own.rate - self._own_rate), own.rate
                if valid.rate > self.best.rate:
                    self.best = valid
                self.trace.append(self.best.rate)
                if self._is_duplex and max(own.rate, self.best.rate) + HORIZON * change < to_beat:
                    return
        except OutOfTimeError:
            self.limit = Limit.TIME
        except ConicError as error:
            self.failure = str(error)
