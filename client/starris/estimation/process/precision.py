"""The inverse of the covariance of a link's readings, in each delay."""

import functools
import math

import numpy as np

from starris.model.arrays import Complexes, Integers, Reals


class Precision:
    """Delay d has the covariance `scales[d] * kernel + diag(noise)`. A lost reading has infinite noise."""

    weights: Complexes
    """T×D×N: each delay's precision times its readings."""

    def __init__(self, kernel: Complexes, scales: Reals, noise: Reals, readings: Complexes) -> None:
        """The kernel is overwritten."""
        self._modes: Complexes | None = None
        if len(scales) == 1:  # an inverse takes a third of the time of eigenvectors
            self._noise, self._inverse = noise, _inverse(kernel, scales.item(), noise)
            self.weights = (self._inverse @ readings[:, 0])[:, None]
            return
        whitener = noise**-0.5
        kernel *= whitener[:, None] * whitener
        strengths, modes = np.linalg.eigh(kernel)
        self._modes = modes = modes * whitener[:, None]
        self._gains = 1 / (1 + np.maximum(strengths, 0)[:, None] * scales)
        scores = (modes.conj().T @ readings.reshape(len(noise), -1)).reshape(readings.shape)
        scores *= self._gains[..., None]
        self.weights = (modes @ scores.reshape(len(noise), -1)).reshape(scores.shape)

    @functools.cached_property
    def diagonal(self) -> Reals:
        """T×D."""
        if self._modes is None:
            return self._inverse.diagonal().real[:, None]
        return (self._modes.real**2 + self._modes.imag**2) @ self._gains

    @functools.cached_property
    def freedom(self) -> Reals:
        """D: how many numbers the readings of each delay determine."""
        if self._modes is None:
            arrived = self._noise < np.inf
            return (1 - self._noise[arrived, None] * self.diagonal[arrived]).sum(0)
        return len(self.weights) - self._gains.sum(0)

    def mixed(self, shares: Reals, rows: Integers | slice = slice(None)) -> Complexes:
        """The sum of the delays' precisions with these D weights: T×T, or among these rows."""
        if self._modes is None:
            return shares.item() * self._inverse[rows][:, rows]
        modes = self._modes[rows]
        return (modes * (self._gains @ shares)) @ modes.conj().T

    def times(self, shares: Reals, vectors: Complexes) -> Complexes:
        """That sum times each of n×T vectors."""
        if self._modes is None:
            return shares.item() * (vectors @ self._inverse.T)
        return ((vectors.conj() @ self._modes).conj() * (self._gains @ shares)) @ self._modes.T


def _inverse(kernel: Complexes, scale: float, noise: Reals) -> Complexes:
    if scale != 1:
        kernel *= scale
    kernel.reshape(-1)[:: len(noise) + 1] += noise
    if math.isfinite(sum(noise.tolist())):
        return np.asarray(np.linalg.inv(kernel), complex)
    arrived, inverse = np.ix_(noise < np.inf, noise < np.inf), np.zeros_like(kernel)
    inverse[arrived] = np.linalg.inv(kernel[arrived])
    return inverse
