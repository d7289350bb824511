"""The moment at which a solve must return, which another thread can bring forward."""

import math
import time
from collections.abc import Callable

import numpy as np


class Deadline:
    """A `time.perf_counter()` reading, kept in an array so that running kernels see it change."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.cell = np.array([time.perf_counter() + seconds])
        self.cancelled = False
        self.on_cancel: Callable[[], object] | None = None
        """For passing a cancellation on to another process."""

    def cancel(self) -> None:
        """Makes the solve return as soon as it can. Safe from any thread."""
        self.cancelled = True
        self.cell[0] = -math.inf
        if notify := self.on_cancel:
            notify()

    def tighten(self, moment: float) -> None:
        """Brings the deadline forward to `moment`, if that is earlier."""
        self.cell[0] = min(self.cell[0], moment)
        if self.cancelled:  # a cancellation between the read and the write above
            self.cancel()

    @property
    def remaining(self) -> float:
        return self.cell.item() - time.perf_counter()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0
