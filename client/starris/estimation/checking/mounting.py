"""Finds how the panel is mounted, from the slope and the curvature of the line of sight across it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from starris.estimation.checking.grid import Grid, mounted
from starris.estimation.checking.sight import Sight, directions, is_line_of_sight
from starris.estimation.checking.view import View
from starris.hardware.panel import Panel
from starris.model.arrays import Flags, Reals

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
_FIT_NATS = 20.0
"""What losing the whole line of sight costs. Reflections, not noise, limit what a better fit proves."""
_DECISIVE = 4.5
"""Nats, by which a mounting is ruled out."""
_FAR_BETTER = 1.5
"""The factor by which the line of sight must grow, for the device's rows and columns to be swapped."""


class Mountings(NamedTuple):
    panels: list[Panel]
    """Those that the readings allow, the likeliest first."""
    conjugated: list[bool | None]
    """For each view, whether its fields are the conjugates of the true ones, if that is known."""
    unseen: list[int]
    """The users whose line of sight no mounting gives."""


def find_shape(views: list[View], sight: Sight, grid: Grid) -> Grid:
    """An oblong panel that is turned by 90° has a device with its rows and columns swapped."""
    alive = grid.elements(grid.moves).ravel()
    if grid.device.rows == grid.device.columns or grid.moves.size < alive.size:
        return grid
    turned = Grid(replace(grid.device, rotation_deg=90), None, ~alive)
    given, other = (
        [_costs(view, user, sight, one, alive) for user, view in enumerate(views)] for one in (grid, turned)
    )
    is_better = sum(share for _, share in other) > _FAR_BETTER * sum(share for _, share in given)
    return turned if is_better and all(cost is not None for cost, _ in other) else grid


def find_mountings(views: list[View], sight: Sight, grid: Grid, alive: Flags) -> Mountings:
    """`alive` flags the device's M elements. Users whose line of sight is not found have no say."""
    panels = [mounted(grid.device, *mounting) for mounting in MOUNTINGS]
    costs = [_costs(view, user, sight, grid, alive)[0] for user, view in enumerate(views)]
    unseen = [user for user, cost in enumerate(costs) if cost is None]
    if not (found := [cost for cost in costs if cost is not None]):
        return Mountings([], [None] * len(views), unseen)
    totals = np.sum([cost.min(1) for cost in found], 0)
    allowed = [
        index for index in np.argsort(totals, kind="stable") if totals[index] < totals.min() + _DECISIVE
    ]
    conjugated: list[bool | None] = []
    for cost in costs:
        either = np.zeros(2) if cost is None else (cost + (totals - cost.min(1))[:, None]).min(0)
        conjugated.append(bool(either.argmin()) if np.ptp(either) > _DECISIVE else None)
    return Mountings([panels[index] for index in allowed], conjugated, unseen)


def _costs(view: View, user: int, sight: Sight, grid: Grid, alive: Flags) -> tuple[Reals | None, float]:
    """8×2 nats, for each mounting with the paths as they are and conjugated, and the best fit's share."""
    field = view.fields[0]
    cells, count = grid.cells(field.paths * alive), int(grid.cells(alive).sum())
    if not (energy := float(np.vdot(cells, cells).real)):
        return None, 0.0
    nearby = directions(grid.device, grid, sight)
    shares, penalties = np.zeros((2, len(MOUNTINGS), 2))
    for index, mounting in enumerate(MOUNTINGS):
        fronts = sight.fronts(user, mounted(grid.device, *mounting), grid)
        for is_conjugate in range(2 - view.has_phase):
            seen = (cells.conj() if is_conjugate else cells) * fronts.conj()
            powers = nearby.sums(seen) ** 2 / (energy * count)
            best = np.unravel_index((powers * _FIT_NATS - nearby.nats).argmax(), powers.shape)
            shares[index, is_conjugate], penalties[index, is_conjugate] = powers[best], nearby.nats[best[1:]]
    if not is_line_of_sight(share := float(shares.max()), energy, count, field.variance):
        return None, share
    return penalties + _FIT_NATS * (1 - shares / share), share
