"""The faults that show in the values of live reports: codes, held reports and a ceiling."""

import math
import statistics
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from starris.estimation.power.reports import ReportModel, evident_faults, find_codes

_KEPT, _GAPS, _RUNS = 256, 15, 16
"""How many are remembered: of reports, of the times between them, and of the times between their changes."""
_ODD_DB = 10
"""From one report to the next. A smaller change is no code."""
_LEAST_HELD, _REGULAR = 1.6, 0.6
"""Held reports last at least so many intervals, and all but one at least this share of the median."""
_CEILING_EVERY, _FEWEST_MISSES = 32, 3
"""Reports between looks for a ceiling. A steady user also heaps reports at the top, so it is named only
once so many beams that should have read less have reached it."""


class Reading(NamedTuple):
    dbm: float
    time_s: float
    intervals: float
    """Since the last."""
    interval_s: float


class Screen:
    interval_s: float | None = None
    """The usual time between reports that are new."""

    def __init__(self) -> None:
        self.model = ReportModel()
        self._values, self._gaps_s = deque[float](maxlen=_KEPT), deque[float](maxlen=_GAPS)
        self._changes_s, self._misses = deque[float](maxlen=_RUNS + 1), deque[float](maxlen=_KEPT)
        self._last, self._arrived_s, self._passed_s, self._count = math.nan, -math.inf, -math.inf, 0

    @property
    def is_stuck(self) -> bool:
        return len(self._changes_s) == 1 and len(self._values) > _KEPT / 2

    @property
    def notes(self) -> list[str]:
        model = self.model
        notes = [
            f"Reports of {code:g} dBm are a code for a missing one, and are left out." for code in model.codes
        ]
        if self.is_stuck:
            notes.append("The reports never change. Check that the receiver is attached, and not at a limit.")
        if model.is_held:
            notes.append("Each report is repeated until the next comes, so the repeats are left out.")
        if model.ceiling_dbm is not None and self._misses.count(model.ceiling_dbm) >= _FEWEST_MISSES:
            notes.append(
                f"Reports at the receiver's ceiling of {model.ceiling_dbm:g} dBm are taken as bounds."
            )
        return notes

    def passed(self, dbm: float, time_s: float, is_searching: bool) -> Reading | None:
        """None if it says nothing new. Only a search shows for sure that reports should change."""
        if 0 < time_s - self._arrived_s < math.inf:
            self._gaps_s.append(time_s - self._arrived_s)
        self._arrived_s = time_s
        if math.isnan(dbm) or self._is_code(dbm):
            return None
        is_new, self._last = dbm != self._last, dbm
        if is_new:
            self._changes_s.append(time_s)
        if not self._gaps_s or time_s == self._passed_s:
            return None
        self.interval_s = self._interval_s(is_searching)
        intervals = (time_s - self._passed_s) / self.interval_s
        if self.model.is_held and not is_new:
            if intervals < 1.25:
                return None
            time_s, intervals = time_s - intervals % 1 * self.interval_s, intervals // 1
        self._passed_s = time_s
        return Reading(dbm, time_s, min(intervals, _KEPT), self.interval_s)

    def watch_ceiling(self, dbm: float, is_miss: bool) -> None:
        """A report `is_miss` if its beam was expected to read less than the best."""
        self._count += 1
        if is_miss:
            self._misses.append(dbm)
        if dbm > (math.inf if self.model.ceiling_dbm is None else self.model.ceiling_dbm):
            self.model = self.model._replace(ceiling_dbm=None)
        if self._count % _CEILING_EVERY == 0 and self.model.ceiling_dbm is None:
            values = np.array(self._values)
            top = evident_faults(self.model, values, np.arange(len(values))).ceiling_dbm
            self.model = self.model._replace(ceiling_dbm=top)

    def _is_code(self, dbm: float) -> bool:
        self._values.append(dbm)
        if dbm in self.model.codes or len(self._values) < _RUNS or not abs(dbm - self._last) < _ODD_DB:
            values = np.array(self._values)
            self.model = self.model._replace(codes=find_codes(values, np.zeros(len(values), np.int64)))
        return dbm in self.model.codes

    def _interval_s(self, is_searching: bool) -> float:
        polled_s, runs_s = (
            statistics.median_low(self._gaps_s),
            sorted(b - a for a, b in pairwise(self._changes_s)),
        )
        if len(runs_s) == _RUNS:
            is_long = runs_s[1] > _LEAST_HELD * polled_s
            is_found = is_searching and runs_s[1] > _REGULAR * runs_s[_RUNS // 3] and is_long
            if is_found and not self.model.is_held:
                self.model, self.interval_s = self.model._replace(is_held=True), runs_s[_RUNS // 4]
            elif self.model.is_held and runs_s[_RUNS // 4] < (1 + _REGULAR) / 2 * (self.interval_s or 0):
                self.model = self.model._replace(is_held=False)
        return self.interval_s if self.model.is_held and self.interval_s else polled_s
