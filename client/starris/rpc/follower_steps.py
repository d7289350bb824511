"""The steps of a follower that a server runs, which both clients share."""

import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from starris.estimation.following.inputs import Report, check_report, check_time
from starris.model.arrays import Integers
from starris.model.errors import InvalidInputError
from starris.rpc import transport
from starris.rpc.loop_calls import LoopCalls, Waiting, naming
from starris.rpc.replicas import Replicas
from starris.v1 import loop_pb2 as pb
from starris.wire import following as wire


class FollowerSteps:
    """Reports wait here, so that each `ask` is one call and a `tell` is none."""

    def __init__(
        self, replicas: Replicas, waiting: Waiting, options: Mapping[str, Any], timeout_s: float
    ) -> None:
        replicas.require_open()
        settings = {name: value for name, value in options.items() if value is not None}
        self._timeout_s = transport.seconds(settings.pop("timeout_s", None), timeout_s)
        opening, period_s = naming(settings), settings.pop("period_s", None)
        self.status = wire.make_follower(settings).status  # refuses what a local one would, in the same words
        opening.MergeFrom(wire.encode_opening(settings, period_s))
        self.calls = LoopCalls(replicas, opening, waiting)
        self._reports = deque[Report](maxlen=wire.MOST_REPORTS)
        self._step, self._time_s = 0, -math.inf
        self._unanswered: pb.StepRequest | None = None
        """It may or may not have arrived. Sending it again settles that, and tells no report twice."""

    async def open(self) -> None:
        self._step = (await self.calls.open(time.monotonic() + self._timeout_s)).next.step

    def tell(self, power_dbm: float, time_s: float) -> None:
        self.calls.require_open()
        self._reports.append(report := check_report(power_dbm, time_s, self._time_s))
        self._time_s = report.time_s

    async def ask(self, time_s: float) -> Integers | int:
        self.calls.require_open()
        self._time_s = time_s = check_time(time_s, self._time_s)
        expires, answer = time.monotonic() + self._timeout_s, None
        if self._unanswered is not None:
            await self._send(self._unanswered, expires)
        while answer is None:
            answer = await self._send(
                wire.encode_step(self._step, self._take_reports(time_s), time_s), expires
            )
        return wire.decode_shown(answer)

    def _take_reports(self, time_s: float) -> list[Report]:
        """Another task may have told later ones while a call was awaited."""
        return [self._reports.popleft() for _ in range(sum(one.time_s <= time_s for one in self._reports))]

    async def _send(self, request: pb.StepRequest, expires: float) -> pb.Following | None:
        """None if the loop was lost. The new one is told nothing of patterns that it never showed."""
        self._unanswered = request
        try:
            reply: pb.StepResponse | pb.OpenLoopResponse = await self.calls.call("Step", request, expires)
        except InvalidInputError:
            self._unanswered, self._time_s = None, -math.inf  # a time that was refused binds no later one
            raise
        self._unanswered, self._step = None, reply.next.step
        if isinstance(reply, pb.OpenLoopResponse):
            self._reports.clear()
            return None
        self.status = wire.decode_status(reply.following.status)
        return reply.following
