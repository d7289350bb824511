"""Records a local loop as the calls that a served one would have had."""

from collections.abc import Mapping
from typing import Any

from starris.control.core import Outcome, Request
from starris.control.recording import Recorder
from starris.control.stepping import Readings
from starris.files.storage import PathLike
from starris.v1 import loop_pb2 as pb
from starris.wire import codec
from starris.wire import loop as wire


class Journal:
    """A step's parts are only noted as they come. `write` encodes them, once the answer is applied."""

    def __init__(
        self, path: PathLike, most_mib: float, setup: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> None:
        opening = pb.LoopRecord(open=wire.encode_opening(setup, settings))
        self.recorder = Recorder(path, most_mib)
        self.recorder.add(opening)
        self._asked: tuple[int | None, float, Request] | None = None
        self._answered: tuple[Readings, Outcome] | None = None
        self._applied_s: float | None = None

    def asked(self, most: int | None, time_s: float, request: Request) -> None:
        self._asked = most, time_s, request

    def answered(self, readings: Readings, outcome: Outcome) -> None:
        self._answered = readings, outcome

    def write(self, applied_s: float | None) -> None:
        """A step that failed before it had an answer leaves only its request for patterns."""
        asked, answered, self._asked, self._answered = self._asked, self._answered, None, None
        if asked is None:
            return
        most, time_s, request = asked
        record = pb.LoopRecord(ask=wire.encode_ask(most, time_s, self._applied_s))
        wire.encode_patterns(*request, record.next)
        self.recorder.add(record)
        self._applied_s = applied_s
        if answered is not None:
            readings, outcome = answered
            record = pb.LoopRecord(step=wire.encode_step(request.step, *readings))
            codec.encode_solution(outcome.answer, record.solution)
            for cause, text in outcome.notices:
                record.warnings.add(cause=cause, text=text)
            self.recorder.add(record)
