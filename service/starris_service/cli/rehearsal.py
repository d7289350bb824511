"""A controller on an emulated testbed, with the time of each part of a step kept apart."""

import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from starris import Configuration, Controller, Problem, Solution
from starris.emulator import EmulatedTestbed
from starris.emulator.airtime import FrameRates
from starris.estimation import Patterns, PoorFitWarning, Sounding

_ASSUMED_DELAY_S = 0.002


def default_delay(counts_computing: bool) -> dict[str, float]:
    """A `delay_s` to stand in for computing time. If that is counted, the controller measures it instead."""
    return {} if counts_computing else {"delay_s": _ASSUMED_DELAY_S}


def emulated_testbed(
    channels: Callable[[float], Problem], *, delay_s: float = 0.0, **settings: Any
) -> EmulatedTestbed:
    """One that adds no delay to the computing time, unless it is given one."""
    return EmulatedTestbed(channels, delay_s=delay_s, **settings)


class FrameResult(NamedTuple):
    """What one frame asked, was answered and got."""

    time_s: float
    """When its sounding ended."""
    problem: Problem
    solution: Solution
    delivered: FrameRates
    patterns: int
    learning_s: float
    """The controller's own time until the answer, less the testbed's part and the solver's."""
    solving_s: float
    warning: str | None


class Rehearsal:
    """`settings` are the controller's. With `power_only` it hears amplitudes made from power readings.

    If it `counts_computing`, the emulated clock runs on by the time that `timer` shows the controller and the
    solver to have taken, before each answer and after it. Otherwise a run depends only on its seeds.
    """

    def __init__(
        self,
        testbed: EmulatedTestbed,
        solve: Callable[[Problem], Solution],
        *,
        counts_computing: bool = True,
        power_only: bool = False,
        timer: Callable[[], float] = time.perf_counter,
        **settings: Any,
    ) -> None:
        self._testbed, self._solver, self._power_only, self._timer = testbed, solve, power_only, timer
        self._counts_computing = counts_computing
        self._started = self._testbed_s = self._solving_s = self._answering_s = self._sounded_s = 0.0
        if power_only:
            settings["coherent"] = False
        self._controller = Controller(
            self, self._solve, testbed.setup, elements=testbed.elements, clock=testbed.clock, **settings
        )

    def frame(self, *, exact: bool = False) -> FrameResult:
        """One step, and the data that follows it."""
        self._testbed_s, self._solving_s, self._started = 0.0, 0.0, self._timer()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PoorFitWarning)
            solution = self._controller.step()
        computing_s = self._timer() - self._started - self._testbed_s
        self._wait(computing_s - self._answering_s)
        return FrameResult(
            time_s=self._sounded_s,
            problem=self._problem,
            solution=solution,
            delivered=self._testbed.finish_frame(exact=exact),
            patterns=self._controller.sounded,
            learning_s=self._answering_s - self._solving_s,
            solving_s=self._solving_s,
            warning=str(caught[0].message) if caught else None,
        )

    def sound(self, patterns: Patterns) -> Sounding:
        started = self._timer()
        sounding = self._amplitudes(patterns) if self._power_only else self._testbed.sound(patterns)
        self._testbed_s += self._timer() - started
        return sounding

    def apply(self, configuration: Configuration) -> None:
        started, self._sounded_s = self._timer(), self._testbed.clock()
        self._answering_s = started - self._started - self._testbed_s
        self._wait(self._answering_s)
        self._testbed.apply(configuration)
        self._testbed_s += self._timer() - started

    def _wait(self, computing_s: float) -> None:
        if self._counts_computing:
            self._testbed.wait(max(computing_s, 0))

    def _amplitudes(self, patterns: Patterns) -> Sounding:
        """A power reading is a pilot whose phase is lost, once the receiver's own noise is taken off."""
        self._testbed.begin_frame()
        setup, power_w = self._testbed.setup, 10 ** (self._testbed.read_power(patterns) / 10 - 3)
        return Sounding(
            dl=np.sqrt(np.maximum(power_w - setup["dl_noise_w"], 0) / setup["bs_power_w"])[..., None]
        )

    def _solve(self, problem: Problem) -> Solution:
        self._problem, started = problem, self._timer()
        solution = self._solver(problem)
        self._solving_s += self._timer() - started
        return solution
