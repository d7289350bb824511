"""The covariance of a link's error at one moment."""

from typing import NamedTuple

import numpy as np

from starris.estimation.patterns.patterns import adjustable, controls
from starris.estimation.process.spectrum import Chosen
from starris.model.arrays import Array, Complexes, Integers, Reals
from starris.model.problem import Problem


class ReferencePatterns:
    """The patterns for which errors are stated: each control varies on its own, about a mean pattern."""

    def __init__(self, surface: Problem, plane: int, samples: Complexes) -> None:
        """From T×M patterns of this plane."""
        free, first, control = controls(surface, ~adjustable(surface)[plane])
        self.mean = samples.mean(0)
        if len(free):
            self.mean[free] = self.mean[free].mean()
        self.energy = float(np.mean(np.abs(samples) ** 2)) * surface.elements
        self.variance = float(np.mean(np.abs(samples - self.mean)[:, free] ** 2)) if len(free) else 0.0
        self.free, order = len(free), np.argsort(control, kind="stable")
        self._members: Integers | None = None if len(first) == surface.elements else free[order]
        self._starts = np.searchsorted(control[order], np.arange(len(first)))

    def by_control(self, cascades: Complexes) -> Complexes:
        """N×M to N×G."""
        if self._members is None or not self.free:
            return cascades[:, : self.free]
        return np.add.reduceat(cascades.take(self._members, 1), self._starts, 1)


class Posterior(NamedTuple):
    """Powers are means over the delays, in the process's own unit."""

    waves: Chosen
    direct_power: float
    diffuse_power: float
    direct_covariance: Complexes
    """T: of the direct path now with each reading."""
    cascade_covariance: Complexes
    """T×M."""
    precision: Complexes
    """T×T."""

    def errors(self, reference: ReferencePatterns) -> Reals:
        """The error variance under the mean pattern, and what a typical pattern adds to it."""
        powers, shapes = self.waves.powers, self.waves.shapes
        prior = self.direct_power + powers @ _squared(shapes @ reference.mean)
        prior += self.diffuse_power * _squared(reference.mean).sum()
        centre = prior - self._explained(self.direct_covariance + self.cascade_covariance @ reference.mean)
        prior = powers @ _squared(reference.by_control(shapes)).sum(1) + self.diffuse_power * reference.free
        varying = prior - self._explained(reference.by_control(self.cascade_covariance))
        return np.maximum([centre, varying * reference.variance], 0)

    def uncertain(self, draws: Complexes) -> Complexes:
        """N×M white draws times the covariance of the cascade's error: cascades like those least known."""
        waves = self.waves
        prior = ((draws @ waves.shapes.conj().T) * waves.powers) @ waves.shapes + self.diffuse_power * draws
        return prior - (draws @ self.cascade_covariance.conj().T) @ self.precision.T @ self.cascade_covariance

    def _explained(self, covariance: Complexes) -> float:
        return float(np.vdot(covariance, self.precision.T @ covariance).real)


def _squared(values: Array) -> Reals:
    return values.real**2 + values.imag**2
