"""The replay of a loop that sounded patterns and read pilots."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from starris.estimation import Patterns
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.pilots.sounding import as_packets, sounded
from starris.model.channel_kinds import KINDS
from starris.model.problem import Problem
from starris.model.rates import EffectiveChannels
from starris.model.solution import Solution
from starris.v1 import loop_pb2 as pb
from starris.v1 import solver_pb2
from starris.wire import codec
from starris.wire import loop as wire
from starris_service.loops.replay_run import Run
from starris_service.loops.replay_settings import changed_opening
from starris_service.loops.session import Session, ask_within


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


class PilotRun(Run):
    def __init__(
        self, first: pb.LoopRecord, changes: Mapping[str, Any], solve: Callable[[Problem], Solution] | None
    ) -> None:
        super().__init__(first, _Row._fields)
        self._session = Session(changed_opening(first.open, changes), solve=solve)
        self._patterns: Patterns | None = None
        self._in_use: Solution | None = None
        """The last answer that was recorded."""
        if first.HasField("next"):
            self._ask(ask_within(first.open), first.next)

    def _take(self, record: pb.LoopRecord) -> Solution | None:
        answer = self._step(record) if record.HasField("step") else None
        if record.HasField("next"):
            self._ask(record.ask if answer is None else ask_within(record.step), record.next)
        return answer

    def _opened_with(self) -> tuple[dict[str, Any], dict[str, Any]]:
        opening = self._first.open
        setup, settings = wire.decode_opening(opening)
        settings["elements"] = self._session.core.setup.surface.elements
        if opening.HasField("time_limit_s"):
            settings["time_limit_s"] = opening.time_limit_s
        return setup, settings

    def _ask(self, request: pb.AskRequest, recorded: pb.Patterns) -> None:
        self._session.ask(request, pb.Patterns())
        self._patterns = wire.decode_patterns(recorded, self._session.core.setup.surface)

    def _step(self, record: pb.LoopRecord) -> Solution:
        core, request, reply = self._session.core, record.step, pb.StepResponse()
        core.substitute(request.step, self._patterns, self._in_use)
        expected, before = self._patterns and core.expected(self._patterns), core.status
        outcome = self._session.answer(request, reply)
        self._in_use, status = codec.decode_solution(record.solution), core.status
        row = _Row(
            step=request.step,
            time_s=self._count_step(record, reply),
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
