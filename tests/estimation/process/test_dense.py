"""The process against a plain one, which writes out the covariance of every path with every reading."""

import numpy as np
import pytest

from benches import gaussian
from starris.estimation.band import Band
from starris.estimation.patterns.patterns import describe_surface
from starris.estimation.prediction import doppler
from starris.estimation.process.fit import Fit, Powers
from starris.estimation.process.motion import EDGES, Motion, mixed, mixer
from starris.estimation.process.posterior import Posterior, ReferencePatterns
from starris.estimation.process.readings import Readings
from starris.estimation.process.spectrum import AngularSpectrum
from starris.estimation.process.window import Window
from starris.estimation.waves import Waves
from starris.hardware import Panel

ELEMENTS, COUNT, ANTENNAS, LOST, PERIOD_S = 12, 14, 2, 5, 0.01
NOW_S = 0.0625


class Dense:
    """One delay of a link. Its unknowns are the direct path and the M cascades, at any time."""

    def __init__(self, fit, times_s, delay):
        waves, (spectra, scales, misfit, _) = fit.waves, fit.powers
        through = (waves.shapes.T * waves.powers) @ waves.shapes.conj() + waves.rest * np.eye(ELEMENTS)
        self.parts = np.zeros((3, 1 + ELEMENTS, 1 + ELEMENTS), complex)
        self.parts[0, 0, 0], self.parts[1, 1:, 1:], self.parts[2, 1:, 1:] = 1, through, np.eye(ELEMENTS)
        self.parts, self.spectra = scales[delay] * self.parts, spectra
        self.kept = kept = np.arange(COUNT) != LOST
        self.rows, self.times_s = np.c_[np.ones(COUNT), fit.patterns][kept], times_s[kept]
        self.readings = fit.readings.values[kept, delay]
        self.covariance = np.array(
            [row @ self.with_readings(time_s) for row, time_s in zip(self.rows, self.times_s, strict=True)]
        ) + np.diag(fit.readings.noise[kept] + misfit * scales[delay])

    def prior(self, lag_s):
        shapes = doppler.correlations(np.array([lag_s / PERIOD_S]), EDGES)[:, 0]
        return np.tensordot(self.spectra @ shapes, self.parts, 1)

    def with_readings(self, time_s):
        pairs = zip(self.rows, self.times_s, strict=True)
        return np.array([self.prior(time_s - then_s) @ row.conj() for row, then_s in pairs]).T

    def posterior(self, time_s):
        gain = self.with_readings(time_s) @ np.linalg.inv(self.covariance)
        return gain @ self.readings, self.prior(0) - gain @ self.with_readings(time_s).conj().T

    def log_likelihood(self):
        misfit = np.vdot(self.readings, np.linalg.solve(self.covariance, self.readings)).real
        return -misfit - ANTENNAS * np.linalg.slogdet(self.covariance)[1]


@pytest.fixture(params=[1, 3], ids=["one carrier", "three subcarriers"])
def case(request):
    delays, rng, motion = request.param, np.random.default_rng(0), Motion(PERIOD_S)
    times_s = np.sort(np.append(0, rng.integers(80, size=COUNT - 1))) * PERIOD_S / 16
    window = Window(motion, {0: gaussian(rng, COUNT, ELEMENTS)}, np.array(motion.ticks(times_s)), COUNT)
    readings = Readings(Band(delays if delays > 1 else None), ANTENNAS)
    arrived = np.arange(COUNT) != LOST
    readings.add(gaussian(rng, COUNT, delays, ANTENNAS) * arrived[:, None, None], arrived, 1.0, COUNT)
    readings.noise[:] = rng.uniform(0.1, 0.3, COUNT)
    angles = AngularSpectrum(Waves(Panel(3, 4)))
    angles.powers, angles.focus = rng.random(48) ** 8, rng.normal(size=len(angles.focus))
    spectra = rng.random((3, len(motion.first_spectrum))) ** 4
    spectra[1] /= spectra[1].sum()
    powers = Powers(spectra, rng.uniform(0.5, 2, delays), 0.05, None)
    fit = Fit(window, 0, readings, powers, angles.strongest(6, window.patterns[0]))
    with_now = mixed(motion.shapes(np.array(motion.ticks([NOW_S])), window.ticks), mixer(spectra))
    return fit, with_now, [Dense(fit, times_s, delay) for delay in range(delays)], times_s


