"""The child process in which a served loop runs.

The learner holds the GIL, so in the server's own process it would delay every other loop and tracker.
"""

import os
import traceback
import warnings
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from starris.child import messages, reply
from starris.control.recording import Recorder
from starris.model.errors import StarrisError
from starris.v1 import loop_pb2 as pb
from starris.wire.following import opens_follower
from starris_service.loops.clock import CallerClock
from starris_service.loops.figures import Figures
from starris_service.loops.follower_loop import FollowerLoop
from starris_service.loops.footprint import LARGE_BYTES
from starris_service.loops.pilot_loop import PilotLoop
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


class Loop(Protocol):
    """What each kind of loop does. A call fills in its reply, or is refused and leaves the loop as it was."""

    def needed_bytes(self, request: pb.OpenLoopRequest | pb.AskRequest | pb.StepRequest) -> int:
        """The memory that must be set aside before this call."""

    def open(self, request: pb.OpenLoopRequest, reply: pb.OpenLoopResponse) -> None: ...

    def ask(self, request: pb.AskRequest, reply: pb.AskResponse) -> None: ...

    def step(self, request: pb.StepRequest, reply: pb.StepResponse) -> Summary | None:
        """Gives its solve, if it made one."""

    def catch_up(self) -> None:
        """What the last reply did not have to wait for."""

    def figures(self) -> Figures: ...


_CALLS: dict[str, tuple[str, Any]] = {
    "OpenLoop": ("open", pb.OpenLoopResponse),
    "Ask": ("ask", pb.AskResponse),
    "Step": ("step", pb.StepResponse),
}
"""Each call's name in a `Loop` and in a record, and the type of its reply."""


class _Runner:
    """Gives a loop of any kind its safe retries, its clock, its memory, its priority and its recording."""

    def __init__(self, request: pb.OpenLoopRequest, terms: Terms) -> None:
        self._loop: Loop = (
            FollowerLoop(request) if opens_follower(request) else PilotLoop(request, terms.ceiling_s)
        )
        self._terms, self._gives_way = terms, False
        self._clock = CallerClock()
        self._period_s: float | None = None
        self._recorder: Recorder | None = None
        self._record: pb.LoopRecord | None = None
        self._last_step: tuple[bytes, bytes] | None = None
        self._events: list[tuple[str, str]] = []

    def take(self, job: Job) -> Done | NeedsMemory:
        if self._last_step and job.method == "Step" and job.data == self._last_step[0]:
            return Done(self._last_step[1], self._loop.figures(), [])
        name, response_type = _CALLS[job.method]
        request, response = getattr(record := pb.LoopRecord(), name), response_type()
        request.ParseFromString(job.data)
        request.SetInParent()
        if (needed := self._loop.needed_bytes(request)) > job.granted:
            return NeedsMemory(needed)
        # A recording holds the steadied times, since it leaves out the refusals that they follow from.
        with self._clock.steadied(request, self._period_s):
            solved = getattr(self._loop, name)(request, response)
        if name == "open" and self._terms.recording is not None:
            self._recorder = Recorder(self._terms.recording, self._terms.recording_mib)
        if self._recorder:
            record.MergeFrom(pb.LoopRecord(**{field.name: value for field, value in response.ListFields()}))
        if job.granted > LARGE_BYTES and not self._gives_way and hasattr(os, "nice"):
            self._gives_way = bool(os.nice(10))
        data, self._last_step = response.SerializeToString(), None
        if name == "step":
            self._last_step = job.data, data
            self._events += [(one.cause, one.text) for one in response.warnings]
        events, self._events, self._record = self._events, [], record
        figures = self._loop.figures()
        self._period_s = figures.period_s
        return Done(data, figures, events, solved)

    def catch_up(self) -> None:
        """What the reply did not have to wait for."""
        if self._recorder and self._record:
            self._recorder.add(self._record)
            if self._recorder.stopped:
                self._events.append(("recording_stopped", self._recorder.stopped))
                self._recorder = None
        self._record = None
        self._loop.catch_up()


def serve() -> None:
    """The child's side: one loop at a time."""
    warnings.simplefilter("ignore")
    loop: _Runner | None = None
    for message in messages():
        if message == WARM_UP:
            warm_up()
        elif message == FORGET:
            loop = None
        else:
            try:
                if message.terms is not None:
                    loop = _Runner(pb.OpenLoopRequest.FromString(message.data), message.terms)
                assert loop
                reply(loop.take(message))
            except StarrisError as error:
                reply(error)
            except Exception:
                reply(RuntimeError(traceback.format_exc()))
            if loop:
                loop.catch_up()
    os._exit(0)
