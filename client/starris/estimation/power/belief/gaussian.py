"""A Gaussian over N complex paths w, kept as factors, and what it says of the channels z = x·w."""

from typing import NamedTuple

import numpy as np

from starris.model.arrays import Array, Complexes, Reals


class Moments(NamedTuple):
    """Of T complex channels z, whose errors need not be circular."""

    mean: Complexes
    variance: Reals
    """E|z − mean|²."""
    pseudo_variance: Complexes
    """E(z − mean)², whose phase is twice that of the longer axis of the error."""

    def drawn(self, rng: np.random.Generator) -> Complexes:
        """A draw of each z less its mean, apart from the others."""
        stretch = np.abs(self.pseudo_variance)
        axes = np.sqrt(np.maximum([self.variance + stretch, self.variance - stretch], 0) / 2)
        longer, shorter = axes * rng.standard_normal(axes.shape)
        return (longer + 1j * shorter) * np.exp(0.5j * np.angle(self.pseudo_variance))


class Gaussian(NamedTuple):
    """The covariance of the paths' real and imaginary parts is diag(strengths) + Σ a aᵀ − Σ r rᵀ.

    Each reading removes one row r, so T readings of a large surface cost O(T N) and not O(N²).
    """

    mean: Complexes
    strengths: Reals
    """N: of each part of each path."""
    added: Array
    """A×N. They may be in single precision, which those removed cannot: a null leaves too little."""
    removed: Complexes
    """R×N."""

    @classmethod
    def independent(cls, mean: Complexes, strengths: Reals) -> "Gaussian":
        none = np.zeros((0, len(mean)), complex)
        return cls(mean, strengths, none, none)

    def moments(self, features: Complexes) -> Moments:
        """Of the channels through T×N features."""
        added, removed = (
            squares(features.astype(rows.dtype, copy=False) @ rows.T) for rows in (self.added, self.removed)
        )
        variance = 2 * np.abs(features) ** 2 @ self.strengths + added[0] - removed[0]
        return Moments(features @ self.mean, variance, added[1] - removed[1])

    def covariances(self, features: Complexes) -> Complexes:
        """T×N: those of the paths with Re(x·w), for each of T rows x of features."""
        rows, added, removed = parts(features.conj()), parts(self.added), parts(self.removed)
        change = rows.astype(added.dtype, copy=False) @ added.T @ added - rows @ removed.T @ removed
        return self.strengths * features.conj() + change.view(complex)

    def covariance_among(self, chosen: Array) -> Complexes:
        """C×C, for C indices of paths: the variance of x·w over these is x @ this @ conj(x)."""
        added, removed = self.added.take(chosen, 1), self.removed.take(chosen, 1)
        own = 2 * self.strengths[chosen] * (chosen[:, None] == chosen)
        return own + added.T @ added.conj() - removed.T @ removed.conj()

    def variances(self) -> Reals:
        """N: E|w − mean|²."""
        return 2 * self.strengths + squares(self.added.T)[0] - squares(self.removed.T)[0]


def parts(values: Complexes) -> Reals:
    """…×N as …×2N, with each real part before its imaginary one. Re(a·conj(b)) is their dot product."""
    return np.ascontiguousarray(values).view(values.real.dtype)


def times(matrix: Array, columns: Array) -> Complexes:
    """`matrix @ columns`, at half the cost if the matrix is real."""
    if np.iscomplexobj(matrix):
        return matrix @ columns
    return (matrix @ parts(columns)).view(columns.dtype)


def simplest(values: Complexes) -> Array:
    """As real numbers if they are, which two states of ±1 make them."""
    return values if values.imag.any() else np.ascontiguousarray(values.real)


def squares(values: Complexes) -> tuple[Reals, Complexes]:
    """Σ|v|² and Σv² along each row."""
    flat = parts(values)[:, None]
    return (flat @ flat.swapaxes(1, 2))[:, 0, 0], (values[:, None] @ values[:, :, None])[:, 0, 0]
