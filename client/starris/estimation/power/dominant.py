"""The one wave that most probably carries the power, from too few readings to show more than that.

A best fit of so few readings is usually a false one: among all directions, curvatures and direct paths,
one fits by chance. Here each is weighed by its probability instead. What the wave leaves, which is weaker
waves and the elements' own errors of gain and phase, is random scatter, so a reading's power is Rician.
"""

import math
from typing import NamedTuple

import numpy as np

from starris.estimation.power.layout import Layout, LoneWave, Wave
from starris.model.arrays import Array, Complexes, Reals

_SCATTERS = np.array([0.06, 0.15, 0.35], np.float32)
"""Shares of the surface's power that the wave leaves."""
_DIRECT_SIZES = np.array([0.5, 1.0, 2.0, 4.0])
"""Of a direct path, over the surface's rms amplitude."""
_DIRECT_PHASES = 8
_DIRECT_CHANCE = 0.3
_DIRECTS = np.append(
    0, np.outer(_DIRECT_SIZES, np.exp(2j * np.pi * np.arange(_DIRECT_PHASES) / _DIRECT_PHASES))
)
_DIRECT_PRIOR = np.where(_DIRECTS, _DIRECT_CHANCE / (len(_DIRECTS) - 1), 1 - _DIRECT_CHANCE)
_PLANE_CHANCE = 0.6
"""That both radios are far enough for the front to be flat."""
_NUDGE = math.pi / 6
"""Radians at the panel's edge: a third of the way to the next direction of the grid."""
_NOISE = 0.01
"""Of the power: what a reading's own error adds to the scatter."""
_KEPT = 32
"""Waves that are tried between the directions of the grid."""


class DominantWave(NamedTuple):
    fit: LoneWave
    log_odds: float
    """That there is such a wave, against scatter and a direct path alone."""


def dominant_wave(layout: Layout, features: Complexes, amplitudes: Reals, unheard: Complexes) -> DominantWave:
    """For T×N features, their amplitudes, and the features of the patterns that gave no reading."""
    waves, rows, powers = layout.waves, np.vstack((features, unheard)), amplitudes**2
    focuses = waves.trial_focuses
    listed, _ = layout.shortlist(features, amplitudes)
    curved = np.exp(-layout.curvature_costs(focuses))
    curved[: waves.count] = 0
    chances = np.where(curved, (1 - _PLANE_CHANCE) * curved / curved.sum(), _PLANE_CHANCE / waves.count)

    def weigh(shapes: Complexes, priors: Reals) -> tuple[Reals, Complexes, Reals]:
        """S×D log probabilities of the readings with each shape and direct path, those paths, and weights."""
        seen = layout.paths(shapes).T @ rows.T
        sizes = np.sqrt((np.abs(seen) ** 2).mean(1, keepdims=True)) + 1e-12
        logs, scales = _log_likelihoods(seen / sizes, powers, _SCATTERS)
        return logs + np.log(priors[:, None] * _DIRECT_PRIOR), scales * _DIRECTS, scales / sizes

    shapes = layout.shapes(listed, focuses)
    kept = np.argsort(-np.logaddexp.reduce(weigh(shapes, chances[listed])[0], 1))[:_KEPT]
    steps = [(-_NUDGE, 0, _NUDGE) if size > 1 else (0,) for size in waves.grid]
    nudges = np.exp(1j * np.array([(x, y) for y in steps[0] for x in steps[1]]) @ waves.bends[3:5])
    shapes = (shapes[kept, None] * nudges).reshape(-1, shapes.shape[1])
    listed = listed[kept].repeat(len(nudges))
    logs, directs, weights = weigh(shapes, chances[listed] / len(nudges))

    # The wave to aim at is the one that gathers most from all that are probable.
    each = np.logaddexp.reduce(logs, 1)
    shares = np.exp(each - each.max())
    best = int((np.abs(shapes @ shapes.conj().T) ** 2 @ shares).argmax())
    direct = int(logs[best].argmax())
    weight = weights[best, direct]
    wave = Wave(shapes[best], focuses[listed[best] // waves.count], weight**2 / 2)
    without = _log_likelihoods(np.zeros((1, len(rows))), powers, np.ones(1, np.float32))[0][0]
    log_odds = np.logaddexp.reduce(each) - np.logaddexp.reduce(without + np.log(_DIRECT_PRIOR))
    return DominantWave(LoneWave(wave, weight, directs[best, direct]), float(log_odds))


def _log_likelihoods(seen: Array, powers: Reals, scatters: Array) -> tuple[Reals, Reals]:
    """S×D, for S rows of responses of unit power and each direct path; and the amplitude that fits each.

    Responses beyond the T `powers` are of patterns with no reading. Either those were all lost by chance,
    or they were too weak to detect, and so weaker than any that was read.
    """
    heard, weakest = len(powers), powers.min()
    known = np.abs(seen[:, None].astype(np.complex64) + _DIRECTS[:, None].astype(np.complex64)) ** 2
    scatter = (scatters / np.maximum(1 - scatters, 0.5))[:, None, None, None]
    gains = np.float32(powers.mean()) / (known[..., :heard].mean(2, keepdims=True) + scatter)
    read = np.append(powers, np.full(seen.shape[1] - heard, weakest / 2)).astype(np.float32)
    densities = _log_rician(read, gains * known, gains * (scatter + _NOISE * known))
    logs = densities[..., :heard].sum(3)
    if lost := seen.shape[1] - heard:
        share = lost / seen.shape[1]
        by_chance = lost * math.log(share) + heard * math.log(1 - share)
        logs += np.logaddexp(by_chance, np.minimum(densities[..., heard:] + math.log(weakest), 0).sum(3))
    return np.logaddexp.reduce(logs, 0) - math.log(len(scatters)), np.sqrt(gains.mean(0)[..., 0])


def _log_rician(power: Array, known: Array, scatter: Array) -> Array:
    """The log density of the power of a known field and scatter.

    I₀(x) is within 4% of eˣ / (1 + 4x + 4π²x³ / (x + 1))^¼.
    """
    cross = 2 * np.sqrt(power * known) / scatter
    bessel = cross - np.log(1 + cross * (4 + 4 * math.pi**2 * cross**2 / (cross + 1))) / 4
    return bessel - (power + known) / scatter - np.log(scatter)
