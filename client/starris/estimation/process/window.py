"""The patterns and times of the readings that are remembered, which all links share."""

import functools
from collections.abc import Sequence

import numpy as np

from starris.estimation.process.motion import SPAN, TICKS, Lags, Motion
from starris.model.arrays import Complexes, Integers, Reals

_MOST_DOUBLE = 512
"""Elements. A moving channel through more is never known so well that single precision would show."""
_ROUNDING = 64 * float(np.finfo(np.float32).eps)
"""By which a pattern's energy is raised in single precision, so that the overlaps stay positive."""
_SLACK = 24
"""Readings that can be added before the patterns are moved up."""


class Window:
    """T readings, oldest first. The last `new` of them came with the last sounding."""

    patterns: dict[int, Complexes]
    """T×M coefficients for each plane."""
    overlaps: dict[int, Complexes]
    """T×T for each plane: the covariance of readings of a cascade with unit, independent entries."""

    def __init__(
        self,
        motion: Motion,
        stores: dict[int, Complexes],
        ticks: Integers,
        new: int,
        earlier: "Window | None" = None,
        first: int = 0,
    ) -> None:
        """Each plane's store has its patterns from row `first` on, and may have room for more.

        An `earlier` window ends with all readings but the new.
        """
        self.motion, self.ticks, self.new, self.patterns, self.overlaps = motion, ticks, new, {}, {}
        self._stores, self._first, old = stores, first, len(ticks) - new
        for plane, store in stores.items():
            self.patterns[plane] = own = store[first : first + len(ticks)]
            rows = (own @ own[old:].conj().T).T.conj()
            if rows.dtype != complex:
                rows = rows.astype(complex)
                rows[range(new), range(old, len(own))] *= 1 + _ROUNDING
            self.overlaps[plane] = bordered(earlier.overlaps[plane], rows) if earlier is not None else rows
        self._new_shapes: Reals | None = None
        self._lags: Lags | None = None

    def __len__(self) -> int:
        return len(self.ticks)

    def successor(self, patterns: Complexes, ticks: Sequence[int], capacity: int) -> "Window":
        """With these n×2×M patterns, and without the oldest that no longer fit.

        This window gives up its own patterns, since the last fits hold it until they are replaced.
        """
        count, all_ticks = len(self.ticks), np.concatenate((self.ticks, ticks))
        first = max(len(all_ticks) - capacity, int(all_ticks.searchsorted(ticks[-1] - SPAN)))
        gone, stores = min(first, count), self._stores
        added, start, end = patterns[first - gone :], self._first + gone, self._first + count
        self._stores, self.patterns, self._lags, self._new_shapes = {}, {}, None, None
        for plane, store in stores.items():
            if end + len(added) > len(store):
                start, stores[plane] = 0, self._moved(store[self._first + gone : end], len(added))
            stores[plane][start + count - gone :][: len(added)] = added[:, plane]
        return Window(self.motion, stores, all_ticks[first:], len(added), self, start)

    def _moved(self, kept: Complexes, added: int) -> Complexes:
        is_double = self.motion.is_still or kept.shape[1] <= _MOST_DOUBLE
        rows = len(kept) + added + _SLACK * (4 * added <= _SLACK)
        store = np.zeros((rows, kept.shape[1]), complex if is_double else np.complex64)
        store[: len(kept)] = kept
        return store

    @property
    def lags(self) -> Lags:
        self._lags = self._lags or self.motion.lags(self.ticks)
        return self._lags

    @property
    def new_shapes(self) -> Reals:
        """(new × T)×S: of each new reading with each reading."""
        if self._new_shapes is None:
            self._new_shapes = self.motion.shapes(self.ticks[len(self.ticks) - self.new :], self.ticks)
        return self._new_shapes

    @functools.cached_property
    def ages(self) -> Reals:
        """T: the frames from each reading to the last."""
        return (self.ticks[-1] - self.ticks) / TICKS


def product(left: Complexes, wide: Complexes) -> Complexes:
    """`left @ wide`, worked out in the precision of patterns or waves, which are too large to convert."""
    if wide.itemsize == 16:
        return left @ wide
    return (left.astype(wide.dtype, copy=False) @ wide).astype(complex)


def bordered(earlier: Complexes, rows: Complexes) -> Complexes:
    """The T×T Hermitian matrix that ends with these n×T rows, and begins as `earlier` ends."""
    old = rows.shape[1] - len(rows)
    matrix, first = np.empty((rows.shape[1],) * 2, complex), len(earlier) - old
    matrix[:old, :old], matrix[old:], matrix[:old, old:] = (
        earlier[first:, first:],
        rows,
        rows[:, :old].conj().T,
    )
    return matrix
