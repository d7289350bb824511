"""Finds whether the parts of a panel agree on one beam, and which wiring or gap would make them.

Each part is focused on its own, and then the whole panel at once. Reflections cost both alike. If the whole
falls short by much, against what even the parts leave unexplained, they are not where they are said to be.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from starris.estimation.checking.grid import Grid, mounted
from starris.estimation.checking.mounting import MOUNTINGS
from starris.estimation.checking.sight import Directions, Sight, directions, is_line_of_sight
from starris.estimation.checking.view import View
from starris.hardware.panel import Panel
from starris.model.arrays import Complexes, Flags, Integers

_MATTERS = 0.06
"""The share of the parts' power that the whole must lose. A jump of 60° between two halves loses as much."""
_SURE, _DOUBTFUL = 0.5, 0.25
"""That loss over the power that the parts leave unexplained: for a fault, and to leave the mounting open."""
_LEAST_SIDE = 4
"""Cells along a board that was not declared."""
_MOST_TILES = 16
"""For which other wirings are tried."""
_MOST_CHANGES = 3
_WIDEST_GAP = 5
"""Pitches."""
_TURNS: dict[str, Callable[[Integers], Integers]] = {
    "is turned by 180°": lambda tile: tile[::-1, ::-1],
    "is flipped horizontally": np.fliplr,
    "is flipped vertically": np.flipud,
    "is turned by 90°": np.rot90,
    "is turned by 270°": lambda tile: np.rot90(tile, -1),
}

Part = tuple[slice, slice]


class Discord(NamedTuple):
    is_sure: bool
    """Otherwise reflections might explain it."""
    causes: tuple[str, ...]
    """Clauses that together explain it, if any do."""
    is_misplaced: bool = False
    """Whether the parts would agree if the radios stood somewhere else."""


class _Wiring(NamedTuple):
    """A guess at the real panel. The cell at each place is the device's cell `order`, times `signs`."""

    panel: Panel
    order: Integers
    signs: Integers
    causes: tuple[str, ...] = ()


class _Beams:
    """One user's paths, and the share of their energy that a beam gathers."""

    def __init__(self, view: View, user: int, sight: Sight, grid: Grid, alive: Flags) -> None:
        cells = grid.cells(view.fields[0].paths * alive)
        self._sight, self._user, self._grid = sight, user, grid
        self._cells = np.array([cells] if view.has_phase else [cells, cells.conj()])[:, None]
        self.energy, self.count = float(np.vdot(cells, cells).real), int(grid.cells(alive).sum())
        self.variance = view.fields[0].variance
        self._aims: dict[Panel, tuple[Complexes, Directions]] = {}

    def whole(self, wiring: _Wiring) -> float:
        fronts, nearby = self._aim(wiring.panel)
        cells = self._cells.reshape(len(self._cells), 1, -1)[..., wiring.order] * wiring.signs
        return self._share(nearby.sums(cells * fronts).max())

    def apart(self, panels: list[Panel], tiles: tuple[int, int]) -> float:
        """With each part in its own mounting, direction and phase, and in its own place or the opposite."""
        fronts, nearby = np.array([self._aim(panel)[0] for panel in panels]), self._aim(panels[0])[1]
        parts = _parts(fronts.shape[-2:], tiles)
        places = np.arange(len(parts)).reshape(tiles)
        opposites = np.reshape([places, places[::-1], places[:, ::-1], places[::-1, ::-1]], (4, -1)).T
        total = 0.0
        for part, others in zip(parts, opposites, strict=True):
            cells = self._cells[:, None, :, part[0], part[1]]
            total += max(
                nearby.sums(cells * fronts[..., parts[at][0], parts[at][1]], part).max() for at in set(others)
            )
        return self._share(total)

    def shortfall(self, whole: float, apart: float) -> float:
        """What the whole loses, over what the parts leave unexplained, or 0 if that does not matter."""
        if whole > (1 - _MATTERS) * apart or not is_line_of_sight(
            apart, self.energy, self.count, self.variance
        ):
            return 0.0
        return (apart - whole) / max(1 - apart, _MATTERS)

    def _share(self, amplitude: float) -> float:
        return float(amplitude**2 / (self.energy * self.count))

    def _aim(self, panel: Panel) -> tuple[Complexes, Directions]:
        if panel not in self._aims:
            nearby = directions(mounted(panel, "none", 0), self._grid, self._sight)
            self._aims[panel] = self._sight.fronts(self._user, panel, self._grid).conj(), nearby
        return self._aims[panel]


