"""The waves that can cross a panel: a grid of directions that share one curved front."""

import numpy as np

from starris.hardware.panel import Panel
from starris.model.arrays import Array, Complexes, Integers, Reals

_OVERSAMPLING = 2
"""Directions for each beamwidth. Three gain 1% of the power, for over twice the work."""
_CURVATURES = np.arange(0, -6.1, -0.75)
"""In radians at the edge of the panel's longer side. The step loses at most 0.1 dB, and the last is
that of two radios which stand about two widths from a 16×16 panel."""
_FOCUS_SPREAD = 2.0
"""Radians: how much curvature is plausible before anything is read."""


class Waves:
    """Wave k has the coefficient `exp(j (plane wave k + focus @ bends))` at each element.

    The directions are those of an oversampled 2-D DFT, so neither the carrier nor the pitch matters. A focus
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

    def __init__(self, panel: Panel, group: Integers | None = None) -> None:
        """Where a `group` wires blocks of elements together, each block counts as one element."""
        self._shape = panel.rows, panel.columns
        blocks = (1, 1) if group is None else _block_shape(group.reshape(self._shape))
        rows, columns = (length // block for length, block in zip(self._shape, blocks, strict=True))
        self.grid = (rows * _OVERSAMPLING if rows > 1 else 1, columns * _OVERSAMPLING if columns > 1 else 1)
        self.count = self.grid[0] * self.grid[1]
        places = [
            np.arange(length) // block - (length // block - 1) / 2
            for length, block in zip(self._shape, blocks, strict=True)
        ]
        self._up, self._across = (
            np.exp(2j * np.pi / count * np.outer(np.arange(count), place))
            for count, place in zip(self.grid, places, strict=True)
        )
        y, x = (
            axis.ravel() for axis in np.meshgrid(places[0] * 2 / rows, places[1] * 2 / columns, indexing="ij")
        )
        self.bends = np.array([x**2 - np.mean(x**2), y**2 - np.mean(y**2), x * y, x, y])
        high, wide = np.divide(self._shape, max(self._shape))
        self.spread = _FOCUS_SPREAD * np.array([wide**2, high**2, wide * high / 2, 0.5, 0.5])
        self.trial_focuses = np.outer(_CURVATURES, [wide**2, high**2, 0, 0, 0])

    def responses(self, patterns: Array, focus: Reals) -> Complexes:
        """T×K, in single precision: what each of T×M patterns reads of each wave."""
        bent = (patterns * np.exp(1j * (focus @ self.bends))).astype(np.complex64)
        across = bent.reshape(-1, self._shape[1]) @ self._across.T.astype(np.complex64)
        both = self._up.astype(np.complex64) @ across.reshape(len(patterns), self._shape[0], -1)
        return both.reshape(len(patterns), -1)

    def shapes(self, chosen: Integers, focus: Reals) -> Complexes:
        """A×M: the chosen waves at each element."""
        up, across = np.divmod(chosen, self.grid[1])
        planes = (self._up[up][:, :, None] * self._across[across][:, None]).reshape(len(chosen), -1)
        return planes * np.exp(1j * (focus @ self.bends))

    def blurred(self, values: Reals, share: float) -> Reals:
        """K values, of which each gives this share to each neighbour along each axis."""
        values = values.reshape(self.grid)
        for _ in range(2):
            ring = np.concatenate((values[-1:], values, values[:1]))
            values = ((1 - 2 * share) * values + share * (ring[:-2] + ring[2:])).T
        return values.ravel()


def _block_shape(groups: Integers) -> tuple[int, int]:
    """The largest blocks that tile a panel of these groups, each within one group."""
    changes = (groups[1:] != groups[:-1]).any(1), (groups[:, 1:] != groups[:, :-1]).any(0)
    high, wide = (int(np.gcd.reduce([len(one) + 1, *(np.flatnonzero(one) + 1)])) for one in changes)
    return high, wide
