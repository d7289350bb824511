"""The beams of a panel whose elements can be set: a slope across it, a slope up it, and a curvature."""

import numpy as np

from starris.estimation.following.space import BeamSpace, grid
from starris.estimation.patterns.matching import matched_patterns
from starris.hardware.panel import Panel
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.problem import Problem
from starris.model.states import state_table

_MOBILITY = 1, 0.2, 0.1
"""Users mostly keep their height, and their distance matters little."""
_CURVATURES = np.arange(-2, 3) * 0.8
_SCRAMBLE = 1e4 * np.sqrt([1, 2, 3])
_MIXING_DB = 4.0
"""The scatter of a beam as strong as the direct path, at a random phase to it."""


class Fronts(BeamSpace):
    """Each term's unit is the phase, of 1 radian rms over the panel, that misses by a beamwidth."""

    mixing_db = _MIXING_DB

    def __init__(self, panel: Panel, surface: Problem, side: int, rng: np.random.Generator) -> None:
        self._surface, self._side, self._shape = surface, side, (panel.rows, panel.columns)
        self._values = np.asarray(state_table(surface))[side]
        up, across = grid([np.linspace(1 - count, count - 1, count) / 2 for count in self._shape]).T
        terms = np.array([across, up, across**2 + up**2])
        self._sizes = terms.std(1)
        self._phases = terms / np.where(self._sizes, self._sizes, np.inf)[:, None]
        self.mobility, slopes = np.multiply(_MOBILITY, self._sizes > 0), self._slopes(1)
        if len(np.unique(self._values)) == 2:  # such a pattern sends a twin of its beam the opposite way
            slopes = slopes[slopes[:, int(panel.rows > 1)] <= 0]
        self.coarse = rng.permutation(slopes) * self._sizes

    def states(self, beams: Reals) -> Integers:
        """K×M, for K×3 beams.

        The direct path's phase changes too fast to be known, so each beam has a phase of its own against it.
        """
        waves = np.zeros((len(beams), 2, self._surface.elements), complex)
        waves[:, self._side] = np.exp(1j * (beams @ self._phases + (beams @ _SCRAMBLE)[:, None]))
        return np.maximum(np.asarray(matched_patterns(self._surface, waves).state_index), 0)

    def locate(self, beams: Reals, excess: Reals) -> tuple[Reals, Reals]:
        """By a matched filter for one wave: for its own power, and for its beating with a direct path."""
        patterns = (self._values - self._values.mean()).astype(np.complex64)[self.states(beams)]
        slopes, best = self._slopes(2), []
        for curvature in _CURVATURES:
            bent = (patterns * np.exp(1j * curvature * self._phases[2]).astype(np.complex64)).reshape(
                -1, *self._shape
            )
            responses = (
                np.fft.ifft2(bent, [2 * count for count in self._shape])
                .swapaxes(1, 2)
                .reshape(len(beams), -1)
            )
            scores = _correlations(excess, responses.real) ** 2 + _correlations(excess, responses.imag) ** 2
            scores += np.maximum(_correlations(excess, np.abs(responses) ** 2), 0) ** 2
            places = slopes[scores.argmax(1)] * self._sizes + [0, 0, curvature]
            best.append(np.column_stack((scores.max(1), places)))
        found = np.array(best)
        found = found[found[..., 0].argmax(0), np.arange(len(excess))]
        return found[:, 1:], found[:, 0]

    def _slopes(self, oversampling: int) -> Reals:
        """K×3, in radians an element."""
        return grid(
            [*(2 * np.pi * np.fft.fftfreq(oversampling * count) for count in self._shape[::-1]), np.zeros(1)]
        )


def _correlations(excess: Reals, features: Reals | Complexes) -> Reals:
    centred = features - features.mean(0)
    return excess @ centred / (np.linalg.norm(centred, axis=0) + 1e-12)