def find_discord(views: list[View], sight: Sight, grid: Grid, alive: Flags) -> Discord | None:
    """None if the parts agree. `alive` flags the device's M elements."""
    beams, anywhere = (
        [one for user, view in enumerate(views) if (one := _Beams(view, user, seen, grid, alive)).energy]
        for seen in (sight, sight._replace(is_trusted=False))
    )
    panels = [mounted(grid.device, *mounting) for mounting in MOUNTINGS]
    order = np.arange(grid.moves.size).reshape(grid.moves.shape)
    wirings = [_Wiring(panel, order, np.ones_like(order)) for panel in panels]
    if not beams or not (splits := _splits(grid)):
        return None
    aparts = [max(one.apart(panels, tiles) for tiles in splits) for one in beams]

    def shortfall(wiring: _Wiring, beams: list[_Beams] = beams) -> float:
        return max(one.shortfall(one.whole(wiring), apart) for one, apart in zip(beams, aparts, strict=True))

    def gain(wiring: _Wiring) -> float:
        return sum(one.whole(wiring) for one in beams)

    if (least := min(map(shortfall, wirings))) < _DOUBTFUL:
        return None
    if (least := min(least, *(shortfall(wiring, anywhere) for wiring in wirings))) < _SURE:
        return Discord(False, (), is_misplaced=least < _DOUBTFUL)
    for wiring in sorted(wirings, key=gain, reverse=True)[:2]:
        for _ in range(_MOST_CHANGES):
            changes = list(_rewired(wiring, grid.device.tiles))
            changes += [] if wiring.causes else _spaced(wiring, splits)
            if shortfall(wiring := max(changes, key=gain, default=wiring)) < _DOUBTFUL:
                return Discord(True, wiring.causes)
    return Discord(True, ())


def _splits(grid: Grid) -> list[tuple[int, int]]:
    """The tiles that were given, or else the likely ways in which equal boards make up the panel."""
    (rows, columns), (down, across) = grid.moves.shape, grid.device.tiles
    if (down, across) != (1, 1):
        splits = [(1 if rows % down else down, 1 if columns % across else across)]
    else:
        splits = [
            (_boards(rows, count, side), _boards(columns, count, side))
            for count, side in ((2, _LEAST_SIDE), (3, 2 * _LEAST_SIDE), (4, 2 * _LEAST_SIDE))
        ]
    return [one for one in dict.fromkeys(splits) if one != (1, 1)]


def _boards(cells: int, count: int, least: int) -> int:
    return count if cells % count == 0 and cells >= count * least else 1


def _parts(shape: tuple[int, ...], tiles: tuple[int, int]) -> list[Part]:
    high, wide = shape[0] // tiles[0], shape[1] // tiles[1]
    return [
        np.s_[row * high : (row + 1) * high, column * wide : (column + 1) * wide]
        for row, column in np.ndindex(tiles)
    ]


def _rewired(wiring: _Wiring, tiles: tuple[int, int]) -> Iterator[_Wiring]:
    """With one more mistake in the tiles."""
    order, count = wiring.order, tiles[0] * tiles[1]
    if not 1 < count <= _MOST_TILES or np.remainder(order.shape, tiles).any():
        return
    parts, numbers = _parts(order.shape, tiles), np.arange(count).reshape(tiles)
    high, wide = order[parts[0]].shape
    rows, columns = np.divmod([order[part][0, 0] for part in parts], order.shape[1])
    names = [f"({row // high}, {column // wide})" for row, column in zip(rows, columns, strict=True)]
    ports = {
        "the ports are listed column by column, and not row by row": numbers.reshape(tiles[::-1]).T,
        "the ports of each row of tiles are in reverse order": numbers[:, ::-1],
        "the rows of tiles are in reverse order": numbers[::-1],
        "all the ports are in reverse order": numbers[::-1, ::-1],
    }
    for pair in combinations(range(count), 2):
        swapped = numbers.flatten()
        swapped[list(pair)] = pair[::-1]
        ports[f"the tiles at (row, column) {names[pair[0]]} and {names[pair[1]]} have each other's ports"] = (
            swapped
        )
    for cause, sources in ports.items():
        moved, signs = order.copy(), wiring.signs.copy()
        for part, source in zip(parts, sources.ravel(), strict=True):
            moved[part], signs[part] = order[parts[source]], wiring.signs[parts[source]]
        yield _Wiring(wiring.panel, moved, signs, (*wiring.causes, cause))
    for part, name in zip(parts, names, strict=True):
        tile, signs = f"the tile at (row, column) {name}", wiring.signs.copy()
        signs[part] *= -1
        yield wiring._replace(signs=signs, causes=(*wiring.causes, f"{tile} has its states inverted"))
        for how, turn in _TURNS.items():
            if (turned := turn(order[part])).shape == (high, wide):
                moved = order.copy()
                moved[part] = turned
                yield wiring._replace(order=moved, causes=(*wiring.causes, f"{tile} {how}"))


def _spaced(wiring: _Wiring, splits: list[tuple[int, int]]) -> Iterator[_Wiring]:
    """With other gaps between the tiles, alike in both directions."""
    panel = wiring.panel
    device = mounted(panel, "none", 0)
    pitch_m = min(filter(None, (panel.pitch_m, panel.row_pitch_m)))
    for tiles, gap_m in product(splits, np.arange(0, _WIDEST_GAP, 0.1) * pitch_m):
        spaced = replace(device, tiles=tiles, gap_m=gap_m, row_gap_m=None)
        spaced = mounted(spaced, panel.flip, panel.rotation_deg)
        cause = "it has {}×{} tiles with gaps of about {:.0f} mm".format(*spaced.tiles, 1e3 * gap_m)
        yield wiring._replace(panel=spaced, causes=(cause,))
