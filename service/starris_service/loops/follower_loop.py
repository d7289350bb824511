"""A served loop that follows a user from reports of power alone."""

import math
import re

from starris.estimation.following.inputs import Report
from starris.model.errors import InvalidInputError
from starris.v1 import loop_pb2 as pb
from starris.wire import following as wire
from starris_service.loops.figures import FollowerFigures, newest_weight
from starris_service.loops.footprint import follower_bytes
from starris_service.loops.session import check_step

_NUMBER = re.compile(r"[-+]?\d[\d.,]*")


class FollowerLoop:
    """A `worker.Loop` around a `PowerFollower` or a `BeamFollower`."""

    def __init__(self, request: pb.OpenLoopRequest) -> None:
        settings, period_s = wire.decode_opening(request)
        self._follower = wire.make_follower(settings)
        self._figures = FollowerFigures(self._follower.status, period_s)
        self._bytes = follower_bytes(request.panel.rows * request.panel.columns)
        self._time_s = self._heard_s = -math.inf
        self._warned = set[str]()
        """The notes so far without their numbers, since an estimate that moves is no new note."""

    def needed_bytes(self, request: pb.OpenLoopRequest | pb.AskRequest | pb.StepRequest) -> int:
        return self._bytes

    def open(self, request: pb.OpenLoopRequest, reply: pb.OpenLoopResponse) -> None:
        reply.next.step = 1

    def ask(self, request: pb.AskRequest, reply: pb.AskResponse) -> None:
        raise InvalidInputError(
            "loop", "is a follower, which sounds nothing; call Step, with or without reports"
        )

    def step(self, request: pb.StepRequest, reply: pb.StepResponse) -> None:
        check_step(request, self._figures.steps + 1)
        reports, self._time_s = wire.decode_step(request, self._time_s)
        for report in reports:
            self._follower.tell(*report)
            self._count(report)
        shown, status = self._follower.ask(self._time_s), self._follower.status
        self._figures = self._figures._replace(status=status, steps=request.step)
        reply.next.step = request.step + 1
        reply.following.CopyFrom(wire.encode_following(shown, status))
        for note in status.notes:
            if (words := _NUMBER.sub("", note)) not in self._warned:
                self._warned.add(words)
                reply.warnings.add(cause="follower_note", text=note)

    def catch_up(self) -> None:
        """A follower puts nothing off."""

    def figures(self) -> FollowerFigures:
        return self._figures

    def _count(self, report: Report) -> None:
        figures, is_lost = self._figures, math.isnan(report.power_dbm)
        reports, lost, mean_dbm = figures.reports + 1, figures.lost_reports + is_lost, figures.power_dbm
        if not is_lost:
            weight, self._heard_s = (
                newest_weight(report.time_s - self._heard_s, reports - lost),
                report.time_s,
            )
            mean_dbm = (1 - weight) * (mean_dbm or 0) + weight * report.power_dbm
        self._figures = figures._replace(reports=reports, lost_reports=lost, power_dbm=mean_dbm)
