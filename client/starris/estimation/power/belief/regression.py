"""The posterior of the paths under linear readings, and what the other readings say of each one.

The work is cubic in the readings or in the paths' real and imaginary parts, whichever are fewer.
No reading of power sees a common phase, so one more linear reading pins it to that of given channels.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from starris.estimation.power.belief.gaussian import Gaussian, Moments, parts, simplest, squares, times
from starris.model.arrays import Array, Complexes, Reals

_BLOCK = 48
"""Rows up to which LAPACK inverts a Cholesky factor faster than products of its blocks do."""
_LEAST_GAIN, _MOST_GAIN = 1e-8, 1e9
"""Of a reading's prior variance over its noise. Outside this range, rounding swamps what the others say."""
_PIN_GAIN = 1e6
_LOADINGS = (1e-12, 1e-9, 1e-6, 1e-3)
"""Shares of a diagonal to add to it. A glitch of 100 dB or more can call for them."""
_LEAST_LEFT = 1e-9
"""Of a reading's noise, the share that the posterior leaves unexplained, which rounding may take below 0."""


class Sites(NamedTuple):
    """T linear readings `targets = Re(slopes · z) + noise`, each scaled so that its noise has variance 1."""

    slopes: Complexes
    targets: Reals

    def joined(self, later: "Sites") -> "Sites":
        return Sites(np.append(self.slopes, later.slopes), np.append(self.targets, later.targets))

    def blended(self, new: "Sites", share: float) -> "Sites":
        """The readings closest to this share of the new ones' precision, and the rest of their own."""
        weights, slopes = np.array([1 - share, share]), np.array([self.slopes, new.slopes])
        trace, stretch = weights @ np.abs(slopes) ** 2, weights @ slopes**2
        pull = weights @ (slopes * np.array([self.targets, new.targets]))
        precision = (trace + np.abs(stretch)) / 2 + 1e-100
        slope = np.sqrt(precision) * np.exp(0.5j * np.angle(stretch))
        return Sites(slope, (pull * slope.conj()).real / precision)


class Prior(NamedTuple):
    """Half the covariance of the paths is diag(strengths) + waves @ wavesᴴ."""

    direct: float
    strength: float
    """The variance of each part of each path but the direct one, without the waves."""
    waves: Complexes
    """N×S."""

    @property
    def strengths(self) -> Reals:
        return np.concatenate(([self.direct], np.full(len(self.waves) - 1, self.strength)))

    @property
    def wave_rows(self) -> Complexes:
        """2S×N, each of which has a real weight of variance 1."""
        return np.vstack((self.waves.T, 1j * self.waves.T))


class Solution(NamedTuple):
    channels: Moments
    """Under all readings."""
    energy: float
    """Of the independent scattered paths in the posterior mean."""
    determined: float
    """How many of their parts the readings determine."""
    posterior: Callable[[], Gaussian]
    """Forms it, which most sweeps have no need of."""


