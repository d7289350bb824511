"""Builds the geometries that elements move on, and converts to and from coefficients."""

import numpy as np

from starris.arrays import Array, Complexes, Reals
from starris_service.solver.fast.kernels.geometry import HELD, HULL, SPHERE, TORUS
from starris_service.solver.fast.kernels.structures import Geometry

_IDENTITY = np.empty((0, 0, 0))

STILL = Geometry(HELD, _IDENTITY)
ENERGY_SPLITTING = Geometry(SPHERE, _IDENTITY)
EITHER_MODE = Geometry(HULL, _IDENTITY)
FREE_PHASES = Geometry(TORUS, _IDENTITY)


def fixed_amplitudes(amplitudes: Reals) -> Geometry:
    """Free phases at 2×M given amplitudes."""
    basis = np.zeros((4, 4, amplitudes.shape[1]))
    for part in range(4):
        basis[part, part] = amplitudes[part // 2]
    return Geometry(TORUS, basis)


def to_complex(parts: Reals) -> Complexes:
    """...×2×M coefficients from the kernels' ...×4×M real and imaginary parts."""
    return parts[..., 0::2, :] + 1j * parts[..., 1::2, :]


def to_variables(coefficients: Array) -> Reals:
    """The flat surface part of a point, from ...×2×M coefficients."""
    *leading, _, elements = coefficients.shape
    return np.stack((coefficients.real, coefficients.imag), axis=-2).reshape(*leading, 4 * elements)


def phasors(coefficients: Complexes) -> Complexes:
    """Each coefficient at unit amplitude; 1 where it was 0."""
    return np.exp(1j * np.angle(coefficients))
