"""One loop's core and solver, behind the messages of LoopService."""

import math
from collections.abc import Callable
from typing import Any

from google.protobuf.message import Message

from starris.control import LoopCore, Outcome
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem
from starris.model.solution import Solution
from starris.v1 import loop_pb2 as pb
from starris.v1.solver_pb2 import Options
from starris.wire import codec
from starris.wire import loop as wire
from starris_service.solver import Deadline, Track


class Session:
    """A call that is refused leaves the loop as it was.

    Unless it is given a `solve`, a tracker solves, and takes no longer than `ceiling_s`.
    """

    def __init__(
        self,
        request: pb.OpenLoopRequest,
        ceiling_s: float = math.inf,
        solve: Callable[[Problem], Solution] | None = None,
    ) -> None:
        setup, settings = wire.decode_opening(request)
        self.core, self._ceiling_s, self._solve = (
            LoopCore(setup, **settings),
            ceiling_s,
            solve or self._tracked,
        )
        if not any(self.core.setup.snr.values()):
            raise InvalidInputError(
                "bs_power_w", "is 0, so nothing would be sent; it is in watts, and not in dBm"
            )
        self._options = codec.decode_options(
            Options(effort=request.effort, time_limit_s=given(request, "time_limit_s"))
        )
        self._track, self._expected = Track(largest=math.inf), 0
        self._measures_patterns = request.HasField("period_s") and not request.HasField("pattern_s")

    def ask(self, request: pb.AskRequest, reply: pb.Patterns) -> None:
        most, time_s, applied_s = (given(request, name) for name in ("max_patterns", "time_s", "applied_s"))
        with wire.limit_named("max_patterns"):
            self._expected, patterns = self.core.ask(most, time_s, applied_s, withdraw=True)
        wire.encode_patterns(self._expected, patterns, reply)

    def answer(self, request: pb.StepRequest, reply: pb.StepResponse) -> Outcome:
        """All of a step but its next patterns."""
        check_step(request, self._expected)
        if request.reports:
            raise InvalidInputError("reports", "are only for a loop opened with by_power or a codebook_shape")
        if not request.HasField("time_s"):
            raise InvalidInputError(
                "time_s", "is required: the time on your clock at which the sounding ended"
            )
        sounding = None
        if request.HasField("sounding"):
            sounding = wire.decode_sounding(request.sounding, self.core.setup.blank.users)
            if self._measures_patterns and not request.HasField("began_s"):
                raise InvalidInputError("began_s", "is required, since the loop was opened without pattern_s")
        times_s = (given(request, name) for name in ("time_s", "began_s", "applied_s"))
        problem = self.core.tell(request.step, sounding, *times_s)
        outcome = self.core.accept(self._solve(problem))
        codec.encode_solution(outcome.answer, reply.solution)
        for cause, text in outcome.notices:
            reply.warnings.add(cause=cause, text=text)
        return outcome

    def _tracked(self, problem: Problem) -> Solution:
        return self._track.solve(problem, self._options, Deadline(self._ceiling_s))


def check_step(request: pb.StepRequest, expected: int) -> None:
    if request.step != expected:
        raise InvalidInputError("step", f"is {request.step}, but the last reply's next.step was {expected}")


def ask_within(request: pb.OpenLoopRequest | pb.StepRequest) -> pb.AskRequest:
    """A served loop gives patterns with every reply."""
    return pb.AskRequest(max_patterns=given(request, "max_patterns"))


def given(message: Message, name: str) -> Any:
    """An optional field, or None."""
    return getattr(message, name) if message.HasField(name) else None
