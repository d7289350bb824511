"""Steers a lone link by what is uncertain of its channel too.

A wave whose phase cannot be predicted has a mean of zero, and yet a beam along it delivers its power. With no
other link to disturb, the best pattern maximises the expected power: that of the mean, and of the error.
"""

from collections.abc import Callable

import numpy as np

from starris.model.arrays import Complexes

_ROUNDS = 2
_FADING = 0.5
"""A Rayleigh channel has about the mean rate of a steady one with this share of its power."""


def steered_cascade(
    direct: Complexes,
    cascade: Complexes,
    covariance: Callable[[Complexes], Complexes],
    unit: float,
    layers: float,
    amplitude: float,
) -> Complexes:
    """The L×M×N cascade whose best pattern is that one, and which promises what it should deliver.

    `covariance` multiplies M values by that of the cascade's error on a subcarrier, in this `unit` of power.
    A subcarrier has the power of all L layers, divided by `layers`. A coefficient has about this `amplitude`.
    """
    columns, direct = cascade.swapaxes(0, 1).reshape(cascade.shape[1], -1), direct.ravel()
    strongest = int((columns.real**2 + columns.imag**2).sum(0).argmax())
    target = columns[:, strongest] * np.exp(-1j * np.angle(direct[strongest]))
    for _ in range(_ROUNDS):
        pattern = amplitude * np.exp(-1j * np.angle(target))
        mean, unknown = direct + pattern @ columns, unit * covariance(pattern.conj())
        target = columns @ mean.conj() / layers + unknown
    power, variance = np.vdot(mean, mean).real / layers, max((pattern @ unknown).real, 0)
    if not power > 0:
        return cascade
    around = np.vdot(mean, direct).real / layers
    scale = (np.sqrt(power * (power + _FADING * variance)) - around) / (power + variance - around)
    steered = (columns + np.outer(unknown, mean / power)) * scale
    return steered.reshape(len(steered), len(cascade), -1).swapaxes(0, 1) if 0 < scale <= 1 else cascade
