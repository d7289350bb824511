"""Predicts the paths through some cells from those through the others, as a sum of a few waves."""

import numpy as np

from starris.model.arrays import Array, Complexes, Flags, Reals

_OVERSAMPLING = 2
_ROUNDS = 40
_CURVATURES = np.linspace(-1, 1, 33) * 0.14
"""Radians for each squared pitch. At half a wavelength, the ends are two radios 11 wavelengths away."""
_OF_NOISE, _OF_PEAK = 2.2, 0.012
"""A wave is kept if it is this far above what noise gives, and has this share of the strongest one's size."""


class WaveFit:
    """Fits of one field, whose waves share the curvature of the strongest."""

    def __init__(self, paths: Complexes, places: tuple[Reals, Reals], variance: float) -> None:
        self._up, self._across = (_directions(axis) for axis in places)
        down, across = _front(paths, places[0], self._up), _front(paths.T, places[1], self._across)
        self._front = np.outer(down, across)
        self._unit = float(np.abs(paths).max()) or 1.0
        self._flat = (paths / self._front / self._unit).astype(np.complex64)
        self._noise = np.sqrt(variance * paths.size) / self._unit
        self._step = 1 / float(np.linalg.norm(self._up, 2) * np.linalg.norm(self._across, 2)) ** 2

    def __call__(self, known: Flags) -> Complexes:
        """The whole field, as fitted to each of N grids of `known` cells, by accelerated thresholding."""
        weights = known * np.float32(self._step)
        peak = float(np.abs(self._analysed(self._flat)).max()) or 1.0
        last = max(_OF_NOISE * self._noise, _OF_PEAK * peak)
        waves = ahead = np.zeros((len(known), self._up.shape[1], self._across.shape[1]), np.complex64)
        for index, threshold in enumerate(
            np.maximum(np.geomspace(peak, last**1.3 / peak**0.3, _ROUNDS), last)
        ):
            moved = ahead + self._analysed(weights * (self._flat - self._summed(ahead)))
            # Unlike a soft threshold, this one leaves a strong wave its size.
            squared = np.float32(threshold * self._step) ** 2
            moved *= 1 - squared / np.maximum(moved.real**2 + moved.imag**2, squared)
            waves, ahead = moved, moved + np.float32(index / (index + 3)) * (moved - waves)
        return self._summed(waves) * (self._front * self._unit)

    def _summed(self, waves: Array) -> Array:
        return self._up @ waves @ self._across.T

    def _analysed(self, fields: Array) -> Array:
        return self._up.conj().T @ fields @ self._across.conj()


def _directions(places: Reals) -> Array:
    """N×D plane waves along one axis."""
    count = _OVERSAMPLING * round(np.ptp(places) + 1) if len(places) > 1 else 1
    return np.exp(2j * np.pi / count * np.outer(places, np.arange(count))).astype(np.complex64)


def _front(paths: Complexes, places: Reals, directions: Array) -> Complexes:
    """The curvature down the grid under which its columns hold the sharpest waves."""
    best = 0.0
    for reach in (1, 1 / 8):
        fronts = np.exp(1j * np.outer(tried := best + reach * _CURVATURES, places**2))
        spectra = (np.abs(directions.conj().T @ (paths / fronts[:, :, None])) ** 2).sum(2)
        best = tried[(spectra**2).sum(1).argmax()]
    return np.exp(1j * best * places**2)
