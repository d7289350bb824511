"""Finds the cells whose state changes nothing, and tells them from fades.

A fade is made of waves, so the other cells predict it. A cell is blamed only if its path is far likelier
to be next to nothing than to be that prediction, given how well other cells are predicted.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from starris.estimation.checking.grid import Grid
from starris.estimation.checking.smooth import WaveFit
from starris.estimation.checking.view import Field
from starris.model.arrays import Complexes, Flags, Reals

_FOLDS = 8
_LEAK = 0.015
"""The share of its power that a dead cell may still seem to have, as through coupling: −18 dB."""
_SPREAD = 0.1
"""The least by which healthy cells are taken to differ, as a share of their paths."""
_TAILS = 12
"""The degrees of freedom of Student's distribution for a prediction's error."""
_SUSPECT, _CELL, _LINE, _ALIVE = 3.0, 7.0, 15.0, -2.0
"""Log-odds of being dead: to be left out of the fits, to be blamed alone or as a line, and to be cleared."""
_SHARED = 1.5
"""The log-odds that such a fade is the user's own and not the BS's, which other fields would then show."""
_MOSTLY = 0.6
"""A line is also dead if this share of its cells are blamed alone, and none is cleared."""
_MOST_ODDS = 10.0
"""What one cell may add to its line's, or take from them."""
_FAINT = 0.12
"""Of the upper quartile of power. Patches and lines below this are left out of the first fits."""
_LEAST_LINE = 3
"""Cells. A shorter line is named cell by cell."""
_SILENT, _STRONG = 0.04, 0.25
"""Of a lit cell's power. No fade falls from the one to the other at the edge of a whole patch."""
_ABOVE_NOISE = 25.0
"""The power of a cell that noise cannot imitate."""
_SOME_EFFECT = 2.0
"""The cells' mean power over the noise. Below this, any that seem to respond do so by chance."""
_PASSES = 2
_TINY = 1e-6


class DeadCells(NamedTuple):
    cells: Flags
    unsure: Flags
    """Those that are neither blamed nor cleared."""
    expected: list[Complexes]
    """Each field's paths, as the healthy cells predict them."""
    lone: Flags
    """The dead that are in no dead line or patch, so that only their prediction blames them."""

    def without_lone(self) -> "DeadCells":
        return self._replace(cells=self.cells & ~self.lone, unsure=self.unsure | self.lone)


def find_dead(fields: list[Field], grid: Grid) -> DeadCells:
    """From fields whose paths are grids of cells."""
    fits = [WaveFit(field.paths, grid.places, field.variance) for field in fields]
    power = powers(fields)
    excess = power - _FAINT * np.quantile(power[grid.moves], 0.75)
    suspect = _in_patches(excess < 0) | (_lines(excess, 1)[:, None] < 0) | (_lines(excess, 0) < 0)
    folds = _folds(grid.moves.shape)
    for _ in range(_PASSES):
        known = grid.moves & ~suspect
        # Each cell is predicted three times: without its row, without its column, and without itself.
        expected = [
            (fit(known & ~folds.reshape(-1, *known.shape)).reshape(folds.shape) * folds).sum(1)
            for fit in fits
        ]
        pairs = list(zip(fields, expected, strict=True))
        rows = np.sum([_line_odds(field, one[0], known, grid.moves, 1) for field, one in pairs], 0)
        columns = np.sum([_line_odds(field, one[1], known, grid.moves, 0) for field, one in pairs], 0)
        odds, ceilings = zip(*(_odds(field, one[2], known) for field, one in pairs), strict=True)
        # A fade between the BS and a cell is in every field, so more fields cannot rule it out.
        cells = np.minimum(np.sum(odds, 0), np.max(ceilings, 0) + _SHARED)
        suspect = (rows[:, None] > _SUSPECT) | (columns > _SUSPECT) | (cells > _SUSPECT)
    dead_rows, dead_columns = (
        (odds > _LINE) | ((_lines((cells > _CELL) - _MOSTLY, along) > 0) & (cells > _ALIVE).all(along))
        for odds, along in ((rows, 1), (columns, 0))
    )
    lit = lit_power(power[grid.moves])
    is_strong = power > max(_STRONG * lit, _ABOVE_NOISE * len(fields))
    wide = dead_rows[:, None] | dead_columns | _cut_off(power < _SILENT * lit, is_strong, grid)
    dead = (wide | (cells > _CELL)) & grid.moves
    is_faint = power[grid.moves].mean() < _SOME_EFFECT * len(fields)
    unsure = ~dead & ((~is_strong & ((cells > _ALIVE) | (power < 1) | is_faint)) | ~grid.moves)
    return DeadCells(dead, unsure, [one[2] for one in expected], dead & ~wide & ~_in_patches(dead))


