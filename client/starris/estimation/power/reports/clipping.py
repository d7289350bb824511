"""Puts clipped readings to use: each says that the power was at least the ceiling, or at most the floor."""

import numpy as np

from starris.estimation.power.reports.model import Predict, ReportModel
from starris.model.arrays import Reals

_ROUNDS = 6
_LEAST_ERROR_DB = 0.02


def fill_clipped(model: ReportModel, dbm: Reals, predict: Predict) -> Reals:
    """`model.undo(dbm)`, with the likely power in place of each clipped reading.

    This is expectation maximisation, for errors with a logistic distribution.
    """
    unclipped, bounds = model.undo(dbm), model._replace(floor_dbm=None, ceiling_dbm=None).undo(dbm)
    # A smoothed reading bounds the power only if the one before it is known.
    if model.smoothing:
        return unclipped
    is_low = ~np.isnan(model._replace(floor_dbm=None).undo(dbm))
    sign, is_clipped, powers = np.where(is_low, -1, 1), np.isnan(unclipped) & ~np.isnan(bounds), bounds
    for _ in range(_ROUNDS):
        predicted = predict(powers)
        error = max(float(np.nanmean(np.abs(predicted - unclipped))), _LEAST_ERROR_DB)
        beyond = error * np.logaddexp(0, np.nan_to_num(sign * (predicted - bounds)) / error)
        powers = np.where(is_clipped, bounds + sign * beyond, unclipped)
    return powers
