"""A served loop that sounds patterns and reads pilots."""

import time

from starris.model.options import Method
from starris.v1 import loop_pb2 as pb
from starris_service.loops.figures import PilotFigures, Tally
from starris_service.loops.footprint import Footprint
from starris_service.loops.session import Session, ask_within
from starris_service.solver.summary import Summary


class PilotLoop:
    """A `worker.Loop` around a `Session`."""

    def __init__(self, request: pb.OpenLoopRequest, ceiling_s: float) -> None:
        self._session = Session(request, ceiling_s)
        self._tally, self._footprint = Tally(self._session.core), Footprint(self._session.core)

    def needed_bytes(self, request: pb.OpenLoopRequest | pb.AskRequest | pb.StepRequest) -> int:
        sounding = request.sounding if isinstance(request, pb.StepRequest) else pb.Sounding()
        return self._footprint.needed(request.max_patterns, sounding)

    def open(self, request: pb.OpenLoopRequest, reply: pb.OpenLoopResponse) -> None:
        self._session.ask(ask_within(request), reply.next)

    def ask(self, request: pb.AskRequest, reply: pb.AskResponse) -> None:
        self._session.ask(request, reply.next)
        if request.HasField("applied_s"):
            self._tally.add_applied(request.applied_s)

    def step(self, request: pb.StepRequest, reply: pb.StepResponse) -> Summary:
        started = time.perf_counter()
        outcome = self._session.answer(request, reply)
        self._session.ask(ask_within(request), reply.next)
        if request.HasField("applied_s"):
            self._tally.add_applied(request.applied_s)
        self._tally.add_step(outcome, request.time_s, time.perf_counter() - started)
        return Summary.of(self._session.core.setup.blank, Method.FAST, outcome.answer)

    def catch_up(self) -> None:
        self._session.core.catch_up()

    def figures(self) -> PilotFigures:
        return self._tally.figures()
