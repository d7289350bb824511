"""Notices that a search's readings may not belong to its patterns, and spends a few readings to find out.

Late readings teach a search nothing, so no fit of them shows the fault for a long time. While the search
foresees its readings, or its best pattern reads well, nothing is spent. Otherwise the pattern that read best
is read again. Only if that reads differently are a few patterns revisited, until they tell the timing.
"""

import math

import numpy as np

from starris.estimation.power.reports import ReportModel, timing_of_revisits
from starris.estimation.power.reports.model import delayed
from starris.model.arrays import Integers, Reals

_EXTREMES = 4
"""The patterns to revisit are so many of those that read highest, and of those that read lowest."""
_FIRST_TURN = 24
_WINDOW = 48
"""The last readings, which the search should have foreseen."""
_SIGMAS = 3.0
_BETTER = 0.15
"""The share of them that may beat the reading of the best pattern."""
_AGREED_DB, _AGREED_SHARE = 1.5, 0.2
"""A pattern reads as before within so many dB, or within this share of its distance from the median."""
_MOST_REVISITS = 24
_LATEST = 16
"""Turns, after which the reading of the last revisit must have come."""
_TO_KEEP, _TO_CHANGE, _AT_LAST = 3.0, 10.0, 6.0
"""The log odds that end the revisits for the timing in hand, and for another, and at the last turn."""
_REST_DECIDED, _REST_UNDECIDED = 1.5, 2.0
"""The factors by which the readings grow before the next doubt."""


class Audit:
    def __init__(self) -> None:
        self._foreseen: list[tuple[float, float]] = []
        self._rests_until = float(_FIRST_TURN)
        self._began: int | None = None
        self._revisited: list[int] = []

    @property
    def is_open(self) -> bool:
        """Whether a pattern failed to read as before, and the cause is not yet known."""
        return self._began is not None

    def note(self, foreseen_dbm: float, dbm: float) -> None:
        if not math.isnan(foreseen_dbm):
            self._foreseen.append((foreseen_dbm, dbm))

    def doubts(self, turn: int, sign: int) -> bool:
        """Whether the best pattern has just read poorly, and the readings' changes were not foreseen.

        `sign` is 1 if high readings are good, and −1 if low ones are.
        """
        if self.is_open or turn < self._rests_until or len(self._foreseen) < 2:
            return False
        recent = np.array(self._foreseen[-_WINDOW:])
        if np.mean(sign * recent[:, 1] > sign * recent[-1, 1]) <= _BETTER:
            return False
        foreseen, read = np.diff(recent, axis=0).T
        chance = np.linalg.norm(foreseen) * np.linalg.norm(read) / math.sqrt(len(read))
        return bool(foreseen @ read < _SIGMAS * chance)

    def agrees(self, before_dbm: float, dbm: float) -> bool:
        """Whether a pattern that was checked reads as it did before."""
        usual = float(np.median([read for _, read in self._foreseen]))
        return abs(dbm - before_dbm) <= max(_AGREED_DB, _AGREED_SHARE * abs(before_dbm - usual))

    def open(self, powers: Reals) -> None:
        """Begins the revisits, after T turns with these powers. Half the last is taken off, for smoothing."""
        changes = powers - delayed(powers, 1) / 2
        order = np.argsort(changes)[: np.isfinite(changes).sum()].tolist()
        if order and not self.is_open:
            self._began, self._revisited = len(powers), order[:_EXTREMES] + order[-_EXTREMES:]

    def revisit(self, turn: int, rng: np.random.Generator) -> int | None:
        """The turn whose pattern is to be shown again, if any."""
        if self._began is None or turn >= self._began + _MOST_REVISITS:
            return None
        return int(rng.choice(self._revisited))

    def conclude(self, model: ReportModel, dbm: Reals, pattern: Integers) -> ReportModel:
        """The model with the timing that the revisits have shown, if any."""
        assert self._began is not None
        found, log_odds, given = timing_of_revisits(model, dbm, pattern)
        is_over = len(dbm) >= self._began + _MOST_REVISITS + _LATEST
        is_kept = given > _TO_KEEP and log_odds < given + 1
        is_changed = log_odds > given + (_AT_LAST if is_over or given > _TO_CHANGE else _TO_CHANGE)
        if is_kept or is_changed or is_over:
            rest = _REST_DECIDED if is_kept or is_changed else _REST_UNDECIDED
            is_promising = not is_changed and log_odds > given + _TO_KEEP
            self._began, self._rests_until = None, 0 if is_promising else rest * len(dbm)
        return found if is_changed else model


def is_refuted(model: ReportModel, dbm: Reals, pattern: Integers) -> bool:
    """Whether the patterns that were shown again speak against this lateness, or fail to speak for it."""
    found, log_odds, given = timing_of_revisits(model, dbm, pattern)
    if found.lateness != model.lateness and log_odds > given + _TO_KEEP:
        return True
    return len(pattern) - len(np.unique(pattern)) > 2 * _EXTREMES and given < _TO_KEEP
