"""How readings at different times are correlated, under each shape of a Doppler spectrum.

Time is counted in whole ticks. Lags then repeat, so the shapes are looked up and not computed, and every
covariance stays positive.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.prediction import doppler
from starris.model.arrays import Array, Complexes, Integers, Reals

TICKS = 128
"""In a frame. At a quarter of a cycle a frame, rounding to them errs by −49 dB."""
SPAN = 96 * TICKS
"""The longest lag. The bands are too wide for older readings to say anything of a moving channel."""
_BANDS = 40
"""In a cycle a frame, so that a line of sight stays predictable for about twenty frames."""
EDGES = np.concatenate((np.geomspace(0.001, 1 / _BANDS, 5), np.arange(2, 1.1 * _BANDS) / _BANDS))
"""Readings within a frame differ in time, so shifts past half a cycle a frame can be told from slow ones."""
_USUAL_SHIFT = 0.3
"""Cycles a frame. Before anything is read, faster motion is taken to be rarer."""
_ROUGH_SHARE = 0.1
_LEAST_WIDTH = 0.005
"""Narrower bands start with this width's share, so that a channel at rest is soon known as such."""
_BLUR = 0.03
"""The share of each band that goes to each neighbour in a frame, as a user turns or speeds up."""
_LEAST_SHARE = 0.003
"""Of the first spectrum, added in each frame so that any shape can grow again."""
_UPDATE_S = 5e-4
_LEAST_PATTERNS = 5
"""A frame here is at least so many patterns long. Dearer ones are not sounded in every period."""

_CENTRES, _WIDTHS = doppler.bands(EDGES)
_SMOOTH = np.maximum(_WIDTHS, _LEAST_WIDTH) / (1 + (_CENTRES / _USUAL_SHIFT) ** 2) ** 2
_FIRST = np.concatenate(
    (
        (1 - _ROUGH_SHARE) * _SMOOTH / _SMOOTH.sum(),
        _ROUGH_SHARE * doppler.FIRST_ROUGH / doppler.FIRST_ROUGH.sum(),
    )
)

_BLOCK = 32
_TABLE, _IS_FILLED = np.zeros((SPAN + _BLOCK, len(_FIRST)), complex), np.zeros(SPAN + _BLOCK, bool)
"""Each shape's correlation at each lag. Rows are filled in blocks, and take no memory until then."""


class Lags(NamedTuple):
    """The L different lags among T readings."""

    shapes: Complexes
    """L×S correlations."""
    places: Integers
    """T×T: into the lags, and then into their negatives."""
    pairs: Integers
    """The flat indices of a T×T matrix's lower triangle, in the order of their lags."""
    starts: Integers
    """L: where each lag's pairs begin."""

    def correlations(self, spectra: Reals) -> Complexes:
        """N×T×T, for N×S spectra."""
        forward = (self.shapes @ spectra.T).T
        return np.concatenate((forward, forward.conj()), 1).take(self.places, 1)

    def traces(self, matrices: Complexes, parts: list[Array]) -> Reals:
        """N×P×S: tr(matrix (part ∘ shape)), for N Hermitian matrices and P Hermitian parts, all T×T."""
        lower = matrices.reshape(len(matrices), 1, -1).take(self.pairs, 2).conj()
        terms = lower * np.array([part.take(self.pairs) for part in parts])
        diagonal = np.einsum("ntt,pt->np", matrices, [part.diagonal() for part in parts]).real
        return 2 * (np.add.reduceat(terms, self.starts, 2) @ self.shapes).real - diagonal[..., None]


@functools.lru_cache(maxsize=4)
def _lower_triangle(size: int) -> Integers:
    return np.flatnonzero(np.tri(size, dtype=bool))


def frame_s(period_s: float, pattern_s: float) -> float:
    """The unit of time for motion."""
    return max(period_s, _LEAST_PATTERNS * pattern_s)


class Motion:
    """The clock of a process. Without a period the channel stands still, and a spectrum is one number."""

    first_spectrum: Reals

    def __init__(self, period_s: float | None = None, pattern_s: float = 0.0) -> None:
        self.is_still = period_s is None
        self._tick_s = np.inf if period_s is None else frame_s(period_s, pattern_s) / TICKS
        self.has_time = pattern_s >= _UPDATE_S
        """Whether a pattern takes longer than learning from it, which is then not worth saving on."""
        self._origin_s: float | None = None
        self.first_spectrum = np.ones(1) if self.is_still else _FIRST

    def ticks(self, times_s: ArrayLike) -> Integers:
        times = np.array(times_s, float, ndmin=1)
        self._origin_s = float(times[0]) if self._origin_s is None else self._origin_s
        return np.rint((times - self._origin_s) / self._tick_s).astype(np.int64)

    def lags(self, ticks: Integers) -> Lags:
        """For ascending ticks within the span."""
        signed = np.subtract.outer(ticks, ticks)
        lower = _lower_triangle(len(ticks))
        lags = signed.take(lower)
        counts = np.bincount(lags)
        used = np.flatnonzero(counts)
        index = (np.cumsum(counts > 0) - 1).take(np.abs(signed)) + len(used) * (signed < 0)
        pairs = lower.take(np.argsort(lags.astype(np.int16), kind="stable"))
        return Lags(self._shapes(used), index, pairs, np.cumsum(counts[used]) - counts[used])

    def correlations(self, moments: Integers, ticks: Integers) -> Complexes:
        """(n × T)×S: those between each of n ascending moments and the readings."""
        lags = (moments[:, None] - ticks).ravel()
        if not len(lags) or (moments[0] >= ticks[-1] and moments[-1] - ticks[0] <= SPAN):  # as in every frame
            return self._shapes(lags)
        sizes = np.abs(lags)
        shapes = self._shapes(np.minimum(sizes, SPAN))
        shapes[sizes > SPAN] = 0
        shapes[lags < 0] = shapes[lags < 0].conj()
        return shapes

    def aged(self, spectra: Reals, frames: int = 1) -> Reals:
        """N×S spectra a few frames later: a little less sure."""
        if self.is_still:
            return spectra
        bands, frames = spectra[:, : len(_CENTRES) - 1], min(frames, 2 * _LEAST_PATTERNS)
        flow = _BLUR * frames * (bands[:, 1:] - bands[:, :-1])
        aged = spectra + _LEAST_SHARE * frames * spectra.sum(1, keepdims=True) * _FIRST
        aged[:, : flow.shape[1]] += flow
        aged[:, 1 : flow.shape[1] + 1] -= flow
        return aged / (1 + _LEAST_SHARE * frames)

    def _shapes(self, lags: Integers) -> Complexes:
        if self.is_still:
            return np.ones((len(lags), 1), complex)
        if not (is_filled := _IS_FILLED.take(lags)).all():
            missing = np.unique(lags[~is_filled] // _BLOCK)[:, None] * _BLOCK + np.arange(_BLOCK)
            _TABLE[missing.ravel()] = doppler.correlations(missing.ravel() / TICKS, EDGES).T
            _IS_FILLED[missing] = True
        return _TABLE.take(lags, 0)
