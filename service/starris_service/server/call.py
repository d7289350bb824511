"""What surrounds every call: its id, its metrics, its status and its one line in the log."""

import random
import re
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self

import grpc
from structlog.typing import FilteringBoundLogger

from starris_service.server.logs import timestamp
from starris_service.server.metrics import RpcMetrics
from starris_service.server.status import code_for, status_for
from starris_service.solver import Deadline

_REQUEST_ID = re.compile(r"[\w.:-]{1,64}", re.ASCII)
_IDS = random.Random()  # the shared generator may be seeded by an embedding program
_DIGITS = {"queue_ms": 3, "sum_rate": 4}


class Call:
    """A context manager around a handler's work. An exception inside it becomes the call's status."""

    caller = b""
    """Who is calling, as far as tokens and certificates tell."""
    is_routine = False
    """Whether a success is logged only for debugging, as one of hundreds a second."""

    def __init__(
        self, method: str, context: grpc.ServicerContext, metrics: RpcMetrics, log: FilteringBoundLogger
    ) -> None:
        self.context, self._metrics, self._log = context, metrics, log
        self.metadata: dict[str, Any] = dict(context.invocation_metadata())
        offered = self.metadata.get("x-request-id")
        is_usable = offered and _REQUEST_ID.fullmatch(offered)
        self.request_id = str(offered) if is_usable else _IDS.randbytes(8).hex()
        self.notes: dict[str, Any] = {"rpc": method, "request_id": self.request_id}
        """Fields for the log line. Never CSI or secrets."""
        self._started = time.perf_counter()
        self._deadline: Deadline | None = None
        self._gone = False

    def __enter__(self) -> Self:
        self._metrics.backlog.add(self._metrics.started.inc)
        self._metrics.in_flight.add(self)
        if not self.context.add_callback(self._on_end):
            self._gone = True
        return self

    def deadline(self) -> Deadline:
        """For the next piece of work. It is cancelled if the caller goes."""
        # The answer has to travel back within the caller's deadline, which is known to about 1 ms.
        self._deadline = Deadline(0.9 * self.context.time_remaining() - 1e-3)
        if self._gone:
            self._deadline.cancel()
        return self._deadline

    def __exit__(
        self, raised: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        failure = error if isinstance(error, Exception) else None
        code, seconds, metrics = self._code(failure), time.perf_counter() - self._started, self._metrics
        metrics.backlog.add(metrics.count_end, code, seconds)
        if failure is None:
            metrics.backlog.add(
                _log_success,
                self._log.debug if self.is_routine else self._log.info,
                self.notes,
                code,
                seconds,
                time.time(),
            )
        metrics.in_flight.discard(self)  # last, since a stopping server then flushes the backlog
        id_trailer = "x-request-id", self.request_id
        if failure is None:
            self.context.set_trailing_metadata((id_trailer,))
            return
        metrics.backlog.flush()  # so that the log stays in order
        status, line = status_for(failure, self.request_id), _line(self.notes, code, seconds)
        if code is grpc.StatusCode.INTERNAL:
            self._log.error("request", **line, exc_info=failure)
        else:
            self._log.warning("request", **line, error=status.message)
        details = "grpc-status-details-bin", status.SerializeToString()
        self.context.set_trailing_metadata((id_trailer, details))
        self.context.abort(code_for(failure), status.message)

    def _on_end(self) -> None:
        self._gone = True
        if self._deadline:
            self._deadline.cancel()

    def _code(self, failure: Exception | None) -> grpc.StatusCode:
        if not self.context.is_active():
            timed_out = self.context.time_remaining() <= 1e-3
            return grpc.StatusCode.DEADLINE_EXCEEDED if timed_out else grpc.StatusCode.CANCELLED
        return code_for(failure) if failure else grpc.StatusCode.OK


def _line(notes: dict[str, Any], code: grpc.StatusCode, seconds: float) -> dict[str, Any]:
    rounded = {name: round(notes[name], digits) for name, digits in _DIGITS.items() if name in notes}
    return notes | rounded | {"code": code.name, "ms": round(seconds * 1e3, 3)}


def _log_success(
    log: Callable[..., object], notes: dict[str, Any], code: grpc.StatusCode, seconds: float, ended: float
) -> None:
    log("request", **_line(notes, code, seconds), timestamp=timestamp(ended))
