"""What a wave that crosses the panel adds to the paths, and which single waves explain readings best."""

from typing import NamedTuple

import numpy as np

from starris.estimation.waves import Waves
from starris.model.arrays import Array, Complexes, Integers, Reals

_SHORTLIST = 48
"""Waves that are fitted properly, by each of two rough scores."""
_PROJECTIONS = 8
"""Rounds of guessing the readings' phases and fitting a wave to them."""
_UNEXPLAINED = 0.2
"""The share of the power that a lone wave usually leaves to the others."""
_DIRECT_COST = 2.5
"""Nats that the two numbers of a direct path must earn."""
_CURVATURE_COST = 0.15
"""Nats for a squared standard deviation. A Gaussian's 0.5 is too harsh on radios near the panel."""
_TINY = 1e-12


class Wave(NamedTuple):
    shape: Complexes
    """M, of magnitude 1."""
    focus: Reals
    """5: the curvature that `shape` has, as in `Waves`."""
    strength: float
    """The prior variance of each part of its weight."""


class LoneWave(NamedTuple):
    """A fit of the readings by one wave and a direct path."""

    wave: Wave
    weight: complex
    direct: complex


class Layout:
    """Ties the 1 + G paths to the panel. `centre` is the G coefficients that were taken off the features."""

    def __init__(self, waves: Waves, free: Integers, control: Integers, centre: Array) -> None:
        self.waves = waves
        sizes = np.bincount(control)
        self._free, self._control, self._roots = free, control, np.sqrt(sizes)
        self._offset = centre * self._roots
        self._by_control, self._starts = free[np.argsort(control, kind="stable")], np.cumsum(sizes) - sizes

    def paths(self, shapes: Complexes) -> Complexes:
        """(1 + G)×S, for cascades of S×M shapes."""
        paths: Array = shapes.take(self._by_control, 1)
        if len(self._starts) < len(self._free):
            paths = np.add.reduceat(paths, self._starts, 1) / self._roots
        return np.vstack((paths @ self._offset, paths.T))

    def responses(self, features: Complexes, focuses: Reals) -> list[Complexes]:
        """For each of F focuses, T×K: what T rows of features read of its K waves. So FK columns in all."""
        controls = (features[:, 1:] + features[:, :1] * self._offset) / self._roots
        patterns = np.zeros((len(features), self.waves.bends.shape[1]), np.complex64)
        patterns[:, self._free] = controls.astype(np.complex64).take(self._control, 1)
        return [self.waves.responses(patterns, focus) for focus in focuses]

    def curvature_costs(self, focuses: Reals) -> Reals:
        """FK: the nats by which each column of `responses` is less likely than a plane wave."""
        return _CURVATURE_COST * ((focuses / self.waves.spread) ** 2).sum(1).repeat(self.waves.count)

    def wave(self, index: int, focuses: Reals, strength: float) -> Wave:
        """The wave of that column of `responses`."""
        return Wave(self.shapes(np.array([index]), focuses)[0], focuses[index // self.waves.count], strength)

    def shapes(self, indices: Integers, focuses: Reals) -> Complexes:
        """S×M: those of S columns of `responses`."""
        focus, directions = np.divmod(indices, self.waves.count)
        planes = self.waves.shapes(directions, 0 * focuses[0])
        return planes * np.exp(1j * (focuses @ self.waves.bends))[focus]

    def shortlist(self, features: Complexes, amplitudes: Reals) -> tuple[Integers, Complexes]:
        """The S columns of `responses` under the trial focuses that are worth a fit, and those, T×S."""
        seen = self.responses(features, self.waves.trial_focuses)
        moves = (amplitudes - amplitudes.mean()).astype(np.float32)
        scores = np.hstack([_rough_scores(block, moves) for block in seen])
        listed = np.union1d(*(largest(score, _SHORTLIST) for score in scores))

        columns = [
            seen[focus][:, direction]
            for focus, direction in zip(*np.divmod(listed, self.waves.count), strict=True)
        ]
        return listed, np.array(columns, complex).T

    def lone_waves(self, features: Complexes, amplitudes: Reals, count: int) -> list[LoneWave]:
        """The best few fits, best first. Unlike a belief, these need no earlier guess at the phases."""
        focuses = self.waves.trial_focuses
        listed, seen = self.shortlist(features, amplitudes)
        directs, weights, costs = _fit_each(seen, amplitudes)
        costs += self.curvature_costs(focuses)[listed]
        found: list[LoneWave] = []
        for best in np.argsort(costs):
            wave = self.wave(listed[best], focuses, abs(weights[best]) ** 2 / 2)
            if wave.strength > 0 and not any(self.are_alike(wave, other.wave) for other in found):
                found.append(LoneWave(wave, weights[best], directs[best]))
            if len(found) == count:
                break
        return found

    def are_alike(self, first: Wave, second: Wave) -> bool:
        """Whether they are within a beamwidth of each other, as far as the controls can tell."""
        one, other = self.paths(np.array([first.shape, second.shape]))[1:].T
        return bool(2 * abs(np.vdot(one, other)) ** 2 > np.vdot(one, one).real * np.vdot(other, other).real)


def largest(scores: Array, count: int) -> Integers:
    """The indices of so many of the largest, in no order."""
    return np.argpartition(-scores, min(count, len(scores)) - 1)[:count]


def _rough_scores(seen: Complexes, moves: Array) -> Reals:
    """2×K. Under a strong direct path the amplitude follows a wave's parts, and without one its magnitude."""
    magnitudes = np.abs(seen)
    with_direct = np.abs(moves @ seen) ** 2 / (np.einsum("tk,tk->k", magnitudes, magnitudes) + _TINY)
    magnitudes -= magnitudes.mean(0)
    without = moves @ magnitudes / np.sqrt(np.einsum("tk,tk->k", magnitudes, magnitudes) + _TINY)
    return np.array([with_direct, without])


def _fit_each(seen: Complexes, amplitudes: Reals) -> tuple[Complexes, Complexes, Reals]:
    """The direct path, the weight and the negative log-likelihood for each of T×K responses."""
    centre, read = seen.mean(0), amplitudes[:, None]
    moves = seen - centre
    inverse = moves.conj() / ((np.abs(moves) ** 2).sum(0) + _TINY)
    fields = read + 1e-3j * np.abs(seen)  # real ones would stay real
    for _ in range(_PROJECTIONS):
        weights = (inverse * fields).sum(0)
        directs = fields.mean(0) - weights * centre
        fitted = directs + weights * seen
        fields = read * fitted / (np.abs(fitted) + _TINY)

    powers = np.abs(seen) ** 2
    alone = np.sqrt(powers + _UNEXPLAINED * np.median(powers, 0))
    sizes = amplitudes @ alone / ((alone**2).sum(0) + _TINY)
    with_direct, without = (
        len(read) / 2 * np.log(((read - model) ** 2).mean(0) + _TINY)
        for model in (np.abs(fitted), sizes * alone)
    )
    has_direct = with_direct + _DIRECT_COST < without
    return (
        directs * has_direct,
        np.where(has_direct, weights, sizes),
        np.minimum(with_direct + _DIRECT_COST, without),
    )
