"""The algebra beneath a belief, against dense matrices."""

import numpy as np
import pytest

from starris.estimation.power.belief.gaussian import parts
from starris.estimation.power.belief.regression import (
    Prior,
    Regression,
    Sites,
    from_others,
    log_evidence,
    whitener,
)


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def dense(prior, features, sites, reference):
    """The mean and covariance of the paths' parts, given that they keep the reference's common phase."""
    waves, rows = parts(prior.wave_rows), parts((sites.slopes[:, None] * features).conj())
    own = np.diag(prior.strengths.repeat(2)) + waves.T @ waves
    covariance = np.linalg.inv(np.linalg.inv(own) + rows.T @ rows)
    turn = parts(1j * reference @ features.conj())
    is_long = len(features) > 2 * features.shape[1]  # where the pin is only as firm as all else together
    slack = is_long * (turn @ turn) / ((rows**2).sum() + 2 * (1 / prior.strengths).sum())
    covariance -= np.outer(covariance @ turn, covariance @ turn) / (turn @ covariance @ turn + slack)
    return covariance @ (sites.targets @ rows), covariance


@pytest.mark.parametrize("readings", [5, 16, 17, 70])
@pytest.mark.parametrize("waves", [0, 3])
@pytest.mark.parametrize("is_real", [False, True])
def test_few_readings_and_many_give_the_exact_posterior_and_leave_one_out(readings, waves, is_real):
    rng = np.random.default_rng(readings)
    features = normal(rng, readings, 8)
    features = features.real + 0j if is_real else features
    prior, reference = Prior(1.0, 0.2, 0.3 * normal(rng, 8, waves)), features @ normal(rng, 8)
    sites = Sites(normal(rng, readings), rng.normal(size=readings))
    solution = Regression(features).solve(prior, sites, reference)
    mean, covariance = dense(prior, features, sites, reference)
    posterior = solution.posterior()
    np.testing.assert_allclose(parts(posterior.mean), mean, atol=1e-3)
    np.testing.assert_allclose(
        parts(posterior.covariances(features)), parts(features.conj()) @ covariance, atol=1e-3
    )
    np.testing.assert_allclose(posterior.moments(features), solution.channels, atol=1e-4)

    without_first = Sites(np.append(0, sites.slopes[1:]), sites.targets)
    mean, covariance = dense(prior, features, without_first, reference)
    errors = features[0] @ np.kron(np.eye(8), [1, 1j])
    expected = errors @ mean, errors @ covariance @ errors.conj(), errors @ covariance @ errors
    np.testing.assert_allclose(
        np.array(from_others(solution.channels, sites))[:, 0], expected, rtol=0.02, atol=5e-3
    )


def test_the_whitener_of_a_large_matrix_whitens_it():
    rows = np.random.default_rng(0).normal(size=(300, 131))
    white = whitener(rows.T @ rows)
    np.testing.assert_allclose(white @ rows.T @ rows @ white.T, np.eye(131), atol=1e-10)


def test_a_matrix_that_rounding_left_singular_still_has_a_whitener():
    assert np.isfinite(whitener(np.full((60, 60), 1e20) + np.eye(60))).all()


@pytest.mark.parametrize("shape", [(9, 4), (4, 9)])
def test_the_evidence_is_the_gaussian_density(shape):
    rng = np.random.default_rng(0)
    seen, targets = rng.normal(size=shape), rng.normal(size=shape[0])
    covariance = seen @ seen.T + np.eye(shape[0])
    expected = -(targets @ np.linalg.solve(covariance, targets) + np.linalg.slogdet(covariance)[1]) / 2
    assert log_evidence(seen, targets) == pytest.approx(expected)
