"""The inverse of the covariance of a link's readings, in each delay."""

import functools

import numpy as np

from starris.model.arrays import Complexes, Integers, Reals


class Precision:
    """Delay d has the covariance `scales[d] * kernel + diag(noise)`. A lost reading has infinite noise."""

    weights: Complexes
    """T×D×N: each delay's precision times its readings."""

    def __init__(self, kernel: Complexes, scales: Reals, noise: Reals, readings: Complexes) -> None:
        whitener = noise**-0.5
        both = whitener[:, None] * whitener
        self._modes: Complexes | None = None
        if len(scales) == 1:  # an inverse takes a third of the time of eigenvectors
            whitened = kernel * (scales[0] * both)
            whitened.reshape(-1)[:: len(noise) + 1] += 1
            inverse = np.linalg.inv(whitened)
            self._inverse, self._unexplained = inverse * both, inverse.diagonal().copy()
            self.weights = (self._inverse @ readings[:, 0])[:, None]
            return
        strengths, modes = np.linalg.eigh(kernel * both)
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
            return len(self.weights) - self._unexplained.real.sum(keepdims=True)
        return len(self.weights) - self._gains.sum(0)

    def mixed(self, shares: Reals, rows: Integers | None = None) -> Complexes:
        """The sum of the delays' precisions with these D weights: T×T, or among these rows."""
        if self._modes is None:
            return shares[0] * (self._inverse if rows is None else self._inverse[rows][:, rows])
        modes = self._modes if rows is None else self._modes[rows]
        return (modes * (self._gains @ shares)) @ modes.conj().T

    def times(self, shares: Reals, vectors: Complexes) -> Complexes:
        """That sum times each of n×T vectors."""
        if self._modes is None:
            return shares[0] * (vectors @ self._inverse.T)
        return ((vectors.conj() @ self._modes).conj() * (self._gains @ shares)) @ self._modes.T
