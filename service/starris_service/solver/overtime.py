"""Time past its limit, for the work that a tracked frame must not leave out. A cancellation ends it."""

import math

import numpy as np

from starris.model.arrays import Reals
from starris_service.solver.deadline import Deadline
from starris_service.solver.kernels.compiler.clock import this_thread

_LEAST_EVALUATIONS = 10
"""Enough to follow a drifting channel. A share of the limit could be spent before the first move."""


class Overtime(Deadline):
    """A deadline that has been put off to the end of its overtime."""

    def __init__(self, due: Deadline) -> None:
        super().__init__()
        self.cell[0], due.on_cancel = due.end_of_overtime, self.cancel
        if due.cancelled:
            self.cancel()


class MinimumWork(Overtime):
    """The same deadline for a search's choices, but each kernel that it still calls gets a few evaluations.

    A frame whose limit is spent then tries nothing optional, and yet moves its surface in every slot.
    The evaluations are counted as a slice, so a thread can use only its newest such deadline.
    """

    def __init__(self, due: Deadline) -> None:
        self._kernel_cell = np.array([0, 0, math.inf])
        super().__init__(due)
        self.tighten(due.cell.item(0))
        this_thread.pause = self._end_slice

    def for_kernel(self) -> Reals:
        self._kernel_cell[:2] = self.end_of_overtime, _LEAST_EVALUATIONS
        return self._kernel_cell

    def cancel(self) -> None:
        super().cancel()
        self._kernel_cell[0] = -math.inf

    def _end_slice(self) -> None:
        self._kernel_cell[:2] = self.cell.item(0), math.inf


class Settling(MinimumWork):
    """The same, with as many rounds as the multipliers need to settle."""

    @property
    def allows_a_round(self) -> bool:
        return self.has_overtime_left
