"""The exact best states for one scalar channel, by a sweep over the received phase."""

import functools

import numpy as np

from starris.model.arrays import Complexes, Integers


def strongest_states(direct: complex, cascade: Complexes, values: Complexes) -> Integers:
    """For each element, the index into `values` that maximises |direct + Σ cascade · value|.

    The sums fill a Minkowski sum of polygons, and the farthest is one of its corners. Walking
    along all the polygons' edges in order of direction visits every corner.
    """
    corners = _convex_hull(values.tobytes())
    polygon = values[corners]
    edges = cascade[:, None] * (np.roll(polygon, -1) - polygon)
    direction = np.angle(edges)
    first, order = direction.argmin(1), np.argsort(direction, axis=None)
    walk = direct + cascade @ polygon[first] + np.concatenate(([0], np.cumsum(edges.ravel()[order])))
    passed = np.bincount(order[: np.abs(walk).argmax()] // len(corners), minlength=len(cascade))
    return corners[(first + passed) % len(corners)]


@functools.lru_cache(maxsize=32)
def _convex_hull(data: bytes) -> Integers:
    """The indices of the corners, anticlockwise, by Andrew's monotone chain.

    Qhull would refuse the commonest tables, whose states lie on one line.
    """
    values, indices = np.unique(np.frombuffer(data, complex), return_index=True)
    points = list(zip(values.tolist(), indices.tolist(), strict=True))
    corners = []
    for ordered in (points, points[::-1]):
        chain: list[tuple[complex, int]] = []
        for point in ordered:
            while (
                len(chain) > 1
                and ((chain[-1][0] - chain[-2][0]).conjugate() * (point[0] - chain[-1][0])).imag <= 1e-12
            ):
                chain.pop()
            chain.append(point)
        corners += chain[:-1]
    return np.array([index for _, index in corners or points])