def powers(fields: list[Field]) -> Reals:
    """Each cell's power over the noise, in all fields together."""
    return np.sum([np.abs(field.paths) ** 2 / (field.variance or 1) for field in fields], 0)


def lit_power(power: Reals) -> float:
    """That of a cell that works, however many do not: the mean, weighted by power."""
    return float((power**2).sum() / (power.sum() or 1))


def _cut_off(is_silent: Flags, is_strong: Flags, grid: Grid) -> Flags:
    """Silent patches with a sharp edge. They may be too wide for the other cells to predict."""
    patches = _in_patches(is_silent & grid.moves)
    edge = _widened(patches) & ~patches & grid.moves
    return patches & bool(edge.any() and is_strong[edge].mean() > _MOSTLY)


def _widened(flags: Flags) -> Flags:
    return np.asarray(np.any(sliding_window_view(np.pad(flags, 1), (3, 3)), (2, 3)))


def _in_patches(flags: Flags) -> Flags:
    """Those in a flagged square of 3×3. Leaving out lone weak cells would make all others look too strong."""
    return _widened(np.asarray(np.all(sliding_window_view(np.pad(flags, 1), (3, 3)), (2, 3))))


def _folds(shape: tuple[int, ...]) -> Flags:
    """3×N grids of cells to hold out: whole rows, whole columns, and cells that are far apart."""
    row, column = np.indices(shape)
    return np.array([row, column, 3 * row + column])[:, None] % _FOLDS == np.arange(_FOLDS)[:, None, None]


def _lines(values: Reals, along: int) -> Reals:
    """The sum along each line, or 0 if it is too short to count as one, or is the whole panel."""
    return values.sum(along) * (values.shape[along] >= _LEAST_LINE and values.shape[1 - along] > 1)


def _odds(field: Field, expected: Complexes, known: Flags) -> tuple[Reals, Reals]:
    """The log-odds that each cell is dead, and what they would be for a path of exactly 0 without noise."""
    if known.sum() < _LEAST_LINE or not field.paths.any():
        return np.zeros(known.shape), np.zeros(known.shape)
    misses = _parts(field.paths - expected)
    sizes = (misses[known] ** 2).sum(1)
    usual = misses[known][sizes <= _TAILS * np.median(sizes)]  # without the dead that are not yet suspected
    scatter, power = usual.T @ usual / len(usual), np.abs(expected) ** 2
    unexplained = max(scatter.trace() - field.variance, 0)
    spread = _SPREAD**2 * (power + power.mean()) / 2 + _TINY * field.variance
    leak = _LEAK * (power + unexplained) + _TINY * field.variance
    dead = _log_density(_parts(field.paths), field.noise + _circular(leak))
    odds = dead - _log_density(misses, scatter + _circular(spread))
    fade = _log_density(_parts(expected), _circular(unexplained + spread))
    return odds, -np.log(leak / 2) - fade


def _circular(variances: Reals) -> Reals:
    return np.multiply.outer(variances / 2, np.eye(2))


def _line_odds(field: Field, expected: Complexes, known: Flags, moves: Flags, along: int) -> Reals:
    """Errors that run along a line, as a floor's reflection gives, make its cells count as fewer."""
    odds = np.clip(_odds(field, expected, known)[0], -_MOST_ODDS, _MOST_ODDS) * moves
    counts, errors = known.sum(along), (np.abs(field.paths - expected) ** 2 * known).sum(along)
    errors = errors[counts > 0] / counts[counts > 0]
    if len(errors) < 2 or not errors.any():
        return np.zeros(len(counts))
    independent = errors.mean() ** 2 / max(errors.var(), errors.mean() ** 2 / known.shape[along])
    return _lines(odds, along) * independent / known.shape[along]


def _parts(values: Complexes) -> Reals:
    return np.stack((values.real, values.imag), -1)


def _log_density(points: Reals, covariances: Reals) -> Reals:
    distances = (points * np.linalg.solve(covariances, points[..., None])[..., 0]).sum(-1)
    return -np.linalg.slogdet(covariances)[1] / 2 - (_TAILS / 2 + 1) * np.log1p(distances / _TAILS)
