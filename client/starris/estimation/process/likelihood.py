"""First guesses of a link's powers, and steps that make them likelier."""

import numpy as np

from starris.estimation.process.fit import DIFFUSE, DIRECT, ROUNDING, WAVES, Fit, Powers
from starris.estimation.process.slopes import Slopes
from starris.model.arrays import Complexes, Reals

_STEP, _LARGEST_STEP = 0.7, 10.0
"""A power is multiplied by this power of the ratio of its slope's two terms, which is bounded so."""
_FIRST_MISFIT = 1e-3
"""Over the power of what varies among the readings."""
_LEAST_POWER = 1e-3
"""Over the noise. A part that is not seen keeps this power, so that it can grow again."""


def first_powers(values: Complexes, energy: float, spectrum: Reals, noise: float | None) -> Powers:
    """From T×D×N readings under patterns of this mean energy: what varies is taken to be diffuse.

    `noise` is a guess at its variance, or None if the readings come with their own.
    """
    mean = np.mean(np.abs(values.mean(0)) ** 2)
    varying = float(np.mean(np.abs(values - values.mean(0)) ** 2) + mean / len(values) ** 2 + ROUNDING)
    spectra = np.outer([mean + varying / len(values), 1, varying / (energy or 1)], spectrum)
    delays, misfit = np.mean(np.abs(values) ** 2, (0, 2)) + ROUNDING, _FIRST_MISFIT * varying
    noise = None if noise is None else max(noise, misfit)
    return Powers(spectra, delays / delays.mean(), misfit, noise and min(noise, varying / 2))


def likelier(fit: Fit, slopes: Slopes, least_diffuse: float) -> Powers:
    (spectra, scales, misfit, noise), precision, readings = fit.powers, fit.precision, fit.readings
    least = _LEAST_POWER * (noise or readings.noise[-1])
    spectra = spectra * _step(*fit.window.lags.traces(slopes, fit.parts))
    spectra[WAVES] /= spectra[WAVES].sum()
    energy = fit.overlaps.diagonal().real.mean() or 1
    for part, floor in ((DIRECT, least), (DIFFUSE, max(least / energy, least_diffuse))):
        spectra[part] *= max(floor / spectra[part].sum(), 1)
    misfit = max(misfit * float(_step(*(one.trace().real for one in slopes))), least)
    squared = (precision.weights.real**2 + precision.weights.imag**2).mean(2)
    if noise is not None:
        noise = max(noise * float(_step(squared.sum(), precision.diagonal.sum())), ROUNDING)
    if len(scales) > 1:
        explained = np.mean(precision.weights.conj() * readings.values, 2).real.sum(0)
        explained -= np.where(readings.arrived, fit.noise, 0) @ squared
        scales = scales * _step(explained, precision.freedom)
        scales = np.maximum(scales / scales.mean(), least)
    return Powers(spectra, scales, misfit, noise)


def _step(found: Reals, expected: Reals) -> Reals:
    ratio = np.maximum(found, 1e-300) / np.maximum(expected, 1e-300 + 1e-3 * np.abs(found))
    return ratio.clip(1 / _LARGEST_STEP, _LARGEST_STEP) ** _STEP
