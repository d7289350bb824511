"""The common phase at which a beam adds to the direct path. It can be learnt only while the user stands."""

import cmath

import numpy as np

from starris.model.arrays import Reals

_DRIFT = np.diag([0.05, 0.02, 0.02]) ** 2
"""In a report: of the level, and of the two parts of its swing with the phase."""
_VARIANCE, _SURE = 0.1, 2.5
"""A report's variance, and the standard deviations by which the swing must stand out."""


class CommonPhase:
    """A Kalman filter for a level that is a mean plus a sinusoid in the phase."""

    def __init__(self) -> None:
        self._state, self._covariance, self._is_begun = np.zeros(3), 0.3 * np.eye(3), False
        self._noise = _VARIANCE

    def add(self, phases: Reals, level: float) -> None:
        """With a report of beams at these phases, less what they lose by their aim."""
        self._state[0], self._is_begun = self._state[0] if self._is_begun else level, True
        terms = np.array([1, np.cos(phases).mean(), np.sin(phases).mean()])
        self._covariance += _DRIFT
        shared, miss = self._covariance @ terms, level - terms @ self._state
        gain = shared / (terms @ shared + self._noise)
        self._state += gain * miss
        self._covariance -= np.outer(gain, shared)
        self._noise = max(self._noise + (min(miss**2, 9 * self._noise) - self._noise) / 20, _VARIANCE / 5)

    @property
    def likeliest(self) -> float:
        return cmath.phase(complex(*self._state[1:]))

    @property
    def steady(self) -> float:
        """The same if it is known, and else 0, so that a pattern that is held does not flicker."""
        return cmath.phase(self._swing()[0])

    def drawn(self, rng: np.random.Generator) -> float:
        """Near the best if that is known, and else at random, so that a fade does not pass for a miss."""
        swing, spread = self._swing()
        return cmath.phase(swing + complex(*rng.normal(0, spread, 2)))

    def _swing(self) -> tuple[complex, float]:
        """As a phasor, if it stands out; and its error."""
        swing, spread = complex(*self._state[1:]), float(self._covariance[1:, 1:].trace() / 2) ** 0.5
        return swing if abs(swing) > _SURE * spread else 0, spread
