from dataclasses import replace

import numpy as np
import pytest

import referee
from problems import gaussian, random_fields, random_table
from starris import InvalidInputError, Problem
from starris.emulator import EmulatedTestbed, Recording
from starris.estimation import Patterns, Sounding, UnidentifiableError, estimate_channels, training_patterns
from starris.model.fields import CHANNELS
from starris.model.rates import effective_channels, error_variances

SURFACES = [
    {},
    {"protocol": "MS"},
    {"protocol": "TS", "phase_bits": 1},
    {"phase_bits": 2, "coupled_phases": True},
    {"protocol": "MS", "reflection_share": np.arange(10) % 2},
    {"group": np.arange(10) // 3},
    {"state_reflection": [0.55, 0.55j]},
    random_table(0, 4),
    {"protocol": "TS", **random_table(0, 5, one_sided=True), "fixed_state": [1, *[-1] * 9]},
]


def still_testbed(surface, **options):
    truth = Problem(**random_fields(elements=10, **surface))
    return truth, EmulatedTestbed(Recording([truth], 1), **options)


@pytest.mark.parametrize("surface", SURFACES)
def test_the_surface_can_realise_its_patterns_and_they_identify_it(surface):
    truth, testbed = still_testbed(surface, pilot_symbols=10**18)
    patterns = training_patterns(10, **surface)
    for index, q in enumerate(patterns.coefficients):
        referee.check_surface(truth, q, None if patterns.state_index is None else patterns.state_index[index])
    estimate = Problem(**testbed.setup, **estimate_channels(patterns, testbed.sound(patterns), truth.side))
    q = patterns.coefficients[np.random.default_rng(0).integers(len(patterns), size=10), :, range(10)].T[None]
    q = q[..., surface.get("group", np.arange(10)) * (3 if "group" in surface else 1)]
    for got, expected in zip(effective_channels(estimate, q), effective_channels(truth, q), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-7)


@pytest.mark.parametrize(("kind", "count"), [("dft", 11), ("hadamard", 12)])
@pytest.mark.parametrize("pilot_symbols", [1, 100, 10_000])
def test_the_error_has_its_theoretical_variance(kind, count, pilot_symbols):
    truth, testbed = still_testbed({}, pilot_symbols=pilot_symbols)
    patterns = training_patterns(10, kind, spare=0)
    estimates = [
        estimate_channels(patterns, testbed.sound(patterns), truth.side, method="least_squares")
        for _ in range(300)
    ]
    theory = truth.dl_noise_w / (truth.bs_power_w * pilot_symbols * count)
    np.testing.assert_allclose(estimates[0]["dl_direct_error_variance"], theory)
    np.testing.assert_allclose(
        estimates[0]["dl_cascade_error_variance"], 2 * theory
    )  # half the energy each way
    for name in CHANNELS:
        stated = estimates[0][f"{name}_error_variance"]
        squared = abs(np.array([estimate[name] for estimate in estimates]) - getattr(truth, name)) ** 2
        np.testing.assert_allclose(squared.mean(0).reshape(*stated.shape, -1).mean(-1), stated, rtol=0.15)


def test_with_lopsided_states_the_variances_describe_the_effective_channel():
    surface = {"state_reflection": [0.55, 0.55j]}
    truth, testbed = still_testbed(surface)
    patterns = training_patterns(10, **surface)
    q = Patterns.from_states([[0, 0, 1, 0, 1, 1, 1, 1, 0, 1]], **surface).coefficients
    estimates = [
        Problem(**testbed.setup, **estimate_channels(patterns, testbed.sound(patterns), truth.side))
        for _ in range(500)
    ]
    errors = [
        effective_channels(estimate, q).downlink - effective_channels(truth, q).downlink
        for estimate in estimates
    ]
    np.testing.assert_allclose(
        (np.abs(errors) ** 2).mean((0, 3)), error_variances(estimates[0], q)[0], rtol=0.1
    )


def test_noise_can_be_estimated_from_spare_patterns():
    truth, testbed = still_testbed({})
    patterns = Patterns(np.tile(training_patterns(10, spare=0).coefficients, (40, 1, 1)))
    sounding = testbed.sound(patterns)
    known, guessed = (
        estimate_channels(patterns, given, truth.side)["ul_cascade_error_variance"]
        for given in (sounding, replace(sounding, ul_noise_variance=None))
    )
    np.testing.assert_allclose(guessed, known, rtol=0.12)
    with pytest.raises(InvalidInputError, match="dl_noise_variance: is required"):
        estimate_channels(training_patterns(10, spare=0), Sounding(dl=np.ones((11, 1, 1))), [0])


def test_too_few_patterns_give_the_rank_reached_and_needed():
    rng = np.random.default_rng(0)
    states = rng.integers(2, size=(6, 256))
    patterns = Patterns.from_states([*states, *(1 - states)], state_reflection=[1, -1])
    with pytest.raises(UnidentifiableError, match=r"rank 7 in reflection, and .* needs 257") as caught:
        estimate_channels(patterns, Sounding(dl=gaussian(rng, 12, 1, 1), dl_noise_variance=1), [0])
    assert (caught.value.rank, caught.value.needed) == (7, 257)


@pytest.mark.parametrize("elements", [1, 2, 3, 10, 40, 64, 256])
def test_hadamard_patterns_are_orthogonal_and_few(elements):
    signs = training_patterns(elements, state_reflection=[1, -1]).coefficients[:, 0]
    matrix = np.column_stack((np.ones(len(signs)), signs))
    np.testing.assert_allclose(matrix.T @ matrix, len(signs) * np.eye(elements + 1))
    assert len(signs) <= elements + 8


def test_patterns_that_the_surface_cannot_make_are_refused():
    with pytest.raises(InvalidInputError, match="dft needs continuous phases"):
        training_patterns(8, "dft", phase_bits=1)
