"""Faults that show in the values read: codes, a floor, a ceiling and held reports."""

import math

import numpy as np

from starris.estimation.power.reports.model import ReportModel, repeats
from starris.model.arrays import Integers, Reals

_USUAL_CODES = (0, 99, 127, 255, -100, -127, -128, -140, -156, -157, -200)
_MOST_CODES = 3
"""Beyond one gap."""
_STRAY_GAP_DB = 30.0
"""Between one reading and the next in size. Fading leaves such a gap in one log of a thousand."""
_CODE_GAP_DB = 10.0
"""The same, for a value that is a usual code or that several patterns read."""
_PILE = 3
"""Different patterns with the very same reading."""
_FEWEST_LEVELS = 5
"""With fewer, gaps and piles come of a small surface or of coarse steps."""
_SIGMAS = 4.0
_FEWEST_PATTERNS = 12
"""Different ones with a reading. Fewer tell nothing of the receiver."""
_FEWEST_RUNS = 12
_REGULAR = 0.9
"""The share of runs of equal readings that last a whole number of periods."""


def find_codes(dbm: Reals, pattern: Integers, has_nulls: bool = False) -> tuple[float, ...]:
    """Values that lie too far from the rest to be readings. `pattern` labels the T patterns.

    If the log `has_nulls` that were sought, many patterns may truly read the same low value.
    """
    levels, codes = np.unique(dbm[np.isfinite(dbm)]).tolist(), []
    low = np.zeros_like(pattern) if has_nulls else pattern
    while found := _outermost_codes(levels[::-1], dbm, pattern) or _outermost_codes(levels, dbm, low):
        codes += found
        levels = [level for level in levels if level not in found]
    return tuple(sorted(codes))


def suspect_values(model: ReportModel, dbm: Reals, pattern: Integers) -> ReportModel:
    """The model with the floor, ceiling and held reports that the values hint at, for a fit to confirm."""
    dbm = model.in_range(dbm)
    levels, counts = np.unique(dbm[~np.isnan(dbm)], return_counts=True)

    def is_piled(end: int, inner: int) -> bool:  # a channel's own readings thin out towards both ends
        is_many = len(levels) > 2 and len(np.unique(pattern[dbm == levels[end]])) > _PILE
        return is_many and counts[end] > 0.75 * counts[inner]

    changes = np.concatenate(([False], pattern[1:] != pattern[:-1])) & ~np.isnan(dbm)
    by_chance = changes.sum() * ((counts / counts.sum()) ** 2).sum()
    return model._replace(
        floor_dbm=float(levels[0]) if is_piled(0, 1) else None,
        ceiling_dbm=float(levels[-1]) if is_piled(-1, -2) else None,
        is_held=bool(repeats(dbm)[changes].sum() > by_chance + _SIGMAS * math.sqrt(by_chance + 1)),
    )


def evident_faults(model: ReportModel, dbm: Reals, pattern: Integers) -> ReportModel:
    """The model with the floor, ceiling and held reports that take no fit to prove."""
    suspected, dbm = suspect_values(model, dbm, pattern), model.in_range(dbm)
    evident = model._replace(
        floor_dbm=suspected.floor_dbm if _is_heaped(-dbm, pattern) else None,
        ceiling_dbm=suspected.ceiling_dbm if _is_heaped(dbm, pattern) else None,
        is_held=suspected.is_held and _is_held_regularly(dbm),
    )
    return evident if is_enough(evident, dbm, pattern) else model


def is_enough(model: ReportModel, dbm: Reals, pattern: Integers) -> bool:
    """Whether the model leaves enough readings to fit."""
    powers = model.undo(dbm)
    heard = ~np.isnan(powers)
    return len(np.unique(pattern[heard])) >= _FEWEST_PATTERNS and bool(np.ptp(powers[heard]))


def _is_held_regularly(dbm: Reals) -> bool:
    """Whether the value changes only at every second reading, or every third, and so on."""
    runs = np.diff(np.flatnonzero(~repeats(dbm) & ~np.isnan(dbm)))
    if len(runs) < _FEWEST_RUNS:
        return False
    period = np.bincount(runs).argmax()
    return bool(period > 1 and np.mean(runs % period == 0) >= _REGULAR)


def confirm_values(model: ReportModel, dbm: Reals, predicted: Reals) -> ReportModel:
    """The model without the suspicions that the powers `predicted` for the patterns do not bear out."""
    expected = model.for_readings(predicted)
    error = _mean(np.abs(model.levels(dbm) - expected))
    misses = expected - model._replace(floor_dbm=None, ceiling_dbm=None, is_held=False).levels(dbm)
    fresh = ~(repeats(dbm) & model.is_held)

    def exceed(values: Reals, usual: float) -> bool:
        count = np.isfinite(values).sum()
        return bool(count >= _PILE and _mean(values) > usual + _SIGMAS * error / math.sqrt(count))

    stale = np.abs(misses[~fresh & ~np.isnan(model.in_range(dbm))])
    return model._replace(
        floor_dbm=model.floor_dbm if exceed(-misses[fresh & (dbm == model.floor_dbm)], error / 2) else None,
        ceiling_dbm=model.ceiling_dbm if exceed(misses[fresh & (dbm == model.ceiling_dbm)], 0) else None,
        is_held=exceed(stale, 1.25 * error),
    )


def _outermost_codes(levels: list[float], dbm: Reals, pattern: Integers) -> list[float]:
    """Those at the start of the distinct `levels`, which run inwards from either end."""
    if len(levels) > 2 and levels[0] in _USUAL_CODES and levels[0] - levels[1] > _STRAY_GAP_DB:
        return levels[:1]  # however few the others are
    for count in range(1, min(_MOST_CODES, len(levels) - _FEWEST_LEVELS) + 1):
        outer, gap = levels[:count], levels[count - 1] - levels[count]
        if gap > _STRAY_GAP_DB:
            return outer
        if abs(gap) < _CODE_GAP_DB:
            continue
        is_usual = [level in _USUAL_CODES for level in outer]
        is_piled = [len(np.unique(pattern[(dbm == level) & ~repeats(dbm)])) >= _PILE for level in outer]
        # A deep null may lie any distance below the rest, so a low value must also look like a code.
        if gap < -_STRAY_GAP_DB and all(np.logical_or(is_usual, is_piled)):
            return outer
        if count == 1 and (is_piled[0] or (is_usual[0] and gap > 0)):
            return outer
    return []


def _is_heaped(values: Reals, pattern: Integers) -> bool:
    """Whether far more patterns read the highest value than any other, in a log of many values."""
    fresh = ~np.isnan(values) & ~(repeats(values) & _is_held_regularly(values))
    pairs = np.unique(np.column_stack((values, pattern))[fresh], axis=0)
    counts = np.unique(pairs[:, 0], return_counts=True)[1]
    if len(counts) <= _FEWEST_LEVELS:
        return False
    most = counts[:-1].max()
    return bool(counts[-1] > most + _SIGMAS * math.sqrt(most + 1))


def _mean(values: Reals) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.inf
