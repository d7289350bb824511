"""What the studies and the server need to know about cores and worker processes."""

import os
import signal
import sys
import threading
from multiprocessing.connection import Connection, wait

from threadpoolctl import threadpool_limits

_MOST_ON_WINDOWS = 61
"""ProcessPoolExecutor refuses more there, as one wait takes only so many handles."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pool_size(wanted: int) -> int:
    return min(wanted, _MOST_ON_WINDOWS) if sys.platform == "win32" else wanted


def prepare_worker(lifeline: Connection) -> None:
    """Makes a worker leave Ctrl-C to its parent, keep to one core, and end when its parent does.

    `lifeline` is a pipe whose other end only the parent holds.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=_follow_parent, args=(lifeline,), daemon=True).start()


def _follow_parent(lifeline: Connection) -> None:
    wait([lifeline])
    os._exit(1)
