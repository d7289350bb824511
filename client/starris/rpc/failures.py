"""What a failed call means, and whether another attempt may help."""

import asyncio
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from grpc import RpcError, StatusCode

from starris.backports import is_cancelling
from starris.model.errors import (
    AuthenticationError,
    DeadlineExceededError,
    InvalidInputError,
    LoopNotFoundError,
    OverloadedError,
    ServerError,
    ServerUnavailableError,
    StarrisError,
)
from starris.v1 import solver_pb2 as pb

_PAUSES_S = (0.0, 0.025, 0.075, 0.225, 0.675)
"""Before each retry: none at first, as another replica may be ready, and a second in all."""
_PATIENT_PAUSE_S = 0.05
"""The longest pause of a tracker that waits for its server to come back."""
_CONNECTING_PAUSE_S = 0.002
"""Between looks at connections that are being made, which on a lab's network takes about this."""
_CAUSE_LASTS_S = 1.0
"""Longer than any pause. A failure older than this was got over, and does not explain a timeout."""

_TOO_LARGE = re.compile(r"message larger than max \((\d+) vs\. (\d+)\)")
_DIAGNOSES = {  # gRPC's words for a failed connection, and ours; the first match wins
    r"resolving|dns resolution|resolver": "no starris server can be at {}: the name is unknown",
    r"unhealthy": "the server at {} is not ready: it is still compiling its kernels, or stopping",
    r"hostname verification|peer name": (
        "the certificate of {} is for another name; connect by that name, or give it as the TLS server name"
    ),
    r"ssl|tls|handshake failed|certificate": "TLS failed with {}; check the certificates",
    r"ping timeout|watchdog|timed out|timeout": "{} has stopped answering: it is frozen, or cut off",
    r"refused|no such file": "no starris server is answering at {}; start one with `starris serve`",
    r"failed to connect|backends failing": (
        "cannot connect to {}; check the address, and that both ends agree on TLS"
    ),
}


@contextmanager
def unless_closed(require_open: Callable[[], None]) -> Iterator[None]:
    """Around a call. If it fails because its channel was closed under it, `require_open` says so instead."""
    try:
        yield
    except (RpcError, ValueError):  # gRPC raises the second if another thread has just closed the channel
        require_open()
        raise
    except asyncio.CancelledError:  # of our task, or of the call alone by `close`
        if (task := asyncio.current_task()) and not is_cancelling(task):
            require_open()
        raise


class Attempts:
    """The failures of one call, or of one wait for a frame, until `expires` on the monotonic clock."""

    def __init__(self, address: str, expires: float) -> None:
        self._address, self.expires = address, expires
        self.failures: dict[str, StarrisError] = {}
        """The latest at each address."""
        self._count, self._pause_s, self._failed_at = 0, _CONNECTING_PAUSE_S, 0.0

    def failed(self, address: str, error: StarrisError | None, *, patient: bool = False) -> None:
        """Raises once the retries are spent, which the `patient` never are. None is a clean end."""
        if error:
            self.failures[address], self._failed_at = error, time.monotonic()
        if error and not patient and self._count >= len(_PAUSES_S):
            raise self._cause() from None
        pause_s = _PAUSES_S[min(self._count, len(_PAUSES_S) - 1)]
        self._pause_s = min(pause_s, _PATIENT_PAUSE_S) if patient else pause_s
        self._count += 1

    def call_failed(self, address: str, failure: RpcError) -> None:
        """Only a lost server is worth a retry. One after a refusal would add to the load."""
        if not isinstance(error := translate(failure, address), ServerUnavailableError):
            raise error from None
        self.failed(address, error)

    def pause(self) -> float:
        """The seconds to wait before the next attempt. Raises if that would be too late."""
        pause_s, self._pause_s = self._pause_s, _CONNECTING_PAUSE_S
        if time.monotonic() + pause_s >= self.expires:
            raise self.timed_out(self._address) from None
        return pause_s

    def timed_out(self, address: str) -> StarrisError:
        if self.failures and time.monotonic() - self._failed_at < _CAUSE_LASTS_S:
            return self._cause()
        return _error_for(StatusCode.DEADLINE_EXCEEDED, "", address)

    def _cause(self) -> StarrisError:
        errors = self.failures.values()
        is_full = any(isinstance(error, OverloadedError) for error in errors)
        return (OverloadedError if is_full else ServerUnavailableError)("\n".join(map(str, errors)))


def translate(error: Any, address: str) -> StarrisError:
    """The library's exception for a failed call."""
    code, message = error.code(), error.details() or ""
    if any(key == "x-request-id" for key, _ in error.trailing_metadata() or ()):  # the server's own words
        return _error_for(code, message, address)
    if sizes := oversize(error):
        return InvalidInputError("request", f"has {sizes[0]:,} bytes, over the server's --max-request-mib")
    if code is StatusCode.RESOURCE_EXHAUSTED and "metadata" in message:
        return InvalidInputError("token", "is too long for gRPC, which takes about 8,000 characters")
    # A stopping server cancels the calls that it has not begun; a cut connection can give any of these.
    if code in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED, StatusCode.INTERNAL, StatusCode.UNKNOWN):
        matches = (ours for theirs, ours in _DIAGNOSES.items() if re.search(theirs, message, re.IGNORECASE))
        diagnosis = next(matches, "the connection to {} was lost")
        return ServerUnavailableError(f"{diagnosis.format(address)} ({message})")
    return _error_for(code, "" if code is StatusCode.DEADLINE_EXCEEDED else message, address)


def oversize(error: Any) -> tuple[int, int] | None:
    """The bytes of a message that gRPC itself refused, and its limit. Its code for that is overload's."""
    found = error.code() is StatusCode.RESOURCE_EXHAUSTED and _TOO_LARGE.search(error.details() or "")
    return (int(found[1]), int(found[2])) if found else None


def frame_error(error: pb.FrameError, address: str) -> StarrisError:
    """The library's exception for a failed frame."""
    code = next((code for code in StatusCode if code.value[0] == error.code), StatusCode.UNKNOWN)
    return _error_for(code, error.message, address)


def _error_for(code: StatusCode, message: str, address: str) -> StarrisError:
    if code is StatusCode.INVALID_ARGUMENT:
        # The server words it "field: cause". Reading its BadRequest detail would take another package.
        field, colon, cause = message.partition(": ")
        return InvalidInputError(field, cause) if colon else InvalidInputError("request", message)
    if code is StatusCode.DEADLINE_EXCEEDED:
        cause = f": {message}" if message else ""
        return DeadlineExceededError(f"no answer from {address} within the deadline{cause}")
    errors = {
        StatusCode.UNAVAILABLE: ServerUnavailableError,
        StatusCode.RESOURCE_EXHAUSTED: OverloadedError,
        StatusCode.UNAUTHENTICATED: AuthenticationError,
        StatusCode.NOT_FOUND: LoopNotFoundError,
    }
    if code in errors:
        return errors[code](f"{address}: {message}")
    return ServerError(f"{address} answered {code.name}: {message}")
