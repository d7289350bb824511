"""The process's algebra, against the textbook's."""

import pickle

import numpy as np
import pytest

from benches import gaussian, wave
from starris.estimation.prediction import doppler
from starris.estimation.process.motion import EDGES, SPAN, TICKS, Motion, mixed, mixer
from starris.estimation.process.precision import Precision
from starris.estimation.process.slopes import Slopes
from starris.estimation.process.window import Window
from starris.estimation.waves import Waves
from starris.hardware import Panel


@pytest.mark.parametrize("scales", [[2.0], [3.0, 0.5, 1e-3]])
def test_precision_is_the_inverse_of_each_delays_covariance_without_the_lost(scales):
    rng = np.random.default_rng(0)
    root, readings = gaussian(rng, 7, 4), gaussian(rng, 7, len(scales), 2)
    kernel, noise = root @ root.conj().T, rng.uniform(0.1, 1, 7)
    noise[3], kept = np.inf, np.arange(7) != 3
    precision = Precision(kernel.copy(), np.array(scales), noise, readings)
    for delay, scale in enumerate(scales):
        inverse = np.zeros((7, 7), complex)
        inverse[np.ix_(kept, kept)] = np.linalg.inv(scale * kernel[kept][:, kept] + np.diag(noise[kept]))
        assert precision.weights[:, delay] == pytest.approx(inverse @ readings[:, delay])
        assert precision.mixed(np.eye(len(scales))[delay]) == pytest.approx(inverse)
        assert precision.diagonal[:, delay] == pytest.approx(inverse.diagonal().real)
        assert precision.freedom[delay] == pytest.approx(np.trace(scale * kernel @ inverse).real)


def test_traces_over_lags_are_those_of_the_full_matrices():
    rng, motion = np.random.default_rng(1), Motion(0.01)
    ticks = np.array(motion.ticks(np.sort([0, 0, *rng.uniform(0, 0.2, 9)])))
    lags = motion.lags(ticks)
    matrix, part = (root @ root.conj().T for root in gaussian(rng, 2, 11, 11))
    shapes = lags.correlations(mixer(np.eye(len(motion.first_spectrum))))
    assert shapes == pytest.approx(doppler.correlations(np.subtract.outer(ticks, ticks) / TICKS, EDGES))
    expected = [np.trace(matrix @ (part * shape)).real for shape in shapes]
    assert lags.traces(matrix[None], part[None])[0, 0] == pytest.approx(expected)
    assert np.linalg.eigvalsh(shapes).min() > -1e-12


@pytest.mark.parametrize("moments", [[700, 703, 900], [-40, 5], [SPAN - 5, SPAN + 300]])
def test_a_moment_is_correlated_with_readings_before_and_after_it_but_not_past_the_span(moments):
    motion, ticks = Motion(0.01), np.array([0, 3, 290, 701])
    spectra, lags = np.random.default_rng(1).random((2, 99)), np.subtract.outer(moments, ticks).ravel()
    expected = spectra @ doppler.correlations(lags / TICKS, EDGES) * (lags <= SPAN)
    assert mixed(motion.shapes(np.array(moments), ticks), mixer(spectra)) == pytest.approx(expected)


def test_a_window_holds_its_last_patterns_however_many_come_at_a_time():
    rng, window = np.random.default_rng(6), Window(Motion(0.01), {1: np.zeros((0, 5))}, np.zeros(0, int), 0)
    patterns, end = gaussian(rng, 400, 2, 5), 0
    for count in [30, *rng.integers(1, 9, 50), 45, 2]:
        window = pickle.loads(pickle.dumps(window)) if count == 4 else window
        window = window.successor(patterns[end : end + count], range(end, end := end + count), 40)
        expected = patterns[max(end - 40, 0) : end, 1]
        assert np.array_equal(window.patterns[1], expected)
        assert window.overlaps[1] == pytest.approx(expected @ expected.conj().T)


def test_a_spectrum_keeps_its_power_as_it_ages():
    motion = Motion(0.01)
    spectra = np.random.default_rng(2).random((3, len(motion.first_spectrum)))
    assert motion.aged(spectra).sum(1) == pytest.approx(spectra.sum(1))


@pytest.mark.parametrize("shape", [(4, 6), (1, 9), (5, 1)])
def test_waves_are_an_oversampled_dft_with_a_curved_front(shape):
    waves, patterns = Waves(Panel(*shape)), gaussian(np.random.default_rng(3), 3, shape[0] * shape[1])
    focus = waves.trial_focuses[2]
    shapes = waves.shapes(np.arange(waves.count), focus)
    assert waves.responses(patterns, focus) == pytest.approx(patterns @ shapes.T, abs=1e-4)
    matrix, responses = gaussian(np.random.default_rng(4), 3, 3), patterns @ shapes.T
    expected = (responses.conj() * (matrix @ responses)).sum(0)
    assert waves.quadratic_forms(matrix, patterns, focus) == pytest.approx(expected, abs=1e-3)
    up, across = divmod(waves.count - 1, waves.grid[1])
    own = wave(*shape, up / waves.grid[0], across / waves.grid[1], 1.5)
    assert abs(np.vdot(own, shapes[-1])) == pytest.approx(len(own))


@pytest.mark.parametrize("shape", [(30, 24), (1, 9)])
def test_sums_along_the_terms_of_a_focus_are_those_over_all_elements(shape):
    waves = Waves(Panel(*shape), is_near=True)
    fields = gaussian(np.random.default_rng(4), 3, shape[0] * shape[1])
    assert waves.along_bends(fields) == pytest.approx(fields @ waves.bends.T)


def test_overlaps_in_single_precision_stay_positive_when_patterns_repeat():
    patterns = np.exp(2j * np.pi * np.random.default_rng(5).random((2, 2, 4096)))
    window = Window(Motion(0.01), {0: patterns[:0, 0]}, np.zeros(0, np.int64), 0)
    for count in (1, 2, 7, 1, 20, 3):
        window = window.successor(patterns[np.arange(count) % 2], np.zeros(count, np.int64), 40)
    assert window.patterns[0].dtype == np.complex64
    assert np.linalg.eigvalsh(window.overlaps[0]).min() > 0


def test_the_images_of_slopes_carry_their_strong_modes():
    rng = np.random.default_rng(6)
    weights, patterns = gaussian(rng, 50, 3) * [3, 2, 0.01], gaussian(rng, 50, 20)
    images = Slopes(weights @ weights.conj().T, np.eye(50)).images(patterns, 4, 0.1)
    exact = weights.conj().T @ patterns
    assert len(images) == 2
    assert (np.abs(images) ** 2).sum(0) == pytest.approx((np.abs(exact) ** 2).sum(0), rel=1e-3)
