"""The steps of a loop that a server decides, which both clients share."""

import time
from collections.abc import Mapping
from typing import Any

from starris.control.core import LoopCore
from starris.control.stepping import Readings, Stepper, check_limit
from starris.estimation import Patterns, PoorFitWarning
from starris.model.errors import unknown_name
from starris.model.options import Options
from starris.model.solution import Solution
from starris.rpc import transport
from starris.rpc.loop_calls import LoopCalls, Waiting, naming
from starris.rpc.replicas import Replicas
from starris.rpc.transport import LoopOptions
from starris.v1 import loop_pb2 as pb
from starris.v1 import solver_pb2
from starris.wire import codec
from starris.wire import loop as wire

_PAUSE_PERIODS = 20
"""Between two steps, from which the server is asked whether to search afresh. It does so from 24."""


class _ReopenedError(Exception):
    """The readings are of a loop that has been lost."""


class LoopSteps:
    """A `Decider` that makes one call a step: each reply brings the next step's patterns."""

    sounded = 0

    def __init__(
        self,
        replicas: Replicas,
        waiting: Waiting,
        testbed: Any,
        setup: Mapping[str, Any],
        options: LoopOptions,
        timeout_s: float,
    ) -> None:
        replicas.require_open()
        for name in options.keys() - LoopOptions.__optional_keys__:
            raise unknown_name(name, LoopOptions.__optional_keys__)
        settings: dict[str, Any] = dict(options)
        self._timeout_s = transport.seconds(settings.pop("timeout_s", None), timeout_s)
        self.stepper = Stepper(testbed, settings.pop("clock", time.monotonic), waiting.settle)
        opening = _server_options(settings)
        if settings.get("elements") is None:
            settings["elements"] = getattr(testbed, "elements", None)
        core = LoopCore(setup, **settings)  # refuses what a local loop would, in the same words
        opening.MergeFrom(wire.encode_opening(core.setup.fields, settings))
        self._surface, self._period_s = core.setup.surface, core.timing.period_s
        self.stepper.clock.period_s = self._period_s or 0
        self.calls = LoopCalls(replicas, opening, waiting)
        self._next: pb.Patterns | None = None
        """The patterns in hand, which were asked for with the limit `_most`."""
        self._most: int | None = None
        self._step, self._has_heard = 0, False
        self._applied_s: float | None = None
        """Of the last answer, until the server has been told."""
        self._recovering_until: float | None = None
        self._warned, self._warnings = set[str](), list[Warning]()
        self._inherited = set[str]()
        """The warnings of a lost loop, which the new one is likely to repeat."""

    async def open(self) -> None:
        self._begin(await self.calls.open(self._expires()))

    async def step(self, most: int | None) -> Solution:
        """If the loop is lost on the way, a new one sounds again, with what is left of `most`."""
        self.calls.require_open()
        most, stepper = check_limit(most), self.stepper
        self.sounded, self._recovering_until = 0, None
        while not (most == 0 and stepper.applied and not self._has_heard):
            try:
                return await stepper.step(self, most)
            except _ReopenedError:
                self._recovering_until = self._expires()
                if most is not None and stepper.applied:
                    most -= stepper.sounded
            finally:
                self.sounded += stepper.sounded
        return stepper.applied  # a new loop has no answer until it may sound

    async def ask(self, most: int | None, time_s: float) -> Patterns | None:
        has_paused = (
            self._period_s is not None
            and self._applied_s is not None
            and time_s - self._applied_s > _PAUSE_PERIODS * self._period_s
        )
        patterns, self._next = self._next, None
        if patterns is None or most != self._most or has_paused:
            request, self._applied_s = wire.encode_ask(most, time_s, self._applied_s), None
            with wire.limit_named("patterns"):
                reply = await self.calls.call("Ask", request, self._expires())
            if isinstance(reply, pb.OpenLoopResponse):
                self._begin(reply)
                raise _ReopenedError
            patterns, self._most = reply.next, most
        self._step = patterns.step
        return wire.decode_patterns(patterns, self._surface)

    async def answer(self, readings: Readings) -> Solution:
        request = wire.encode_step(self._step, *readings)
        request.MergeFrom(
            pb.StepRequest(applied_s=self._applied_s, max_patterns=wire.encode_limit(self._most))
        )
        self._applied_s = None
        reply = await self.calls.call("Step", request, self._expires(), self.stepper.hold)
        if isinstance(reply, pb.OpenLoopResponse):
            self._begin(reply)
            raise _ReopenedError
        self._next, self._has_heard = reply.next, True
        for notice in reply.warnings:
            if notice.text not in self._inherited:
                self._warnings.append(PoorFitWarning(notice.text))
            self._warned.add(notice.text)
            self._inherited.discard(notice.text)
        return codec.decode_solution(reply.solution)

    def end_step(self, applied_s: float | None) -> None:
        if applied_s is not None:
            self._applied_s = applied_s

    def take_warnings(self) -> list[Warning]:
        taken, self._warnings = self._warnings, []
        return taken

    def _begin(self, opened: pb.OpenLoopResponse) -> None:
        self._next, self._most, self._applied_s, self._has_heard = opened.next, None, None, False
        self._inherited = set(self._warned)

    def _expires(self) -> float:
        """A step that loses one loop after another has a single deadline for them all."""
        return self._recovering_until or time.monotonic() + self._timeout_s


def _server_options(settings: dict[str, Any]) -> pb.OpenLoopRequest:
    """Takes out the settings that only a served loop has."""
    solving: Any = {name: settings.pop(name) for name in ("effort", "time_limit_s") if name in settings}
    checked, encoded = Options.check(solving), solver_pb2.Options()
    codec.encode_options(checked, encoded)
    opening = naming(settings)
    opening.MergeFrom(pb.OpenLoopRequest(effort=encoded.effort, time_limit_s=checked.time_limit_s))
    return opening
