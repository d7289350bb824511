"""Drives the loop's core with a testbed, a solver and a clock. See docs/loop.md."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from starris.control.core import LoopCore, Outcome
from starris.estimation import Patterns, PoorFitWarning, Sounding
from starris.estimation.learning.observations import TIME
from starris.hardware.panel import Panel
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem
from starris.model.schema import check_field
from starris.model.solution import Configuration, Solution


class Sounder(Protocol):
    """The part of a `Testbed` that a controller uses."""

    def sound(self, patterns: Patterns, /) -> Sounding: ...

    def apply(self, configuration: Configuration, /) -> None: ...


class Controller:
    """Keeps a testbed configured, and spends only as many patterns as pay for their time.

    `testbed` needs `sound` and `apply`. `solve` is any function from a `Problem` to a `Solution`, such as a
    tracker's. `panel` is the layout of the elements, with which far fewer patterns are enough; without one,
    give `elements`, or a testbed with that attribute.

    `setup` holds the problem's fields other than CSI: at least `side`, `bs_power_dbm` and `dl_noise_dbm`, or
    the last two in watts. For a one-bit panel that only reflects, add `"state_reflection": [1, -1]`.

    Steps are `period_s` apart, and without it the channel stands still. `clock` gives the time in seconds.
    Unless `predict`, the channel is taken as it was when last sounded.

    Three things are measured unless they are given: `pattern_s`, the time that a pattern takes; `delay_s`,
    from the last pattern until the answer is applied; and `coherent`, whether all packets share a phase.
    """

    core: LoopCore
    """All that the loop knows and decides."""
    sounded: int
    """The patterns of the last step."""

    def __init__(
        self,
        testbed: Sounder,
        solve: Callable[[Problem], Solution],
        setup: Mapping[str, Any],
        *,
        panel: Panel | None = None,
        elements: int | None = None,
        period_s: float | None = None,
        pattern_s: float | None = None,
        delay_s: float | None = None,
        clock: Callable[[], float] = time.monotonic,
        coherent: bool | None = None,
        predict: bool = True,
        seed: int = 0,
    ) -> None:
        if not all(callable(getattr(testbed, name, None)) for name in ("sound", "apply")):
            raise InvalidInputError("testbed", "must have the methods sound and apply")
        for name, function in (("solve", solve), ("clock", clock)):
            if not callable(function):
                raise InvalidInputError(name, f"must be a function, got {type(function).__name__}")
        self.core = LoopCore(
            setup,
            panel=panel,
            elements=getattr(testbed, "elements", None) if elements is None else elements,
            period_s=period_s,
            pattern_s=pattern_s,
            delay_s=delay_s,
            coherent=coherent,
            predict=predict,
            seed=seed,
        )
        self._testbed, self._solve, self.sounded = testbed, solve, 0
        self._clock = _SteadyClock(clock, self.core.timing.period_s or 0)
        self._applied: Solution | None = None

    def step(self, patterns: int | None = None) -> Solution:
        """Sounds, learns, solves and applies. Returns what was applied, with the rates that it promises.

        `patterns` is the most that may be sounded. On a still channel, every pattern that can teach
        something is sounded, up to that limit.

        If the step fails, the last answer is applied again, and the next step can follow as usual.
        Warns once with `PoorFitWarning` of each thing that keeps the loop from doing well.
        """
        try:
            outcome = self._step(patterns)
        except BaseException:
            if self._applied is not None:
                with contextlib.suppress(Exception):  # the first failure is the one to report
                    self._testbed.apply(self._applied)
            raise
        for notice in outcome.notices:
            warnings.warn(notice.text, PoorFitWarning, stacklevel=2)
        return outcome.answer

    def _step(self, most: int | None) -> Outcome:
        step, patterns = self.core.ask(most, self._clock())
        self.sounded, began_s = 0, self._clock()
        sounding = None if patterns is None else self._testbed.sound(patterns)
        self.sounded = len(patterns or ())
        solution = self._solve(self.core.tell(step, sounding, self._clock(), began_s))
        if not isinstance(solution, Solution):
            raise InvalidInputError("solve", f"must return a Solution, got {type(solution).__name__}")
        outcome = self.core.accept(solution)
        self._testbed.apply(outcome.answer)
        self._applied = outcome.answer
        self.core.applied(self._clock())
        self.core.catch_up()
        return outcome


class _SteadyClock:
    """A clock that ran backwards is refused once. If it runs on from there, it has been set anew."""

    def __init__(self, clock: Callable[[], float], period_s: float) -> None:
        self._clock, self._period_s = clock, period_s
        self._now_s, self._refused_s, self._offset_s = -math.inf, math.inf, 0.0

    def __call__(self) -> float:
        now_s: float = check_field("clock", TIME, self._clock(), {}) + self._offset_s
        if self._refused_s <= now_s < self._now_s:
            skipped_s = self._now_s + self._period_s - self._refused_s
            self._offset_s, now_s = self._offset_s + skipped_s, now_s + skipped_s
        self._refused_s = now_s if now_s < self._now_s else math.inf
        if now_s < self._now_s:
            raise InvalidInputError("clock", f"ran backwards, by {self._now_s - now_s:.3g} s")
        self._now_s = now_s
        return now_s
