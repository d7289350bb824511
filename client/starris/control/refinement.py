"""Draws the answers together on a still surface that does not follow the model, and keeps the best.

The corrected model is exact only under the answer last read. A solver that is free to leap finds the places
where the model flatters most, and never settles. So while answers do not close in, more and more elements
are held where they were: a trust region, in terms that any solver takes.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from starris.estimation.patterns.patterns import controls
from starris.model.objectives import objective_value
from starris.model.problem import Problem
from starris.model.rates import rates, shortfalls
from starris.model.solution import Reason, Solution, Termination

_CLOSING_IN = 0.3
"""The squared length of a step between answers, over that of the one before, that needs no narrowing."""
_NARROWING, _LEAST_FREE, _FEWEST_FREE = 0.7, 0.125, 8
"""The share of the free controls that stays free, and the fewest, as a share and in number, that can null."""
_KEPT_PROMISE = 0.99
"""An answer that delivers this share of its promise has settled, and other elements get their turn."""

_REREAD, _CREPT = 6, 0.05
"""Other answers that are read before the best is read again. If its value has then changed by this share, it
is read once more."""


def rated(answer: Solution, problem: Problem) -> Solution:
    """The same configuration, with the rates that it has on this problem."""
    _, _, dl_rate, ul_rate, total = rates(problem, answer)
    termination = answer.termination
    if short := shortfalls(problem, dl_rate, ul_rate):
        detail = f"The minimum rates are not met: {', '.join(map(str, short))}."
        termination = Termination(Reason.MIN_RATES_NOT_MET, None, detail, short)
    return replace(
        answer,
        dl_rate=dl_rate,
        ul_rate=ul_rate,
        weighted_sum_rate=total,
        objective_value=objective_value(problem, [*dl_rate, *ul_rate]),
        termination=termination,
    )


class Refinement:
    best: Solution | None
    """The best answer that has been read, with the rates that its reading gives."""
    region: dict[str, Any]
    """The fields that hold elements for the next answer."""

    def __init__(self, seed: int) -> None:
        self._rng, self.best, self.region = np.random.default_rng(seed), None, {}
        self._last: Solution | None = None
        self._free, self._step, self._unread = 1.0, np.inf, 0

    def to_read(self, newest: Solution | None) -> Solution | None:
        """The answer that the next sounding is to read."""
        return self.best if self.best is not None and self._unread >= _REREAD else newest

    def verify(self, exact: Problem, answer: Solution) -> None:
        """Takes a problem without errors, whose channels under this answer have just been read."""
        read = rated(answer, exact)
        if answer is self.best:  # the surface may have crept since
            has_crept = abs(read.objective_value - answer.objective_value) > _CREPT * answer.objective_value
            self.best, self._unread = read, _REREAD * has_crept
            return
        self._unread, value = self._unread + 1, read.objective_value
        if read.feasible and (self.best is None or value > self.best.objective_value):
            self.best, self._unread = read, 0
        last, self._last, before = self._last, answer, self._step
        if last is None or len(answer.time_share) > 1 or len(last.time_share) > 1:
            self.region = {}  # an element is held in every slot alike
            return
        self._step = float(np.sum(np.abs(answer.coefficients - last.coefficients) ** 2))
        if value >= _KEPT_PROMISE * answer.objective_value:
            self._step = np.inf
            self._hold(exact, answer)
        elif self._step > _CLOSING_IN * before and self._free > _LEAST_FREE:
            self._free *= _NARROWING
            self._hold(exact, answer)

    def _hold(self, problem: Problem, answer: Solution) -> None:
        free, first, control = controls(problem, problem.fixed_elements)
        count, held = max(round(self._free * len(first)), _FEWEST_FREE), np.ones(problem.elements, bool)
        held[free] = self._rng.permutation(len(first))[control] >= count
        if count >= len(first):
            self.region = {}
        elif (
            problem.state_reflection is not None
            and (states := answer.state_index) is not None
            and states.min() >= 0
        ):
            self.region = dict.fromkeys(("fixed_reflection", "fixed_transmission", "fixed_elements"))
            self.region["fixed_state"] = np.where(held, states[0], -1)
        else:
            reflection, transmission = answer.coefficients[0] * held
            self.region = {"fixed_reflection": reflection, "fixed_transmission": transmission}
            self.region |= {"fixed_elements": held, "fixed_state": None}
