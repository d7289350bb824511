"""Finds how the panel is mounted, from the slope and the curvature of the line of sight across it."""

from typing import NamedTuple

import numpy as np

from starris.estimation.checking.grid import Grid, mounted
from starris.estimation.checking.view import View
from starris.hardware.panel import Panel
from starris.model.arrays import Complexes, Flags, Reals

MOUNTINGS = (
    ("none", 0),
    ("horizontal", 0),
    ("vertical", 0),
    ("none", 180),
    ("none", 90),
    ("none", 270),
    ("horizontal", 90),
    ("horizontal", 270),
)
"""Every flip and turn gives the same grid as one of these."""
_ROUGH = 0.08
"""The standard error in the sum of two radios' direction cosines, from places that are good to about 3°."""
_REACH = 3.5
"""Such errors that are searched."""
_NEARER = np.array([0.7, 0.85, 1, 1.2, 1.45])
"""Factors by which the distances may be off."""
_FIT_NATS = 20.0
"""What losing the whole line of sight costs. Reflections, not noise, limit what a better fit proves."""
_DECISIVE = 4.5
"""Nats, by which a mounting is ruled out."""
_LEAST_SHARE = 0.3
"""Of the paths' power, for the strongest wave to be taken for the line of sight."""
_ABOVE_NOISE = 25.0
"""The power of that wave over a wave of noise. Among thousands of those, the strongest reaches about 10."""


class Sight(NamedTuple):
    """Where the radios are said to be, in the panel's frame."""

    bs: Reals
    users: Reals
    wavelength_m: float


class Mountings(NamedTuple):
    panels: list[Panel]
    """Those that the readings allow, the likeliest first."""
    conjugated: list[bool | None]
    """For each view, whether its fields are the conjugates of the true ones, if that is known."""


def find_mountings(views: list[View], sight: Sight, grid: Grid, alive: Flags) -> Mountings:
    """`alive` flags the device's M elements. Users whose line of sight is not found have no say."""
    panels = [mounted(grid.device, *mounting) for mounting in MOUNTINGS]
    costs = [
        _costs(view, user, sight, panels, grid, alive) for view, user in zip(views, sight.users, strict=True)
    ]
    if not (found := [cost for cost in costs if cost is not None]):
        return Mountings([], [None] * len(views))
    totals = np.sum([cost.min(1) for cost in found], 0)
    allowed = [
        index for index in np.argsort(totals, kind="stable") if totals[index] < totals.min() + _DECISIVE
    ]
    conjugated: list[bool | None] = []
    for cost in costs:
        either = np.zeros(2) if cost is None else (cost + (totals - cost.min(1))[:, None]).min(0)
        conjugated.append(bool(either.argmin()) if np.ptp(either) > _DECISIVE else None)
    return Mountings([panels[index] for index in allowed], conjugated)


def _costs(
    view: View, user: Reals, sight: Sight, panels: list[Panel], grid: Grid, alive: Flags
) -> Reals | None:
    """8×2 nats: for each mounting, of the paths as they are and conjugated."""
    field = view.fields[0]
    paths = field.paths * alive
    # A cell shows only the sum of its elements' paths, so the fronts are taken at the cells' centres.
    cells, count = grid.cells(paths), int(grid.cells(alive).sum())
    energy = float(np.vdot(cells, cells).real)
    if not energy:
        return None
    shares, penalties = np.zeros((2, len(panels), 2))
    for index, panel in enumerate(panels):
        fronts = _fronts(panel, user, sight, grid)
        for is_conjugate in range(2 - view.has_phase):
            seen = (cells.conj() if is_conjugate else cells) * fronts.conj()
            powers, penalty = _nearby(seen, grid, sight.wavelength_m)
            powers /= energy * count
            best = np.unravel_index((powers * _FIT_NATS - penalty).argmax(), powers.shape)
            shares[index, is_conjugate], penalties[index, is_conjugate] = powers[best], penalty[best[1:]]
    signal = energy - count * field.variance
    if shares.max() * energy < max(_LEAST_SHARE * signal, _ABOVE_NOISE * field.variance):
        return None
    return penalties + _FIT_NATS * (1 - shares / shares.max())


def _fronts(panel: Panel, user: Reals, sight: Sight, grid: Grid) -> Complexes:
    """The line of sight through each cell under this mounting, for each error in the distances."""
    down, across = _places_m(panel)
    order = panel.grid(np.arange(panel.rows * panel.columns))
    x, y = grid.centres(across[order % panel.columns]), grid.centres(-down[order // panel.columns])
    points = np.stack((x, y, 0 * x), -1)
    radios = np.multiply.outer(_NEARER, [sight.bs, user])[:, :, None, None]
    return np.exp(-2j * np.pi / sight.wavelength_m * np.linalg.norm(radios - points, axis=-1).sum(1))


def _nearby(seen: Complexes, grid: Grid, wavelength_m: float) -> tuple[Reals, Reals]:
    """The power of N grids in each direction near straight ahead, and what that direction costs in nats."""
    places = np.meshgrid(*_places_m(grid.device), indexing="ij")
    turns, errors = [], []
    for axis in (grid.centres(places[0])[:, 0], grid.centres(places[1])[0]):
        steps = int(np.ceil(_REACH * _ROUGH * np.ptp(axis) / wavelength_m * 8))  # eight for each beamwidth
        errors.append(error := np.arange(-steps, steps + 1) * _REACH / max(steps, 1))
        turns.append(np.exp(2j * np.pi / wavelength_m * _ROUGH * np.outer(error, axis)))
    return np.abs(turns[0] @ seen @ turns[1].T) ** 2, np.add.outer(errors[0] ** 2, errors[1] ** 2) / 2


def _places_m(panel: Panel) -> tuple[Reals, Reals]:
    assert panel.pitch_m  # a site has one
    down, across = panel.places()
    return down * (panel.row_pitch_m or panel.pitch_m), across * panel.pitch_m
