"""Finds the cells whose state changes nothing, and tells them from fades.

A fade is made of waves, so the other cells predict it. A cell is blamed only if its path is far likelier
to be next to nothing than to be that prediction, given how well other cells are predicted.
"""

from typing import NamedTuple

import numpy as np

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
_SUSPECT, _CELL, _LINE, _ALIVE = 1.0, 7.0, 9.0, -2.0
"""Log-odds of being dead: to be left out of the fits, to be blamed alone or as a line, and to be cleared."""
_MOST_ODDS = 10.0
"""What one cell may add to its line's, or take from them."""
_FAINT = 0.2
"""Of the usual power. Cells and lines below this are left out of the first fits."""
_LEAST_LINE = 3
"""Cells. A shorter line is named cell by cell."""
_PASSES = 2


class DeadCells(NamedTuple):
    rows: Flags
    columns: Flags
    cells: Flags
    """All that are dead, in those lines or alone."""
    unsure: Flags
    """Those that are neither blamed nor cleared."""
    expected: list[Complexes]
    """Each field's paths, as the healthy cells predict them."""


def find_dead(fields: list[Field], grid: Grid) -> DeadCells:
    """From fields whose paths are grids of cells."""
    fits = [WaveFit(field.paths, grid.places, field.variance) for field in fields]
    power = sum(np.abs(field.paths) ** 2 / (np.mean(np.abs(field.paths) ** 2) or 1) for field in fields)
    usual = _FAINT * np.quantile(np.asarray(power)[grid.moves], 0.6)
    suspect = _lines(np.asarray(power) - usual, 1)[:, None] < 0
    suspect = suspect | (_lines(np.asarray(power) - usual, 0) < 0)
    folds = _folds(grid.moves.shape)
    for _ in range(_PASSES):
        known = grid.moves & ~suspect
        # Each cell is predicted three times: without its row, without its column, and without itself.
        expected = [(fit(known & ~folds.reshape(-1, *known.shape)).reshape(folds.shape) * folds).sum(1) for fit in fits]
        pairs = list(zip(fields, expected, strict=True))
        rows = np.sum([_line_odds(field, one[0], known, grid.moves, 1) for field, one in pairs], 0)
        columns = np.sum([_line_odds(field, one[1], known, grid.moves, 0) for field, one in pairs], 0)
        cells = np.sum([_odds(field, one[2], known) for field, one in pairs], 0)
        suspect = (rows[:, None] > _SUSPECT) | (columns > _SUSPECT) | (cells > _SUSPECT)
    dead_rows, dead_columns = rows > _LINE, columns > _LINE
    dead = (dead_rows[:, None] | dead_columns | (cells > _CELL)) & grid.moves
    unsure = ~dead & ((cells > _ALIVE) | ~grid.moves)
    return DeadCells(dead_rows, dead_columns, dead, unsure, [one[2] for one in expected])


def _folds(shape: tuple[int, ...]) -> Flags:
    """3×N grids of cells to hold out: whole rows, whole columns, and cells that are far apart."""
    row, column = np.indices(shape)
    return np.array([row, column, 3 * row + column])[:, None] % _FOLDS == np.arange(_FOLDS)[:, None, None]


def _lines(values: Reals, along: int) -> Reals:
    """The sum along each line, or 0 if it is too short to count as one, or is the whole panel."""
    return values.sum(along) * (values.shape[along] >= _LEAST_LINE and values.shape[1 - along] > 1)


def _odds(field: Field, expected: Complexes, known: Flags) -> Reals:
    """The log-odds that each cell is dead."""
    if known.sum() < _LEAST_LINE or not field.paths.any():
        return np.zeros(known.shape)
    misses = _parts(field.paths - expected)
    sizes = (misses[known] ** 2).sum(1)
    usual = misses[known][sizes <= _TAILS * np.median(sizes)]  # without the dead that are not yet suspected
    scatter, power = usual.T @ usual / len(usual), np.abs(expected) ** 2
    unexplained = max(scatter.trace() - field.variance, 0)
    alive = scatter + np.multiply.outer(_SPREAD**2 * (power + power.mean()) / 4, np.eye(2))
    dead = field.noise + np.multiply.outer(_LEAK * (power + unexplained + 1e-6 * power.mean()) / 2, np.eye(2))
    return _log_density(_parts(field.paths), dead) - _log_density(misses, alive)


def _line_odds(field: Field, expected: Complexes, known: Flags, moves: Flags, along: int) -> Reals:
    """Errors that run along a line, as a floor's reflection gives, make its cells count as fewer."""
    odds = np.clip(_odds(field, expected, known), -_MOST_ODDS, _MOST_ODDS) * moves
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
