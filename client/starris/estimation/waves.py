"""The waves that can cross a panel: a grid of directions that share one curved front."""

import functools

import numpy as np
from numpy.typing import DTypeLike

from starris.hardware.panel import Panel
from starris.model.arrays import Array, Complexes, Flags, Integers, Reals

_OVERSAMPLING = 2
"""Directions for each beamwidth. Three gain 1% of the power, for over twice the work."""
_CURVATURES = np.arange(0, -6.1, -0.75)
"""In radians at the edge of the panel's longer side. The step loses at most 0.1 dB, and the last is
that of two radios which stand about two widths from a 16×16 panel."""
_FOCUS_SPREAD = 2.0
"""Radians: how much curvature is plausible before anything is read."""
_TERMS = [
    (2, 0),
    (0, 2),
    (1, 1),
    (1, 0),
    (0, 1),
    *((x, order - x) for order in (3, 4) for x in range(order + 1)),
]
"""The powers of x and y in each term of a focus."""
_SEARCH = 32
"""Patterns that find the strongest waves among 256 elements."""
_LARGE = 24
"""Elements along a side, from which a nearby radio's front is no paraboloid."""
_HIGHER_SPREAD, _CURVATURE_PENALTY = 0.08, 0.2
"""The usual size of a higher term, over its bound; and the log-likelihood that a usual focus costs."""
_SEARCHED_PERIODS, _LISTED_PERIODS = 2, 1.5
"""Of the slope, where gaps tell them apart: in a search for a front, and in a fixed grid of waves.
At half-wave pitch the first are all there can be. The others reach two radios at 48° to the same side."""
_WHOLE = 0.01
"""A gap this near a whole number of pitches parts two periods by under 4°."""
_BLOCK = 2**15
"""Entries."""


