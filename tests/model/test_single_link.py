import itertools

import numpy as np
import pytest

from starris.model.single_link import LinkBand, band_states, strongest_phase, strongest_states
from starris.model.states import phase_grid

TABLES = {
    "one bit": np.array([1, -1]),
    "on and off": np.array([0, 0.9j]),
    "two bits": phase_grid(2),
    "on a line": np.array([-1, 0.2, 1, 1]) * np.exp(0.3j),
    "a varactor": np.exp(1j * np.linspace(0, 3, 4)) * [1, 0.3, 0.7, 0.9],
    "faint": 1e-9 * phase_grid(2),
    "one state": np.array([0.5j]),
}
each_table = pytest.mark.parametrize("values", TABLES.values(), ids=TABLES)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def every_pattern(values, elements):
    return np.array(list(itertools.product(values, repeat=elements)))


@each_table
@pytest.mark.parametrize("direct_gain", [0, 1, 30])
def test_no_pattern_is_stronger(values, direct_gain):
    rng, patterns = np.random.default_rng(0), every_pattern(values, 6)
    for draw in range(30):
        direct, cascade = direct_gain * abs(values).max() * gaussian(rng), gaussian(rng, 6)
        cascade = cascade.round() if draw % 2 else cascade  # with equal angles, and zeros
        found = direct + cascade @ values[strongest_states(direct, cascade, values)]
        assert abs(found) == pytest.approx(abs(direct + patterns @ cascade).max(), rel=1e-9, abs=0)


def test_a_large_table_loses_next_to_nothing_by_its_outline():
    rng, values = np.random.default_rng(1), np.exp(1j * np.linspace(0, 4, 300)) * np.linspace(1, 0.4, 300)
    for _ in range(10):
        direct, cascade = 3 * gaussian(rng), gaussian(rng, 20)
        turned = np.outer(cascade, values) * np.exp(-1j * strongest_phase(direct, cascade, values))
        found, best = (
            abs(direct + cascade @ values[states])
            for states in (turned.real.argmax(1), strongest_states(direct, cascade, values))
        )
        assert 20 * np.log10(found / best) > -0.05


@each_table
def test_a_flat_band_gets_the_exact_answer(values):
    rng = np.random.default_rng(2)
    direct, cascade = abs(values).max() * gaussian(rng, 1, 1), gaussian(rng, 1, 1, 40)
    link = LinkBand(direct, cascade, np.ones(8), np.ones((8, 1)))
    exact = strongest_states(direct.item(), cascade.ravel(), values)
    np.testing.assert_array_equal(band_states(link, values, np.zeros((1, 40))), exact)


@pytest.mark.parametrize("antennas", [1, 3])
def test_a_band_comes_near_its_best_as_taps_or_as_subcarriers(antennas):
    rng, values, shares = np.random.default_rng(3), TABLES["one bit"], []
    transform, snr = np.fft.fft(np.eye(16))[:, :3] * [1, 0.5, 0.3], np.linspace(0, 2, 16)
    for _ in range(10):
        direct, cascade = gaussian(rng, 3, antennas), gaussian(rng, 3, antennas, 8)
        as_taps, starts = LinkBand(direct, cascade, snr, transform), gaussian(rng, 4, 8)
        link = LinkBand(transform @ direct, np.tensordot(transform, cascade, 1), snr)
        rate, from_taps = (
            link.receive(values[band_states(one, values, starts)])[0] for one in (link, as_taps)
        )
        assert from_taps == pytest.approx(rate)
        shares.append(rate / max(link.receive(pattern)[0] for pattern in every_pattern(values, 8)))
    assert np.mean(shares) > 0.98
