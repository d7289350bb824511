"""The beams of a panel whose elements can be set: a slope across it, a slope up it, and a curvature."""

import numpy as np

from starris.estimation.following.space import BeamSpace
from starris.estimation.patterns.matching import matched_patterns
from starris.hardware.panel import Panel
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.problem import Problem

_MOBILITY = 1, 0.16, 0.06
"""Users mostly keep their height, and their distance matters little."""
_TURNING = 0.33
"""Radians an element by which a walker's slope usually changes in a second."""
_CURVATURES = np.arange(-2, 3) * 0.8


class Fronts(BeamSpace):
    """Each term's unit is the phase, of 1 radian rms over the panel, that misses by a beamwidth."""

    widths, fading, can_shape = (0.75, 1.3), 0.4, True

    def __init__(self, panel: Panel, surface: Problem, side: int, values: Complexes) -> None:
        """`values` is what each state sends to that side."""
        self._surface, self._side, self._values = surface, side, values
        # The first coordinate is the one along which beams can move and spread.
        self._axes = panel.places() if panel.columns > 1 else panel.places()[::-1]
        up, across = _grid([*self._axes]).T
        terms = np.array([across, up, across**2 + up**2, across**2])
        self._sizes = terms[:3].std(1)
        units = np.append(self._sizes, (np.ptp(across) + 1) * self._sizes[0])
        terms = (terms - terms.mean(1, keepdims=True)) / np.where(units, units, np.inf)[:, None]
        self._phases = np.vstack((terms, np.ones(len(up))))
        """Of the elements, for each coordinate of a beam."""
        self.mobility, self.pace = np.multiply(_MOBILITY, self._sizes > 0), _TURNING * float(self._sizes[0])
        self._periods = np.append(2 * np.pi * self._sizes[:2] + 1e-9, 1e6).astype(np.float32)[:, None]
        self._has_twins = len(np.unique(self._values)) == 2
        """Whether each pattern sends a twin of its beam the opposite way."""

    def states(self, beams: Reals) -> Integers:
        """K×M, for K beams."""
        waves = np.zeros((len(beams), 2, self._surface.elements), complex)
        waves[:, self._side] = np.exp(1j * (beams @ self._phases))
        return np.maximum(np.asarray(matched_patterns(self._surface, waves).state_index), 0)

    def search(self, rng: np.random.Generator) -> Reals:
        """Level directions first, since most users are there."""
        slopes = self._directions([_slopes(axis, 1) for axis in self._axes])
        if self._has_twins:
            slopes = slopes[slopes[:, int(len(self._axes[0]) > 1)] <= 0]
        return np.asarray(slopes[np.argsort(abs(slopes[:, 1]) + rng.random(len(slopes)))] * self._sizes)

    def anywhere(self, rng: np.random.Generator) -> Reals:
        return np.append(rng.uniform(-np.pi, np.pi, 2), 0) * self._sizes

    def confine(self, places: Reals, speeds: Reals) -> None:
        places[:] = self.wrapped(places)

    def wrapped(self, offsets: Reals) -> Reals:
        return offsets - self._periods * np.rint(offsets / self._periods)

    def responses(self, beams: Reals, places: Reals, widths: Reals | float) -> Reals:
        if not self._has_twins:
            return super().responses(beams, places, widths)
        both = super().responses(np.concatenate((beams, -beams)), places, widths)
        return np.maximum(both[: len(beams)], both[len(beams) :])

    def locate(self, beams: Reals, excess: Reals) -> tuple[Reals, Reals]:
        """By a matched filter for one wave: for its own amplitude, and for its beating with a direct path."""
        patterns = (self._values - self._values.mean()).astype(np.complex64)[self.states(beams)]
        each = [_slopes(axis, 2) for axis in self._axes]
        up, across = (
            np.exp(1j * np.outer(*one)).astype(np.complex64) for one in zip(self._axes, each, strict=True)
        )
        slopes, excess, best = self._directions(each), excess.astype(np.float32), []
        for curvature in _CURVATURES:
            bent = patterns * np.exp(1j * curvature * self._phases[2]).astype(np.complex64)
            responses = (
                (bent.reshape(-1, len(across)) @ across).reshape(len(beams), len(up), -1).swapaxes(1, 2)
            )
            responses = (responses.reshape(-1, len(up)) @ up).reshape(len(beams), -1)
            scores = _correlations(excess, responses.real) ** 2 + _correlations(excess, responses.imag) ** 2
            scores += np.maximum(_correlations(excess, np.abs(responses)), 0) ** 2
            places = slopes[scores.argmax(1)] * self._sizes + [0, 0, curvature]
            best.append(np.column_stack((scores.max(1), places)))
        found = np.array(best)
        found = found[found[..., 0].argmax(0), np.arange(len(excess))]
        return found[:, 1:], found[:, 0]

    @staticmethod
    def _directions(slopes: list[Reals]) -> Reals:
        """K×3, from the slopes up and across."""
        return _grid([*slopes[::-1], np.zeros(1)])


def _slopes(axis: Reals, oversampling: int) -> Reals:
    """In radians a pitch: so many for each beam of elements at these places."""
    return 2 * np.pi * np.fft.fftfreq(oversampling * round(np.ptp(axis) + 1))


def _grid(axes: list[Reals]) -> Reals:
    """All K×D combinations."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def _correlations(excess: Reals, features: Reals | Complexes) -> Reals:
    centred = features - features.mean(0)
    return excess @ centred / (np.linalg.norm(centred, axis=0) + 1e-12)
