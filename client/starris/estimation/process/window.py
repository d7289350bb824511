"""The patterns and times of the readings that are remembered, which all links share."""

import functools
from collections.abc import Mapping

import numpy as np

from starris.estimation.process.motion import SPAN, TICKS, Lags, Motion
from starris.model.arrays import Complexes, Integers, Reals

_MOST_DOUBLE = 512
"""Elements. A moving channel through more is never known so well that single precision would show."""
_ROUNDING = 64
"""Units in the last place, by which a pattern's energy is raised so that the overlaps stay positive."""


class Window:
    """T readings, oldest first. The last `new` of them came with the last sounding."""

    overlaps: dict[int, Complexes]
    """T×T for each plane: the covariance of readings of a cascade with unit, independent entries."""

    def __init__(
        self,
        motion: Motion,
        patterns: Mapping[int, Complexes],
        ticks: Integers,
        new: int,
        earlier: "Window | None" = None,
    ) -> None:
        """For the T×M coefficients of each plane. An `earlier` window ends with all readings but the new."""
        self.motion, self.patterns, self.ticks, self.new, self.overlaps = motion, patterns, ticks, new, {}
        for plane, own in patterns.items():
            rows = (own @ own[len(own) - new :].conj().T).conj().T.astype(complex)
            rows[range(new), range(len(own) - new, len(own))] *= 1 + _ROUNDING * float(
                np.finfo(own.real.dtype).eps
            )
            self.overlaps[plane] = bordered(earlier.overlaps[plane], rows) if earlier else rows

    def __len__(self) -> int:
        return len(self.ticks)

    def extended(self, patterns: Complexes, ticks: Integers, capacity: int) -> "Window":
        """With these n×2×M patterns, and without the oldest that no longer fit."""
        new, ticks = len(ticks), np.concatenate((self.ticks, ticks))
        first = max(len(ticks) - capacity, int(ticks.searchsorted(ticks[-1] - SPAN)))
        old = min(first, len(self))
        for name in ("lags", "new_correlations"):  # the last fits hold this window until they are replaced
            vars(self).pop(name, None)
        dtype = complex if self.motion.is_still or patterns.shape[2] <= _MOST_DOUBLE else np.complex64
        kept = {
            plane: np.concatenate((own[old:], patterns[first - old :, plane]), dtype=dtype)
            for plane, own in self.patterns.items()
        }
        return Window(self.motion, kept, ticks[first:], new - (first - old), self)

    @functools.cached_property
    def lags(self) -> Lags:
        return self.motion.lags(self.ticks)

    @functools.cached_property
    def new_correlations(self) -> Complexes:
        """(new × T)×S: of each new reading with each reading."""
        return self.motion.correlations(self.ticks[len(self) - self.new :], self.ticks)

    @functools.cached_property
    def ages(self) -> Reals:
        """T: the frames from each reading to the last."""
        return (self.ticks[-1] - self.ticks) / TICKS


def product(left: Complexes, wide: Complexes) -> Complexes:
    """`left @ wide`, worked out in the precision of patterns or waves, which are too large to convert."""
    return (left.astype(wide.dtype, copy=False) @ wide).astype(complex, copy=False)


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
