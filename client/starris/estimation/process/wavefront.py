"""Searches for the curved front of a link's strongest wave.

In the near field that front is a polynomial in an element's place. Its direction and its curvatures are
first searched for on a grid, in the middle of the panel, where the higher terms are still small. The best
candidates are then fitted by Newton's method, over a part of the panel that grows until it is the whole.
"""

import functools

import numpy as np

from starris.estimation.waves import Waves, blocks, phasors
from starris.model.arrays import Complexes, Integers, Reals

_MIDDLE = {False: 24, True: 32}
"""Elements along a side of the part that is searched on a grid, in a search that is thorough or not.
The work grows with the ninth power of this, and what the part shows of a wave with its square."""
_MOST_CURVATURE = 0.1
"""Radians an element squared: two radios about 20 wavelengths from a panel of half-wave pitch."""
_ASTIGMATISM = 0.4
"""Of the mean curvature, at most: that of a radio 50° off the panel's normal."""
_STEP = 1.8
"""Between mean curvatures, in radians at the edge. With like steps of the others, it loses about 0.5 dB."""
_CANDIDATES, _GROWTH, _NEWTON_STEPS = 32, 1.15, 3
"""Those that are fitted on a panel larger than the middle; how the part grows; and the steps at each size."""
_SURVIVING, _FINALISTS = 0.6, 4
"""The share of the candidates that go on to the next size, and those that reach the whole panel at least."""
_CHANCE, _GROWN_CHANCE = 2.2, 13.0
"""The best front's evidence by chance, over the best direction's; and what fitting on a growing part adds."""


def likely_fronts(waves: Waves, images: Complexes, present: Reals, is_thorough: bool) -> Reals:
    """Focuses under which the wave of direction 0 may explain most, led by the `present` one, improved.

    A wave's log-likelihood is taken to be Σ|image @ wave|² / M, over these R×M images.
    """
    images, reach = images.astype(np.complex64), np.minimum(_MIDDLE[is_thorough] / np.array(waves.shape), 1)
    focuses = _grid_search(waves, images, reach, _CANDIDATES if reach.min() < 1 else _FINALISTS)
    while reach.min() < 1:
        focuses, scores = _fitted(waves, images, focuses, reach)
        focuses = focuses[np.argsort(-scores)[: max(int(_SURVIVING * len(focuses)), _FINALISTS)]]
        reach = np.minimum(_GROWTH * reach, 1)
    return _fitted(waves, images, np.vstack((present, focuses)), reach)[0]


def chance_evidence(waves: Waves) -> float:
    """The log-likelihood that the best of all fronts seldom passes, where there is no wave at all."""
    return _CHANCE * float(np.log(waves.count)) + _GROWN_CHANCE * (max(waves.shape) > _MIDDLE[True])


def _grid_search(waves: Waves, images: Complexes, shares: Reals, count: int) -> Reals:
    """The best direction under each of the best so many curvatures, on these shares of each side."""
    sides = list(zip(waves.axes, shares, strict=True))
    y, x = (axis.places[axis.middle(share)] for axis, share in sides)
    middle = images[:, _within(waves, shares)].reshape(len(images), len(y), len(x))
    reach = np.array([axis.reach(share) for axis, share in sides])
    high, wide = waves.extent * reach
    edge = np.array([wide**2, high**2, wide * high]) * waves.can_bend[:3] / max(high, wide) ** 2
    curvatures = np.unique(_curvatures(max(waves.shape * shares)) * edge, axis=0)
    curvatures /= [reach[1] ** 2, reach[0] ** 2, reach.prod()]
    tilts = [axis.tilts(share) for axis, share in sides]
    up, across = (phasors(np.outer(tilt, places)) for tilt, places in zip(tilts, (y, x), strict=True))
    squares = np.array([np.add.outer(0 * y, x**2), np.add.outer(y**2, 0 * x), np.outer(y, x)])
    scores, directions = [], []
    for batch in blocks(len(curvatures), middle.size):
        bent = phasors(np.tensordot(curvatures[batch], squares, 1))[:, None] * middle
        sums = up @ (bent.reshape(-1, len(x)) @ across.T).reshape(-1, len(y), len(across))
        powers = (sums.real**2 + sums.imag**2).reshape(len(bent), len(images), -1).sum(1)
        scores.append(powers.max(1) / (len(x) * len(y)))
        directions.append(powers.argmax(1))
    focuses = np.zeros((len(curvatures), len(waves.bends)))
    rows, columns = np.divmod(np.concatenate(directions), len(across))
    focuses[:, :3], focuses[:, 3], focuses[:, 4] = curvatures, tilts[1][columns], tilts[0][rows]
    return focuses[np.argsort(waves.improbability(focuses) - np.concatenate(scores))[:count]]


def _fitted(waves: Waves, images: Complexes, focuses: Reals, reach: Reals) -> tuple[Reals, Reals]:
    """Newton's steps with the curvature that the likelihood has at a true peak, and the last scores."""
    inside = _within(waves, reach)
    images, bends = images.take(inside, 1), waves.bends.take(inside, 1).astype(np.float32)
    bends -= bends.mean(1, keepdims=True)
    moments, priors = bends @ bends.T / len(inside), waves.precisions(focuses)
    for _ in range(_NEWTON_STEPS):
        fronts = phasors(focuses.astype(np.float32) @ bends)
        sums = fronts @ images.T
        slopes = -2 * ((sums.conj() @ images) * fronts).imag.copy() @ bends.T / len(inside)
        heights = 2 * (np.abs(sums) ** 2).sum(1) / len(inside)
        curvatures = heights[:, None, None] * moments + (priors + 1e-3)[..., None] * np.eye(len(bends))
        focuses = focuses + np.linalg.solve(curvatures, (slopes - priors * focuses)[..., None])[..., 0]
    return focuses, heights / 2 - waves.improbability(focuses)


def _within(waves: Waves, reach: Reals) -> Integers:
    y, x = (axis.middle(share) for axis, share in zip(waves.axes, reach, strict=True))
    return np.flatnonzero(np.outer(y, x))


@functools.lru_cache(maxsize=8)
def _curvatures(side: float) -> Reals:
    """N×3 phases of x², y² and xy at the edge of a square of so many elements."""
    found = []
    for mean in np.arange(0, _MOST_CURVATURE * (side / 2) ** 2 + _STEP, _STEP):
        steps = np.arange(-(most := int(_ASTIGMATISM * mean / _STEP * 1.5)), most + 1)
        plus, cross = (one.ravel() * _STEP for one in np.meshgrid(steps, steps / 1.5))
        kept = np.hypot(plus, cross) <= _ASTIGMATISM * mean
        found.append(np.column_stack((-mean - plus[kept], -mean + plus[kept], 2 * cross[kept])))
    return np.concatenate(found)
