"""The line of sight across the panel, and how well the paths through its cells add up along it."""

from typing import NamedTuple

import numpy as np

from starris.estimation.checking.grid import Grid
from starris.hardware.panel import Panel
from starris.model.arrays import Complexes, Reals

_ROUGH = 0.08
"""The standard error in the sum of two radios' direction cosines, from places that are good to about 3°."""
_REACH = 3.5
"""Such errors that are searched."""
_NEARER = np.array([0.7, 0.85, 1, 1.2, 1.45])
"""Factors by which the distances may be off."""
_ANY_REACH, _ANY_NEARER = 1 / _ROUGH, 1 / np.linspace(0.01, 3, 19)
"""The same for places that may be plain wrong."""
_LEAST_SHARE = 0.3
"""Of the paths' power, for the strongest wave to be taken for the line of sight."""
_ABOVE_NOISE = 25.0
"""The power of that wave over a wave of noise. Among thousands of those, the strongest reaches about 10."""


class Sight(NamedTuple):
    """Where the radios are said to be, in the panel's frame."""

    bs: Reals
    users: Reals
    wavelength_m: float
    is_trusted: bool = True

    def fronts(self, user: int, panel: Panel, grid: Grid) -> Complexes:
        """The line of sight through each cell under this mounting, for each error in the distances."""
        down, across = _places_m(panel)
        order = panel.grid(np.arange(panel.rows * panel.columns))
        # A cell shows only the sum of its elements' paths, so the fronts are taken at the cells' centres.
        x, y = grid.centres(across[order % panel.columns]), grid.centres(-down[order // panel.columns])
        points = np.stack((x, y, 0 * x), -1)
        nearer = _NEARER if self.is_trusted else _ANY_NEARER
        radios = np.multiply.outer(nearer, [self.bs, self.users[user]])[:, :, None, None]
        return np.exp(-2j * np.pi / self.wavelength_m * np.linalg.norm(radios - points, axis=-1).sum(1))


class Directions(NamedTuple):
    """Those near the line of sight, which the errors in the places allow."""

    down: Complexes
    """D×rows of cells."""
    across: Complexes
    """A×columns of cells."""
    nats: Reals
    """D×A: what each error costs."""

    def sums(self, seen: Complexes, part: tuple[slice, slice] = np.s_[:, :]) -> Reals:
        """N×D×A: the amplitude of N grids, which cover this part of the cells, in every direction."""
        return np.abs(self.down[:, part[0]] @ seen @ self.across[:, part[1]].T)


def directions(device: Panel, grid: Grid, sight: Sight) -> Directions:
    reach, wavelength_m = _REACH if sight.is_trusted else _ANY_REACH, sight.wavelength_m
    places = np.meshgrid(*_places_m(device), indexing="ij")
    turns, errors = [], []
    for axis in (grid.centres(places[0])[:, 0], grid.centres(places[1])[0]):
        steps = int(np.ceil(reach * _ROUGH * np.ptp(axis) / wavelength_m * 8))  # eight for each beamwidth
        errors.append(error := np.arange(-steps, steps + 1) * reach / max(steps, 1))
        turns.append(np.exp(2j * np.pi / wavelength_m * _ROUGH * np.outer(error, axis)))
    return Directions(turns[0], turns[1], np.add.outer(errors[0] ** 2, errors[1] ** 2) / 2)


def is_line_of_sight(share: float, energy: float, count: int, variance: float) -> bool:
    """Whether a wave is one, if it holds this share of the energy in `count` noisy paths."""
    return share * energy >= max(_LEAST_SHARE * (energy - count * variance), _ABOVE_NOISE * variance)


def _places_m(panel: Panel) -> tuple[Reals, Reals]:
    assert panel.pitch_m  # a site has one
    down, across = panel.places()
    return down * (panel.row_pitch_m or panel.pitch_m), across * panel.pitch_m
