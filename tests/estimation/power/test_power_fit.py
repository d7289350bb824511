import itertools

import numpy as np
import pytest

from starris import InvalidInputError
from starris.estimation import Patterns
from starris.estimation.power import fit_power

LOSSY = np.array([0.55, 0.5j])
QUARTERS = 1j ** np.arange(4)


def draw(rng, elements, direct=4.0):
    """[direct, cascade], in √W received."""
    paths = rng.normal(size=(elements + 1, 2)) @ [1, 1j] / np.sqrt(2)
    return 1e-5 * np.concatenate(([direct], paths[1:]))


def true_dbm(paths, coefficients):
    return 20 * np.log10(np.abs(paths[0] + coefficients @ paths[1:])) + 30


def fitted_dbm(problem, coefficients, user=0):
    paths = np.concatenate((problem.dl_direct[user], problem.dl_cascade[user, :, 0]))
    return true_dbm(paths * np.sqrt(problem.bs_power_w), coefficients)


def test_a_bare_log_gives_the_best_of_all_patterns_whatever_the_two_states_are():
    rng = np.random.default_rng(0)
    paths, states = draw(rng, 10), rng.integers(0, 2, (80, 10))
    fit = fit_power(states, true_dbm(paths, LOSSY[states]) + rng.normal(0, 0.1, 80))
    every = np.array(list(itertools.product((0, 1), repeat=10)))
    predicted, true = (
        fitted_dbm(fit.problem, fit.problem.state_reflection[every]),
        true_dbm(paths, LOSSY[every]),
    )
    assert true[predicted.argmax()] == pytest.approx(true.max(), abs=0.02)
    assert predicted.max() == pytest.approx(true.max(), abs=0.15)
    assert not fit.warnings
    assert all(name in fit.summary() for name in ("bs_power_w", "dl_noise_w", "state table"))


def test_users_on_both_sides_are_fitted_despite_lost_readings_and_glitches():
    rng = np.random.default_rng(1)
    paths, coefficients = (
        [draw(rng, 12), draw(rng, 12)],
        np.exp(2j * np.pi * rng.random((220, 2, 12))) / 2**0.5,
    )
    true = np.column_stack([true_dbm(paths[side], coefficients[:, side]) for side in (0, 1)])
    readings = true[:120] + rng.normal(0, 0.2, (120, 2))
    readings[5::40] -= 25
    readings[::9, 0] = np.nan
    fit = fit_power(Patterns(coefficients[:120]), readings, side=[0, 1], bs_power_w=2, dl_noise_dbm=-95)
    for side in (0, 1):
        assert np.median(np.abs(fitted_dbm(fit.problem, coefficients[:, side], side) - true[:, side])) < 0.15
    assert fit.notes == ("14 of 240 readings were lost.",)


def test_elements_that_move_together_are_grouped_and_those_that_rest_are_held():
    rng = np.random.default_rng(2)
    paths, states = draw(rng, 12), rng.integers(0, 4, (60, 6)).repeat(2, 1)
    states[:, 8:] = [3, 1, 0, 2]
    true = true_dbm(paths, QUARTERS[states])
    problem = fit_power(states, true, phase_bits=2).problem
    assert problem.group[:8].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert problem.fixed_state.tolist() == [-1] * 8 + [3, 1, 0, 2]
    np.testing.assert_allclose(fitted_dbm(problem, QUARTERS[states]), true, atol=0.1)


def test_elements_declared_stuck_stay_so_whatever_they_were_told():
    rng = np.random.default_rng(3)
    paths, states = draw(rng, 6), rng.integers(0, 2, (40, 6))
    real = LOSSY[np.column_stack((states[:, :5], np.ones(40, int)))]
    fit = fit_power(states, true_dbm(paths, real), state_reflection=LOSSY, fixed_state=[-1] * 5 + [1])
    assert fit.problem.fixed_state.tolist() == [-1] * 5 + [1]
    np.testing.assert_allclose(fitted_dbm(fit.problem, real), true_dbm(paths, real), atol=0.4)


