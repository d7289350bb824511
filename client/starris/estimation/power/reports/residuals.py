"""Faults that show against a fit's predictions: lateness, lost lines, smoothing and steps of gain.

Each is estimated afresh and kept only if it is significant, so a better fit can withdraw a finding.
"""

import math

import numpy as np

from starris.estimation.power.reports.model import GainStep, ReportModel, Slip, delayed, repeats
from starris.model.arrays import Reals

LAGS = np.array(sorted(range(-4, 17), key=abs))
"""The lateness that is looked for, in patterns. Ties go to the first."""
MOST_SMOOTHING = 0.95
LEAST_SMOOTHING = 0.1
_MEMORY = 32
"""Readings, after which a smoothed one is mostly forgotten."""
_MOST_CHANGES = 4
"""Of lateness, and of gain."""
_CHANGE_COST = 12.0
"""The log likelihood that a change of lateness must gain."""
_WORST_MISS = 4.0
"""In mean errors. A glitch or a deep fade counts for no more."""
_UNPAIRED_MISS = 1.5
"""The least that a reading with no pattern counts for."""
_SIGMAS = 4.5
_HELD_SIGMAS = 2.0
"""For smoothing, where reports are held. Such receivers mostly filter too, and leave few readings."""
_LEAST_STEP_DB = 1.0
_SHORTEST_RUN = 6
"""Readings at one gain."""
_LEAST_ERROR_DB = 0.02


def reestimate(model: ReportModel, dbm: Reals, predicted: Reals) -> ReportModel:
    """The model that best takes the powers `predicted` for T patterns to the T readings."""
    model = _with_lags(model, dbm, predicted)
    expected = model.for_readings(predicted)
    model = model._replace(smoothing=_smoothing(model, dbm, expected))
    return model._replace(gain_steps=_gain_steps(model._replace(gain_steps=()).levels(dbm) - expected))


def _with_lags(model: ReportModel, dbm: Reals, predicted: Reals) -> ReportModel:
    """The likeliest lag of each reading, by dynamic programming over the number of changes."""
    levels = model.levels(dbm)
    as_is = np.abs(levels - model.for_readings(predicted))
    error = max(float(np.nanmean(as_is)), _LEAST_ERROR_DB)
    misses = np.abs(levels - delayed(predicted, LAGS[:, None])) / error
    # A lag must not gain by moving readings that fit badly past the ends of the log.
    misses = np.where(np.isnan(misses), np.fmax(as_is / error, _UNPAIRED_MISS), misses)
    misses = np.minimum(misses, _WORST_MISS) * ~np.isnan(levels)
    totals = np.column_stack((np.zeros(len(LAGS)), misses.cumsum(1)))
    # costs[n][k, t] is the least for the first t readings, with n changes at most, ending at lag k.
    costs = [totals + _CHANGE_COST / 2 * (LAGS != 0)[:, None]]
    for _ in range(_MOST_CHANGES):
        costs.append(totals + np.minimum.accumulate(costs[-1].min(0) - totals, 1) + _CHANGE_COST)
    changes = int(np.argmin([cost[:, -1].min() for cost in costs]))
    lag, end, slips = costs[changes][:, -1].argmin(), len(dbm), []
    for cost in costs[:changes][::-1]:
        end = int((cost.min(0) - totals[lag])[: end + 1].argmin())
        lag, later = cost[:, end].argmin(), lag
        slips.append(Slip(end, int(LAGS[later] - LAGS[lag])))
    return model._replace(lateness=int(LAGS[lag]), slips=tuple(slips[::-1]))


def _smoothing(model: ReportModel, dbm: Reals, expected: Reals) -> float:
    """The weight of the last report in each.

    That report's own noise would bias a plain regression, so its prediction serves as an instrument.
    """
    fresh = ~(repeats(dbm) & model.is_held) & ~np.isnan(expected)
    read, now = (model.in_range(dbm) - model.gains_db(len(dbm)))[fresh], expected[fresh]
    smoothed = np.convolve(now - now.mean(), model.smoothing ** np.arange(_MEMORY))[: len(now)]
    columns = np.column_stack((read, delayed(read, 1), delayed(smoothed, 1)))
    known = np.isfinite(columns).all(1)
    if known.sum() < 2 * _SHORTEST_RUN:
        return 0.0
    present = np.column_stack((np.ones(len(now)), now))[known]
    read, last, instrument = (columns[known] - present @ np.linalg.lstsq(present, columns[known], None)[0]).T
    if (overlap := instrument @ last) <= 0:
        return 0.0
    weight = instrument @ read / overlap
    deviation = np.std(read - weight * last) * np.linalg.norm(instrument) / overlap
    is_real = weight > max((_HELD_SIGMAS if model.is_held else _SIGMAS) * deviation, LEAST_SMOOTHING)
    return round(min(float(weight), MOST_SMOOTHING), 2) if is_real else 0.0


def _gain_steps(residuals: Reals) -> tuple[GainStep, ...]:
    """Splits the residuals into runs with different means, unless a steady drift explains them as well."""
    rows = np.flatnonzero(~np.isnan(residuals))
    values = residuals[rows]
    splits: list[int] = []
    while len(splits) < _MOST_CHANGES:
        rest = _clipped(values - _run_medians(values, splits))
        starts, runs = [0, *splits], np.split(rest, splits)
        (saving, split), start = max(zip(map(_best_split, runs), starts, strict=True))
        if saving <= _SIGMAS**2 * max(rest.var() - saving / len(rest), _LEAST_ERROR_DB**2):
            break
        splits = sorted([*splits, start + split])
    if not splits:
        return ()
    drift = np.polyval(np.polyfit(rows, values, 2), rows)
    if np.abs(values - drift).mean() < np.abs(values - _run_medians(values, splits)).mean():
        return ()
    for index in range(len(splits)):  # the first splits were placed without knowing of the others
        start, end = [0, *splits][index], [*splits, len(values)][index + 1]
        splits[index] = start + _best_split(values[start:end])[1]
    splits = [split for split, db in _steps(values, splits) if abs(db) >= _LEAST_STEP_DB]
    return tuple(GainStep(int(rows[split]), round(db, 1)) for split, db in _steps(values, splits))


def _best_split(values: Reals) -> tuple[float, int]:
    """The most squared error that a second mean saves, and where it begins."""
    before = np.arange(_SHORTEST_RUN, len(values) - _SHORTEST_RUN + 1)
    if not len(before):
        return -math.inf, 0
    savings = (values - values.mean()).cumsum()[before - 1] ** 2 / (before * (1 - before / len(values)))
    return float(savings.max()), int(before[savings.argmax()])


def _steps(values: Reals, splits: list[int]) -> list[tuple[int, float]]:
    medians = _run_medians(values, splits)
    return [(split, float(medians[split] - medians[split - 1])) for split in splits]


def _run_medians(values: Reals, splits: list[int]) -> Reals:
    return np.concatenate([np.full(len(run), np.median(run)) for run in np.split(values, splits)])


def _clipped(residuals: Reals) -> Reals:
    worst = _WORST_MISS * np.abs(residuals).mean()
    return np.clip(residuals, -worst, worst)
