"""Learns the model of a receiver's reports, by fitting the channel and the reports in turn."""

import math
from typing import NamedTuple

import numpy as np

from starris.estimation.power.reports.model import Predict, ReportModel
from starris.estimation.power.reports.residuals import reestimate
from starris.estimation.power.reports.screen import guess_timings
from starris.estimation.power.reports.values import confirm_values, evident_faults, is_enough, suspect_values
from starris.estimation.power.trial import beats_no_surface, label_patterns, label_visits
from starris.model.arrays import Complexes, Reals

_ROUNDS = 5
_GOOD = 0.3
"""The error, over that with no surface, below which the readings cannot be far out of step."""
_DECISIVE = 8.0
"""The log likelihood by which a model must beat the one in hand."""
_LIKELY = 3.0
"""The same for smoothing where reports are held, since those two faults mostly come together."""


class _Attempt(NamedTuple):
    model: ReportModel
    predicted: Reals
    error_db: float
    """The mean error of a reading, given the one before."""
    unexplained: float
    """The mean error of a pattern's power, over that with no surface."""
    has_effect: bool
    visits: int

    def beats(self, other: "_Attempt") -> bool:
        is_held = self.model.is_held and other.model.is_held
        is_alike = is_held and self.model._replace(smoothing=0.0) == other.model._replace(smoothing=0.0)
        margin = math.exp((_LIKELY if is_alike else _DECISIVE) / self.visits) if other.has_effect else 1
        return self.has_effect and margin * self.error_db < other.error_db


def learn_reports(
    known: ReportModel,
    patterns: Complexes,
    dbm: Reals,
    predicted: Reals,
    predict: Predict,
    screens: bool = True,
) -> ReportModel:
    """The `known` model, with the other faults that one user's T readings of T×G patterns show.

    `predicted` is what `predict` gives for `known.undo(dbm)`. Most clean logs need no further call of it.
    Unless it `screens`, a timing is found only if that fit already hints at it.
    """
    log = _Log(patterns, dbm, predict, screens)
    if not log.is_enough(known):
        return known
    given, suspected = log.attempt(known, predicted), suspect_values(known, dbm, log.pattern)
    if suspected == known or not log.is_enough(suspected):
        return log.search(given).model
    found = log.search(log.attempt(suspected))
    evident = evident_faults(known, dbm, log.pattern)
    confirmed = _joined(confirm_values(found.model, dbm, found.predicted), evident)
    if not found.has_effect or _values_of(confirmed) == _values_of(known):
        model = _joined(log.search(given).model, evident)
        return model if log.is_enough(model) else evident
    if confirmed != found.model:
        found = log.search(log.attempt(confirmed))
    # Smoothed readings repeat too, if they are rounded.
    if confirmed.is_held and not evident.is_held and (unheld := log.search(given)).beats(found):
        return unheld.model
    return found.model


def _joined(model: ReportModel, evident: ReportModel) -> ReportModel:
    return model._replace(
        floor_dbm=model.floor_dbm if evident.floor_dbm is None else evident.floor_dbm,
        ceiling_dbm=model.ceiling_dbm if evident.ceiling_dbm is None else evident.ceiling_dbm,
        is_held=model.is_held or evident.is_held,
    )


def _values_of(model: ReportModel) -> ReportModel:
    return model._replace(lateness=0, slips=(), smoothing=0.0, gain_steps=())


class _Log:
    def __init__(self, patterns: Complexes, dbm: Reals, predict: Predict, screens: bool) -> None:
        self.patterns, self.dbm, self.predict, self.screens = patterns, dbm, predict, screens
        self.pattern = label_patterns(patterns)

    def is_enough(self, model: ReportModel) -> bool:
        return is_enough(model, self.dbm, self.pattern)

    def attempt(self, model: ReportModel, predicted: Reals | None = None) -> _Attempt:
        powers = model.undo(self.dbm)
        predicted, heard = self.predict(powers) if predicted is None else predicted, ~np.isnan(powers)
        errors, spread = (predicted - powers)[heard], powers[heard].mean() - powers[heard]
        error, visits = float(np.abs(errors).mean()), int(label_visits(self.pattern[heard])[-1]) + 1
        unexplained, has_effect = error / np.abs(spread).mean(), beats_no_surface(errors, spread, visits)
        return _Attempt(model, predicted, error * (1 - model.smoothing), unexplained, has_effect, visits)

    def settle(self, attempt: _Attempt) -> _Attempt:
        """Estimates the model from the fit and the fit from the model, until they agree."""
        for _ in range(_ROUNDS):
            model = reestimate(attempt.model, self.dbm, attempt.predicted)
            if model == attempt.model or not self.is_enough(model):
                break
            attempt = self.attempt(model)
        return attempt

    def search(self, start: _Attempt) -> _Attempt:
        """The best of what the start and the screen's guesses settle on."""
        settled = self.settle(start)
        best = settled if settled.beats(start) else start
        if self.screens and best.unexplained > _GOOD:
            for guess in filter(self.is_enough, guess_timings(settled.model, self.dbm, self.patterns)):
                if (found := self.settle(self.attempt(guess))).beats(best):
                    best = found
                if best.unexplained <= _GOOD:
                    break
        return best
