"""The replay of a loop that took reports of power."""

import math
from collections.abc import Collection
from statistics import fmean
from typing import Any, NamedTuple

from starris.estimation import FollowMode
from starris.model.arrays import Integers
from starris.model.errors import InvalidInputError
from starris.v1 import loop_pb2 as pb
from starris.wire import following as wire
from starris_service.loops.follower_loop import FollowerLoop
from starris_service.loops.replay_run import Run

MODES = (FollowMode.SEARCHING, FollowMode.FOLLOWING, FollowMode.HOLDING)
"""In the order of their numbers in the column `mode`."""


class _Row(NamedTuple):
    """One step, as it was recorded. docs/replay.md explains the columns."""

    step: int
    time_s: float
    reports: int
    lost_reports: int
    power_dbm: float
    beam: float
    mode: int
    gain_db: float
    late_s: float
    searches: int
    is_as_recorded: bool


class FollowerRun(Run):
    def __init__(self, first: pb.LoopRecord, changes: Collection[str]) -> None:
        for name in sorted(changes):
            cause = "cannot change in a follower's replay, since its reports hold only for what it showed"
            raise InvalidInputError(name, cause)
        super().__init__(first, _Row._fields)
        self._loop = FollowerLoop(first.open)

    def _take(self, record: pb.LoopRecord) -> Integers | int:
        request, reply, recorded = record.step, pb.StepResponse(), record.following
        self._loop.step(request, reply)
        status = wire.decode_status(recorded.status)
        levels = [one.power_dbm for one in request.reports if one.HasField("power_dbm")]
        levels = [level for level in levels if not math.isnan(level)]
        row = _Row(
            step=request.step,
            time_s=self._count_step(record, reply),
            reports=len(request.reports),
            lost_reports=len(request.reports) - len(levels),
            power_dbm=fmean(levels) if levels else math.nan,
            beam=recorded.beam if recorded.HasField("beam") else math.nan,
            mode=MODES.index(status.mode),
            gain_db=status.gain_db,
            late_s=math.nan if status.late_s is None else status.late_s,
            searches=status.searches,
            is_as_recorded=reply.following == recorded,
        )
        self._rows.extend(row)
        return wire.decode_shown(reply.following)

    def _opened_with(self) -> tuple[dict[str, Any], dict[str, Any]]:
        settings, period_s = wire.decode_opening(self._first.open)
        setup = {name: settings.pop(name) for name in settings.keys() & wire.SETUP_NAMES}
        return setup, settings | ({} if period_s is None else {"period_s": period_s})
