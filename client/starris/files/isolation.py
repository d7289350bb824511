"""Reads MAT-files in a child process with bounded memory and time.

SciPy's reader and libhdf5 are C code that a damaged file can crash or stall, and one bad file
must not take a controller or a batch down with it. The child is kept for the next file.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
import warnings
from typing import Any

from starris.errors import InvalidInputError, printable
from starris.files import matlab

_MEMORY_BYTES = 3 * 2**30
_SECONDS = 15.0

_lock = threading.Lock()
_children: dict[int, subprocess.Popen[bytes]] = {}
"""By the id of the process that started each, so that a forked process starts its own."""


def read_matlab(data: bytes) -> dict[str, Any]:
    with _lock:
        child = _children.get(os.getpid())
        if child is None or child.poll() is not None:
            child = _children[os.getpid()] = _start()
        assert child.stdin and child.stdout
        timer = threading.Timer(_SECONDS, child.kill)
        timer.start()
        try:
            pickle.dump(data, child.stdin)
            child.stdin.flush()
            result = pickle.load(child.stdout)
        except BaseException as error:
            _stop()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise ValueError("it crashed or stalled the reader") from None
            raise
        finally:
            timer.cancel()
    if isinstance(result, Exception):
        raise result
    return result


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as reader; reader.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )


@atexit.register
def _stop() -> None:
    if child := _children.pop(os.getpid(), None):
        with contextlib.suppress(OSError), child:
            child.kill()


def serve() -> None:
    """The child's loop. It ends when its parent closes the pipe."""
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    while sys.stdin.buffer.peek(1):
        data = pickle.load(sys.stdin.buffer)
        result: object
        try:
            with warnings.catch_warnings(
                action="error", category=UserWarning
            ):  # SciPy skips what it cannot read
                result = matlab.read(data)
        except InvalidInputError as error:
            result = error
        except Exception as error:
            result = ValueError(printable(error, 100) or type(error).__name__)
        pickle.dump(result, sys.stdout.buffer)
        sys.stdout.buffer.flush()
