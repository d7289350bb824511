"""The covariance of a link's error at one moment."""

import numpy as np

from starris.estimation.patterns.patterns import adjustable, controls
from starris.estimation.process.fit import DIFFUSE, DIRECT, WAVES, Fit
from starris.estimation.process.window import product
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
        self.is_each_free = self._members is None
        """Whether each element is a control of its own."""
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
        self.fit, self._in_time = fit, in_time

    @property
    def cascade_power(self) -> float:
        """Of an element, before any reading."""
        return float(self.fit.waves.powers.sum()) + self.fit.totals.diffuse

    def errors(self, reference: ReferencePatterns) -> Reals:
        """The error variance under the mean pattern, and what a typical pattern adds to it."""
        fit, (_, powers, shapes, responses, _) = self.fit, self.fit.waves
        (through, diffuse), diffuse_power = self._in_cascade(), fit.totals.diffuse
        # The cascade's T×M covariance with the readings is `in_waves @ shapes + diffuse * patterns.conj()`.
        in_waves = through[:, None] * responses.conj() * powers
        precision, mean = fit.precision.mixed(fit.totals.shares).T, reference.mean[None]
        of_waves, of_patterns = product(mean, shapes.T)[0], product(mean.conj(), fit.patterns.T)[0].conj()
        prior = fit.powers.spectra[DIRECT].sum() + powers @ _squared(of_waves)
        prior += diffuse_power * np.vdot(mean, mean).real
        covariance = self._in_time[DIRECT] + in_waves @ of_waves + diffuse * of_patterns
        centre = prior - np.vdot(covariance, precision @ covariance).real
        # Its product with itself follows from those of the patterns and the waves, which are mostly known.
        shapes, overlaps = reference.by_control(shapes), fit.overlaps
        if not reference.is_each_free:
            patterns = reference.by_control(fit.patterns).astype(complex, copy=False)
            overlaps, responses = patterns @ patterns.conj().T, patterns @ shapes.T
        among_waves = shapes @ shapes.conj().T
        crossed = in_waves @ among_waves + 2 * diffuse[:, None] * responses.conj()
        explained = np.vdot(crossed, precision @ in_waves) + diffuse.conj() @ (precision * overlaps) @ diffuse
        prior = powers @ among_waves.diagonal().real + diffuse_power * reference.free
        varying = prior - explained.real
        return np.maximum([centre, varying * reference.variance], 0)

    def uncertain(self, draws: Complexes) -> Complexes:
        """n×M white draws times the covariance of the cascade's error: cascades like those least known."""
        fit, (through, diffuse) = self.fit, self._in_cascade()
        _, powers, shapes, responses, _ = fit.waves
        amplitudes = product(draws.conj(), shapes.T).conj() * powers
        read = through.conj() * (amplitudes @ responses.T) + diffuse.conj() * product(draws, fit.patterns.T)
        weights = fit.precision.times(fit.totals.shares, read)
        amplitudes -= ((weights * through).conj() @ responses).conj() * powers
        explained = product((weights * diffuse).conj(), fit.patterns).conj()
        return product(amplitudes, shapes) + fit.totals.diffuse * draws - explained

    def _in_cascade(self) -> tuple[Complexes, Complexes]:
        """The T correlations of the chosen waves, and of all the rest."""
        through = self._in_time[WAVES]
        return through, self._in_time[DIFFUSE] + self.fit.waves.rest * through


def _squared(values: Array) -> Reals:
    return values.real**2 + values.imag**2
