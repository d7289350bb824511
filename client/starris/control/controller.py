"""The whole control loop in one object: sound, learn, predict, solve and apply. See docs/loop.md."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from starris.estimation import Learner, Patterns, PoorFitWarning, Sounding
from starris.control.budget import Budget, losses
from starris.estimation.learning.learner import TIME, check_against_period, knowledge_of
from starris.control.refinement import Refinement
from starris.hardware.panel import Panel
from starris.model import fields
from starris.model.channel_kinds import LINK_KINDS
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem, without_errors
from starris.model.schema import DURATION, Field, check_field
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

    Steps are `period_s` apart, and without it the channel stands still. A pattern takes `pattern_s`, and an
    answer is applied `delay_s` after the last. `clock` gives the time in seconds. Unless `coherent`, each
    packet has its own phase and timing. Unless `predict`, the channel is taken as it was when last sounded.
    """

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
        pattern_s: float = 0.0,
        delay_s: float = 0.0,
        clock: Callable[[], float] = time.monotonic,
        coherent: bool = True,
        predict: bool = True,
        seed: int = 0,
    ) -> None:
        if not all(callable(getattr(testbed, name, None)) for name in ("sound", "apply")):
            raise InvalidInputError("testbed", "must have the methods sound and apply")
        for name, function in (("solve", solve), ("clock", clock)):
            if not callable(function):
                raise InvalidInputError(name, f"must be a function, got {type(function).__name__}")
        self._testbed, self._solve, self._clock = testbed, solve, clock
        elements = getattr(testbed, "elements", None) if elements is None else elements
        self._learner = learner = Learner(
            setup,
            panel=panel,
            elements=elements,
            period_s=period_s,
            pattern_s=pattern_s,
            coherent=coherent,
            seed=seed,
        )
        self._known = knowledge_of(learner)
        self._period_s, self._pattern_s = self._known.period_s, self._known.pattern_s
        self._delay_s = check_field("delay_s", DURATION, delay_s, {})
        check_against_period("delay_s", self._delay_s, self._period_s)
        self._predicts = check_field("predict", Field(bool), predict, {})
        self._budget = Budget(self._period_s, self._pattern_s, panel is not None)
        self._now_s, self._refused_s, self._offset_s = -math.inf, math.inf, 0.0
        self._applied: Solution | None = None
        self._newest: Solution | None = None
        self._refinement: Refinement | None = None
        self._warned, self.sounded = False, 0

    def step(self, patterns: int | None = None) -> Solution:
        """Sounds, learns, solves and applies. Returns what was applied, with the rates that it promises.

        `patterns` is the most that may be sounded. On a still channel, every pattern that can teach
        something is sounded, up to that limit.

        If the step fails, the last answer is applied again, and the next step can follow as usual.
        Warns with `PoorFitWarning` if the answers keep delivering less than the model expects.
        """
        most = None if patterns is None else check_field("patterns", Field(int, low=0), patterns, {})
        if most == 0 and not self._known.soundings:
            raise InvalidInputError("patterns", "must be at least 1 until something has been sounded")
        try:
            solution = self._step(self._count(most))
        except BaseException:
            if self._applied is not None:
                with contextlib.suppress(Exception):  # the first failure is the one to report
                    self._testbed.apply(self._applied)
            raise
        self._applied = solution
        self._warn()
        return solution

    def _count(self, most: int | None) -> int:
        if most is not None and self._period_s is None:
            return most
        known, slots = self._known, 0 if self._newest is None else len(self._newest.time_share)
        count = self._budget.patterns(known.complete_count, known.patterns_to_search, known.is_settled)
        if count >= known.complete_count:
            count += slots
        elif self._period_s is None or not known.soundings:
            count = max(count, slots, 1)
        return count if most is None else min(count, most)

    def _step(self, count: int) -> Solution:
        learner, self.sounded = self._learner, 0
        if count:
            patterns = learner.ask(count, self._newest)
            sounding, self.sounded = self._testbed.sound(patterns), len(patterns)
        self._read_clock()
        if count:
            learner.tell(patterns, sounding, self._now_s)
        honest = learner.problem(*self._time_of_use()) if self._predicts else learner.problem()
        self._refine(honest)
        solution = self._solve(self._for_solver(honest))
        if not isinstance(solution, Solution):
            raise InvalidInputError("solve", f"must return a Solution, got {type(solution).__name__}")
        self._budget.record(
            losses(honest, solution, self._known.drift), solution.objective_value, self.sounded
        )
        self._newest = solution
        if self._refinement is not None:
            solution = self._refinement.best or solution
        self._testbed.apply(solution)
        return solution

    def _time_of_use(self) -> tuple[float, float]:
        """Its middle and length. It lasts until the next answer, with a gap for that one's sounding."""
        gap_s = self.sounded * self._pattern_s
        in_use_s = max((self._period_s or 0) - gap_s, self._pattern_s)
        share_after_gap = min(self._delay_s / in_use_s, 1) if in_use_s else 0.0
        middle_s = self._now_s + self._delay_s + in_use_s / 2 + share_after_gap * gap_s
        straddled_s = 4 * share_after_gap * (1 - share_after_gap) * gap_s  # all of a gap in the middle
        return middle_s, in_use_s + straddled_s

    def _read_clock(self) -> None:
        """A clock that ran backwards is refused once. If it runs on from there, it has been set anew."""
        now_s, refused_s = check_field("clock", TIME, self._clock(), {}) + self._offset_s, self._refused_s
        if refused_s <= now_s < self._now_s:
            skipped_s = self._now_s + (self._period_s or 0) - refused_s
            self._offset_s, now_s = self._offset_s + skipped_s, now_s + skipped_s
        self._refused_s = now_s if now_s < self._now_s else math.inf
        if now_s < self._now_s:
            raise InvalidInputError("clock", f"ran backwards, by {self._now_s - now_s:.3g} s")
        self._now_s = now_s

    def _for_solver(self, honest: Problem) -> Problem:
        """The solver counts all error as noise. But a receiver learns its own stream's gain from the data.

        Only the part of the error that carries other streams is therefore passed on.
        """
        setup, changes = self._known.setup, {}
        for kind in LINK_KINDS:
            streams = 1 if honest.protocol is fields.Protocol.TS else max(setup.streams(kind), 1)
            for name in honest.fields.keys() & kind.error_variances:
                changes[name] = getattr(honest, name) * (1 - 1 / streams)
        return honest.replace(**changes, **(self._refinement.region if self._refinement else {}))

    def _refine(self, honest: Problem) -> None:
        """Where a still surface does not follow the model, an answer is read before it is applied."""
        known = self._known
        if not known.is_refining:
            self._refinement = None
        elif self.sounded and self._newest and known.has_read_answer:
            self._refinement = self._refinement or Refinement(known.soundings)
            self._refinement.verify(without_errors(honest), self._newest)

    def _warn(self) -> None:
        """Once each time that the danger begins."""
        danger, was_warned = self._known.watch.danger(self._known.setup.blank.users), self._warned
        self._warned = danger is not None
        if danger and not was_warned:
            warnings.warn(danger, PoorFitWarning, stacklevel=3)
