"""Bookkeeping that an answer need not wait for: counting a call, and writing its line in the log."""

import threading
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_PERIOD_S = 0.025
"""Under calls back to back, a batch holds up the one in progress for about a millisecond. At a fifth of
this period that is halved, but the median call takes longer."""
_MOST_WAITING = 4096
"""Past this, as when nobody reads the log's pipe, whoever adds a task has to work the backlog off."""


class Backlog:
    """Runs tasks in order and in batches, on a thread of its own.

    Done right after each answer, they would hold up its delivery and the next request. A batch also
    takes a fraction of the time, since its code stays in the processor's caches.
    """

    def __init__(self) -> None:
        self._tasks: deque[tuple[Callable[..., object], tuple[Any, ...]]] = deque()
        self._working, self._closed = threading.Lock(), threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._work, name="backlog", daemon=True).start()

    def add(self, task: Callable[..., object], *arguments: Any) -> None:
        self._tasks.append((task, arguments))
        if len(self._tasks) > _MOST_WAITING:
            self.flush()

    def flush(self) -> None:
        """Returns when all that was added before is done."""
        with self._working:
            for _ in range(len(self._tasks)):
                task, arguments = self._tasks.popleft()
                try:
                    task(*arguments)
                except Exception:  # such as a full disk under the log, which must not stop the counting
                    with suppress(OSError, ValueError):
                        traceback.print_exc()

    def close(self) -> None:
        self._closed.set()
        self.flush()

    def _work(self) -> None:
        while not self._closed.wait(_PERIOD_S):
            self.flush()
