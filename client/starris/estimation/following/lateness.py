"""Learns which beams a report is about: it is a mean over an interval that ended an unknown time ago."""

import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np

from starris.model.arrays import Integers, Reals

LATEST = 8
"""Report intervals by which a report may be late."""
_CENTRES = np.arange(0.375, LATEST + 0.5, 0.25)
_LAGS = _CENTRES[:, None] + [-0.25, 0, 0.25]
"""H×3, in report intervals: the moments that a report is the mean of, under each hypothesis."""
_NEIGHBOURS, _MEMORY = 16, 1000
"""Earlier reports that each is compared with, and those over which evidence is kept."""
_KEPT_BEAMS, _GAPS = 4 * LATEST, 15
_LIKENESS, _MEAN_WEIGHT, _SPREAD_DB = 1.5, 0.15, 1.5
"""How fast two reports' likeness falls with their beams' distance; the weight of the plain mean beside the
neighbours; and the miss that counts as small."""


class Lateness:
    """Beams that are alike give reports that are alike, but only under the right lateness."""

    interval_s: float | None = None
    """The usual time between reports."""

    def __init__(self) -> None:
        self._times_s, self._beams = deque[float](maxlen=_KEPT_BEAMS), deque[Reals](maxlen=_KEPT_BEAMS)
        self._gaps_s = deque[float](maxlen=_GAPS)
        self._earlier: deque[tuple[Reals, float]] = deque(maxlen=_NEIGHBOURS)
        self.scores = -0.1 * _CENTRES
        """H log-likelihoods."""

    @property
    def intervals(self) -> float:
        """From the middle of what a report is about, until it arrives."""
        return float(_CENTRES[self.scores.argmax()])

    def add_beam(self, beam: Reals, time_s: float) -> None:
        self._times_s.append(time_s)
        self._beams.append(beam)

    def add_report(self, level_db: float, time_s: float, gap_s: float) -> Reals | None:
        """The 3×D beams that it is most likely about. None until there is an interval, and a beam."""
        if 0 < gap_s < np.inf:
            self._gaps_s.append(gap_s)
            self.interval_s = statistics.median_low(self._gaps_s)
        if self.interval_s is None or not self._beams:
            return None
        beams = np.array(self._beams)[self.shown(self._times_s, time_s)]
        if self._earlier:
            others, levels = map(np.array, zip(*self._earlier, strict=True))
            likeness = np.exp(-_LIKENESS * ((others - beams) ** 2).sum(3)).mean(2) ** 2
            expected = (levels @ likeness + _MEAN_WEIGHT * levels.mean()) / (likeness.sum(0) + _MEAN_WEIGHT)
            self.scores = self.scores * (1 - 1 / _MEMORY) - np.log1p(
                ((level_db - expected) / _SPREAD_DB) ** 2
            )
        self._earlier.append((beams, level_db))
        return beams[self.scores.argmax()]

    def shown(self, asked_s: Sequence[float], time_s: float) -> Integers:
        """H×3: which of the beams that were asked for at these times a report is about."""
        return np.maximum(np.searchsorted(np.array(asked_s), time_s - (self.interval_s or 0) * _LAGS) - 1, 0)
