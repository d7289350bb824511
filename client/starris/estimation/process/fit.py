"""A link's readings under one set of powers: their covariance, and all that follows from it."""

from typing import NamedTuple

import numpy as np

from starris.estimation.process.motion import mixed, mixer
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


class _Totals(NamedTuple):
    """What follows from the powers and the waves alone, and so stands from one round to the next."""

    mixer: Reals
    scale: float
    """Of all delays."""
    delay: int
    """The strongest."""
    strongest: Reals
    """D: its scale, and zeros."""
    shares: Reals
    """D: of each delay's precision in the covariance of the error."""
    diffuse: float
    """The power of the diffuse part, with the waves that were not chosen."""


def _totals(powers: Powers, waves: Chosen) -> _Totals:
    scales = powers.scales
    total, delay, strongest = sum(scales.tolist()), int(scales.argmax()), np.zeros(len(scales))
    strongest[delay], diffuse = scales[delay], float(powers.spectra[DIFFUSE].sum()) + waves.rest
    return _Totals(mixer(powers.spectra), total, delay, strongest, scales**2 / total, diffuse)


class Fit:
    totals: _Totals
    _kernel: Complexes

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
        self._plane, self.overlaps = plane, window.overlaps[plane]
        self._of_waves: Complexes | None = None
        self.totals = _totals(powers, waves) if earlier is None else earlier.totals
        self._kernel = self._whole() if earlier is None else bordered(earlier._kernel, self._new_rows())
        self.weigh()

    def _whole(self) -> Complexes:
        return self._rows(self.window.lags.correlations(self.totals.mixer))

    def _new_rows(self) -> Complexes:
        return self._rows(mixed(self.window.new_shapes, self.totals.mixer).reshape(3, self.window.new, -1))

    def _rows(self, in_time: Complexes) -> Complexes:
        """The last n rows of the kernel, from each part's n×T correlations in time."""
        last = in_time.shape[1]
        return (
            in_time[DIRECT] + in_time[WAVES] * self._through(last) + in_time[DIFFUSE] * self.overlaps[-last:]
        )

    def weigh(self) -> None:
        """Works out the precision and the weights of the readings as they are now."""
        readings, powers, kernel = self.readings, self.powers, self._kernel.copy()
        diagonal = kernel.reshape(-1)[:: len(kernel) + 1]
        diagonal[:] = (1 + ROUNDING) * diagonal.real + (powers.misfit + readings.extra_variance)
        self.noise = np.where(readings.arrived, powers.noise or readings.noise, np.inf)
        self.precision = Precision(kernel, powers.scales, self.noise, readings.values)

    @property
    def patterns(self) -> Complexes:
        """T×M, until the window has a successor."""
        return self.window.patterns[self._plane]

    @property
    def parts(self) -> list[Complexes]:
        """The T×T covariance of each part in space."""
        return [np.ones_like(self.overlaps), self._through(len(self.overlaps)), self.overlaps]

    @property
    def correlation(self) -> Complexes:
        """T×T: that of the waves in time."""
        if self._of_waves is None:
            self._of_waves = self.window.lags.correlations(self.totals.mixer[:, 2 * WAVES : 2 * WAVES + 2])[0]
        return self._of_waves

    def release(self) -> None:
        """Frees what can be worked out again. Only rounds of learning need it."""
        self._of_waves = None

    def paths(self, weighted: Complexes, out: Complexes) -> None:
        """Fills …×(1 + M) direct paths and cascades, from 3×C×T weights times each part's correlations.

        The leading axes of `out` have C entries in all. A band's paths are too large to copy there.
        """
        (_, powers, shapes, responses, rest), conjugates = self.waves, weighted.conj()
        through, cascades = conjugates[WAVES], out[..., 1:]
        out[..., 0] = weighted[DIRECT].sum(1).reshape(out.shape[:-1])
        diffuse = product(conjugates[DIFFUSE] + rest * through, self.patterns)
        np.conjugate(diffuse, diffuse)
        waves = product((through @ responses).conj() * powers, shapes)
        np.add(diffuse.reshape(cascades.shape), waves.reshape(cascades.shape), cascades)

    def _through(self, last: int) -> Complexes:
        """The waves' covariance between the last so many readings and all."""
        _, powers, _, responses, rest = self.waves
        return (responses[-last:] * powers) @ responses.conj().T + rest * self.overlaps[-last:]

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

    def surprises(self, rows: Integers | slice) -> list[float]:
        """How far these readings are from what the others predict, over the stated variance."""
        inverse, weights = self.strongest_delay(rows)
        covariance = np.linalg.inv(inverse)
        misses = covariance @ weights
        ratios: Complexes = (misses @ misses.conj().T).diagonal() / covariance.diagonal()
        return (ratios.real / misses.shape[1]).tolist()

    def beside_prediction(self, rows: Integers) -> tuple[Complexes, Complexes]:
        """n×N each, in the strongest delay: these readings, and what the others predict of them."""
        delay, (inverse, weights) = self.totals.delay, self.strongest_delay(rows)
        read = self.readings.values[rows, delay]
        return read, read - self.powers.scales[delay] ** 0.5 * np.linalg.solve(inverse, weights)

    def log_density(self) -> float:
        """The mean over the readings, each given the others, in the strongest delay."""
        delay, rows = self.totals.delay, self.readings.arrived
        precision, weights = self.precision.diagonal[rows, delay], self.precision.weights[rows, delay]
        return float(np.mean(np.log(precision) - np.mean(np.abs(weights) ** 2, 1) / precision))

    def strongest_delay(self, rows: Integers | slice = slice(None)) -> tuple[Complexes, Complexes]:
        """Its T×T precision and T×N weights, or those of these rows, as if its scale were 1."""
        delay, shares, precision = self.totals.delay, self.totals.strongest, self.precision
        return precision.mixed(shares, rows), shares.item(delay) ** 0.5 * precision.weights[rows, delay]

    def slopes(self) -> tuple[Slopes, float]:
        """Those of one column that is well above the noise, and how many independent columns there are.

        Each delay has a say in proportion to its power. The weak ones hold mostly echoes and leakage.
        """
        precision, shares = self.precision, self.powers.scales
        if len(shares) > 1:
            freedom = precision.freedom + ROUNDING
            shares = shares**2 * (freedom.max() / (shares @ freedom))
        weights = (precision.weights * np.sqrt(shares)[:, None]).reshape(len(self.window), -1)
        found = weights @ weights.conj().T / precision.weights.shape[2]
        columns = found.trace().real ** 2 / (np.vdot(found, found).real or np.inf)
        return Slopes(found, precision.mixed(shares)), columns

    def along_waves(self, slopes: Slopes) -> Slopes:
        """The slopes along terms that move as the waves do."""
        correlation = self.correlation.conj()
        return Slopes(slopes.found * correlation, slopes.expected * correlation)

    def moments(self) -> float:
        """At how many independent moments the readings show a wave."""
        arrived = self.readings.arrived
        return float(arrived.sum() ** 2 / (arrived @ np.abs(self.correlation) ** 2 @ arrived))

    def fresh(self, tick: int, correlation: float) -> int:
        """How many readings the diffuse part is then so correlated with, if it outweighs the waves."""
        diffuse, window = self.powers.spectra[DIFFUSE], self.window
        if (total := diffuse.sum()) < self.waves.powers.sum():
            return 0
        with_now = mixed(window.motion.shapes(np.array([tick]), window.ticks), self.totals.mixer)
        return int(np.count_nonzero(np.abs(with_now[DIFFUSE]) > correlation * total))
