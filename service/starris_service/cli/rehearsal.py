"""A controller on an emulated testbed, with the time of each part of a step kept apart."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from starris import Configuration, Controller, Problem, Solution
from starris.emulator import EmulatedTestbed
from starris.emulator.airtime import FrameRates
from starris.estimation import Patterns, PoorFitWarning, Sounding

if TYPE_CHECKING:
    from starris import Client, ServedController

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
    """As the solver got it. A server keeps that to itself, so a served loop's has the true channels."""
    solution: Solution
    delivered: FrameRates
    patterns: int
    learning_s: float
    """The controller's own time until the answer, less the testbed's part and the solver's."""
    solving_s: float
    """In the call to the solver. For a served loop, that call does the learning too."""
    warning: str | None


class _Rehearsal(ABC):
    """Stands between a controller and the testbed.

    If it `counts_computing`, the emulated clock runs on by the time that `timer` shows the controller and the
    solver to have taken, before each answer and after it. Otherwise a run depends only on its seeds.
    """

    def __init__(
        self,
        testbed: EmulatedTestbed,
        *,
        counts_computing: bool = True,
        timer: Callable[[], float] = time.perf_counter,
        **settings: Any,
    ) -> None:
        self._testbed, self._timer = testbed, timer
        self._counts_computing = counts_computing
        self._started = self._testbed_s = self._answering_s = self._sounded_s = 0.0
        self.controller = self._control(elements=testbed.elements, clock=testbed.clock, **settings)

    @abstractmethod
    def _control(self, **settings: Any) -> "Controller | ServedController": ...

    @abstractmethod
    def _solved(self) -> tuple[Problem, float]:
        """The last step's `problem` and `solving_s`."""

    def frame(self, *, exact: bool = False) -> FrameResult:
        """One step, and the data that follows it."""
        self._testbed_s, self._answering_s, self._started = 0.0, 0.0, self._timer()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PoorFitWarning)
            solution = self.controller.step()
        computing_s = self._timer() - self._started - self._testbed_s
        doubts = [one for one in caught if issubclass(one.category, PoorFitWarning)]
        for other in (one for one in caught if one not in doubts):
            warnings.showwarning(other.message, other.category, other.filename, other.lineno)
        self._wait(computing_s - self._answering_s)
        problem, solving_s = self._solved()
        return FrameResult(
            time_s=self._sounded_s,
            problem=problem,
            solution=solution,
            delivered=self._testbed.finish_frame(exact=exact),
            patterns=self.controller.sounded,
            learning_s=self._answering_s - solving_s,
            solving_s=solving_s,
            warning=str(doubts[0].message) if doubts else None,
        )

    def sound(self, patterns: Patterns) -> Sounding:
        started = self._timer()
        sounding = self._testbed.sound(patterns)
        self._testbed_s += self._timer() - started
        return sounding

    def apply(self, configuration: Configuration) -> None:
        started, self._sounded_s, waited_s = self._timer(), self._testbed.clock(), self._answering_s
        self._answering_s = started - self._started - self._testbed_s
        self._wait(self._answering_s - waited_s)  # a step that loses its server applies more than once
        self._testbed.apply(configuration)
        self._testbed_s += self._timer() - started

    def _wait(self, computing_s: float) -> None:
        if self._counts_computing:
            self._testbed.wait(max(computing_s, 0))


class Rehearsal(_Rehearsal):
    """With a `Controller` in this process, which gets the other `settings`."""

    def __init__(
        self, testbed: EmulatedTestbed, solve: Callable[[Problem], Solution], **settings: Any
    ) -> None:
        self._solver = solve
        super().__init__(testbed, **settings)

    def _control(self, **settings: Any) -> Controller:
        return Controller(self, self._solve, self._testbed.setup, **settings)

    def _solve(self, problem: Problem) -> Solution:
        started = self._timer()
        solution = self._solver(problem)
        self._last = problem, self._timer() - started
        return solution

    def _solved(self) -> tuple[Problem, float]:
        return self._last


class ServedRehearsal(_Rehearsal):
    """With a loop on the client's server, which gets the other `settings`. `channels` are the testbed's."""

    controller: "ServedController"

    def __init__(
        self,
        testbed: EmulatedTestbed,
        channels: Callable[[float], Problem],
        client: "Client",
        **settings: Any,
    ) -> None:
        self._channels, self._client = channels, client
        super().__init__(testbed, **settings)

    def _control(self, **settings: Any) -> "ServedController":
        return self._client.control(self, self._testbed.setup, **settings)

    def _solved(self) -> tuple[Problem, float]:
        return self._channels(self._sounded_s).replace(**self._testbed.setup), self._answering_s
