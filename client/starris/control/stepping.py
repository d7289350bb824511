"""One step of a loop, whether it is decided here or on a server, and whether it blocks or is awaited.

The step is a coroutine. In a blocking driver nothing in it ever suspends, and `completed` runs it.
"""

import contextlib
import inspect
import math
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from starris.estimation import Patterns, Sounding
from starris.model.errors import InvalidInputError
from starris.model.schema import TIME, Field, check_field
from starris.model.solution import Configuration, Solution

Result = TypeVar("Result")


class Sounder(Protocol):
    """The part of a `Testbed` that a controller uses."""

    def sound(self, patterns: Patterns, /) -> Sounding: ...

    def apply(self, configuration: Configuration, /) -> None: ...


class Readings(NamedTuple):
    """A step's sounding, if it had one, and when that began and ended."""

    sounding: Sounding | None
    began_s: float
    time_s: float


class Decider(Protocol):
    """What says which patterns to sound, and which answer to apply."""

    async def ask(self, most: int | None, time_s: float) -> Patterns | None: ...

    async def answer(self, readings: Readings) -> Solution: ...

    def end_step(self, applied_s: float | None) -> None:
        """Follows every step. The time is None if the step failed."""

    def take_warnings(self) -> Sequence[Warning]: ...


async def as_it_is(result: Any) -> Any:
    return result


def completed(coroutine: Coroutine[Any, Any, Result]) -> Result:
    """The result of a coroutine that never suspends."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        result: Result = end.value
        return result
    raise AssertionError("a blocking step was suspended")


class Stepper:
    """Works a testbed. What its methods return goes through `settle`, which may wait for it."""

    sounded = 0
    applied: Solution | None = None

    def __init__(
        self, testbed: Any, clock: Callable[[], float], settle: Callable[[Any], Awaitable[Any]] = as_it_is
    ) -> None:
        methods = [getattr(testbed, name, None) for name in ("sound", "apply")]
        if not all(map(callable, methods)):
            raise InvalidInputError("testbed", "must have the methods sound and apply")
        if settle is as_it_is and any(map(inspect.iscoroutinefunction, methods)):
            raise InvalidInputError("testbed", "has async methods, which only AsyncClient.control awaits")
        self._testbed, self._settle = testbed, settle
        self.clock = _SteadyClock(check_function("clock", clock))

    async def step(self, decider: Decider, most: int | None) -> Solution:
        """`most` is from `check_limit`."""
        self.sounded, applied_s = 0, None
        try:
            patterns = await decider.ask(most, self.clock())
            began_s = self.clock()
            sounding = None if patterns is None else await self._settle(self._testbed.sound(patterns))
            self.sounded = len(patterns or ())
            if patterns is not None and sounding is None:  # a server would take it for no sounding at all
                raise InvalidInputError("sounding", "must be a starris.estimation.Sounding, got NoneType")
            answer = await decider.answer(Readings(sounding, began_s, self.clock()))
            await self._settle(self._testbed.apply(answer))
            self.applied = answer
            applied_s = self.clock()
        except BaseException:
            with contextlib.suppress(Exception):  # the first failure is the one to report
                await self.hold()
            raise
        finally:
            decider.end_step(applied_s)
        return answer

    async def hold(self) -> None:
        """Applies the last answer again, since a sounding leaves its last pattern on the panel."""
        if self.applied is not None:
            await self._settle(self._testbed.apply(self.applied))


def check_limit(patterns: int | None) -> int | None:
    return None if patterns is None else check_field("patterns", Field(int, low=0), patterns, {})


def check_function(name: str, function: Callable[..., Result]) -> Callable[..., Result]:
    if not callable(function):
        raise InvalidInputError(name, f"must be a function, got {type(function).__name__}")
    return function


class _SteadyClock:
    """A clock that ran backwards is refused once. If it runs on from there, it has been set anew."""

    period_s = 0.0
    """What is taken to have passed while it was set."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._now_s, self._refused_s, self._offset_s = -math.inf, math.inf, 0.0

    def __call__(self) -> float:
        now_s: float = check_field("clock", TIME, self._clock(), {}) + self._offset_s
        if self._refused_s <= now_s < self._now_s:
            skipped_s = self._now_s + self.period_s - self._refused_s
            self._offset_s, now_s = self._offset_s + skipped_s, now_s + skipped_s
        self._refused_s = now_s if now_s < self._now_s else math.inf
        if now_s < self._now_s:
            raise InvalidInputError("clock", f"ran backwards, by {self._now_s - now_s:.3g} s")
        self._now_s = now_s
        return now_s
