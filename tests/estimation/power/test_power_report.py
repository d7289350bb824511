"""A fit of power says whether the surface does anything, and where its error holds."""

import numpy as np
import pytest

from starris.estimation import fit_power
from starris.hardware import Panel


def draw(rng, elements, direct):
    return 1e-4 * np.concatenate(([direct], rng.normal(size=(elements, 2)) @ [1, 1j]))


def dbm(paths, states):
    return 20 * np.log10(abs(paths[0] + (1 - 2 * states) @ paths[1:]))


def fitted(fit):
    return np.concatenate((fit.problem.dl_direct[0], fit.problem.dl_cascade[0, :, 0]))


def greedy_log(rng, paths, count):
    kept, best, log = rng.integers(2, size=len(paths) - 1), -np.inf, []
    for step in range(count):
        tried = kept ^ (np.arange(len(kept)) == step % len(kept))
        log.append((tried, reading := dbm(paths, tried) + rng.normal(0, 0.2)))
        kept, best = (tried, reading) if reading > best else (kept, best)
    return map(np.array, zip(*log, strict=True))


@pytest.mark.parametrize(
    ("count", "visit", "panel"), [(48, 1, None), (12, 1, None), (24, 5, None), (14, 1, Panel(4, 4))]
)
def test_without_a_surface_no_gain_is_promised(count, visit, panel):
    rng = np.random.default_rng(count)
    states, readings = rng.integers(2, size=(count, 16)), rng.normal(-60, 1.5, count)
    fit = fit_power(states.repeat(visit, 0), readings.repeat(visit), panel=panel)
    assert not fit.has_effect
    assert fit.summary().startswith("User 0: no effect of the surface was seen")
    assert "no gain is promised" in fit.warnings[-1]
    assert 20 * np.log10(abs(fitted(fit)).sum()) == pytest.approx(readings.mean(), abs=0.1)


def test_an_effect_as_small_as_the_noise_is_seen():
    rng = np.random.default_rng(0)
    paths, states = draw(rng, 8, 50), rng.integers(2, size=(120, 8))
    fit = fit_power(states, dbm(paths, states) + rng.normal(0, dbm(paths, states).std(), 120))
    assert fit.summary().startswith("User 0: the surface changes the power")


def test_two_patterns_in_turn_show_an_effect_and_a_drift_between_them_does_not():
    rng, states = np.random.default_rng(0), np.tile([[0] * 4, [1] * 4], (15, 1))
    assert fit_power(states, 3.0 * states[:, 0] + rng.normal(-60, 0.3, 30)).has_effect
    assert not fit_power(np.sort(states, 0), np.linspace(-60, -57, 30)).has_effect


def test_one_pass_of_single_flips_is_known_for_a_narrow_log():
    rng = np.random.default_rng(1)
    assert "holds only near them" in fit_power(*greedy_log(rng, draw(rng, 16, 5), 17)).summary()


def test_the_error_of_a_greedy_log_is_that_on_other_patterns():
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        paths, others = draw(rng, 16, 5), rng.integers(2, size=(1000, 16))
        fit = fit_power(*greedy_log(rng, paths, 64))
        assert "holds only near them" in fit.summary()
        ratios.append(fit.error_db / np.sqrt(np.mean((dbm(fitted(fit), others) - dbm(paths, others)) ** 2)))
    assert 0.6 < min(ratios) <= max(ratios) < 2.5


@pytest.mark.parametrize("panel", [None, Panel(4, 4)])
def test_a_log_whose_folds_stop_early_states_the_error_on_fresh_readings(panel):
    rng = np.random.default_rng(0)
    paths, states = draw(rng, 16, 15), rng.integers(2, size=(1300, 16))
    readings = dbm(paths, states) + rng.normal(0, 0.5, 1300)
    fit = fit_power(states[:300], readings[:300], panel=panel)
    fresh = np.sqrt(np.mean((dbm(fitted(fit), states[300:]) - readings[300:]) ** 2))
    assert fit.error_db == pytest.approx(fresh, rel=0.15)
