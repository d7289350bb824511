"""Drives the loop's core with a testbed, a solver and a clock. See docs/loop.md."""

import os
import time
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from starris.control.core import LoopCore
from starris.control.stepping import Readings, Sounder, Stepper, check_function, check_limit, completed
from starris.estimation import Patterns, PoorFitWarning
from starris.files.storage import PathLike
from starris.hardware.panel import Panel
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem
from starris.model.schema import Field, check_field
from starris.model.solution import Solution

if TYPE_CHECKING:
    from starris.control.journal import Journal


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

    `record` names a new file, to which the steps are written for `starris replay`. Recording stops, with a
    `RuntimeWarning`, before the file would pass `record_mib`.
    """

    core: LoopCore
    """All that the loop knows and decides."""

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
        record: PathLike | None = None,
        record_mib: float = 256,
    ) -> None:
        self._stepper, solve = Stepper(testbed, clock), check_function("solve", solve)
        settings: dict[str, Any] = {
            "panel": panel,
            "elements": getattr(testbed, "elements", None) if elements is None else elements,
            "period_s": period_s,
            "pattern_s": pattern_s,
            "delay_s": delay_s,
            "coherent": coherent,
            "predict": predict,
            "seed": seed,
        }
        self.core = LoopCore(setup, **settings)
        self._stepper.clock.period_s = self.core.timing.period_s or 0
        journal = None if record is None else _journal(record, record_mib, self.core, settings)
        self._decider = _LocalDecider(self.core, solve, journal)

    @property
    def sounded(self) -> int:
        """The patterns of the last step."""
        return self._stepper.sounded

    def step(self, patterns: int | None = None) -> Solution:
        """Sounds, learns, solves and applies. Returns what was applied, with the rates that it promises.

        `patterns` is the most that may be sounded. On a still channel, every pattern that can teach
        something is sounded, up to that limit.

        If the step fails, the last answer is applied again, and the next step can follow as usual.
        Warns once with `PoorFitWarning` of each thing that keeps the loop from doing well.
        """
        answer = completed(self._stepper.step(self._decider, check_limit(patterns)))
        for warning in self._decider.take_warnings():
            warnings.warn(warning, stacklevel=2)
        return answer


class _LocalDecider:
    def __init__(
        self, core: LoopCore, solve: Callable[[Problem], Solution], journal: "Journal | None"
    ) -> None:
        self._core, self._solve, self._journal = core, solve, journal
        self._step, self._warnings = 0, list[Warning]()

    async def ask(self, most: int | None, time_s: float) -> Patterns | None:
        request = self._core.ask(most, time_s, withdraw=True)  # the patterns of a step that failed
        self._step = request.step
        if self._journal:
            self._journal.asked(most, time_s, request)
        return request.patterns

    async def answer(self, readings: Readings) -> Solution:
        sounding, began_s, time_s = readings
        solution = self._solve(self._core.tell(self._step, sounding, time_s, began_s))
        if not isinstance(solution, Solution):
            raise InvalidInputError("solve", f"must return a Solution, got {type(solution).__name__}")
        outcome = self._core.accept(solution)
        self._warnings += [PoorFitWarning(notice.text) for notice in outcome.notices]
        if self._journal:
            self._journal.answered(readings, outcome)
        return outcome.answer

    def end_step(self, applied_s: float | None) -> None:
        if self._journal:
            self._journal.write(applied_s)
            if cause := self._journal.recorder.stopped:
                self._warnings.append(RuntimeWarning(f"the loop is no longer recorded: {cause}"))
                self._journal = None
        if applied_s is not None:
            self._core.applied(applied_s)
            self._core.catch_up()

    def take_warnings(self) -> list[Warning]:
        taken, self._warnings = self._warnings, []
        return taken


def _journal(path: PathLike, most_mib: float, core: LoopCore, settings: Mapping[str, Any]) -> "Journal":
    from starris.control.journal import Journal  # which loads protobuf

    if not isinstance(path, str | os.PathLike):
        raise InvalidInputError("record", f"must be the path of a new file, got {type(path).__name__}")
    most_mib = check_field("record_mib", Field(float, low=0), most_mib, {})
    return Journal(path, most_mib, core.setup.fields, settings)