@pytest.mark.parametrize("readings", [24, 48, 160])
def test_the_stated_errors_are_the_true_ones(readings):
    rng, variances, errors_db = np.random.default_rng(readings), [], []
    for _ in range(4):
        paths, states = draw(rng, 16, direct=6), rng.integers(0, 4, (readings + 500, 16))
        noisy = true_dbm(paths, QUARTERS[states]) + rng.normal(0, 0.5, len(states))
        fit = fit_power(states[:readings], noisy[:readings], phase_bits=2, bs_power_w=1)
        problem, fresh = fit.problem, QUARTERS[states[readings:]]
        true, fitted = (
            paths[0] + fresh @ paths[1:],
            problem.dl_direct[0, 0] + fresh @ problem.dl_cascade[0, :, 0],
        )
        error = np.mean(np.abs(fitted * np.exp(1j * np.angle(np.vdot(fitted, true))) - true) ** 2)
        variances.append((problem.dl_direct_error_variance + 16 * problem.dl_cascade_error_variance) / error)
        errors_db.append(
            fit.error_db / np.sqrt(np.mean((fitted_dbm(problem, fresh) - noisy[readings:]) ** 2))
        )
    assert 0.7 < np.mean(variances) < 2.5
    assert 0.7 < np.mean(errors_db) < 1.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"patterns": np.eye(12, dtype=int) * 3}, "give a state table or phase_bits"),
        ({"patterns": np.ones((12, 4), int)}, "change nothing"),
        ({"dl_power_dbm": np.full(11, -50)}, "11 rows of readings for 12 patterns"),
        ({"dl_power_dbm": np.full(12, np.nan)}, "has 0 readings"),
        ({"dl_power_dbm": np.full(12, -np.inf)}, "must be finite"),
        ({"dl_power_dbm": np.full((12, 2), -50)}, "side: is required"),
        ({"group": np.arange(12) // 2}, "one group to different states"),
        ({"subcarriers": 8}, "narrowband"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(InvalidInputError, match=cause):
        fit_power(**{"patterns": np.eye(12, dtype=int), "dl_power_dbm": -50.0 - np.arange(12)} | change)


def test_readings_that_are_no_readings_are_left_out():
    states = np.random.default_rng(0).integers(0, 2, (40, 4))
    power = 20 * np.log10(abs(3 + (1 - 2 * states) @ [0.5, 0.5j, -0.3, 0.2j])) - 50
    assert not fit_power(states, power).warnings
    power[[3, 17]] = 127
    assert fit_power(states, power).notes[0].startswith("2 reading(s) of 127 dBm, a code")
    with pytest.raises(InvalidInputError, match="is the same"):
        fit_power(states, np.full(40, -40))


def continuous_fit(seed, readings):
    """The true and the fitted paths of 12 continuous elements beside a weak direct path, and the fit."""
    rng = np.random.default_rng(seed)
    paths, phases = draw(rng, 12, direct=0.3), np.exp(2j * np.pi * rng.random((readings, 12)))
    noisy = true_dbm(paths, phases) + rng.normal(0, 0.5, readings)
    fit = fit_power(Patterns(np.stack((phases, 0 * phases), 1)), noisy, bs_power_w=1)
    return paths, np.concatenate((fit.problem.dl_direct[0], fit.problem.dl_cascade[0, :, 0])), fit


def achieved(paths, fitted):
    """The true amplitude under the phases that are best for the fitted paths."""
    return abs(paths @ np.exp(-1j * np.angle(fitted)))


@pytest.mark.parametrize("seed", [3, 6, 14, 17])
def test_a_small_noiseless_log_is_fitted_past_its_false_minima(seed):
    rng = np.random.default_rng(seed)
    paths, states = draw(rng, 4, direct=1), rng.integers(0, 2, (40, 4))
    true = true_dbm(paths, 1 - 2 * states)
    missed = fitted_dbm(fit_power(states, true).problem, 1 - 2 * states) - true
    assert abs(missed[true > true.max() - 20]).max() < 0.5


def test_no_element_takes_the_place_of_a_strong_direct_path():
    rng = np.random.default_rng([1, 12, 96, 2])
    paths = 1e-5 * rng.normal(size=(13, 2)) @ [1, 1j] / np.sqrt(2)
    paths[0] *= 12e-5 / abs(paths[0])
    states = rng.integers(0, 2, (396, 12))[:96]
    fit = fit_power(states, true_dbm(paths, 1 - 2 * states) + rng.normal(size=96), bs_power_w=1)
    assert abs(fit.problem.dl_direct[0, 0]) == pytest.approx(12e-5, rel=0.1)


@pytest.mark.parametrize("seed", [0, 1, 12, 18])
def test_a_weak_direct_path_still_gives_the_best_pattern_and_its_power(seed):
    paths, fitted, _ = continuous_fit(seed, 48)
    assert achieved(paths, fitted) > 0.97 * abs(paths).sum()
    assert abs(fitted).sum() == pytest.approx(achieved(paths, fitted), rel=0.1)


def test_fits_of_too_few_readings_warn_and_promise_no_more_than_they_give():
    fits = [continuous_fit(seed, 20) for seed in range(10)]
    assert all("Likely causes" in fit.warnings[-1] for *_, fit in fits)
    promised = sum(abs(fitted).sum() ** 2 for _, fitted, _ in fits)
    gained = sum(achieved(paths, fitted) ** 2 for paths, fitted, _ in fits)
    assert promised < gained
    assert gained > 2 * sum((abs(paths) ** 2).sum() for paths, *_ in fits)  # what random patterns give
