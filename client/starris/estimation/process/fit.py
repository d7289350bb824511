"""A link's readings under one set of powers: their covariance, and all that follows from it."""

import functools
from typing import NamedTuple

import numpy as np

from starris.estimation.process.precision import Precision
from starris.estimation.process.readings import Readings
from starris.estimation.process.slopes import Slopes
from starris.estimation.process.spectrum import Chosen
from starris.estimation.process.window import Window, bordered, product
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
    def __init__(
        self,
        window: Window,
        plane: int,
        readings: Readings,
        powers: Powers,
        waves: Chosen,
        earlier: "Fit | None" = None,
    ) -> None:
        """An `earlier` fit had the same powers and waves, and all readings but the new."""
        self.window, self.readings, self.powers, self.waves = window, readings, powers, waves
        self.patterns, self.overlaps = window.patterns[plane], window.overlaps[plane]
        self.total_scale = sum(powers.scales.tolist())
        if earlier is None:
            self._kernel = _kernel(self.correlations, *self.parts[1:])
        else:
            new = window.new
            in_time = (window.new_correlations @ powers.spectra.T).T.reshape(3, new, -1)
            self._kernel = bordered(
                earlier._kernel, _kernel(in_time, self._through(new), self.overlaps[-new:])
            )
        self.weigh()

    def weigh(self) -> None:
        """Works out the precision and the weights of the readings as they are now."""
        readings, powers, kernel = self.readings, self.powers, self._kernel.copy()
        diagonal = kernel.reshape(-1)[:: len(kernel) + 1]
        diagonal[:] = (1 + ROUNDING) * diagonal.real + (powers.misfit + readings.extra_variance)
        self.noise = np.where(readings.arrived, powers.noise or readings.noise, np.inf)
        self.precision = Precision(kernel, powers.scales, self.noise, readings.values)

    @functools.cached_property
    def parts(self) -> list[Complexes]:
        """The T×T covariance of each part in space."""
        return [np.ones_like(self.overlaps), self._through(len(self.window)), self.overlaps]

    @functools.cached_property
    def correlations(self) -> Complexes:
        """3×T×T, in time."""
        return self.window.lags.correlations(self.powers.spectra)

    def release(self) -> None:
        """Frees what can be worked out again. Only rounds of learning need it."""
        for name in ("parts", "correlations"):
            vars(self).pop(name, None)

    def paths(self, in_time: Complexes, weights: Complexes) -> tuple[Complexes, Complexes]:
        """C direct paths and C×M cascades, from C×T weights and each part's correlations with the readings.

        Those are 3×1×T, or 3×C×T for a moment of each column's own.
        """
        waves, (direct, through, diffuse) = self.waves, (in_time * weights).conj()
        amplitudes = (through @ waves.responses).conj() * waves.powers
        cascades = product(diffuse + waves.rest * through, self.patterns)
        np.conjugate(cascades, cascades)
        cascades += product(amplitudes, waves.shapes)
        return direct.sum(1).conj(), cascades

    def _through(self, last: int) -> Complexes:
        """The waves' covariance between the last so many readings and all."""
        waves = self.waves
        through = (waves.responses[-last:] * waves.powers) @ waves.responses.conj().T
        return through + waves.rest * self.overlaps[-last:]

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
        inverse, weights = self.strongest_delay(rows)
        covariance = np.linalg.inv(inverse) if len(rows) > 1 else 1 / inverse
        misses = covariance @ weights
        return (misses.real**2 + misses.imag**2).sum(1) / (misses.shape[1] * covariance.diagonal().real)

    def beside_prediction(self, rows: Integers) -> tuple[Complexes, Complexes]:
        """n×N each, in the strongest delay: these readings, and what the others predict of them."""
        delay, (inverse, weights) = int(self.powers.scales.argmax()), self.strongest_delay(rows)
        read = self.readings.values[rows, delay]
        return read, read - self.powers.scales[delay] ** 0.5 * np.linalg.solve(inverse, weights)

    def log_density(self) -> float:
        """The mean over the readings, each given the others, in the strongest delay."""
        delay, rows = int(self.powers.scales.argmax()), self.readings.arrived
        precision, weights = self.precision.diagonal[rows, delay], self.precision.weights[rows, delay]
        return float(np.mean(np.log(precision) - np.mean(np.abs(weights) ** 2, 1) / precision))

    def strongest_delay(self, rows: Integers | None = None) -> tuple[Complexes, Complexes]:
        """Its T×T precision and T×N weights, or those of these rows, as if its scale were 1."""
        scales = self.powers.scales
        delay, shares = int(scales.argmax()), np.zeros(len(scales))
        shares[delay] = scales[delay]
        weights = self.precision.weights[slice(None) if rows is None else rows, delay]
        return self.precision.mixed(shares, rows), shares[delay] ** 0.5 * weights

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

    def fresh(self, tick: int, correlation: float) -> int:
        """How many readings the diffuse part is then so correlated with, if it outweighs the waves."""
        diffuse, window = self.powers.spectra[DIFFUSE], self.window
        if (total := diffuse.sum()) < self.waves.powers.sum():
            return 0
        with_now = window.motion.correlations(np.array([tick]), window.ticks)
        return int(np.count_nonzero(np.abs(with_now @ diffuse) > correlation * total))


def _kernel(in_time: Complexes, through: Complexes, overlaps: Complexes) -> Complexes:
    return in_time[DIRECT] + in_time[WAVES] * through + in_time[DIFFUSE] * overlaps
