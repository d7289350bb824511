"""The device's grid, in which a block of elements that are wired together is one cell."""

from dataclasses import replace

import numpy as np

from starris.hardware.panel import Panel
from starris.model.arrays import Array, Flags, Integers, Reals
from starris.model.errors import InvalidInputError


def mounted(panel: Panel, flip: str, rotation_deg: int) -> Panel:
    """The same device, mounted in this way. A quarter turn swaps its rows and columns."""
    if (rotation_deg - panel.rotation_deg) % 180:
        panel = replace(
            panel,
            rows=panel.columns,
            columns=panel.rows,
            pitch_m=panel.row_pitch_m or panel.pitch_m,
            row_pitch_m=panel.row_pitch_m and panel.pitch_m,
            tiles=panel.tiles[::-1],
            gap_m=panel.gap_m if panel.row_gap_m is None else panel.row_gap_m,
            row_gap_m=None if panel.row_gap_m is None else panel.gap_m,
        )
    return replace(panel, flip=flip, rotation_deg=rotation_deg)


class Grid:
    device: Panel
    """The panel as its device numbers it."""
    moves: Flags
    """For each cell, whether the patterns ever changed it."""
    places: tuple[Reals, Reals]
    """Of each row and each column of cells, in the pitch of cells."""

    def __init__(self, panel: Panel, group: Integers | None, held: Flags | None) -> None:
        self.device = mounted(panel, "none", 0)
        shape = self.device.rows, self.device.columns
        labels = np.arange(shape[0] * shape[1]) if group is None else group
        labels = (labels if held is None else np.where(held, -1 - np.arange(len(labels)), labels)).reshape(
            shape
        )
        changes = (labels[1:] != labels[:-1]).any(1), (labels[:, 1:] != labels[:, :-1]).any(0)
        self._cell = [np.concatenate(([0], np.cumsum(one))) for one in changes]
        self._first = [np.flatnonzero(np.diff(one, prepend=-1)) for one in self._cell]
        if len(np.unique(cells := self.cells(labels))) < cells.size:
            cause = f"move elements together that are not whole blocks of a {shape[0]}×{shape[1]} grid"
            raise InvalidInputError("patterns", f"{cause}; use random patterns, and check rows and columns")
        self.moves = cells >= 0
        down, across = (
            np.bincount(cell, place) / np.bincount(cell) / np.bincount(cell).max()
            for cell, place in zip(self._cell, self.device.places(), strict=True)
        )
        self.places = down, across

    def cells(self, values: Array) -> Array:
        """A grid of cells, from M values that are the same within each."""
        return values.reshape(self.device.rows, self.device.columns)[np.ix_(*self._first)]

    def elements(self, cells: Array) -> Array:
        """The device's grid of elements, from a grid of cells."""
        return cells[np.ix_(*self._cell)]

    def centres(self, values: Reals) -> Reals:
        """The mean over each cell, of a grid of elements."""
        sums = np.add.reduceat(np.add.reduceat(values, self._first[0], 0), self._first[1], 1)
        return sums / np.outer(*map(np.bincount, self._cell))
