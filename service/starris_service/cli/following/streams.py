"""The places that lines of reports come from. Each is a generator that blocks, and runs on its own thread."""

import json
import os
import re
import signal
import subprocess
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import NamedTuple

from starris.backports import Self
from starris.extras import require
from starris.files import text
from starris.hardware import DeviceError
from starris.model.errors import printable, quoted
from starris_service.cli.meters import cannot_run


class Unreadable(NamedTuple):
    """Stands for a line that is not passed on."""

    cause: str


Lines = Iterator[str | Unreadable]

_MOST_BYTES = 2**20
"""Of a line or a message. srsRAN's has under a kilobyte for each UE."""
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_CHUNK_BYTES, _POLL_S, _CONNECT_S, _GRACE_S = 2**16, 0.002, 5.0, 2.0
_PIPE_BYTES = 4096
"""Linux's least, so that a program that reads no patterns is soon noticed."""


def standard_input() -> Lines:
    return _lines(_chunks(0))


def growing_file(path: Path, has_header: bool, stopped: Event) -> Lines:
    """The lines that are added from now on, since older ones tell nothing of today's patterns.

    If the file is replaced or emptied, as when its writer restarts, it is read again from its start.
    """
    if not path.is_file():  # a named pipe, or a serial port
        with path.open("rb", buffering=0) as pipe:
            yield from _lines(_chunks(pipe.fileno()))
        return
    is_old = True
    while not stopped.is_set():
        with path.open("rb") as file:
            if is_old and (first := file.readline(_MOST_BYTES)).endswith(b"\n"):
                last = file.seek(-1, os.SEEK_END)  # so the first line from there is the end of an old one
                yield from _lines([first] * has_header)
                lines = _lines(_additions(path, file.fileno(), last, stopped))
                next(lines, None)
            else:
                lines = _lines(_additions(path, file.fileno(), 0, stopped))
            yield from lines
        is_old = False


def srsran_metrics(url: str, stopped: Event) -> Lines:
    """The messages of srsRAN Project's WebSocket."""
    purpose = "reading srsRAN's metrics"
    client = require("websockets.sync.client", "srsran", purpose)
    errors = require("websockets.exceptions", "srsran", purpose)
    try:
        with client.connect(url, proxy=None, open_timeout=_CONNECT_S, max_size=_MOST_BYTES) as socket:
            socket.send(json.dumps({"cmd": "metrics_subscribe"}))
            while not stopped.is_set():
                with suppress(TimeoutError):
                    message = socket.recv(timeout=0.2)
                    yield message if isinstance(message, str) else text.decode(message, partial=True)
    except errors.ConnectionClosedOK:
        raise DeviceError(f"lost the connection to {printable(url, 200)}: the gNB closed it") from None
    except errors.ConnectionClosed as error:
        raise DeviceError(f"lost the connection to {printable(url, 200)}: {printable(error, 200)}") from None
    except (OSError, ValueError, errors.WebSocketException) as error:
        raise DeviceError(
            f"cannot connect to {printable(url, 200)}: {printable(error, 200)}; "
            "is the gNB running, with remote_control enabled?"
        ) from None


class Program:
    """A user's program that keeps running, and prints reports. It is run without a shell."""

    def __init__(self, words: Sequence[str], gets_patterns: bool) -> None:
        self.name = quoted(words[0])
        try:
            self._process = subprocess.Popen(
                words,
                stdin=subprocess.PIPE if gets_patterns else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                bufsize=0,
                pipesize=_PIPE_BYTES,
                env=os.environ | {"PYTHONUNBUFFERED": "1"},
                start_new_session=True,  # it must outlive Ctrl-C, to set the last pattern
            )
        except OSError as error:
            raise cannot_run(words, error) from None
        if self._process.stdin:
            os.set_blocking(self._process.stdin.fileno(), False)

    def lines(self) -> Lines:
        assert self._process.stdout
        with self._process.stdout as output:
            yield from _lines(_chunks(output.fileno()))
        if status := self._process.wait():
            raise DeviceError(f"{self.name} failed with status {status}")

    def send(self, line: str) -> bool:
        """False if the program has ended. It is `lines` that says how."""
        assert self._process.stdin
        data = f"{line}\n".encode()
        try:
            if self._process.stdin.write(data) == len(data):
                return True
        except BrokenPipeError:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE_S)
                return False
        raise DeviceError(
            f"{self.name} does not read the patterns on its standard input, or not as fast as it reports; "
            "if it does not set the panel, give --port or --set-with"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Gives it time to set the last pattern, then asks it to end, and then insists."""
        process = self._process
        if process.stdin:
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
        for is_last in (False, True):
            with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
                if os.name == "posix":  # a script's children must end with it
                    os.killpg(process.pid, signal.SIGKILL if is_last else signal.SIGTERM)
                else:
                    process.terminate()
                process.wait(_GRACE_S)
                return


def _chunks(descriptor: int) -> Iterator[bytes]:
    """Unbuffered, since Python cannot exit while a thread waits in a buffered read of its input."""
    return iter(lambda: os.read(descriptor, _CHUNK_BYTES), b"")


def _additions(path: Path, descriptor: int, offset: int, stopped: Event) -> Iterator[bytes]:
    """From `offset` on, until the file at `path` is another, or is shorter."""
    os.lseek(descriptor, offset, os.SEEK_SET)
    while not stopped.is_set():
        yield from _chunks(descriptor)
        with suppress(FileNotFoundError):
            now = path.stat()
            is_same = os.path.samestat(now, os.fstat(descriptor))
            if not is_same or now.st_size < os.lseek(descriptor, 0, os.SEEK_CUR):
                return
        time.sleep(_POLL_S)


def _lines(chunks: Iterable[bytes]) -> Lines:
    """Without a terminal's colours. A last line needs its end, since -7 may be all that came of -74."""
    line = bytearray()
    for chunk in chunks:
        for piece in chunk.splitlines(keepends=True):
            line += piece[: _MOST_BYTES + 1 - len(line)]
            if piece.endswith((b"\r", b"\n")):
                if len(line) > _MOST_BYTES:
                    yield Unreadable(f"has over {_MOST_BYTES:,} bytes")
                else:
                    yield _COLOUR.sub("", text.decode(bytes(line), partial=True)).strip()
                line.clear()
    if line.strip():
        yield Unreadable("has no line end, so it may have been cut short")
