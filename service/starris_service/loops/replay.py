"""Runs a recorded loop again, with no hardware and no clock. See docs/replay.md."""

import math
from array import array
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from starris.control.recording import Reader
from starris.estimation import Patterns
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.pilots.sounding import as_packets, sounded
from starris.files.storage import PathLike
from starris.model.arrays import Reals
from starris.model.channel_kinds import KINDS
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem
from starris.model.rates import EffectiveChannels
from starris.model.schema import Field, check_field
from starris.model.solution import Solution
from starris.v1 import loop_pb2 as pb
from starris.v1 import solver_pb2
from starris.wire import codec
from starris.wire import loop as wire
from starris_service.loops.replay_settings import changed_opening
from starris_service.loops.session import Session, ask_within
from starris_service.processes import usable_cores

_TELLING_STEPS = 4


class _Row(NamedTuple):
    """One step. docs/replay.md explains the columns."""

    step: int
    time_s: float
    patterns: int
    pilots: int
    lost_pilots: int
    recorded_promised: float
    promised: float
    implied: float
    amplitude_error: float
    surface_gain: float
    is_as_recorded: bool


class TimedWarning(NamedTuple):
    time_s: float
    cause: str
    text: str


@dataclass(frozen=True)
class Replay:
    """What happened in a recording, and what the loop made of it this time."""

    name: str
    """The name that a served loop was opened with, or else empty."""
    is_served: bool
    setup: dict[str, Any]
    """As it was recorded."""
    settings: dict[str, Any]
    """Those of a `Controller`'s settings that were recorded, and `time_limit_s` if there was one."""
    columns: dict[str, Reals]
    """Each has a number for each step. Times count from the first step."""
    recorded_warnings: list[TimedWarning]
    """Each has a `time_s`, a `cause` and a `text`."""
    warnings: list[TimedWarning]
    """Those of this run."""
    is_cut_short: bool
    """Whether the file ends within a record, as it may after a kill."""

    @property
    def differs_from(self) -> int | None:
        """The first step whose answer is not exactly the recorded one, apart from `solve_seconds`."""
        steps = self.columns["step"][self.columns["is_as_recorded"] == 0]
        return int(steps[0]) if len(steps) else None


def replay(
    path: PathLike,
    *,
    solve: Callable[[Problem], Solution] | None = None,
    steps: int | None = None,
    on_step: Callable[[Solution, int], object] | None = None,
    **changes: Any,
) -> Replay:
    """Runs a recording again, or its first so many `steps`. It learns from the patterns that were recorded.

    `changes` replace the recorded settings: a `Controller`'s `panel`, `period_s`, `pattern_s`, `delay_s`,
    `coherent`, `predict` and `seed`; the solver's `effort`; and `setup`, a dict of the fields to change.
    `solve` takes the place of a tracker. `on_step` is given each answer, and the bytes read so far.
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
    on_step: Callable[[Solution, int], object] | None,
) -> Replay:
    reader, run = Reader(path), None
    with threadpool_limits(threads):
        try:
            for record in reader:
                if run is None:
                    run = _Run(record, changes, solve)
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


class _Run:
    def __init__(
        self, first: pb.LoopRecord, changes: Mapping[str, Any], solve: Callable[[Problem], Solution] | None
    ) -> None:
        self._first, self._session = first, Session(changed_opening(first.open, changes), solve=solve)
        self._rows, self.steps, self._records, self._start_s = array("d"), 0, 1, 0.0
        self._recorded_warnings, self._warnings = list[TimedWarning](), list[TimedWarning]()
        self._patterns: Patterns | None = None
        self._in_use: Solution | None = None
        """The last answer that was recorded."""
        if first.HasField("next"):
            self._ask(ask_within(first.open), first.next)

    def take(self, record: pb.LoopRecord) -> Solution | None:
        """The answer, if the record is a step."""
        self._records += 1
        try:
            answer = self._step(record) if record.HasField("step") else None
            if record.HasField("next"):
                self._ask(record.ask if answer is None else ask_within(record.step), record.next)
        except InvalidInputError as error:
            raise InvalidInputError("file", f"record {self._records:,} is refused ({error})") from None
        return answer

    def result(self, is_cut_short: bool) -> Replay:
        opening = self._first.open
        setup, settings = wire.decode_opening(opening)
        settings["elements"] = self._session.core.setup.surface.elements
        if opening.HasField("time_limit_s"):
            settings["time_limit_s"] = opening.time_limit_s
        return Replay(
            name=opening.name,
            is_served=self._first.HasField("next"),
            setup=setup,
            settings=settings,
            columns=dict(zip(_Row._fields, np.frombuffer(self._rows).reshape(self.steps, -1).T, strict=True)),
            recorded_warnings=self._recorded_warnings,
            warnings=self._warnings,
            is_cut_short=is_cut_short,
        )

    def _ask(self, request: pb.AskRequest, recorded: pb.Patterns) -> None:
        self._session.ask(request, pb.Patterns())
        self._patterns = wire.decode_patterns(recorded, self._session.core.setup.surface)

    def _step(self, record: pb.LoopRecord) -> Solution:
        core, request, reply = self._session.core, record.step, pb.StepResponse()
        core.substitute(request.step, self._patterns, self._in_use)
        expected, before = self._patterns and core.expected(self._patterns), core.status
        outcome = self._session.answer(request, reply)
        self._in_use, status = codec.decode_solution(record.solution), core.status
        self._start_s = self._start_s if self.steps else request.time_s
        self.steps, time_s = self.steps + 1, request.time_s - self._start_s
        self._recorded_warnings += [TimedWarning(time_s, one.cause, one.text) for one in record.warnings]
        self._warnings += [TimedWarning(time_s, one.cause, one.text) for one in reply.warnings]
        row = _Row(
            step=request.step,
            time_s=time_s,
            patterns=outcome.patterns,
            pilots=status.pilots - before.pilots,
            lost_pilots=status.lost_pilots - before.lost_pilots,
            recorded_promised=record.solution.weighted_sum_rate,
            promised=outcome.answer.weighted_sum_rate,
            implied=outcome.implied.weighted_sum_rate if outcome.implied else math.nan,
            amplitude_error=_amplitude_error(core.setup, expected, request.sounding)
            if expected
            else math.nan,
            surface_gain=status.surface_gain,
            is_as_recorded=_timeless(reply.solution) == _timeless(record.solution),
        )
        self._rows.extend(row)
        return outcome.answer


def _timeless(solution: solver_pb2.Solution) -> bytes:
    solution.ClearField("solve_seconds")
    return solution.SerializeToString(deterministic=True)


def _amplitude_error(setup: KnownSetup, expected: EffectiveChannels, sounding: pb.Sounding) -> float:
    """The RMS miss of the data links' amplitudes, over that of the readings. NaN if none arrived.

    Phases are left out, so that runs can be compared whether or not they take packets to share one.
    """
    readings, missed, power = sounded(wire.decode_sounding(sounding, setup.blank.users)), 0.0, 0.0
    for kind, channel in zip(KINDS, expected, strict=True):
        if kind.is_link and (links := [index for one, index in setup.planes if one is kind]):
            read, foreseen = (
                np.abs(as_packets(kind, one, setup.band, {})[:, links]) for one in (readings[kind], channel)
            )
            arrived = read.sum((2, 3)) > 0
            missed += np.sum((read - foreseen)[arrived] ** 2)
            power += np.sum(read[arrived] ** 2)
    return math.sqrt(missed / power) if power else math.nan
