"""How readings at different times are correlated, under each shape of a Doppler spectrum.

Time is counted in whole ticks. Lags then repeat, so the shapes are looked up and not computed, and every
covariance stays positive.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from starris.estimation.prediction import doppler
from starris.model.arrays import Complexes, Integers, Reals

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
_UPDATE_S, _MISTIMED = 5e-4, 4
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

_MIRROR = np.append(np.arange(len(_CENTRES) - 1)[::-1], np.arange(len(_CENTRES) - 1, len(_FIRST)))
"""The shape with the opposite shift, whose correlation is the conjugate."""
_BLOCK = 32
_ROWS = 2 * (SPAN + _BLOCK)
_TABLE, _IS_FILLED = np.zeros((_ROWS, len(_FIRST))), np.zeros(_ROWS, bool)
"""At each lag, the real plus the imaginary part of each shape's correlation, which the mirrored shape tells
apart (Hartley's form). Rows are filled in blocks, and take no memory until then. Negative lags come last."""


def mixer(spectra: Reals) -> Reals:
    """The S×2N matrix that takes rows of the table to the correlations of N×S spectra."""
    own, mirrored = spectra.T, spectra.T[_mirror(spectra)]
    return np.ascontiguousarray(own * (0.5 + 0.5j) + mirrored * (0.5 - 0.5j)).view(float)


def mixed(shapes: Reals, mixer: Reals) -> Complexes:
    """N×L correlations, from L×S rows of the table."""
    return (shapes @ mixer).view(complex).T


class Lags(NamedTuple):
    """The L different lags among T readings."""

    shapes: Reals
    """L×S rows of the table."""
    places: Integers
    """T×T: into the lags, and then into their negatives."""
    pairs: Integers
    """The flat indices of a T×T matrix's lower triangle, in the order of their lags."""
    starts: Integers
    """L: where each lag's pairs begin."""

    def correlations(self, mixer: Reals) -> Complexes:
        """N×T×T."""
        forward = mixed(self.shapes, mixer)
        return np.concatenate((forward, forward.conj()), 1).take(self.places, 1)

    def traces(self, matrices: Sequence[Complexes], parts: Sequence[Complexes]) -> Reals:
        """N×P×S: tr(matrix (part ∘ shape)), for N Hermitian matrices and P Hermitian parts, all T×T."""
        lower = np.array([matrix.take(self.pairs) for matrix in matrices]).conj()
        sums = np.concatenate(
            [np.add.reduceat(lower * part.take(self.pairs), self.starts, 1) for part in parts]
        )
        own, mirrored = np.array([sums.real - sums.imag, sums.real + sums.imag]) @ self.shapes
        diagonal = [np.vdot(part.diagonal(), matrix.diagonal()).real for part in parts for matrix in matrices]
        traces = own + mirrored[:, _mirror(own)] - np.array(diagonal)[:, None]
        return traces.reshape(len(parts), len(matrices), -1).swapaxes(0, 1)


def _mirror(spectra: Reals) -> Integers | slice:
    return _MIRROR if spectra.shape[1] > 1 else slice(None)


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
        self._pattern_s = pattern_s
        self._origin_s: float | None = None
        self.first_spectrum = np.ones(1) if self.is_still else _FIRST

    def was_mistimed(self, pattern_s: float) -> bool:
        """Whether it was made for a slow panel, and this time shows that the panel is far quicker."""
        return self.has_time and not self.is_still and _MISTIMED * pattern_s < self._pattern_s

    def ticks(self, times_s: Sequence[float]) -> list[int]:
        origin_s = self._origin_s = times_s[0] if self._origin_s is None else self._origin_s
        return [round((time_s - origin_s) / self._tick_s) for time_s in times_s]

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

    def shapes(self, moments: Integers, ticks: Integers) -> Reals:
        """(n × T)×S rows of the table: those between each of n ascending moments and the readings."""
        lags = (moments[:, None] - ticks).ravel()
        if not len(lags) or max(lags.item(-len(ticks)), -lags.item(len(ticks) - 1)) <= SPAN:
            return self._shapes(lags)
        return self._shapes(lags.clip(-SPAN, SPAN)) * (np.abs(lags) <= SPAN)[:, None]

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

    def _shapes(self, lags: Integers) -> Reals:
        if self.is_still:
            return np.ones((len(lags), 1))
        if np.count_nonzero(is_filled := _IS_FILLED.take(lags)) < len(lags):
            missing = (np.unique(lags[~is_filled] // _BLOCK)[:, None] * _BLOCK + np.arange(_BLOCK)).ravel()
            correlations = doppler.correlations(missing / TICKS, EDGES).T
            _TABLE[missing], _IS_FILLED[missing] = correlations.real + correlations.imag, True
        return _TABLE.take(lags, 0)
