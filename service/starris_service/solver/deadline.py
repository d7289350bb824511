"""The moment at which a solve must return, which another thread can bring forward."""

import math
import time
from collections.abc import Callable

import numpy as np

from starris.model.arrays import Reals
from starris.model.errors import DeadlineExceededError, InvalidInputError

GRACE_S = 1.0
"""How long a solve may go on after its time is up, by the estimate of `least_seconds`."""
OVERTIME_S = 0.05
"""The most that a tracked frame runs past its limit, for work that it must not leave out."""
_BUSY_MACHINE = 2.0  # work beyond that is given this many times its estimate


class Deadline:
    """A `time.perf_counter()` reading, kept in an array so that running kernels see it change."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.cell = np.array([time.perf_counter() + seconds])
        self.cancelled = False
        self.on_cancel: Callable[[], object] | None = None
        """For passing a cancellation on to another process, or to overtime."""
        self._is_slow_to_finish = False

    def for_kernel(self) -> Reals:
        """What one call of a kernel passes to `clock.expired`."""
        return self.cell

    def cancel(self) -> None:
        """Makes the solve return as soon as it can. Safe from any thread."""
        self.cancelled = True
        self.cell[0] = -math.inf
        if notify := self.on_cancel:
            notify()

    def tighten(self, moment: float) -> None:
        """Brings the deadline forward to `moment`, if that is earlier."""
        self.cell[0] = min(self.cell.item(0), moment)
        if self.cancelled:  # a cancellation between the read and the write above
            self.cancel()

    def leave_time_for(self, least_s: float, time_limit_s: float | None) -> None:
        """Stops the search early enough for work that cannot be cut short, or refuses to begin."""
        if (needed := _BUSY_MACHINE * (least_s - GRACE_S)) <= 0:
            return
        if time_limit_s is not None and time_limit_s < needed:
            raise InvalidInputError(
                "time_limit_s",
                f"a problem of this size cannot be answered in {time_limit_s:g} s; "
                f"allow at least {math.ceil(needed)} s, or use fewer users, antennas, elements, "
                "subcarriers or states",
            )
        if self.remaining < needed - GRACE_S / 2:  # a limit that was just long enough has begun to run
            raise DeadlineExceededError(
                f"a problem of this size takes at least {math.ceil(needed)} s, which is more than the call's "
                "timeout or the server's --max-solve-seconds leaves"
            )
        self._is_slow_to_finish = True
        self.tighten(self.cell.item(0) - needed)

    def abandon_if_cancelled(self) -> None:
        """Ends a cancelled solve without an answer, if making one would take long."""
        if self.cancelled and self._is_slow_to_finish:
            raise DeadlineExceededError("the solve was cancelled")

    @property
    def remaining(self) -> float:
        return self.cell.item(0) - time.perf_counter()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def end_of_overtime(self) -> float:
        return self.cell.item(0) + OVERTIME_S

    @property
    def has_overtime_left(self) -> bool:
        return self.remaining + OVERTIME_S > 0

    @property
    def allows_a_round(self) -> bool:
        """Whether the method of multipliers may go on."""
        return not self.expired
