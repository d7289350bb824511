"""Mistakes in a log of power that can be named: from its values, or by fitting it again without them."""

from collections.abc import Callable

import numpy as np

from starris.estimation.patterns.shifts import shifted_readings
from starris.estimation.power.link import FOLDS
from starris.estimation.power.trial import Trial
from starris.model.arrays import Integers, Reals

Refit = Callable[[Reals], Trial]
"""Tries a fit of one user's T readings, which are NaN where lost."""

_STRAY_GAP_DB = 30.0
"""Between one reading and the next in size. Fading leaves such a gap in one log of a thousand."""
_FEWEST_AT_FLOOR = 3
"""Different patterns with the very same lowest reading."""
_FLOOR_GAP_DB = 6.0
"""From a repeated lowest reading to the next, which is more than any receiver's step."""
_PILE = 1.5
"""How many times fuller than each of the next few levels a floor is. Fading thins out towards the bottom."""
_NEXT_LEVELS, _FEWEST_LEVELS = 3, 8
"""With fewer levels in all, coarse steps alone may pile the readings up at the lowest."""
_DECISIVE = 0.5
"""The error after a shift, over that before, which chance does not reach where both fits are of noise."""


def floor_code(dbm: Reals, pattern: Integers, refit: Refit) -> str | None:
    """Receivers write one value, such as -100, for whatever is too weak to read.

    `pattern` labels the T patterns, since repeats of one may well read the same.
    """
    levels = np.unique(dbm[~np.isnan(dbm)])
    lowest, *others = (len(np.unique(pattern[dbm == level])) for level in levels[: 1 + _NEXT_LEVELS])
    is_piled = len(levels) >= _FEWEST_LEVELS and lowest > _PILE * max(others) + _FEWEST_AT_FLOOR
    if lowest < _FEWEST_AT_FLOOR or not (is_piled or levels[1] - levels[0] >= _FLOOR_GAP_DB):
        return None
    rest = np.where(dbm == levels[0], np.nan, dbm)
    without = ""
    if len(levels) > 2 and len(np.unique(pattern[~np.isnan(rest)])) >= FOLDS:
        without = f" Without them the error is {refit(rest).error_db:.2f} dB."
    return (
        f"{np.sum(dbm == levels[0]):,} readings are exactly {levels[0]:g} dBm, which looks like the "
        f"receiver's floor, or its code for no reading.{without} "
        f"Leave them out with missing={levels[0]:g}, or write NaN."
    )


def strays(dbm: Reals) -> str | None:
    """Receivers write 0, 127 or -200 where they have no reading."""
    levels = np.sort(dbm[~np.isnan(dbm)])
    if (gaps := np.diff(levels)).max() <= _STRAY_GAP_DB:
        return None
    few = min(np.split(levels, [gaps.argmax() + 1]), key=len)
    return (
        f"{len(few):,} reading(s), such as {few[0]:g} dBm, lie {gaps.max():.0f} dB or more from the rest. "
        f"If that marks a lost reading, say so with missing={few[0]:g}, or write NaN in its place."
    )


def out_of_step(dbm: Reals, as_given: Trial, refit: Refit) -> str | None:
    """Says so if the readings fit far better one pattern earlier or later."""
    for finding, moved in shifted_readings(dbm):
        trial = refit(moved)
        if trial.has_effect and trial.typical_error_db < _DECISIVE * as_given.typical_error_db:
            return finding
    return None
