"""The covariance of a link's error at one moment."""

import numpy as np

from starris.estimation.patterns.patterns import adjustable, controls
from starris.estimation.process.fit import DIFFUSE, DIRECT, Fit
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


class Posterior:
    """Powers are means over the delays, in the process's own unit."""

    def __init__(self, fit: Fit, in_time: Complexes) -> None:
        """At the moment with which each part of the readings has these 3×T correlations."""
        self.fit, (self._direct, self._through, diffuse) = fit, in_time
        self._diffuse = diffuse + fit.waves.rest * self._through
        self._diffuse_power = float(fit.powers.spectra[DIFFUSE].sum()) + fit.waves.rest
        self._shares = fit.powers.scales**2 / fit.total_scale

    @property
    def cascade_power(self) -> float:
        """Of an element, before any reading."""
        return float(self.fit.waves.powers.sum()) + self._diffuse_power

    def errors(self, reference: ReferencePatterns) -> Reals:
        """The error variance under the mean pattern, and what a typical pattern adds to it."""
        fit, (_, powers, shapes, responses, _) = self.fit, self.fit.waves
        cascade = (self._through[:, None] * responses.conj() * powers) @ shapes
        cascade += self._diffuse[:, None] * fit.patterns.conj()  # T×M: its covariance with each reading
        precision = fit.precision.mixed(self._shares).T
        prior = fit.powers.spectra[DIRECT].sum() + powers @ _squared(shapes @ reference.mean)
        prior += self._diffuse_power * np.vdot(reference.mean, reference.mean).real
        covariance = self._direct + cascade @ reference.mean
        centre = prior - np.vdot(covariance, precision @ covariance).real
        prior = powers @ _squared(reference.by_control(shapes)).sum(1) + self._diffuse_power * reference.free
        covariance = reference.by_control(cascade)
        varying = prior - np.vdot(covariance, precision @ covariance).real
        return np.maximum([centre, varying * reference.variance], 0)

    def uncertain(self, draws: Complexes) -> Complexes:
        """n×M white draws times the covariance of the cascade's error: cascades like those least known."""
        patterns, (_, powers, shapes, responses, _) = self.fit.patterns, self.fit.waves
        amplitudes = (draws.conj() @ shapes.T).conj() * powers
        read = self._through.conj() * (amplitudes @ responses.T) + self._diffuse.conj() * (draws @ patterns.T)
        weights = self.fit.precision.times(self._shares, read)
        amplitudes -= ((weights * self._through).conj() @ responses).conj() * powers
        return (
            amplitudes @ shapes
            + self._diffuse_power * draws
            - ((weights * self._diffuse).conj() @ patterns).conj()
        )


def _squared(values: Array) -> Reals:
    return values.real**2 + values.imag**2
