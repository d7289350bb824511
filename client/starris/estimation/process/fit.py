"""A link's readings under one set of powers: their covariance, and all that follows from it."""

from typing import NamedTuple

import numpy as np

from starris.estimation.process.posterior import Posterior
from starris.estimation.process.precision import Precision
from starris.estimation.process.readings import Readings
from starris.estimation.process.spectrum import Chosen, Slopes
from starris.estimation.process.window import Window
from starris.model.arrays import Complexes, Integers, Reals

DIRECT, WAVES, DIFFUSE = range(3)
ROUNDING = 1e-11
"""The least noise that keeps a covariance sound, over the readings' power."""


class Powers(NamedTuple):
    """What is learnt of a link, but for its waves."""

    spectra: Reals
    """3×S: the power of each part in each shape of motion. That of the waves sums to 1."""
    scales: Reals
    """D: of each delay."""
    misfit: float
    """Of what the model leaves out, in a delay of unit scale."""
    noise: float | None
    """None where the readings come with their own."""


class Fit:
    parts: list[Complexes]
    """The T×T covariance of each part in space."""
    correlations: Complexes
    """3×T×T, in time."""

    def __init__(self, window: Window, plane: int, readings: Readings, powers: Powers, waves: Chosen) -> None:
        self.window, self.readings, self.powers, self.waves = window, readings, powers, waves
        self.patterns, overlaps = window.patterns[plane], window.overlaps(plane)
        through = (waves.responses * waves.powers) @ waves.responses.conj().T + waves.rest * overlaps
        self.parts = [np.ones_like(overlaps), through, overlaps]
        self.correlations = in_time = window.lags.correlations(powers.spectra)
        kernel = in_time[DIRECT] + in_time[WAVES] * through + in_time[DIFFUSE] * overlaps
        diagonal = (1 + ROUNDING) * kernel.diagonal().real + powers.misfit + readings.extra_variance
        np.fill_diagonal(kernel, diagonal)
        self.noise = np.where(readings.arrived, powers.noise or readings.noise, np.inf)
        self.precision = Precision(kernel, powers.scales, self.noise, readings.values)

    def paths(self, with_now: Complexes) -> Complexes:
        """(1 + M)×D×N: the direct path and the cascades, at the moment that has these T×S correlations."""
        waves, weights = self.waves, self.precision.weights
        scaled = (weights * self.powers.scales[:, None]).reshape(len(with_now), -1)
        direct, through, diffuse = (self.powers.spectra @ with_now.T)[..., None] * scaled
        amplitudes = waves.powers[:, None] * (waves.responses.T @ through.conj()).conj()
        rest = (self.patterns.T @ (diffuse + waves.rest * through).conj()).conj()
        paths = np.concatenate((direct.sum(0, keepdims=True), waves.shapes.T @ amplitudes + rest))
        return paths.reshape(len(paths), *weights.shape[1:])

    def posterior(self, with_now: Complexes) -> Posterior:
        """At such a moment."""
        waves, (spectra, scales, *_) = self.waves, self.powers
        direct, through, diffuse = spectra @ with_now.T
        cascade = (through[:, None] * waves.responses.conj() * waves.powers) @ waves.shapes
        cascade += (diffuse + waves.rest * through)[:, None] * self.patterns.conj()
        return Posterior(
            waves=waves,
            direct_power=spectra[DIRECT].sum(),
            diffuse_power=spectra[DIFFUSE].sum() + waves.rest,
            direct_covariance=direct,
            cascade_covariance=cascade,
            precision=self.precision.mixed(scales**2 / scales.sum()),
        )

    def held_out(self, row: int | Integers) -> Complexes:
        """D×N: a reading as all the others predict it. Or several, each on its own."""
        precision = self.precision
        return self.readings.values[row] - precision.weights[row] / (
            precision.diagonal[row, :, None] + 1e-300
        )

    def residual(self, row: int) -> Complexes:
        """D×N: what the fit leaves of a reading."""
        noise = self.noise[row] if self.readings.arrived[row] else 0
        return (noise + self.powers.misfit * self.powers.scales)[:, None] * self.precision.weights[row]

    def surprises(self, rows: Integers) -> Reals:
        """How far these readings are from what the others predict, over the stated variance."""
        inverse, weights = self.strongest_delay()
        covariance = np.linalg.inv(inverse[np.ix_(rows, rows)])
        return np.mean(np.abs(covariance @ weights[rows]) ** 2, 1) / covariance.diagonal().real

    def log_density(self) -> float:
        """The mean over the readings, each given the others, in the strongest delay."""
        delay, rows = int(self.powers.scales.argmax()), self.readings.arrived
        precision, weights = self.precision.diagonal[rows, delay], self.precision.weights[rows, delay]
        return float(np.mean(np.log(precision) - np.mean(np.abs(weights) ** 2, 1) / precision))

    def strongest_delay(self) -> tuple[Complexes, Complexes]:
        """Its T×T precision and T×N weights, as if its scale were 1."""
        scales = self.powers.scales
        delay = int(scales.argmax())
        inverse = self.precision.mixed(scales * (np.arange(len(scales)) == delay))
        return inverse, np.sqrt(scales[delay]) * self.precision.weights[:, delay]

    def slopes(self) -> tuple[Slopes, float]:
        """Those of one column that is well above the noise, and how many independent columns there are.

        Each delay has a say in proportion to its power. The weak ones hold mostly echoes and leakage.
        """
        precision, scales = self.precision, self.powers.scales
        shares = scales**2 * (precision.freedom.max() + ROUNDING) / (scales @ (precision.freedom + ROUNDING))
        weights = (precision.weights * np.sqrt(shares)[:, None]).reshape(len(self.window), -1)
        found = weights @ weights.conj().T / precision.weights.shape[2]
        columns = found.trace().real ** 2 / (np.vdot(found, found).real or np.inf)
        return Slopes(found, precision.mixed(shares)), columns

    def along_waves(self, slopes: Slopes) -> Slopes:
        """The slopes along terms that move as the waves do."""
        correlation = self.correlations[WAVES].conj()
        return Slopes(slopes.found * correlation, slopes.expected * correlation)

    def moments(self) -> float:
        """At how many independent moments the readings show a wave."""
        arrived = self.readings.arrived
        return float(arrived.sum() ** 2 / (arrived @ np.abs(self.correlations[WAVES]) ** 2 @ arrived))

    def fresh(self, with_now: Complexes, correlation: float) -> int:
        """How many readings the diffuse part is so correlated with, if it outweighs the waves."""
        diffuse = self.powers.spectra[DIFFUSE]
        if diffuse.sum() < self.waves.powers.sum():
            return 0
        return int(np.count_nonzero(np.abs(with_now @ diffuse) > correlation * diffuse.sum()))
