"""Joins a log of power to a log of patterns by their times, whose clocks may differ by an offset."""

from typing import NamedTuple

import numpy as np

from starris.model.arrays import Array, Reals
from starris.model.errors import InvalidInputError

_MOST_PATTERNS = 1024
"""That an offset is judged by. The cost grows with their cube."""
_MOST_SPAN_RATIO = 50
_SURE = 5.0
"""Standard deviations, which chance seldom gives at any of a few thousand offsets."""
_AS_GOOD = 0.98
"""Of the best score. The readings cannot tell such offsets apart."""
_BATCH = 512


class Joined(NamedTuple):
    shown: slice
    """The patterns from the first that has a reading to the last."""
    dbm: Reals
    """The median reading under each, or NaN."""
    notes: list[str]
    warnings: list[str]


def join(starts: Reals, patterns: Array, times: Reals, dbm: Reals) -> Joined:
    """Each pattern, a row of coefficients, is shown from its start until the next. Times are in seconds."""
    times, dbm = times[np.isfinite(dbm)], dbm[np.isfinite(dbm)]
    if len(starts) < 2 or len(times) < 2:
        raise InvalidInputError("patterns", "needs two patterns or more, and as many readings")
    if not (dwell := float(np.median(np.diff(starts)))):
        raise InvalidInputError("patterns", "most have the same time as the next; log finer times")
    edges = np.append(starts, starts[-1] + dwell)
    spans = times[-1] - times[0], edges[-1] - edges[0]
    if max(spans) > _MOST_SPAN_RATIO * min(spans):
        cause = f"span {spans[1]:.4g} s, and the readings {spans[0]:.4g} s"
        raise InvalidInputError("patterns", f"{cause}; give each time's unit in its title, as in 'time [ms]'")
    offset = _offset(edges, patterns, times, dbm, dwell)
    bounds = np.searchsorted(times, edges + (offset or 0.0))
    read = np.flatnonzero(np.diff(bounds))
    overlap = min(times[-1], edges[-1]) - max(times[0], edges[0])
    if not len(read) or (offset is None and overlap < min(spans) / 2):
        cause = f"begin {edges[0] - times[0]:+,.1f} s from the readings, and no offset makes the two agree"
        raise InvalidInputError("patterns", f"{cause}; check that both logs are of one run, or use one clock")
    shown = slice(read[0], read[-1] + 1)
    medians = np.array([_median(one) for one in np.split(dbm, bounds)[1:-1][shown]])
    notes = [f"Joined {bounds[-1] - bounds[0]:,} readings to {len(read):,} patterns by their times."]
    if offset:
        side = "ahead of" if offset > 0 else "behind"
        notes.append(f"The readings' clock is {abs(offset):,.3f} s {side} the patterns', which was undone.")
    unsure = "The readings do not show whether the two logs' clocks agree; they were taken to."
    return Joined(shown, medians, notes, [unsure] if offset is None else [])


def _median(dbm: Reals) -> float:
    """Of two in the middle it is the later, since their mean would hide a code for a lost reading."""
    middle = np.argsort(dbm, kind="stable")[(len(dbm) - 1) // 2 : len(dbm) // 2 + 1]
    return float(dbm[middle.max()]) if len(dbm) else np.nan


def _offset(edges: Reals, patterns: Array, times: Reals, dbm: Reals, dwell: float) -> float | None:
    """What the readings' clock shows more than the patterns', or None if the readings do not tell."""
    first = max(0, (len(patterns) - _MOST_PATTERNS) // 2)
    edges = edges[first : first + _MOST_PATTERNS + 1]
    agreement = _Agreement(edges, patterns[first : first + _MOST_PATTERNS], times, dbm)
    overlap = min(times[-1] - times[0], edges[-1] - edges[0]) / 2
    low, high = times[0] + overlap - edges[-1], times[-1] - overlap - edges[0]
    coarse = np.linspace(low, high, min(int(4 * (high - low) / dwell) + 2, 64 * _MOST_PATTERNS))
    fine = coarse[agreement.scores(coarse)[0].argmax()] + dwell * np.linspace(-0.6, 0.6, 241)
    offsets = np.append(fine, 0.0)
    scores = agreement.scores(offsets)
    total = scores.sum(0)
    if scores[0, total.argmax()] < _SURE**2:
        return None
    good = offsets[total >= _AS_GOOD * total.max()]
    return 0.0 if good[-1] == 0 else float(good[len(good) // 2])


class _Agreement:
    """How well readings and patterns agree at an offset, with no fit of the channel.

    Power is quadratic in the coefficients, so a kernel regression of that degree predicts each pattern's
    reading from the others'. And readings jump where the pattern changes. Ranks stand in for the readings,
    so that a code for a lost one counts for little.
    """

    def __init__(self, edges: Reals, patterns: Array, times: Reals, dbm: Reals) -> None:
        self._edges, self._times = edges, times
        ranks = _standard_ranks(dbm)
        self._sums = np.append(0.0, np.cumsum(ranks))
        self._jumps = np.pad(_standard_ranks(abs(np.diff(ranks))), 1)
        centred = patterns - patterns.mean(0)
        gram = centred @ centred.conj().T
        gram /= gram.diagonal().real.mean() or 1.0
        kernel = gram.real + abs(gram) ** 2
        kernel += kernel.mean() - kernel.mean(0) - kernel.mean(1)[:, None]
        self._weights = np.linalg.solve(kernel + np.eye(len(kernel)), kernel)
        np.fill_diagonal(self._weights, 0.0)
        self._weights /= np.sqrt(2) * np.linalg.norm(self._weights) or 1.0

    def scores(self, offsets: Reals) -> Reals:
        """2×K: the evidence of the regression and of the jumps, in squared standard deviations of chance."""
        batches = np.array_split(offsets, len(offsets) // _BATCH + 1)
        return np.maximum(np.hstack([self._evidence(batch) for batch in batches]), 0.0) ** 2

    def _evidence(self, offsets: Reals) -> Reals:
        bounds = np.searchsorted(self._times, self._edges + offsets[:, None])
        counts = np.diff(bounds)
        means, is_read = np.diff(self._sums[bounds]) / np.maximum(counts, 1), counts > 0
        read = np.maximum(is_read.sum(1), 1)
        means -= is_read * (means.sum(1) / read)[:, None]
        variance = np.maximum((means**2).mean(1), 1e-12)
        regression = ((means @ self._weights) * means).sum(1) / variance
        return np.array([regression, (self._jumps[bounds[:, 1:]] * is_read).sum(1) / np.sqrt(read)])


def _standard_ranks(values: Reals) -> Reals:
    """With a mean of 0 and a variance of 1. Equal values share their rank."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[places]
    return np.asarray((ranks - ranks.mean()) / (ranks.std() or 1.0))