class Axis:
    """The rows or the columns of a panel. A block of them that is wired together counts as one.

    On an even grid, slopes that differ by a whole turn from one element to the next are the same wave. Across
    a gap that is no whole number of pitches they part in phase, so several such periods must be searched.
    """

    def __init__(self, places: Reals, length: float, gap: float, block: int) -> None:
        """All in pitches."""
        self.count, self.length = len(places) // block, length / block
        self._centres = places.reshape(-1, block).mean(1).repeat(block) / block
        self.places = self._centres * 2 / self.length
        """Within ±1."""
        self._ranks = (np.arange(len(places)) // block - (self.count - 1) / 2) * 2 / self.count
        self._is_even = not gap or self.count == 1
        self._repeats = self._is_even or abs(gap / block - round(gap / block)) < _WHOLE

    def plane_waves(self, periods: float) -> Complexes:
        """Directions × elements, in the order of a DFT, over so many periods about a slope of 0."""
        count = _OVERSAMPLING * round(self._beams(periods)) if self.count > 1 else 1
        steps = np.arange(count) if self._is_even else (np.arange(count) + count // 2) % count - count // 2
        return np.exp(2j * np.pi / (_OVERSAMPLING * self.length) * np.outer(steps, self._centres))

    def middle(self, share: float) -> Flags:
        """Which are among this share of them that is nearest the centre."""
        return np.abs(self._ranks) < share

    def reach(self, share: float) -> float:
        """The place at which that middle ends."""
        return share + float(np.interp(share, self._ranks, self.places - self._ranks))

    def tilts(self, share: float) -> Reals:
        """Slopes to try on that middle, in radians at the panel's edge."""
        reach = self.reach(share)
        half = round(self._beams(_SEARCHED_PERIODS) * reach) // 2 * 2 if self.count > 1 else 0
        return np.pi / 2 / reach * np.arange(-half, max(half, 1), dtype=np.float64)

    def _beams(self, periods: float) -> float:
        """The beamwidths in so many periods, or in one if all are alike."""
        return self.length * (1 if self._repeats else periods)


class Waves:
    """Wave k has the coefficient `exp(j (plane wave k + focus @ bends))` at each element.

    The directions are those of an oversampled 2-D DFT at the elements' places, whatever the carrier. A focus
    is five phases at the panel's edge: of x², y² and xy, and of x and y, which move the grid of directions.
    """

    grid: tuple[int, int]
    """Directions up the panel and across it."""
    bends: Reals
    """5×M."""
    spread: Reals
    """5: the prior standard deviation of each part of a focus."""
    trial_focuses: Reals
    """N×5: spherical fronts to search among, the plane one first."""

    def __init__(self, panel: Panel, group: Integers | None = None, is_near: bool = False) -> None:
        """Where a `group` wires blocks of elements together, each block counts as one element.

        If a radio `is_near`, the focus of a large panel also has all terms of third and fourth order.
        Its front is then searched for, and the directions need span only one period about it.
        """
        self.shape = panel.rows, panel.columns
        self.extent = panel.extent
        block = (1, 1) if group is None else _block_shape(group.reshape(self.shape))
        self.axes = down, across = [
            Axis(*side) for side in zip(panel.places(), self.extent, panel.gaps, block, strict=True)
        ]
        self._up, self._across = (axis.plane_waves(1 if is_near else _LISTED_PERIODS) for axis in self.axes)
        self.grid = len(self._up), len(self._across)
        self.count = self.grid[0] * self.grid[1]
        self._single = self._up.astype(np.complex64), self._across.astype(np.complex64)
        self.places = down.places, across.places
        """Of each row and each column, within ±1."""
        y, x = (axis.ravel() for axis in np.meshgrid(*self.places, indexing="ij"))
        self.is_large = is_near and max(down.count, across.count) >= _LARGE
        self._orders = np.array(_TERMS[: len(_TERMS) if self.is_large else 5])
        self.bends = np.array([x**across * y**up for across, up in self._orders])
        self._monomials = [np.vander(one, self._orders.max() + 1, increasing=True) for one in self.places]
        self._means = self.bends.mean(1)
        self.bends -= self._means[:, None]
        self.can_bend = self.bends.std(1) > 1e-9
        high, wide = np.divide(self.extent, max(self.extent))
        self.spread = _FOCUS_SPREAD * np.array([wide**2, high**2, wide * high / 2, 0.5, 0.5])
        self.trial_focuses = np.outer(_CURVATURES, np.pad([wide**2, high**2], (0, len(self.bends) - 2)))
        self._extents = wide ** self._orders[:, 0] * high ** self._orders[:, 1]

    @property
    def patterns_to_find(self) -> float:
        """Random ones that show a strong wave. A larger panel has more directions, and far more fronts."""
        return _SEARCH * max(self.count / _OVERSAMPLING**2 / 256, 1) ** 0.75

    def precisions(self, focuses: Reals) -> Reals:
        """Of the prior on each term of N focuses. The stronger the curvature, the larger the higher terms."""
        side, order = max(self.extent), self._orders.sum(1)
        curvature = np.abs(focuses[:, :2] / self._extents[:2]).max(1, keepdims=True) + 1
        nearness = np.minimum(4 * curvature / (np.pi * side), 1)  # half the side over the distance
        spreads = np.where(order > 2, _HIGHER_SPREAD * curvature * nearness ** np.abs(order - 2), 0)
        spreads[:, :3] = _FOCUS_SPREAD * max(side / 16, 1) ** 2 * np.array([1, 1, 0.5])
        spreads[:, 3:5] = np.inf
        return 1 / np.maximum(spreads * self._extents, 1e-3) ** 2

    def improbability(self, focuses: Reals) -> Reals:
        """What a wave's log-likelihood must make up for, under each of N focuses."""
        return _CURVATURE_PENALTY * (self.precisions(focuses) * focuses**2).sum(1)

    def responses(self, patterns: Array, focus: Reals) -> Complexes:
        """T×K, in single precision: what each of T×M patterns reads of each wave."""
        bent = patterns.astype(np.complex64, copy=False) * phasors(focus @ self.bends)
        across = bent.reshape(-1, self.shape[1]) @ self._single[1].T
        return (self._single[0] @ across.reshape(-1, self.shape[0], self.grid[1])).reshape(-1, self.count)

    def quadratic_forms(self, matrix: Complexes, patterns: Array, focus: Reals) -> Complexes:
        """K, in single precision: rᴴ matrix r for each wave's T responses r, which are never formed.

        The sum over the readings is taken once for each pair of the panel's rows, and each direction across.
        """
        (up, across), (rows, columns) = self._single, self.shape
        bent = patterns.astype(np.complex64, copy=False) * phasors(focus @ self.bends)
        left, right = (
            (across @ one.reshape(-1, columns).T).reshape(len(across), -1, rows)
            for one in (bent, matrix.astype(np.complex64) @ bent)
        )
        pairs = np.conjugate(left, left).swapaxes(1, 2) @ right
        halves = (pairs.reshape(-1, rows) @ up.T).reshape(len(across), rows, len(up))
        return (halves * up.conj().T).sum(1).T.ravel()

    def shapes(self, chosen: Integers, focus: Reals, dtype: DTypeLike = complex) -> Array:
        """A×M: the chosen waves at each element."""
        is_single, (rows, columns) = dtype == np.complex64, np.divmod(chosen, self.grid[1])
        (up, across), phases = self._single if is_single else (self._up, self._across), focus @ self.bends
        planes = (up[rows][:, :, None] * across[columns][:, None]).reshape(len(chosen), len(phases))
        planes *= phasors(phases) if is_single else np.exp(1j * phases)
        return planes

    def along_bends(self, fields: Complexes) -> Complexes:
        """`fields @ bends.T` for T×M fields, summed along the rows first, which is far less work."""
        up, across = self._monomials
        rows = fields.reshape(-1, self.shape[1]) @ across.astype(fields.dtype)
        sums = up.T @ rows.reshape(len(fields), self.shape[0], -1)
        return sums[:, self._orders[:, 1], self._orders[:, 0]] - sums[:, :1, 0] * self._means

    def turned(self, focus: Reals, wave: int) -> Reals:
        """The focus under which the wave of direction 0 is what this wave is now."""
        steps = (np.array(np.divmod(wave, self.grid[1])) + np.array(self.grid) // 2) % self.grid
        turned = focus.copy()
        turned[[4, 3]] += np.pi / _OVERSAMPLING * (steps - np.array(self.grid) // 2)
        return turned

    def blurred(self, values: Array, share: float, times: int = 1) -> Array:
        """K values, of which each gives this share to each neighbour along each axis, so many times over."""
        up, across = (_blur(size, share, times) for size in self.grid)
        return (up @ values.reshape(self.grid) @ across).ravel()


@functools.lru_cache(maxsize=16)
def _blur(size: int, share: float, times: int) -> Reals:
    same = np.eye(size)
    return np.linalg.matrix_power(
        (1 - 2 * share) * same + share * (np.roll(same, 1, 0) + np.roll(same, -1, 0)), times
    )


def _block_shape(groups: Integers) -> tuple[int, int]:
    """The largest blocks that tile a panel of these groups, each within one group."""
    changes = (groups[1:] != groups[:-1]).any(1), (groups[:, 1:] != groups[:, :-1]).any(0)
    high, wide = (int(np.gcd.reduce([len(one) + 1, *(np.flatnonzero(one) + 1)])) for one in changes)
    return high, wide


def phasors(phases: Array) -> Array:
    """In single precision, which is many times quicker."""
    phases, units = phases.astype(np.float32, copy=False), np.empty(phases.shape, np.complex64)
    units.real, units.imag = np.cos(phases), np.sin(phases)
    return units


def blocks(rows: int, width: int) -> list[slice]:
    """Of so many rows of this width, each small enough for what is worked out from it to stay in cache."""
    step = max(_BLOCK // width, 1)
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]
