"""Guesses at the timing of readings that no fit explains yet.

Power is a quadratic function of the pattern, so patterns that overlap read alike, even with no direct
path. That holds only if each reading is paired with its own pattern, and takes no fit to check.
"""

import math

import numpy as np

from starris.estimation.power.reports.model import ReportModel, Slip, delayed, repeats
from starris.estimation.power.reports.residuals import LAGS, LEAST_SMOOTHING, MOST_SMOOTHING
from starris.model.arrays import Complexes, Reals

_MOST_READINGS = 1500
"""The screen takes the start of a longer log, since its cost grows as the square."""
_GUESSES = 3
_SIGMAS = 2.5
"""The least score that is worth a fit."""
_PLACES = np.linspace(0.2, 0.8, 7)
"""Where in the log to try a lost line. One nearer an end leaves most readings in step."""


def guess_timings(model: ReportModel, dbm: Reals, patterns: Complexes) -> list[ReportModel]:
    """Best first, a few variants of the model under which T×G patterns say more of the T readings."""
    dbm, kernels = dbm[:_MOST_READINGS], _kernels(patterns[:_MOST_READINGS])

    def ranked(models: list[ReportModel]) -> list[tuple[float, ReportModel]]:
        scores = _scores(kernels, np.array([one.undo(dbm) for one in models]))
        return [(scores[index], models[index]) for index in np.argsort(-scores, kind="stable")]

    bases = [model._replace(slips=(), smoothing=0.0)]
    if smoothing := _correlation(bases[0]._replace(gain_steps=()), dbm):
        bases.append(model._replace(slips=(), smoothing=smoothing, gain_steps=()))
    steady = ranked([base._replace(lateness=lag) for base in bases for lag in LAGS.tolist()])
    slipped = ranked([one for _, base in steady[:2] for one in _with_a_slip(base, len(dbm))])
    least = max(_SIGMAS, ranked([model])[0][0])
    guesses = [one for score, one in steady[: _GUESSES - 1] if score > least and one != model]
    if model.is_held and smoothing:  # the few fresh reports may be too few to score
        guesses = list(dict.fromkeys([bases[-1], *guesses]))
    return guesses + [one for score, one in slipped[:1] if score > max(least, steady[0][0]) + 1]


def _with_a_slip(model: ReportModel, count: int) -> list[ReportModel]:
    """Those that keep the model's lateness either before the slip or after it."""
    return [
        model._replace(lateness=lateness, slips=(Slip(int(place * count), shift),))
        for place in _PLACES
        for shift in (-2, -1, 1, 2)
        for lateness in (model.lateness, model.lateness - shift)
    ]


def _correlation(model: ReportModel, dbm: Reals) -> float:
    """Of each report with the last, if significant. Under random patterns, that is the smoothing."""
    levels = model.levels(dbm)[~(repeats(dbm) & model.is_held)]
    if np.isnan(levels).all():
        return 0.0
    levels -= np.nanmean(levels)
    correlation = float(np.nansum(levels * delayed(levels, 1)) / max(np.nansum(levels**2), 1e-12))
    least = max((1 if model.is_held else 3) / math.sqrt(len(levels)), LEAST_SMOOTHING)
    unbiased = correlation + (1 + 3 * correlation) / len(levels)
    return round(min(unbiased, MOST_SMOOTHING), 2) if correlation > least else 0.0


def _kernels(patterns: Complexes) -> list[Reals]:
    """T×T: how alike two readings should be with a strong direct path, and with none."""
    moves = (patterns - patterns.mean(0)).astype(np.complex64)
    overlaps = moves @ moves.conj().T
    kernels, others = [overlaps.real.copy(), np.abs(overlaps) ** 2], ~np.eye(len(moves), dtype=bool)
    kernels = [(kernel - kernel[others].mean()) * others for kernel in kernels]
    return [kernel / (math.sqrt(2) * np.linalg.norm(kernel) + 1e-20) for kernel in kernels]


def _scores(kernels: list[Reals], powers: Reals) -> Reals:
    """For C×T powers in dB, how many standard deviations each row is from being unrelated to the patterns."""
    known = ~np.isnan(powers)
    counts = np.maximum(known.sum(1, keepdims=True), 1)
    amplitudes = np.nan_to_num(10 ** ((powers - powers[known].max(initial=-np.inf)) / 20))
    changes = (amplitudes - amplitudes.sum(1, keepdims=True) / counts) * known
    changes = (changes / np.sqrt((changes**2).mean(1, keepdims=True) + 1e-30)).astype(np.float32)
    linear, quadratic = (np.maximum(((changes @ kernel) * changes).sum(1), 0) for kernel in kernels)
    return np.hypot(linear, quadratic)