def test_the_mean_is_the_posterior_mean(case):
    fit, with_now, delays, _ = case
    for delay, dense in enumerate(delays):
        weights = fit.powers.scales[delay] * fit.precision.weights[:, delay].T
        fit.paths(with_now[:, None] * weights, paths := np.empty((ANTENNAS, 1 + ELEMENTS), complex))
        assert pytest.approx(dense.posterior(NOW_S)[0]) == paths.T


def test_errors_and_probes_follow_the_posterior_covariance(case):
    fit, with_now, delays, _ = case
    covariance = sum(one.posterior(NOW_S)[1] for one in delays) / fit.powers.scales.sum()
    rng, posterior = np.random.default_rng(1), Posterior(fit, with_now)
    typical = ReferencePatterns(describe_surface(ELEMENTS, {}), 0, 0.3 + gaussian(rng, 32, ELEMENTS))
    mean = np.append(1, typical.mean)
    expected = [(mean @ covariance @ mean.conj()).real, typical.variance * covariance[1:, 1:].trace().real]
    assert posterior.errors(typical) == pytest.approx(expected)
    draws = gaussian(rng, 3, ELEMENTS)
    assert posterior.uncertain(draws) == pytest.approx(draws @ covariance[1:, 1:].T)


def test_errors_vary_with_groups_of_elements(case):
    fit, with_now, delays, _ = case
    covariance = sum(one.posterior(NOW_S)[1] for one in delays)[1:, 1:] / fit.powers.scales.sum()
    group = np.arange(ELEMENTS) // 3
    surface = describe_surface(ELEMENTS, {"group": group})
    typical = ReferencePatterns(surface, 0, gaussian(np.random.default_rng(1), 32, ELEMENTS))
    expected = typical.variance * covariance[group[:, None] == group].sum().real
    assert Posterior(fit, with_now).errors(typical)[1] == pytest.approx(expected)


def test_a_held_out_reading_is_what_the_others_predict(case):
    fit, _, delays, _ = case
    for delay, dense in enumerate(delays):
        expected = dense.covariance[-1, :-1] @ np.linalg.solve(
            dense.covariance[:-1, :-1], dense.readings[:-1]
        )
        assert fit.held_out(COUNT - 1)[delay] == pytest.approx(expected)


def test_the_slope_along_a_shape_of_motion_is_that_of_the_likelihood(case):
    fit, _, delays, times_s = case
    if len(delays) > 1:  # several delays are weighted, and give no plain slope
        return
    found, expected = fit.window.lags.traces(np.array(fit.slopes()[0]), fit.parts)
    for part, shape in ((0, 3), (1, 50), (2, -2)):
        spectra = fit.powers.spectra.copy()
        spectra[part, shape] += 1e-6
        moved = Fit(fit.window, 0, fit.readings, fit.powers._replace(spectra=spectra), fit.waves)
        change = Dense(moved, times_s, 0).log_likelihood() - delays[0].log_likelihood()
        slope = ANTENNAS * (found - expected)[part, shape]
        assert slope == pytest.approx(change / 1e-6, rel=1e-3)


def test_a_fit_that_is_extended_is_the_fit_of_all_its_readings(case):
    fit, rng = case[0], np.random.default_rng(2)
    window = fit.window.successor(
        gaussian(rng, 3, 2, ELEMENTS), fit.window.ticks[-1] + np.array([9, 11, 14]), COUNT
    )
    fit.readings.add(gaussian(rng, 3, *fit.readings.values.shape[1:]), [True] * 3, 1.0, COUNT)
    patterns = window.patterns[0]
    waves = fit.waves._replace(responses=patterns @ fit.waves.shapes.T)
    afresh = Fit(
        Window(window.motion, {0: patterns}, window.ticks, COUNT), 0, fit.readings, fit.powers, waves
    )
    extended = Fit(window, 0, fit.readings, fit.powers, waves, fit)
    assert extended.precision.weights == pytest.approx(afresh.precision.weights)
