"""Decides a search's next reading and its best pattern, from the readings so far and nothing else."""

import math

import numpy as np

from starris.backports import StrEnum
from starris.estimation.power.layout import Layout
from starris.estimation.power.reports import ReportModel, find_codes, learn_reports
from starris.estimation.power.search import null, peak
from starris.estimation.power.search.audit import Audit, is_refuted
from starris.estimation.power.search.channel import Channel
from starris.estimation.power.search.space import SearchSpace
from starris.model.arrays import Integers, Reals

_CHECK_EVERY = 16
"""One reading in so many is of the best pattern. That shows progress, and exposes a false null."""
_FIRST_REVIEW, _REVIEW_GROWTH = 32, 1.5
"""The reports are searched for faults from so many readings, and whenever they have grown by this factor."""
_LEAST_STEP_DB = 3.0
"""Of gain. A search's patterns change as it goes, and so do its errors, which can pass for a smaller step."""
_FIRST_STEP = 20
"""The earliest reading at which the gain may step, since the patterns change most after the random ones."""


class Extremum(StrEnum):
    MAX = "max"
    MIN = "min"


class Strategy:
    """Works on settings: the G states of the controls. Only `record` changes it."""

    shown: list[Integers]
    dbm: list[float]
    """As they were reported."""
    reports: ReportModel

    def __init__(self, space: SearchSpace, goal: Extremum, seed: int, layout: Layout | None) -> None:
        self._space, self._goal, self._seed, self._layout = space, goal, seed, layout
        self.shown, self.dbm, self.reports = [], [], ReportModel()
        self._labels: dict[bytes, int] = {}
        self._pattern: list[int] = []
        self._channel, self._audit = Channel(space, layout), Audit()
        self._next_review = float(_FIRST_REVIEW)
        self._checks, self._is_doubted = 0, False
        self._checked: tuple[int, float] | None = None
        """The turn whose reading will tell how a doubted pattern reads now, and what it read before."""

    def record(self, setting: Integers, power_dbm: float) -> None:
        key, turn = setting.tobytes(), len(self.dbm)
        if self._is_doubted and self._checked is None and key in self._channel.levels:
            self._checked = turn + self.reports.lags(turn + 1)[-1], 20 * math.log10(self._channel.levels[key])
        self._is_doubted = False
        self.shown.append(setting)
        self.dbm.append(power_dbm)
        self._pattern.append(self._labels.setdefault(key, len(self._labels)))
        self._absorb()
        if self._checked is not None and turn >= self._checked[0]:
            if not self._audit.agrees(self._checked[1], self.reports.levels(np.array(self.dbm))[-1]):
                self._audit.open(self.reports.undo(np.array(self.dbm)))
            self._checked = None
        if self._audit.is_open:
            self._adopt(self._audit.conclude(self.reports, np.array(self.dbm), np.array(self._pattern)))
        if self._channel.is_due:
            self._adopt(self.reports._replace(codes=self._codes()))
        if self._channel.is_due:
            self._channel.revise(self._rng(2), self._rng(3))
            if turn + 1 >= self._next_review:
                self._next_review = _REVIEW_GROWTH * (turn + 1)
                self._review()

    def next(self) -> Integers:
        space, belief, rng, turn = self._space, self._channel.belief, self._rng(0), len(self.dbm)
        if belief is None:
            return rng.integers(0, len(space.values), len(space.gains))
        if is_check(turn):
            return self.best()
        if self._is_doubted and self._checked is None:
            return self._best_read()[0]
        if (earlier := self._audit.revisit(turn, rng)) is not None:
            return self.shown[earlier]
        if self._goal is Extremum.MAX:
            return peak.probe(space, belief, self.best(), self._ceiling(), rng)
        setting, amplitude = self._best_read()
        if turn % 2:
            return null.study(space, belief, setting, self._labels, rng)
        return null.attempt(space, belief, setting, amplitude, self._labels, rng)

    def best(self) -> Integers:
        if self._channel.belief is None:
            return self._best_read()[0] if self._channel.levels else self.next()
        if self._goal is Extremum.MAX:
            return peak.choose(self._space, self._channel.belief)
        # In a deep null the readings know better than the model, and in a shallow one the reverse.
        setting, amplitude = self._best_read()
        chosen = null.choose(self._space, self._channel.belief, setting, self._rng(1))
        expected = self._channel.belief.predict(self._space.features(chosen[None])).amplitude[0]
        level = self._channel.levels.get(chosen.tobytes(), expected * self._channel.unit) / self._channel.unit
        return chosen if level < amplitude * math.exp(self._selection_bias()) else setting

    def _selection_bias(self) -> float:
        """How far, in nepers, noise alone puts the lowest of many like readings below their level."""
        assert self._channel.belief is not None
        return self._channel.belief.noise * math.sqrt(2 * math.log(len(self._channel.levels) + 1))

    def _best_read(self) -> tuple[Integers, float]:
        key = (max if self._goal is Extremum.MAX else min)(
            self._channel.levels, key=self._channel.levels.__getitem__
        )
        return np.frombuffer(key, np.int64), self._channel.levels[key] / self._channel.unit

    def _ceiling(self) -> float:
        """The highest amplitude that the receiver reads."""
        if (dbm := self.reports.ceiling_dbm) is None:
            return math.inf
        return 10 ** ((dbm - sum(step.db for step in self.reports.gain_steps)) / 20) / self._channel.unit

    def _absorb(self) -> None:
        """Gives the channel what the last reading tells, which may be of an earlier pattern."""
        if self.reports == ReportModel():
            told = [] if math.isnan(self.dbm[-1]) else [(len(self.dbm) - 1, self.dbm[-1], 0)]
        else:
            powers, sides = self.reports.bounds(np.array(self.dbm))
            powers[self._channel.turns] = np.nan
            told = [(turn, powers[turn], sides[turn]) for turn in np.flatnonzero(~np.isnan(powers)).tolist()]
        for turn, dbm, side in told:
            self._audit.note(self._channel.absorb(turn, self.shown[turn], dbm, side), dbm)
            if (turn + 1) // _CHECK_EVERY > self._checks:  # a check, or the next reading if that was lost
                self._checks = (turn + 1) // _CHECK_EVERY
                self._is_doubted = self._audit.doubts(turn, 1 if self._goal is Extremum.MAX else -1)

    def _codes(self) -> tuple[float, ...]:
        """A code stays one, though later readings may close the gap that gave it away."""
        dbm = ReportModel(codes=self.reports.codes).in_range(np.array(self.dbm))
        found = find_codes(dbm, np.array(self._pattern), has_nulls=self._goal is Extremum.MIN)
        return tuple(sorted((*self.reports.codes, *found)))

    def _review(self) -> None:
        """Adopts the model of the reports that fits of all readings bear out."""
        settings, dbm = np.array(self.shown), np.array(self.dbm)
        known = self.reports._replace(is_held=False, floor_dbm=None, ceiling_dbm=None)

        def predict(powers: Reals) -> Reals:
            channel = self._fitted(powers, np.zeros(len(powers), int))
            return channel.predicted_dbm(settings)

        predicted = (
            self._channel.predicted_dbm(settings) if known == self.reports else predict(known.undo(dbm))
        )
        patterns = self._space.values[settings]
        found = learn_reports(known, patterns, dbm, predicted, predict, screens=self._audit.is_open)
        steps = [one for one in found.gain_steps if abs(one.db) >= _LEAST_STEP_DB and one.row >= _FIRST_STEP]
        found = found._replace(gain_steps=tuple(steps))
        # A search keeps clear of a ceiling that it knows, and so soon lacks the proof of it.
        ceiling = self.reports.ceiling_dbm
        if ceiling is not None and not (self.reports.in_range(dbm) > ceiling).any():
            found = found._replace(ceiling_dbm=ceiling)
        # Each pattern depends on the readings before it, so a fit may favour a false lateness.
        if found.lateness != known.lateness:
            if found.lateness < 0 or (not found.slips and is_refuted(found, dbm, np.array(self._pattern))):
                return
            self._audit.open(found.undo(dbm))
        self._adopt(found)

    def _adopt(self, reports: ReportModel) -> None:
        """Starts the belief afresh, if the readings are to be understood otherwise."""
        if reports != self.reports:
            self.reports, self._channel = reports, self._fitted(*reports.bounds(np.array(self.dbm)))

    def _fitted(self, powers: Reals, sides: Integers) -> Channel:
        channel = Channel(self._space, self._layout)
        for turn in np.flatnonzero(~np.isnan(powers)).tolist():
            channel.absorb(turn, self.shown[turn], powers[turn], sides[turn])
        if channel.is_due:
            channel.revise(self._rng(2), self._rng(3))
        return channel

    def _rng(self, purpose: int) -> np.random.Generator:
        """Chance depends on the turn alone, so a search that is replayed goes on as it would have."""
        return np.random.default_rng([self._seed, len(self.dbm), purpose])


def is_check(turn: int) -> bool:
    """Whether the reading of this number, from 0, is of the best pattern so far."""
    return (turn + 1) % _CHECK_EVERY == 0
