"""The exceptions that starris raises, in process and across the wire."""

import difflib
from collections.abc import Iterable


class StarrisError(Exception):
    """The base of every error that starris raises on purpose."""


class InvalidInputError(StarrisError, ValueError):
    """A problem, option, setting or file is wrong. `field` names the culprit."""

    def __init__(self, field: str, cause: str) -> None:
        field, cause = printable(field, 80), printable(cause, 300)  # both may quote outside text
        super().__init__(field, cause)
        self.field = field
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}"


class ServerUnavailableError(StarrisError, ConnectionError):
    """No server answered, or it is not ready."""


class DeadlineExceededError(StarrisError, TimeoutError):
    """The call's deadline passed before an answer came."""


class OverloadedError(StarrisError):
    """The server refused the request for lack of room. It may take it a moment later."""


class AuthenticationError(StarrisError):
    """The server wants a bearer token, or another one."""


class LoopNotFoundError(StarrisError):
    """The server has no such loop: it was closed, was idle for too long, or lives on another replica."""


class ServerError(StarrisError):
    """The server failed. The message holds an id to find in its log."""


class UnidentifiableError(InvalidInputError):
    """Training patterns do not determine the channel: they reach `rank` of the `needed`."""

    def __init__(self, rank: int, needed: int, plane: str) -> None:
        super().__init__(
            "patterns",
            f"they reach rank {rank} in {plane}, and identifying the channel needs {needed}; "
            "add independent patterns, or group the elements",
        )
        self.rank, self.needed, self.args = rank, needed, (rank, needed, plane)


class DeviceError(StarrisError):
    """A surface's controller cannot be reached, or did not answer as it should."""


def printable(text: object, length: int = 40) -> str:
    """Outside text made fit for a message: short, and with control characters escaped."""
    plain = str(text)
    short = plain if len(plain) <= length else plain[:length] + "…"
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in short)


def quoted(text: object) -> str:
    return f"'{printable(text)}'"


def unknown_name(name: str, known: Iterable[str]) -> InvalidInputError:
    """The error for a name that is not among `known`, suggesting the nearest that is."""
    near = difflib.get_close_matches(name[:64].lower(), list(known), n=1)
    hint = f"; did you mean {near[0]}?" if near else ""
    return InvalidInputError(name, f"unknown field{hint}")
