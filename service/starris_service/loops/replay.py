"""Runs a recorded loop again, with no hardware and no clock. See docs/replay.md."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from starris.control.recording import Reader
from starris.files.storage import PathLike
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem
from starris.model.schema import Field, check_field
from starris.model.solution import Solution
from starris.v1 import loop_pb2 as pb
from starris.wire.following import opens_follower
from starris_service.loops.replay_follower import FollowerRun
from starris_service.loops.replay_pilots import PilotRun
from starris_service.loops.replay_run import Replay, Run
from starris_service.processes import usable_cores

_TELLING_STEPS = 4


def replay(
    path: PathLike,
    *,
    solve: Callable[[Problem], Solution] | None = None,
    steps: int | None = None,
    on_step: Callable[[Any, int], object] | None = None,
    **changes: Any,
) -> Replay:
    """Runs a recording again, or its first so many `steps`. It learns from the patterns that were recorded.

    `changes` replace the recorded settings: a `Controller`'s `panel`, `period_s`, `pattern_s`, `delay_s`,
    `coherent`, `predict` and `seed`; the solver's `effort`; and `setup`, a dict of the fields to change.
    `solve` takes the place of a tracker. `on_step` is given each answer, and the bytes read so far.

    A follower's recording takes no `changes` and no `solve`. Its answers are states, or numbers of beams.
    """
    most = math.inf if steps is None else check_field("steps", Field(int, low=1), steps, {})
    for name, function in (("solve", solve), ("on_step", on_step)):
        if function is not None and not callable(function):
            raise InvalidInputError(name, f"must be a function, got {type(function).__name__}")
    if solve is not None and "effort" in changes:
        raise InvalidInputError("effort", "has no effect on a solve function of your own")
    return _replay(path, _threads_of(path), most, changes, solve, on_step)


def _threads_of(path: PathLike) -> int | None:
    """The BLAS threads that give a recording's last digits. If its first steps do not tell, those in use."""
    for threads in dict.fromkeys((1, usable_cores())):
        with suppress(InvalidInputError):
            first = _replay(path, threads, _TELLING_STEPS, {}, None, None)
            if first.is_served or first.differs_from is None:
                return threads
    return None


def _replay(
    path: PathLike,
    threads: int | None,
    most: float,
    changes: Mapping[str, Any],
    solve: Callable[[Problem], Solution] | None,
    on_step: Callable[[Any, int], object] | None,
) -> Replay:
    reader, run = Reader(path), None
    with threadpool_limits(threads):
        try:
            for record in reader:
                if run is None:
                    run = _run(record, changes, solve)
                elif (answer := run.take(record)) is not None:
                    if on_step:
                        on_step(answer, reader.bytes_read)
                    if run.steps >= most:
                        break
        except InvalidInputError as error:
            if error.field != "file" or run is None or not run.steps:
                raise
            cause = f"{error.cause}; only the first {run.steps:,} steps can be replayed"
            raise InvalidInputError("file", cause) from None
    if run is None or not run.steps:
        raise InvalidInputError("file", "ends before the loop's first step")
    return run.result(reader.is_cut_short)


def _run(
    first: pb.LoopRecord, changes: Mapping[str, Any], solve: Callable[[Problem], Solution] | None
) -> Run:
    if opens_follower(first.open):
        return FollowerRun(first, [*changes, *["solve"] * bool(solve)])
    return PilotRun(first, changes, solve)