class Regression:
    """T×N features, and the products of them that do not change from one sweep to the next."""

    def __init__(self, features: Complexes) -> None:
        self.features = features

    @functools.cached_property
    def _gram(self) -> Array:
        """T×T: half the covariance of the channels, for independent scattered paths of strength 1."""
        scattered = simplest(self.features[:, 1:])
        return scattered @ scattered.conj().T

    @functools.cached_property
    def _single(self) -> Array:
        """The features in single precision, which is enough for sums of squares."""
        return simplest(self.features.astype(np.complex64))

    def solve(self, prior: Prior, sites: Sites, reference: Complexes) -> Solution:
        """`reference` is T channels with the common phase to keep."""
        pin = -1j * (reference.conj() + 1e-30)
        if len(self.features) <= 2 * self.features.shape[1]:
            return self._over_readings(prior, sites, pin)
        return self._over_paths(prior, sites, pin)

    def _over_readings(self, prior: Prior, sites: Sites, pin: Complexes) -> Solution:
        """With y + jq = slope·z, y and q each have the covariance Re(kernel), and q with y has Im(kernel)."""
        count = len(pin)
        shared = np.column_stack((np.sqrt(prior.direct) * self.features[:, 0], self.features @ prior.waves))
        channels = shared @ shared.conj().T
        channels += prior.strength * self._gram
        gains = np.abs(sites.slopes) ** 2 * channels.diagonal().real + 1e-200
        scales = np.sqrt(np.clip(gains, _LEAST_GAIN, _MOST_GAIN) / gains)
        slopes, targets = (
            (sites.slopes + 1e-100) * scales,
            np.append(sites.targets * np.minimum(scales, 1), 0),
        )
        pinned = pin @ channels
        scale = np.sqrt(_PIN_GAIN / (pinned @ pin.conj()).real)
        pin, kernel = pin * scale, np.empty((count + 1, count + 1), complex)
        np.multiply(channels, slopes[:, None], out=kernel[:-1, :-1])
        kernel[-1, :-1] = scale * pinned
        kernel[:-1, -1], kernel[-1, -1] = slopes * kernel[-1, :-1].conj(), _PIN_GAIN
        kernel[:, :-1] *= slopes.conj()
        covariance = kernel.real.copy()
        covariance.flat[:: count + 2] += 1
        white = whitener(covariance)

        across, residuals = white @ np.ascontiguousarray(kernel.imag[:-1]).T, white.T @ (white @ targets)
        left = np.einsum("ij,ij->j", white, white)
        yy, qy = 1 - left[:-1], np.einsum("ij,ij->j", across, white[:, :-1])
        qq = kernel.diagonal().real[:-1] - np.einsum("ij,ij->j", across, across)
        mean = (targets - residuals)[:-1] + 1j * ((white @ targets) @ across)
        moments = Moments(mean / slopes, (yy + qq) / np.abs(slopes) ** 2, (yy - qq + 2j * qy) / slopes**2)

        # What the readings determine and hold in all, less the shares of the noise, direct path and waves.
        seen = parts(np.vstack((slopes[:, None] * shared, pin @ shared)))
        determined = count + 1 - left.sum() - ((white @ seen) ** 2).sum()
        pull = (residuals[:-1] * slopes + residuals[-1] * pin) @ self.features[:, 1:]
        posterior = functools.partial(_conditioned, prior, self.features, slopes, pin, white, targets)
        return Solution(moments, prior.strength**2 * np.vdot(pull, pull).real, determined, posterior)

    def _over_paths(self, prior: Prior, sites: Sites, pin: Complexes) -> Solution:
        rows = parts((sites.slopes[:, None] * self.features).conj())
        strengths, waves = prior.strengths.repeat(2), parts(prior.wave_rows)
        # Woodbury: the prior's precision is diag(1 / strengths) − reliefᵀ relief.
        relief = whitener(np.eye(len(waves)) + waves / strengths @ waves.T) @ waves / strengths
        precision = rows.T @ rows
        precision.flat[:: len(precision) + 1] += 1 / strengths
        turn = parts((pin @ self.features).conj())
        turn = turn * np.sqrt(np.trace(precision) / (turn @ turn))
        precision += np.vstack((turn, -relief)).T @ np.vstack((turn, relief))
        white = whitener(precision)
        mean, factors = white.T @ (white @ (sites.targets @ rows)), white.view(complex).astype(np.complex64)
        variance, pseudo_variance = squares(times(self._single, factors.T))
        moments = Moments(
            self.features @ mean.view(complex), variance.astype(float), pseudo_variance.astype(complex)
        )

        independent = mean - strengths * (relief @ mean @ relief)
        spread = white / strengths - white @ relief.T @ relief
        shares = 1 - strengths * ((relief**2).sum(0) + np.einsum("ij,ij->j", spread, spread))
        posterior = functools.partial(
            Gaussian, mean.view(complex), 0 * prior.strengths, factors, white.view(complex)[:0].copy()
        )
        return Solution(moments, float(independent[2:] @ independent[2:]), shares[2:].sum(), posterior)


def from_others(channels: Moments, sites: Sites) -> Moments:
    """What each channel would be without its own reading."""
    mean, variance, pseudo_variance = channels
    covariance = (variance * sites.slopes.conj() + pseudo_variance * sites.slopes) / 2
    left = np.maximum(1 - (sites.slopes * covariance).real, _LEAST_LEFT)
    return Moments(
        mean - covariance * (sites.targets - (sites.slopes * mean).real) / left,
        variance + np.abs(covariance) ** 2 / left,
        pseudo_variance + covariance**2 / left,
    )


def log_evidence(seen: Reals, targets: Reals) -> float:
    """Of `targets = seen @ weights + noise`, all of variance 1, but for a constant."""
    is_tall = len(seen) > seen.shape[1]
    inner = seen.T @ seen if is_tall else seen @ seen.T
    white = whitener(inner + np.eye(len(inner)))
    if is_tall:
        missed = targets @ targets - ((white @ (targets @ seen)) ** 2).sum()
    else:
        missed = ((white @ targets) ** 2).sum()
    return float(np.log(white.diagonal()).sum() - missed / 2)


def whitener(matrix: Reals) -> Reals:
    """The inverse of the Cholesky factor. A matrix that rounding left indefinite has its diagonal raised."""
    loaded = matrix
    for loading in _LOADINGS:
        try:
            return _by_halves(loaded)
        except np.linalg.LinAlgError:
            loaded = matrix + loading * np.diag(matrix.diagonal())
    return _by_halves(loaded)


def _by_halves(matrix: Reals) -> Reals:
    """NumPy has no triangular solver, and its `inv` is several times slower than this."""
    if len(matrix) <= _BLOCK:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    half, white = len(matrix) // 2, np.zeros(matrix.shape)
    first = white[:half, :half] = _by_halves(matrix[:half, :half])
    below = matrix[half:, :half] @ first.T
    second = white[half:, half:] = _by_halves(matrix[half:, half:] - below @ below.T)
    white[half:, :half] = second @ (below @ -first)
    return white


def _conditioned(
    prior: Prior, features: Complexes, slopes: Complexes, pin: Complexes, white: Reals, targets: Reals
) -> Gaussian:
    rows = np.vstack((slopes[:, None] * features, pin @ features))
    covariances = rows.conj() * prior.strengths + (rows @ prior.waves).conj() @ prior.waves.T
    removed = (white @ parts(covariances)).view(complex)
    return Gaussian((white @ targets) @ removed, prior.strengths, prior.wave_rows, removed)
