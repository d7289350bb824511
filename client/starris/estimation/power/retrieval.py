"""Finds where a fit should start, by guessing the phases that the readings lack.

A guess must have the amplitudes read, and be the channel of some paths. Relaxed averaged alternating
reflections (RAAR) between those two sets walk out of the false minima in which a descent stays.
"""

import numpy as np

from starris.model.arrays import Complexes, Flags, Reals

_GUESSES = (4, 24)
"""The fewest and the most. They move together, at little more than the cost of one on a small surface."""
_WORK = 2**20
"""Guesses times readings times paths. The more paths, the more alike the guesses fare."""
_RELAXATIONS = np.linspace(0.98, 0.5, 120)
"""One for each step. Near 1 a guess leaves any minimum that is not exact, and at 0.5 it settles."""
_ENOUGH = 16
"""Readings a path. More would only slow a search that needs no precision."""
_RIDGE = 1e-6
"""Of a path's energy in the patterns, for paths that they do not tell apart."""


def likely_paths(
    features: Complexes, amplitudes: Reals, rng: np.random.Generator, is_clipped: Flags | None = None
) -> Complexes:
    """The N paths, of many tried, that come closest to T amplitudes through T×N features.

    Where an amplitude `is_clipped`, any larger one will do.
    """
    kept = rng.permutation(len(features))[: _ENOUGH * features.shape[1]]
    used, wanted = features[kept], amplitudes[kept, None].astype(np.float32)
    gram = used.conj().T @ used
    inverse = np.linalg.inv(gram + _RIDGE * gram.diagonal().mean() * np.eye(len(gram))) @ used.conj().T
    used, inverse = used.astype(np.complex64), inverse.astype(np.complex64)
    count = int(np.clip(_WORK // used.size, *_GUESSES))
    guesses = read = wanted * np.exp(2j * np.pi * rng.random((len(kept), count))).astype(np.complex64)
    for relaxation in _RELAXATIONS.tolist():
        possible = used @ (inverse @ (2 * read - guesses))
        guesses = relaxation * (guesses + possible - read) + (1 - relaxation) * read
        sizes = np.abs(guesses) + 1e-20
        allowed = wanted if is_clipped is None else np.maximum(wanted, sizes * is_clipped[kept, None])
        read = guesses * (allowed / sizes)
    paths = (inverse @ read).astype(complex)
    return paths[:, misfit(features, amplitudes, paths, is_clipped).argmin()]


def misfit(
    features: Complexes, amplitudes: Reals, paths: Complexes, is_clipped: Flags | None = None
) -> Reals:
    """How far each of N×C paths is from the amplitudes. It is not squared, so that glitches count little."""
    misses = np.abs(features @ paths) - amplitudes[:, None]
    if is_clipped is not None:
        misses[is_clipped] = np.minimum(misses[is_clipped], 0)
    return np.abs(misses).mean(0)
