"""The serial protocol of OpenSourceRIS (github.com/mheinri/OpenSourceRIS): 16×16 elements of one bit."""

import errno
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np
from numpy.typing import ArrayLike

from starris.backports import Self
from starris.extras import require
from starris.model.arrays import Integers
from starris.model.errors import DeviceError, InvalidInputError, quoted
from starris.model.schema import Field, check_field

_SIDE = 16
_PATTERN = re.compile(r"[!#]?0x([0-9a-f]{64})", re.IGNORECASE)
_GRID = Field(int, ("rows", "columns"), low=0)


def can_encode(grid: Integers) -> bool:
    return grid.shape == (_SIDE, _SIDE) and bool(grid.max() <= 1)


def encode_pattern(grid: ArrayLike) -> str:
    """0x and 64 hex digits. The top bit is the top-left element seen from the front, row by row."""
    bits = check_field("grid", _GRID, grid, {"rows": _SIDE, "columns": _SIDE})
    if bits.max() > 1:
        raise InvalidInputError(
            "grid", f"has state {bits.max()}, and the panel has two; solve with a two-state table"
        )
    return "0x" + np.packbits(bits).tobytes().hex().upper()


def decode_pattern(text: str) -> Integers:
    """The inverse of `encode_pattern`."""
    if not (match := _PATTERN.fullmatch(text.strip())):
        raise InvalidInputError("pattern", f"expected 0x and 64 hex digits, got {quoted(text)}")
    return (
        np.unpackbits(np.frombuffer(bytes.fromhex(match[1]), np.uint8)).reshape(_SIDE, _SIDE).astype(np.int64)
    )


class OpenSourceRIS:
    """A board on a serial port, or a panel of several: a list of ports for each row of boards, from the top.

    Ports are locked while they are open. A board meets a bad command with silence, and also drops the one
    after a command that was cut short. So a command with no answer in `timeout_s` is sent once more.
    """

    def __init__(
        self, port: str | Sequence[str] | Sequence[Sequence[str]], *, timeout_s: float = 1.0
    ) -> None:
        names = np.atleast_2d(np.array(port, object))
        if names.ndim > 2 or not names.size or not all(isinstance(name, str) for name in names.flat):
            cause = f"must be a port's name, or rows of equally many names, got {quoted(port)}"
            raise InvalidInputError("port", cause)
        if len(set(names.flat)) < names.size:
            raise InvalidInputError("port", "names one port twice; each board has its own")
        timeout_s = check_field("timeout_s", Field(float, positive=True), timeout_s, {})
        self._tiles = names.shape
        with ExitStack() as stack:
            self._boards = [stack.enter_context(closing(_Board(name, timeout_s))) for name in names.flat]
            self._opened = stack.pop_all()

    def set_pattern(self, grid: ArrayLike) -> None:
        """Sets a grid of 0 and 1, 16×16 for each board, and waits for all of them to confirm it."""
        down, across = self._tiles
        bits = check_field("grid", _GRID, grid, {"rows": down * _SIDE, "columns": across * _SIDE})
        tiles = bits.reshape(down, _SIDE, across, _SIDE).swapaxes(1, 2).reshape(-1, _SIDE, _SIDE)
        self._ask(["!" + encode_pattern(tile) for tile in tiles], "#OK")

    def read_pattern(self) -> Integers:
        """The grid of 0 and 1 that the boards say they hold."""
        answers = self._ask(["?Pattern"] * len(self._boards), "#0X[0-9A-F]{64}")
        tiles = np.reshape([decode_pattern(answer) for answer in answers], (*self._tiles, _SIDE, _SIDE))
        return tiles.swapaxes(1, 2).reshape(self._tiles[0] * _SIDE, -1)

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, commands: list[str], answer: str) -> list[str]:
        """All are sent before any answer is awaited, so that many boards take no longer than one."""
        for board, command in zip(self._boards, commands, strict=True):
            board.send(command)
        return [board.answer(command, answer) for board, command in zip(self._boards, commands, strict=True)]


class _Board:
    def __init__(self, name: str, timeout_s: float) -> None:
        self._name, self._timeout_s = name, timeout_s
        serial = require("serial", "serial", "driving a panel over a serial port")
        try:
            self._port = serial.Serial(
                name, 115200, timeout=min(timeout_s, 0.05), write_timeout=timeout_s, exclusive=True
            )
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EWOULDBLOCK else error.__context__ or error
            raise DeviceError(f"cannot open {name}: {cause}") from None
        # The USB bridge otherwise holds each answer for up to 16 ms. Only some of Linux's drivers offer this.
        with suppress(AttributeError, NotImplementedError, ValueError):
            self._port.set_low_latency_mode(True)

    def send(self, command: str) -> None:
        with self._watched():
            self._port.read(self._port.in_waiting)  # a late answer to an earlier command is not this one's
            self._port.write(command.encode() + b"\n")

    def answer(self, command: str, expected: str) -> str:
        """To the command that was last sent, which is repeated if need be."""
        heard = ""
        for attempt in range(2):
            if attempt:
                self.send(command)
            expires = time.monotonic() + self._timeout_s
            while time.monotonic() < expires:
                with self._watched():
                    heard += self._port.read(self._port.in_waiting or 1).decode(errors="replace")
                if match := re.search(rf"({expected})\r?\n", heard, re.IGNORECASE):
                    return match[1]
        said = f"answered {quoted(heard)}" if heard else f"was silent for {self._timeout_s:g} s"
        raise DeviceError(
            f"the panel on {self._name} {said} after {quoted(command)}, sent twice; it ignores bad commands"
        )

    def close(self) -> None:
        self._port.close()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DeviceError(f"lost the panel on {self._name}: {error}") from None
