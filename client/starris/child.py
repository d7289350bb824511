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
from typing import Any


class ChildLostError(Exception):
    """The child crashed, or was killed for overstaying."""


class Child:
    """Runs `serve()` of the named module, which reads `messages()` and calls `reply`."""

    def __init__(self, module: str) -> None:
        self._sending = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {module} as worker; worker.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ
            | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # Ctrl-C is the parent's business
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, message: object) -> None:
        """Safe from any thread. If the child has gone, it is `receive` that says so."""
        assert self._process.stdin
        with self._sending, contextlib.suppress(OSError, ValueError):
            self._process.stdin.write(pickle.dumps(message))
            self._process.stdin.flush()

    def receive(self, seconds: float) -> Any:
        """The child's next reply, which is raised if it is an exception."""
        assert self._process.stdout
        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), self._process.kill)
        timer.start()
        try:
            answer = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            raise ChildLostError("the child process crashed or stalled") from None
        except BaseException:  # interrupted: the reply would be taken for that of the next message
            self.stop()
            raise
        finally:
            timer.cancel()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        with contextlib.suppress(OSError), self._process:
            self._process.kill()


def messages() -> Iterator[Any]:
    """In the child: the parent's messages, until it closes the pipe or dies."""
    with contextlib.suppress(EOFError):
        while True:
            yield pickle.load(sys.stdin.buffer)


def reply(answer: object) -> None:
    sys.stdout.buffer.write(pickle.dumps(answer))
    sys.stdout.buffer.flush()
