"""Finds what each state really does.

Readings show only how the states differ. What they share adds to the direct path, so it is found from
the reading that is left when that path is blocked or subtracted. Failing that, three states or more are
taken to lose alike, which puts them on a circle around it.
"""

from typing import NamedTuple

import numpy as np

from starris.estimation.checking.dead import lit_power
from starris.estimation.checking.view import Field, Table
from starris.model.arrays import Complexes, Flags, Reals

LOSE_ALIKE = "if the states lose alike"
_BLOCKED, _SUBTRACTED = "if the direct path is blocked", "with the direct path taken out"
_USELESS_DEG = 12.0
"""The standard error of a step, past which it is not worth stating."""
_DRAWS = 400
_LEAK = 0.005
"""The amplitude that a blocked direct path may keep, over that of the focused panel: −46 dB."""
_ABOVE_NOISE = 16
"""The power of all paths together over its error, below which they may be nothing."""
_UNEVEN = 0.06
"""How much states that lose alike may differ in amplitude: 0.5 dB."""
_LEAST_ERROR_DEG = 1.5
"""Elements differ, and so does their response at other angles."""
_WEAKEST = 0.75
"""Of a lit element's path. One that is dead or in doubt may hide as much, whatever was predicted for it."""
_MISPREDICTED = 0.3
"""The error in what the dead elements add, as a share of it."""


class Steps(NamedTuple):
    ratios: Complexes
    """K: each state's coefficient over that of state 0."""
    error_deg: float
    """The standard error of the least certain phase."""
    error_db: float
    """That of the least certain level."""
    basis: str
    """What they rest on."""
    may_be_stuck: bool
    """Whether the stated table fits too, if elements that are dead or in doubt reflect as they please."""


class Unseen(NamedTuple):
    """The elements whose paths the readings do not show."""

    dead: Flags
    unsure: Flags
    expected: Complexes
    """The M paths, as the others predict them."""


def find_steps(
    table: Table, field: Field, unseen: Unseen, stated: Complexes, is_blocked: bool
) -> Steps | None:
    """From one view. Errors are sampled."""
    if not (field.paths.any() and np.isfinite(table.variance)):
        return None
    rng = np.random.default_rng(0)

    def drawn(variance: float | Reals, count: int = 1) -> Complexes:
        """Errors, of which the first draw has none."""
        errors = rng.normal(size=(_DRAWS, 2 * count)).view(complex) * np.sqrt(variance / 2)
        errors[0] = 0
        return errors

    values, size = table.values + drawn(table.variance, len(table.values)), np.abs(table.values).mean()
    shared, may_be_stuck = {}, False
    dead, paths = unseen.dead, np.where(unseen.dead, unseen.expected, field.paths)
    is_heard = abs(paths.sum()) ** 2 > _ABOVE_NOISE * table.sum_variance
    if (is_blocked or table.covered is not None) and is_heard:
        leak = (_LEAK * size * np.abs(paths).sum()) ** 2 if is_blocked else table.covered_variance
        least = _WEAKEST * np.sqrt(lit_power(np.abs(field.paths) ** 2))
        hidden = np.maximum(least - np.abs(paths[dead | unseen.unsure]), 0).sum()
        together, apart = paths[dead].sum(), np.linalg.norm(paths[dead])
        unknown = max(abs(together), apart)
        spread = size**2 * ((_MISPREDICTED * unknown) ** 2 + hidden**2 / 2)
        rest = table.centre - (table.covered or 0)
        # Dead elements may be stuck in any state: each in its own, or all in one.
        stuck = rng.choice(table.values, (_DRAWS, dead.sum())) @ paths[dead, None]
        stuck[::2] = rng.choice(table.values, (_DRAWS // 2, 1)) * together
        options = np.append(table.values, 0)[:, None] * together
        levels = np.abs((table.values * paths.sum() + rest - options) / stated)
        stuck[0] = options[(levels.std(1) / levels.mean(1)).argmin()]  # the best fit to the stated levels
        shared[_BLOCKED if is_blocked else _SUBTRACTED] = (
            rest - stuck + drawn(table.centre_variance + leak + spread)
        ) / (paths.sum() + drawn(table.sum_variance))
        swings = stated - stated.mean()
        nominal = stated * np.vdot(swings, table.values) / (np.vdot(swings, swings) or 1)
        reach = np.abs(nominal).max() * (unknown + hidden)
        may_be_stuck = len(stated) == 2 and abs(rest - nominal.mean() * paths[~dead].sum()) < reach
    if len(table.values) > 2 and np.mean(np.abs(field.paths) ** 2) > 2 * field.variance:
        shared[LOSE_ALIKE] = -_centres(values * (1 + drawn(2 * _UNEVEN**2, len(table.values)).real))
    for basis, offsets in shared.items():
        ratios = (values + offsets) / (values[:, :1] + offsets)
        error_deg = np.hypot(np.degrees(np.angle(ratios[1:] / ratios[0]).std(0).max()), _LEAST_ERROR_DEG)
        if error_deg <= _USELESS_DEG and ratios.all():
            error_db = 20 * np.log10(np.abs(ratios[1:])).std(0).max()
            return Steps(ratios[0], float(error_deg), float(error_db), basis, bool(may_be_stuck))
    return None


def _centres(points: Complexes) -> Complexes:
    """N×1: those of the circles that come nearest to N×K points."""
    terms = np.stack((2 * points.real, 2 * points.imag, np.ones(points.shape)), -1)
    solved = np.linalg.pinv(terms) @ np.abs(points[..., None]) ** 2
    return solved[:, 0] + 1j * solved[:, 1]
