"""What surrounds every call: its id, its metrics, its status and its one line in the log."""

import random
import re
import time
from collections.abc import Callable, Mapping
from types import TracebackType
from typing import Any, Protocol, Self

import grpc
from structlog.typing import FilteringBoundLogger

from starris_service.server.logs import timestamp
from starris_service.server.metrics import RpcMetrics
from starris_service.server.status import CallFailedError, code_for, status_for
from starris_service.solver import Deadline

_REQUEST_ID = re.compile(r"[\w.:-]{1,64}", re.ASCII)
_IDS = random.Random()  # the shared generator may be seeded by an embedding program
_DIGITS = {"queue_ms": 3, "sum_rate": 4}


class Peer(Protocol):
    """The other end of one call, through either door."""

    metadata: Mapping[str, Any]
    """The request's headers, with their names in lower case."""

    def certificate(self) -> bytes:
        """The caller's, in DER, or nothing."""

    def seconds_left(self) -> float:
        """Until the caller's deadline. Infinite without one."""

    def has_left(self) -> bool: ...

    def on_leaving(self, callback: Callable[[], None]) -> None:
        """Has `callback` called if the caller leaves or has left, and perhaps after the call's end."""

    def send_id(self, request_id: str) -> None:
        """Has the reply carry the id of its line in the log."""


class Call:
    """A context manager around a handler's work. An exception inside it leaves as a `CallFailedError`."""

    caller = b""
    """Who is calling, as far as tokens and certificates tell."""
    is_routine = False
    """Whether a success is logged only for debugging, as one of hundreds a second."""

    def __init__(self, method: str, peer: Peer, metrics: RpcMetrics, log: FilteringBoundLogger) -> None:
        self._peer, self._metrics, self._log = peer, metrics, log
        self.metadata = peer.metadata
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
        self._peer.on_leaving(self._on_end)
        return self

    def deadline(self) -> Deadline:
        """For the next piece of work. It is cancelled if the caller goes."""
        # The answer has to travel back within the caller's deadline, which is known to about 1 ms.
        self._deadline = Deadline(0.9 * self._peer.seconds_left() - 1e-3)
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
        self._peer.send_id(self.request_id)
        if failure is None:
            return
        metrics.backlog.flush()  # so that the log stays in order
        status, line = status_for(failure, self.request_id), _line(self.notes, code, seconds)
        if code is grpc.StatusCode.INTERNAL:
            self._log.error("request", **line, exc_info=failure)
        else:
            self._log.warning("request", **line, error=status.message)
        raise CallFailedError(code_for(failure), status) from None

    def _on_end(self) -> None:
        self._gone = True
        if self._deadline:
            self._deadline.cancel()

    def _code(self, failure: Exception | None) -> grpc.StatusCode:
        if self._peer.has_left():
            timed_out = self._peer.seconds_left() <= 1e-3
            return grpc.StatusCode.DEADLINE_EXCEEDED if timed_out else grpc.StatusCode.CANCELLED
        return code_for(failure) if failure else grpc.StatusCode.OK


def _line(notes: dict[str, Any], code: grpc.StatusCode, seconds: float) -> dict[str, Any]:
    rounded = {name: round(notes[name], digits) for name, digits in _DIGITS.items() if name in notes}
    return notes | rounded | {"code": code.name, "ms": round(seconds * 1e3, 3)}


def _log_success(
    log: Callable[..., object], notes: dict[str, Any], code: grpc.StatusCode, seconds: float, ended: float
) -> None:
    log("request", **_line(notes, code, seconds), timestamp=timestamp(ended))
