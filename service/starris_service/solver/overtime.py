"""Time past its limit, for the work that a tracked frame must not leave out."""

import math

import numpy as np

from starris_service.solver.deadline import Deadline
from starris_service.solver.kernels.compiler.clock import SLICE_LEFT, this_thread

MOST_S = 0.05


class Overtime(Deadline):
    """Puts a deadline off by `MOST_S`, or only until so many `evaluations` have been made.

    It is cancelled with that deadline. The evaluations are counted as a slice, for one overtime at a time.
    """

    def __init__(self, due: Deadline, evaluations: float = math.inf) -> None:
        super().__init__()
        self._due = due.cell.item(0)
        self.cell = np.array([self._due + MOST_S, evaluations, math.inf])
        this_thread.pause, due.on_cancel = self._end, self.cancel
        if due.cancelled:
            self.cancel()

    def _end(self) -> None:
        self.cell[SLICE_LEFT] = math.inf
        self.tighten(self._due)
