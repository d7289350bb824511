"""Learns how reports follow the beams: each is a mean over an interval that ended an unknown time ago, and
may have passed through an exponential mean in decibels."""

from collections.abc import Sequence

import numpy as np

from starris.model.arrays import Integers, Reals

LATEST = 16
"""Report intervals by which a report may be late."""
CENTRES = np.append(np.arange(0.375, 4.5, 0.25), np.arange(5, LATEST + 1, 0.5))
"""H hypotheses, in report intervals: from the middle of what a report is about, until it arrives."""
_LAGS = CENTRES[:, None] + [-0.3, 0, 0.3]
_SMOOTHINGS = np.array([0, 0.5, 0.65, 0.75, 0.85])[:, None]
_PRIOR = -1.5 * np.log1p(CENTRES)
_CLEARER, _DECIDE_EVERY = 0.85, 8
"""The most that a smoothing may leave of what is unexplained without one, and the reports between choices."""
_MEMORY, _WHITENING = 2000, 0.6
"""Reports over which evidence is kept; and the share of each taken off the next, against slow fades."""


def shown(asked_s: Sequence[float], time_s: float | Reals, interval_s: float) -> Integers:
    """…×H×3: which of the beams that were asked for at these times each report is the mean of."""
    moments = np.subtract.outer(time_s, interval_s * _LAGS)
    return np.maximum(np.searchsorted(np.array(asked_s), moments) - 1, 0)


class Response:
    """Correlates the reports with the levels expected of their beams, under each hypothesis."""

    hypothesis, smoothing = 0, 0.0
    """An index into `CENTRES`, and the share of the last report that each keeps."""

    def __init__(self) -> None:
        self._smoothed, self._sums = np.zeros((len(_SMOOTHINGS), len(CENTRES))), np.zeros((3, 1, 1))
        """The last is of the whitened expected level, of its square, and of its product with the report."""
        self._own, self._count, self._last = np.zeros(2), 0.0, np.nan
        self._prior, self._scores, self._filter, self._reports = _PRIOR, _PRIOR, 0, 0

    @classmethod
    def of_search(cls, expected: Reals, levels: Reals, intervals: Reals, evidence: Reals) -> "Response":
        """From the arguments of `add` for each report, and the search's own evidence for each lateness.

        Only a search has the contrast that shows a smoothing.
        """
        response = cls()
        for one in zip(expected, levels, intervals, strict=True):
            response.add(*one)
        left = response._unexplained().min(1)
        response._filter = int(left.argmin()) if left.min() < _CLEARER * left[0] else 0
        response.smoothing = _SMOOTHINGS.item(response._filter)
        response._prior = _PRIOR + (0 if response.smoothing else evidence)
        response._decide()
        return response

    @property
    def intervals(self) -> float:
        return float(CENTRES[self.hypothesis])

    def odds(self, most: float) -> Reals:
        """H log-odds for a search, which favour the present lateness by about so much at most."""
        return np.maximum(self._scores - self._scores.max(), _PRIOR - most)

    def add(self, expected: Reals, level: float, intervals: float) -> None:
        """A report, so long after the last, and the H×3 levels expected of the beams that it may be about."""
        mean = np.log(np.exp(expected).mean(1))
        before = mean if np.isnan(self._last) else self._smoothed
        self._smoothed = mean + _SMOOTHINGS**intervals * (before - mean)
        cause, effect, self._last = (
            self._smoothed - _WHITENING * before,
            level - _WHITENING * self._last,
            level,
        )
        if intervals < 1.5 and not np.isnan(effect):
            kept = 1 - 1 / _MEMORY
            self._sums = kept * self._sums + (cause, cause**2, cause * effect)
            self._own, self._count = kept * self._own + (effect, effect**2), kept * self._count + 1
        self._reports, self._prior = self._reports + 1, _PRIOR + (self._prior - _PRIOR) * (1 - 1 / _MEMORY)
        if self._reports % _DECIDE_EVERY == 0:
            self._decide()

    def _unexplained(self) -> Reals:
        """The share of the reports' variance, for each smoothing and each lateness."""
        count, (cause, squared, product), (effect, own) = self._count + 1e-9, self._sums, self._own
        covariance = np.maximum(product - cause * effect / count, 0)
        explained = covariance**2 / (abs((squared - cause**2 / count) * (own - effect**2 / count)) + 1e-9)
        return np.broadcast_to(1 - explained.clip(0, 0.99), self._smoothed.shape)

    def _decide(self) -> None:
        self._scores = self._prior - self._count / 2 * np.log(self._unexplained()[self._filter])
        self.hypothesis = int(self._scores.argmax())
