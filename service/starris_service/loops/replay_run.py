"""What the replays of both kinds of loop share: the run through the records, and its result."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from starris.model.arrays import Reals
from starris.model.errors import InvalidInputError
from starris.v1 import loop_pb2 as pb
from starris.wire.following import opens_follower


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
    """Those of a `Controller`'s or a follower's settings that were recorded, and any `time_limit_s`."""
    columns: dict[str, Reals]
    """Each has a number for each step. Times count from the first step."""
    recorded_warnings: list[TimedWarning]
    """Each has a `time_s`, a `cause` and a `text`."""
    warnings: list[TimedWarning]
    """Those of this run."""
    is_cut_short: bool
    """Whether the file ends within a record, as it may after a kill."""
    is_follower: bool = False
    """Whether the loop took reports of power. Its columns are then a follower's."""

    @property
    def differs_from(self) -> int | None:
        """The first step whose answer is not exactly the recorded one, apart from `solve_seconds`."""
        steps = self.columns["step"][self.columns["is_as_recorded"] == 0]
        return int(steps[0]) if len(steps) else None


class Run(ABC):
    """Takes the records that follow the `first`. Each step makes a row of these `columns`."""

    def __init__(self, first: pb.LoopRecord, columns: Sequence[str]) -> None:
        self._first, self._columns = first, columns
        self._rows, self.steps, self._records, self._start_s = array("d"), 0, 1, 0.0
        self._recorded_warnings, self._warnings = list[TimedWarning](), list[TimedWarning]()

    def take(self, record: pb.LoopRecord) -> Any:
        """The answer if the record is a step, and else None."""
        self._records += 1
        try:
            return self._take(record)
        except InvalidInputError as error:
            raise InvalidInputError("file", f"record {self._records:,} is refused ({error})") from None

    def result(self, is_cut_short: bool) -> Replay:
        setup, settings = self._opened_with()
        return Replay(
            name=self._first.open.name,
            is_served=self._first.HasField("next"),
            setup=setup,
            settings=settings,
            columns=dict(
                zip(self._columns, np.frombuffer(self._rows).reshape(self.steps, -1).T, strict=True)
            ),
            recorded_warnings=self._recorded_warnings,
            warnings=self._warnings,
            is_cut_short=is_cut_short,
            is_follower=opens_follower(self._first.open),
        )

    @abstractmethod
    def _take(self, record: pb.LoopRecord) -> Any: ...

    @abstractmethod
    def _opened_with(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The recorded setup and settings."""

    def _count_step(self, record: pb.LoopRecord, reply: pb.StepResponse) -> float:
        """Notes a step's warnings, and gives its time from the first step."""
        self._start_s = self._start_s if self.steps else record.step.time_s
        self.steps, time_s = self.steps + 1, record.step.time_s - self._start_s
        self._recorded_warnings += [TimedWarning(time_s, one.cause, one.text) for one in record.warnings]
        self._warnings += [TimedWarning(time_s, one.cause, one.text) for one in reply.warnings]
        return time_s
