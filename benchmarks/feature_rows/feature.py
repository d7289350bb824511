"""What a row of the table is, and how it is timed."""

import itertools
import resource
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

SEED = 7300
"""Apart from the seeds of the tests and of the other benchmarks."""
_SECONDS, _LEAST_TURNS, _TURN_SECONDS = 0.5, 3, 0.02

Pair = Iterator[tuple[Callable[[], object], Callable[[], object]]]
"""Sets up an input, yields the feature's call and the baseline's, and then cleans up."""


class Aside(float):
    """What a call returns if so many of its seconds went on work that is not the feature's."""


class Feature(NamedTuple):
    name: str
    baseline: str
    pair: Callable[[Any], Pair]
    inputs: dict[str, Any]
    """The small input and any large one: each one's name, and what `pair` makes it from."""
    interface: str = "Python"
    waits: bool = False
    """Whether a lasting process does some of the work, which then only elapsed time can show."""


def compare(feature: Feature, size: Any) -> tuple[float, float]:
    """The seconds of a call, and of its baseline. They take turns, so that a slow spell hits both."""
    clock = time.perf_counter if feature.waits else _processor_seconds
    with contextmanager(feature.pair)(size) as calls:
        turns: list[list[float]] = []
        until = clock() + _SECONDS
        while len(turns) < _LEAST_TURNS or clock() < until:
            turns.append([_turn(call, clock) for call in calls])
    ours, plain = np.median(turns, 0)
    return ours, plain


def _turn(call: Callable[[], object], clock: Callable[[], float]) -> float:
    started, count = clock(), 0
    until = time.perf_counter() + _TURN_SECONDS
    while not count or time.perf_counter() < until:
        if isinstance(result := call(), Aside):
            started += result
        count += 1
    return (clock() - started) / count


def _processor_seconds() -> float:
    """Of this process, and of its children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def in_turn(function: Callable[[Any], object], inputs: list[Any]) -> Callable[[], object]:
    """Calls the function on the next input each time, so that no one draw sets the figure."""
    endless = itertools.cycle(inputs)
    return lambda: function(next(endless))
