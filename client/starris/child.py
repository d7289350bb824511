"""A Python child process that exchanges pickled messages with its parent.

It is started afresh: forking is unsafe once gRPC runs, and `multiprocessing` would run the
main module of whatever program embeds us a second time.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_GREETING = b"starris is ready\n"


class ChildLostError(Exception):
    """The child crashed, or was killed for overstaying."""


class ChildStartError(ChildLostError):
    """No child could be started, so no message is to blame."""


class Child:
    """Runs `serve()` of the named module, which reads `messages()` and calls `reply`."""

    def __init__(self, module: str) -> None:
        self._sending = threading.Lock()
        self._greeted = self._overstayed = False
        # The working folder must not shadow a module. Python 3.10 does not know PYTHONSAFEPATH.
        start = f"import sys; sys.path[:] = filter(None, sys.path); import os, {module} as worker"
        greet = f"sys.stdout.flush(); os.write(1, {_GREETING!r})"
        settings = {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        try:
            self._process = subprocess.Popen(
                [_interpreter(), "-c", f"{start}; {greet}; worker.serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | settings | {"PYTHONSAFEPATH": "1"},
                start_new_session=True,  # Ctrl-C is the parent's business
            )
        except OSError as error:
            raise ChildStartError(f"Python could not be started: {error}") from None

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, message: object) -> None:
        """Safe from any thread. If the child has gone, it is `receive` that says so."""
        assert self._process.stdin
        with self._sending, contextlib.suppress(OSError, ValueError):
            self._process.stdin.write(pickle.dumps(message))
            self._process.stdin.flush()

    def receive(self, seconds: float | None = None) -> Any:
        """The child's next reply, which is raised if it is an exception. After `seconds` it is killed."""
        assert self._process.stdout
        timer = None if seconds is None else threading.Timer(min(seconds, threading.TIMEOUT_MAX), self.kill)
        if timer:
            timer.start()
        try:
            # Whatever a site's start-up code prints comes before the greeting.
            self._greeted = self._greeted or any(line.endswith(_GREETING) for line in self._process.stdout)
            answer = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            if not (self._greeted or self._overstayed):
                raise ChildStartError("the child process ended before it was ready") from None
            raise ChildLostError("the child process crashed or stalled") from None
        except BaseException:  # interrupted: the reply would be taken for that of the next message
            self.stop()
            raise
        finally:
            if timer:
                timer.cancel()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        with contextlib.suppress(OSError), self._process:
            self._process.kill()

    def kill(self) -> None:
        """Safe from any thread. Whoever waits in `receive` is told."""
        self._overstayed = True
        self._process.kill()


def _interpreter() -> Path:
    """Inside MATLAB, LabVIEW or a frozen program, `sys.executable` is that program, and must not be run."""
    version = f"python{sys.version_info.major}.{sys.version_info.minor}"
    installed = [
        Path(prefix, name)
        for prefix in (sys.exec_prefix, sys.base_exec_prefix)
        for name in (f"bin/{version}", "Scripts/python.exe", "python.exe")
    ]
    for path in [] if getattr(sys, "frozen", False) else [Path(sys.executable or ""), *installed]:
        if path.name.lower().startswith(("python", "pypy")) and path.is_file():
            return path
    raise ChildStartError(f"no Python interpreter was found; sys.executable is {sys.executable!r}")


def messages() -> Iterator[Any]:
    """In the child: the parent's messages, until it closes the pipe or dies."""
    with contextlib.suppress(EOFError):
        while True:
            yield pickle.load(sys.stdin.buffer)


def reply(answer: object) -> None:
    sys.stdout.buffer.write(pickle.dumps(answer))
    sys.stdout.buffer.flush()
