"""Builds the geometries that elements move on, and converts to and from coefficients.

With coupled phases, `q[1] ± q[0]` are two free unit phasors, so no penalty is needed.
"""

import numpy as np

from starris.model.arrays import Array, Complexes, Reals
from starris_service.solver.kernels.evaluation.geometry import HELD, SPHERE, TORUS
from starris_service.solver.kernels.evaluation.structures import Geometry

_NONE = np.empty((0, 0, 0))

ENERGY_SPLITTING = Geometry(shape=SPHERE, basis=_NONE, held=_NONE)
FREE_PHASES = Geometry(shape=TORUS, basis=_NONE, held=_NONE)
_HELD = Geometry(shape=HELD, basis=_NONE, held=_NONE)


def mixed(shape: int, matrices: Array, offset: Array | None = None) -> Geometry:
    """`q = matrices · shape(x) + offset`, for 2×2×M complex matrices and a 2×M offset."""
    basis = np.zeros((4, 5, matrices.shape[2]))
    basis[0::2, 0:4:2] = basis[1::2, 1:4:2] = matrices.real
    basis[1::2, 0:4:2], basis[0::2, 1:4:2] = matrices.imag, -matrices.imag
    if offset is not None:
        basis[0::2, 4], basis[1::2, 4] = offset.real, offset.imag
    return Geometry(shape=shape, basis=basis, held=_NONE)


def diagonal(factors: Array) -> Array:
    """2×2×M matrices that multiply each plane by its own of 2×M factors."""
    return np.eye(2)[:, :, None] * factors


def fixed_amplitudes(amplitudes: Reals) -> Geometry:
    """Free phases at 2×M given amplitudes."""
    return mixed(TORUS, diagonal(amplitudes))


def fixed_phases(phasors: Complexes) -> Geometry:
    """A free split at 2×M given phases, or their opposites.

    The imaginary parts of its variables have no effect and no gradient, and must start at zero.
    """
    geometry = mixed(SPHERE, diagonal(phasors))
    geometry.basis[:, 1::2] = 0
    return geometry


def pinned(coefficients: Complexes) -> Geometry:
    """The one point that has these 2×M coefficients. Unlike a held surface, it has a gradient by them."""
    return mixed(SPHERE, np.zeros((2, *coefficients.shape)), coefficients)


def held(coefficients: Complexes) -> Geometry:
    """The one surface that has these 2×M coefficients, or F×2×M if it is dispersive."""
    layers = coefficients if coefficients.ndim == 3 else coefficients[None]
    return held_parts(to_variables(layers).reshape(len(layers), 4, layers.shape[2]))


def held_parts(parts: Reals) -> Geometry:
    """The same from the kernels' 1×4×M or F×4×M real and imaginary parts."""
    return _HELD.replace(held=parts)


def to_complex(parts: Reals) -> Complexes:
    """...×2×M coefficients from the kernels' ...×4×M real and imaginary parts."""
    coefficients = parts[..., 0::2, :].astype(complex)
    coefficients.imag = parts[..., 1::2, :]
    return coefficients


def to_variables(coefficients: Array) -> Reals:
    """The flat surface part of a point, from ...×2×M coefficients."""
    *leading, _, elements = coefficients.shape
    parts = np.concatenate((coefficients.real, coefficients.imag), axis=-1)
    return parts.reshape(*leading, 4 * elements)


def phasors(coefficients: Array) -> Complexes:
    """Each coefficient at unit amplitude; 1 where it was 0."""
    amplitude = np.abs(coefficients)
    vanishing = amplitude < 1e-150
    return (coefficients + vanishing) / (amplitude + vanishing)
