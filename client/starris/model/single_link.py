"""The best states of a discrete surface for one link, whose channel is `direct + Σ cascade · value`.

`values` holds the coefficient of each of K states on the link's side. An answer is M indices into it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from starris.model.arrays import Complexes, Integers, Reals

_TIE = 1 - 1e-12
"""Of sums that differ only by rounding, every machine takes the first."""
_OUTLINE = np.exp(2j * np.pi * (np.arange(32) + 0.25) / 32)
"""The states that reach furthest in these directions come within 0.05 dB of a larger table."""
DIRECTIONS = np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
"""Half a step off the grids of phases, so that no states tie."""
_ROUNDS = 8
"""Most bands settle in two or three."""


class LinkBand(NamedTuple):
    """One link across F subcarriers, with N antennas at the base station."""

    direct: Complexes
    """B×N, for each of B subcarriers or taps."""
    cascade: Complexes
    """B×N×M."""
    snr: Reals
    """F: the SNR of a channel of unit gain."""
    transform: Complexes | None = None
    """F×B, from taps to subcarriers. None if the channels are given on the subcarriers."""

    def channel(self, coefficients: Complexes) -> Complexes:
        """The …×F×N channel under …×M coefficients."""
        reflected = coefficients @ self.cascade.reshape(self.direct.size, -1).T
        return self.across_band(self.direct + reflected.reshape(*reflected.shape[:-1], *self.direct.shape))

    def across_band(self, layers: Complexes) -> Complexes:
        """From …×B×N to …×F×N."""
        return layers if self.transform is None else self.transform @ layers

    def receive(self, coefficients: Complexes) -> tuple[float, Complexes]:
        """Under M coefficients: the band's rate in nats, and the F×N MMSE filters."""
        channel = self.channel(coefficients)
        snr = self.snr * (np.abs(channel) ** 2).sum(1)
        filters = (channel.conj() + 1e-100) * (self.snr / (1 + snr))[:, None]  # even a null gets a filter
        return float(np.log1p(snr).sum()), filters

    def through(self, filters: Complexes) -> tuple[Any, Complexes]:
        """The scalar direct paths and the …×M cascades that are left behind …×F×N filters."""
        weights = filters if self.transform is None else self.transform.T @ filters
        weights = weights.reshape(*filters.shape[:-2], -1)
        return weights @ self.direct.ravel(), weights @ self.cascade.reshape(self.direct.size, -1)


def strongest_states(direct: complex, cascade: Complexes, values: Complexes) -> Integers:
    """The states that maximise |direct + Σ cascade · value| exactly, by one sort of up to M·K angles.

    The sums fill a Minkowski sum of polygons, and the farthest is one of its corners. Walking
    along all the polygons' edges in order of direction visits every corner.
    """
    corners, polygon, sides = _convex_hull(np.asarray(values, complex).tobytes())
    edges = cascade[:, None] * sides
    direction = np.arctan2(edges.imag, edges.real)
    first, order = direction.argmin(1), direction.argsort(None)
    steps = np.concatenate(([direct + cascade @ polygon[first]], edges.take(order)))
    reach = np.abs(steps.cumsum())
    walked = order[: (reach >= _TIE * reach.max()).argmax()]
    passed = np.bincount(walked // len(corners), minlength=len(cascade))
    return corners.take(first + passed, mode="wrap")


def strongest_phase(direct: complex, cascade: Complexes, values: Complexes) -> float:
    """The phase of that strongest sum. Each element's best state turns its path furthest towards it.

    Only the outline of a large table is swept, so that the time does not grow with K.
    """
    if len(values) > len(_OUTLINE):
        values = values[(_OUTLINE[:, None] * values).real.argmax(1)]
    return float(np.angle(direct + cascade @ values[strongest_states(direct, cascade, values)]))


def mean_circle(values: Complexes) -> tuple[Complexes, Reals]:
    """The centre and radius of the circle that offers what …×K states do, on average over directions."""
    reach = (values[..., None] * DIRECTIONS.conj()).real
    return np.take_along_axis(values, reach.argmax(-2), axis=-1).mean(-1), reach.max(-2).mean(-1)


def band_states(
    link: LinkBand, values: Complexes, starts: Complexes, is_late: Callable[[], bool] = lambda: False
) -> Integers:
    """The states of the highest rate Σ log(1 + SNR) that is reached from any of S×M starting coefficients.

    Each round holds the MMSE filters of the last channel, which leaves one scalar channel to sweep.
    A start is left when its rate stops rising, and all are after any round that `is_late`.
    """
    best, best_rate = np.zeros(starts.shape[1], np.int64), -np.inf
    for start in starts:
        (_, filters), last_rate = link.receive(start), -np.inf
        for _ in range(_ROUNDS):
            states = strongest_states(*link.through(filters), values)
            rate, filters = link.receive(values[states])
            if rate > best_rate:
                best, best_rate = states, rate
            if is_late():
                return best
            if rate <= last_rate:
                break
            last_rate = rate
    return best


@functools.lru_cache(maxsize=32)
def _convex_hull(data: bytes) -> tuple[Integers, Complexes, Complexes]:
    """The corners anticlockwise, by Andrew's monotone chain: their indices, values, and steps to the next.

    Qhull would refuse the commonest tables, whose states lie on one line.
    """
    values = np.frombuffer(data, complex)
    distinct, indices = np.unique(values, return_index=True)
    points = list(zip(distinct.tolist(), indices.tolist(), strict=True))
    straight = 1e-12 * np.abs(values).max() ** 2
    hull = []
    for ordered in (points, points[::-1]):
        chain: list[tuple[complex, int]] = []
        for point in ordered:
            while len(chain) > 1 and _turn(chain[-2][0], chain[-1][0], point[0]) <= straight:
                chain.pop()
            chain.append(point)
        hull += chain[:-1]
    corners = np.array([index for _, index in hull or points])
    return corners, values[corners], np.roll(values[corners], -1) - values[corners]


def _turn(first: complex, second: complex, third: complex) -> float:
    """Positive if the way through three points bends left."""
    return ((second - first).conjugate() * (third - second)).imag
