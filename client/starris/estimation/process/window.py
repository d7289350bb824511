"""The patterns and times of the readings that are remembered, which all links share."""

import functools

import numpy as np

from starris.estimation.process.motion import SPAN, TICKS, Lags, Motion
from starris.model.arrays import Complexes, Integers, Reals


class Window:
    """T readings, oldest first."""

    def __init__(self, motion: Motion, patterns: Complexes, ticks: Integers) -> None:
        """For 2×T×M coefficients."""
        self.motion, self.patterns, self.ticks = motion, patterns, ticks
        self._overlaps: dict[int, Complexes] = {}

    def __len__(self) -> int:
        return len(self.ticks)

    def extended(self, patterns: Complexes, ticks: Integers, capacity: int) -> "Window":
        """With these readings, and without the oldest that no longer fit."""
        ticks = np.concatenate((self.ticks, ticks))
        first = max(len(ticks) - capacity, int(np.searchsorted(ticks, ticks[-1] - SPAN)))
        return Window(self.motion, np.concatenate((self.patterns, patterns), 1)[:, first:], ticks[first:])

    @functools.cached_property
    def lags(self) -> Lags:
        return self.motion.lags(self.ticks)

    @functools.cached_property
    def ages(self) -> Reals:
        """T: the frames from each reading to the last."""
        return (self.ticks[-1] - self.ticks) / TICKS

    def overlaps(self, plane: int) -> Complexes:
        """T×T: the covariance of readings of a cascade with unit, independent entries."""
        if plane not in self._overlaps:
            self._overlaps[plane] = self.patterns[plane] @ self.patterns[plane].conj().T
        return self._overlaps[plane]
