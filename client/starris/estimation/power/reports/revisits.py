"""Lateness and smoothing, from patterns that were shown more than once.

A pattern reads alike on each visit only if the readings are paired with it rightly, and freed of the last
report's share. That takes no model of the channel, so a dozen revisits will do on a panel of any size.
"""

import math
from typing import NamedTuple

import numpy as np

from starris.estimation.power.reports.model import ReportModel, delayed, repeats
from starris.estimation.power.reports.residuals import LAGS, LEAST_SMOOTHING, MOST_SMOOTHING
from starris.model.arrays import Integers, Reals

_WEIGHTS = np.append(0, np.arange(LEAST_SMOOTHING, MOST_SMOOTHING + 0.005, 0.01)).round(2)
_SMOOTHING_COST = 5.0
"""The log likelihood that smoothing must gain."""
_ROUNDING_DB = 0.2
"""The least error of a reading, so that whole decibels which agree by chance prove little."""


class Timing(NamedTuple):
    model: ReportModel
    log_odds: float
    """That revisits read alike under it, against chance."""
    given_log_odds: float
    """The same under the timing that it would replace."""


def timing_of_revisits(model: ReportModel, dbm: Reals, pattern: Integers) -> Timing:
    """The model with the lateness and smoothing under which the T labelled patterns read most alike."""
    read = model.in_range(dbm) - model.gains_db(len(dbm))
    pairs = np.column_stack((read, delayed(read, 1)))
    rows = np.flatnonzero(np.isfinite(pairs).all(1) & ~(repeats(dbm) & model.is_held))
    best, most, given = model, 0.0, 0.0
    for lag in LAGS[LAGS >= 0].tolist():
        paired = rows[rows >= lag]
        odds = _log_odds(pairs[paired], pattern[paired - lag]) - _SMOOTHING_COST * (_WEIGHTS > 0)
        if lag == model.lateness:
            given = float(odds[np.abs(_WEIGHTS - model.smoothing).argmin()])
        if odds.max() > most:
            best = model._replace(lateness=lag, slips=(), smoothing=float(_WEIGHTS[odds.argmax()]))
            most = float(odds.max())
    return Timing(best, most, given)


def _log_odds(pairs: Reals, pattern: Integers) -> Reals:
    """An analysis of variance for each weight, from T×2 readings and those before them."""
    again = np.bincount(pattern)[pattern] > 1
    _, group, sizes = np.unique(pattern[again], return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        return np.zeros(len(_WEIGHTS))
    levels = pairs[again, :1] - _WEIGHTS * pairs[again, 1:]
    means = np.zeros((len(sizes), len(_WEIGHTS)))
    np.add.at(means, group, levels / sizes[group, None])
    within, between = len(group) - len(sizes), len(sizes) - 1
    errors = ((levels - means[group]) ** 2).sum(0) + within * _ROUNDING_DB**2
    # A wrong weight adds to the spread, and must not gain by that.
    spread = len(group) * levels.var(0).min() + within * _ROUNDING_DB**2
    usual = within / (within + between)
    shares = np.minimum(errors / spread, usual)
    return (within * np.log(usual / shares) + between * (math.log1p(-usual) - np.log1p(-shares))) / 2
