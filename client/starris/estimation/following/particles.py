"""A particle filter over where the best beam is, how it moves, and how far it stands above the floor.

Places are in beamwidths, and time is in report intervals.
"""

import numpy as np

from starris.estimation.following.space import BeamSpace
from starris.model.arrays import Reals

_COUNT = 800
_ACCELERATIONS = 0.003, 0.015
"""The range of a particle's own agility: the rms change of its speed in an interval."""
_WANDER, _DRAG, _FIRST_SPEED = 0.02, 0.99, 0.03
_PEAK_WANDER, _FLOOR_WANDER, _WIDTH_WANDER, _AGILITY_WANDER = 0.08, 0.1, 0.015, 0.08
"""In an interval: in dB, and for the last two as shares."""
_NOISE_DB, _TAILS = 0.8, 5
"""Of a report with no fading, and the degrees of freedom of its Student's t."""


class Particles:
    """Each has a place and a speed along D axes, a peak and a floor in dB, a width and an agility.

    Beams at the floor scatter by `fading_db`.
    """

    def __init__(self, space: BeamSpace, floor_db: float, fading_db: float, rng: np.random.Generator) -> None:
        self._space, self._mobility, self._rng = space, space.mobility, rng
        self._mixing_db, self.fading_db = (
            max(space.mixing_db, fading_db / 2**0.5),
            max(fading_db, space.mixing_db),
        )
        self._places, self._speeds = np.zeros((2, _COUNT, len(space.mobility)))
        self._peaks, self._floors = np.zeros(_COUNT), floor_db + rng.standard_normal(_COUNT)
        self._widths, self._agilities = (
            low * (high / low) ** rng.random(_COUNT) for low, high in (space.widths, _ACCELERATIONS)
        )
        self._weights = np.full(_COUNT, 1 / _COUNT)

    @property
    def peak_db(self) -> float:
        return float(self._weights @ self._peaks)

    @property
    def floor_db(self) -> float:
        return float(self._weights @ self._floors)

    def plant(self, place: Reals, level_db: float, share: float, spread: float) -> None:
        """Moves this share of them to about a beam that gave this level."""
        self._resample()
        rng, moved = self._rng, self._rng.random(_COUNT) < share
        offsets = spread * rng.standard_normal((moved.sum(), len(place)))
        self._places[moved] = place + offsets * self._widths[moved, None]
        self._speeds[moved] = _FIRST_SPEED * self._mobility * rng.standard_normal(offsets.shape)
        self._peaks[moved] = level_db + 2 * (offsets**2).sum(1) + rng.normal(-1, 1.5, len(offsets))

    def advance(self, intervals: float) -> None:
        draws = intervals**0.5 * self._rng.standard_normal((2 * len(self._mobility) + 4, _COUNT))
        pushes, steps = draws[4:].reshape(2, -1, _COUNT).swapaxes(1, 2) * self._mobility
        self._speeds = _DRAG**intervals * self._speeds + self._agilities[:, None] * pushes
        self._places += min(intervals, 1 / (1 - _DRAG)) * self._speeds + _WANDER * steps
        self._floors += _FLOOR_WANDER * draws[0]
        self._peaks = np.maximum(
            self._peaks + _FLOOR_WANDER * draws[0] + _PEAK_WANDER * draws[1],
            self._floors + 1 + self._mixing_db / 2,
        )
        self._widths = (self._widths * np.exp(_WIDTH_WANDER * draws[2])).clip(*self._space.widths)
        self._agilities = (self._agilities * np.exp(_AGILITY_WANDER * draws[3])).clip(*_ACCELERATIONS)

    def update(self, beams: Reals, level_db: float) -> None:
        """With a report that is the mean over these S×D beams."""
        distances = ((self._places[:, None] - beams) ** 2).sum(2) / self._widths[:, None] ** 2
        scores = self._log_likelihoods(distances, level_db)
        self._weights *= np.exp(scores - scores.max())
        self._weights /= self._weights.sum()
        if self._weights @ self._weights > 2 / _COUNT:
            self._resample()

    def ahead(self, intervals: float) -> tuple[Reals, Reals, float]:
        """The mean and the spread of the place so much later, and the beam's width."""
        places = self._places + intervals * self._speeds
        mean = self._weights @ places
        return mean, np.sqrt(self._weights @ (places - mean) ** 2), float(self._weights @ self._widths)

    def confine(self, last: Reals) -> None:
        kept = self._places.clip(0, last)
        self._speeds[kept != self._places], self._places = 0, kept

    def _log_likelihoods(self, distances: Reals, level_db: float) -> Reals:
        """The floor's own paths add to a beam at any phase, so a report scatters less the higher it is."""
        beam = (1 / (1 + distances / 4) ** 4).mean(1)
        above = 1 + np.maximum(10 ** ((self._peaks - self._floors) / 10) - 1, 0) * beam
        variances = _NOISE_DB**2 + (self.fading_db**2 + 4 * self._mixing_db**2 * (above - 1)) / above**2
        misses = (level_db - self._floors - 10 * np.log10(above)) ** 2 / variances
        return -(np.log(variances) + (_TAILS + 1) * np.log1p(misses / _TAILS)) / 2

    def _resample(self) -> None:
        marks = (self._rng.random() + np.arange(_COUNT)) / _COUNT
        chosen = np.minimum(self._weights.cumsum().searchsorted(marks), _COUNT - 1)
        for name in ("_places", "_speeds", "_peaks", "_floors", "_widths", "_agilities"):
            setattr(self, name, getattr(self, name)[chosen])
        self._weights = np.full(_COUNT, 1 / _COUNT)
