"""The calls of LoopService, and the bounds on the loops that they open."""

import itertools
import re
import secrets
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from structlog.typing import FilteringBoundLogger

from starris.child import ChildLostError
from starris.control.recording import SUFFIX
from starris.model.errors import (
    DeadlineExceededError,
    InvalidInputError,
    LoopNotFoundError,
    OverloadedError,
    quoted,
)
from starris.v1 import loop_pb2 as pb
from starris.wire import codec
from starris_service.loops.footprint import LARGE_BYTES, WORKER_BYTES
from starris_service.loops.worker import Terms
from starris_service.server.admission import Memory
from starris_service.server.call import Call
from starris_service.server.loop_metrics import LoopCollector
from starris_service.server.loop_workers import LoopWorkers
from starris_service.server.metrics import Metrics
from starris_service.server.served_loop import ServedLoop
from starris_service.server.settings import Settings

_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,63}", re.ASCII)
_GONE = (
    "no such loop is open here: it was closed, was idle for too long, lost its name to a newer loop, or is "
    "on another replica. Open it again"
)
_SWEEP_S = 0.25
_STALL_S = 120.0
"""How long a call may take beyond its solve, as when it compiles, before its worker is killed."""


class Loops:
    """Handlers take and give bytes. A loop's worker decodes them, so this process does little for a step."""

    def __init__(
        self, settings: Settings, memory: Memory, metrics: Metrics, log: FilteringBoundLogger
    ) -> None:
        self._settings, self._memory, self._log, self._metrics = settings, memory, log, metrics
        self._max_bytes, self._workers = settings.max_request_mib * 2**20, LoopWorkers(settings.spare_loops)
        self._lock, self._open, self._closed = threading.Lock(), dict[str, ServedLoop](), threading.Event()
        gauges = metrics.gauges("loops")
        gauges.watch(lambda: len(self._open), settings.max_loops)
        self._refusals = gauges.refusals
        metrics.registry.register(LoopCollector(lambda: list(self._open.values())))
        self.methods: dict[str, Callable[[bytes, Call], bytes]] = {
            "OpenLoop": self._open_loop,
            "Step": self._step,
            "Ask": self._ask,
            "CloseLoop": self._close_loop,
        }

    def start(self, *, warm: bool) -> None:
        threading.Thread(target=self._sweep, name="loops", daemon=True).start()
        if warm and self._settings.max_loops:
            self._workers.keep_spares()

    def close(self) -> None:
        self._closed.set()
        self._workers.close()
        for loop in list(self._open.values()):
            self._end(loop, "the server is stopping")

    def _open_loop(self, data: bytes, call: Call) -> bytes:
        request = codec.parse(pb.OpenLoopRequest, data, self._max_bytes)
        if request.name and not _NAME.fullmatch(request.name):
            rule = "up to 64 letters, digits and . _ - characters, and begin with a letter or a digit"
            raise InvalidInputError("name", f"must have {rule}; got {quoted(request.name)}")
        call.notes["loop"] = request.name
        loop = self._admit(request.name, call.caller)
        call.notes["loop"] = loop.name
        try:
            recording = self._recording(loop.name) if request.record else None
            terms = Terms(self._settings.max_solve_seconds, recording, self._settings.record_mib)
            with loop.turn(0):
                loop.reserve(WORKER_BYTES)
                loop.child = self._workers.take()
                response = pb.OpenLoopResponse.FromString(loop.call("OpenLoop", data, terms).data)
            if call.deadline().cancelled:  # nobody will learn its id
                raise DeadlineExceededError("the caller left before the loop was open")
        except BaseException:
            self._end(loop, None)
            raise
        response.loop, response.name, response.recording = (
            loop.id,
            loop.name,
            recording.name if recording else "",
        )
        return response.SerializeToString()

    def _step(self, data: bytes, call: Call) -> bytes:
        call.is_routine = True
        return self._pass_on("Step", codec.parse(pb.StepRequest, data, self._max_bytes).loop, data, call)

    def _ask(self, data: bytes, call: Call) -> bytes:
        call.is_routine = True
        return self._pass_on("Ask", codec.parse(pb.AskRequest, data, self._max_bytes).loop, data, call)

    def _close_loop(self, data: bytes, call: Call) -> bytes:
        self._end(self._find(codec.parse(pb.CloseLoopRequest, data, self._max_bytes).loop, call), "closed")
        return b""

    def _pass_on(self, method: str, identity: str, data: bytes, call: Call) -> bytes:
        loop = self._find(identity, call)
        try:
            with loop.turn(call.deadline().remaining):
                if loop.is_ended:
                    raise LoopNotFoundError(_GONE)
                done = loop.call(method, data)
        except ChildLostError:
            self._end(loop, "its process crashed or stalled")
            raise LoopNotFoundError("the loop's process has ended. Open it again") from None
        except RuntimeError:
            self._end(loop, "an internal error")
            raise
        if done.solved:
            self._metrics.observe_solve(done.solved)
        for cause, text in done.events:
            self._metrics.backlog.add(self._warn, loop.name, cause, text)
        return done.data

    def _warn(self, name: str, cause: str, text: str) -> None:
        self._log.warning("loop", loop=name, cause=cause, detail=text)

    def _find(self, identity: str, call: Call) -> ServedLoop:
        """Another caller's loop is not found either, so that its id tells nothing."""
        if not identity:
            raise InvalidInputError("loop", "is required: the id that OpenLoop gave")
        if (loop := self._open.get(identity)) is None or loop.owner != call.caller:
            raise LoopNotFoundError(_GONE)
        call.notes["loop"] = loop.name
        return loop

    def _admit(self, name: str, owner: bytes) -> ServedLoop:
        for loop in list(self._open.values()):
            if loop.name == name and loop.owner == owner and loop.is_silent:
                self._end(loop, "opened again")
        with self._lock:
            names = {loop.name for loop in self._open.values()}
            if name in names:
                cause = "is in use; choose another. Only a silent loop of your own gives up its name"
                raise InvalidInputError("name", f"{quoted(name)} {cause}")
            if len(self._open) >= self._settings.max_loops:
                self._refusals.inc()
                raise OverloadedError(
                    "the server has no room for another loop; close one, or raise --max-loops"
                )
            unused = (f"loop-{number}" for number in itertools.count(1) if f"loop-{number}" not in names)
            loop = ServedLoop(name or next(unused), owner, self._memory)
            self._open[loop.id] = loop
            return loop

    def _recording(self, name: str) -> Path:
        """A new file, for which the folder has room."""
        settings = self._settings
        if not settings.record_dir:
            raise InvalidInputError("record", "the server was started without --record-dir")
        folder = Path(settings.record_dir)
        if sum(1 for _ in folder.glob(f"*{SUFFIX}")) >= settings.max_recordings:
            cause = f"the server's folder holds {settings.max_recordings} recordings, its --max-recordings"
            raise InvalidInputError("record", f"{cause}; move some away")
        return folder / f"{name}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(2)}{SUFFIX}"

    def _end(self, loop: ServedLoop, reason: str | None) -> None:
        """A call in progress is cut short. Without a `reason`, the loop never opened."""
        with self._lock:
            if self._open.pop(loop.id, None) is None:
                return
            loop.is_ended = True
        with loop.last_turn() as was_idle:
            if loop.child:
                is_small = loop.granted <= LARGE_BYTES
                self._workers.give_back(loop.child, is_reusable=was_idle and is_small)
            loop.release()
        if reason and loop.figures:
            self._log.info("loop ended", loop=loop.name, reason=reason, steps=loop.figures.steps)

    def _sweep(self) -> None:
        while not self._closed.wait(_SWEEP_S):
            now, settings = time.monotonic(), self._settings
            for loop in list(self._open.values()):
                if (since := loop.busy_since) is not None:
                    if now - since > settings.max_solve_seconds + _STALL_S:
                        self._end(loop, "its process stalled")
                elif now - loop.called_at > settings.loop_idle_seconds:
                    self._end(loop, "idle")
