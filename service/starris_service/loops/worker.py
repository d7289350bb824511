"""The child process in which a served loop runs.

The learner holds the GIL, so in the server's own process it would delay every other loop and tracker.
"""

import os
import time
import traceback
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from starris.child import messages, reply
from starris.control.recording import Recorder
from starris.model.errors import StarrisError
from starris.model.options import Method
from starris.v1 import loop_pb2 as pb
from starris_service.loops.figures import Figures, Tally
from starris_service.loops.footprint import LARGE_BYTES, coefficients_read, loop_bytes
from starris_service.loops.session import Session, ask_within
from starris_service.solver import warm_up
from starris_service.solver.summary import Summary

WARM_UP, FORGET = "warm up", "forget"
"""Messages that get no reply."""


class Terms(NamedTuple):
    """On which a loop is opened."""

    ceiling_s: float
    recording: Path | None
    recording_mib: float


class Job(NamedTuple):
    """A request, and the bytes that have been set aside for its loop."""

    method: str
    data: bytes
    granted: int
    terms: Terms | None = None


class Done(NamedTuple):
    data: bytes
    figures: Figures
    events: list[tuple[str, str]]
    """For the log: causes, and their sentences."""
    solved: Summary | None = None


class NeedsMemory(NamedTuple):
    """The reply to a job that has not been begun. It is to be sent again, with this many bytes granted."""

    needed: int


class _Loop:
    def __init__(self, request: pb.OpenLoopRequest, terms: Terms) -> None:
        self.session = Session(request, terms.ceiling_s)
        self._tally, self._terms, self._gives_way = Tally(self.session.core), terms, False
        self._recorder: Recorder | None = None
        self._record: pb.LoopRecord | None = None
        self._last_step: tuple[bytes, bytes] | None = None
        self._solved: Summary | None = None
        self._events: list[tuple[str, str]] = []

    def take(self, job: Job) -> Done | NeedsMemory:
        if self._last_step and job.method == "Step" and job.data == self._last_step[0]:
            return Done(self._last_step[1], self._tally.figures(), [])
        record = pb.LoopRecord()
        request: Any = {"OpenLoop": record.open, "Ask": record.ask, "Step": record.step}[job.method]
        request.ParseFromString(job.data)
        request.SetInParent()
        needed = loop_bytes(self.session.core, request.max_patterns, coefficients_read(record.step.sounding))
        if needed > job.granted:
            return NeedsMemory(needed)
        data = {"OpenLoop": self._open, "Ask": self._ask, "Step": self._step}[job.method](record)
        if job.granted > LARGE_BYTES and not self._gives_way and hasattr(os, "nice"):
            self._gives_way = bool(os.nice(10))
        self._last_step = (job.data, data) if job.method == "Step" else None
        events, self._events, self._record = self._events, [], record
        return Done(data, self._tally.figures(), events, self._solved if job.method == "Step" else None)

    def catch_up(self) -> None:
        """What the reply did not have to wait for."""
        if self._recorder and self._record:
            self._recorder.add(self._record)
            if self._recorder.stopped:
                self._events.append(("recording_stopped", self._recorder.stopped))
                self._recorder = None
        self._record = None
        self.session.core.catch_up()

    def _open(self, record: pb.LoopRecord) -> bytes:
        self.session.ask(ask_within(record.open), record.next)
        if self._terms.recording is not None:
            self._recorder = Recorder(self._terms.recording, self._terms.recording_mib)
        return pb.OpenLoopResponse(next=record.next).SerializeToString()

    def _ask(self, record: pb.LoopRecord) -> bytes:
        self.session.ask(record.ask, record.next)
        if record.ask.HasField("applied_s"):
            self._tally.add_applied(record.ask.applied_s)
        return pb.AskResponse(next=record.next).SerializeToString()

    def _step(self, record: pb.LoopRecord) -> bytes:
        request, response, started = record.step, pb.StepResponse(), time.perf_counter()
        outcome = self.session.answer(request, response)
        self.session.ask(ask_within(request), response.next)
        if request.HasField("applied_s"):
            self._tally.add_applied(request.applied_s)
        self._tally.add_step(outcome, request.time_s, time.perf_counter() - started)
        self._solved = Summary.of(self.session.core.setup.blank, Method.FAST, outcome.answer)
        self._events += [(cause.value, text) for cause, text in outcome.notices]
        if self._recorder:
            record.MergeFrom(
                pb.LoopRecord(solution=response.solution, next=response.next, warnings=response.warnings)
            )
        return response.SerializeToString()


def serve() -> None:
    """The child's side: one loop at a time."""
    warnings.simplefilter("ignore")
    loop: _Loop | None = None
    for message in messages():
        if message == WARM_UP:
            warm_up()
        elif message == FORGET:
            loop = None
        else:
            try:
                if message.terms is not None:
                    loop = _Loop(pb.OpenLoopRequest.FromString(message.data), message.terms)
                assert loop
                reply(loop.take(message))
            except StarrisError as error:
                reply(error)
            except Exception:
                reply(RuntimeError(traceback.format_exc()))
            if loop:
                loop.catch_up()
    os._exit(0)
