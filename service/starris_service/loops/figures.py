"""A loop's figures, for its operators."""

import math
from typing import NamedTuple

from starris.control import LoopCore, Outcome, Status
from starris.estimation import FollowStatus
from starris.model.channel_kinds import DOWNLINK
from starris.model.rates import Rates
from starris.model.solution import Solution

_MEMORY_S = 1.0
"""Of the loop's own time, that a figure is a mean over. A scrape would else show one step of thousands."""
_STALE_STEPS = 50
"""Without a reading under the answer, after which no rate is said to be implied."""


class PilotFigures(NamedTuple):
    links: list[tuple[str, int]]
    """The direction and the user of each link that may carry data."""
    promised: list[float]
    """In bit/s/Hz, for each link. Empty until the first answer."""
    implied: list[float]
    """By the readings under the answer. Empty while there are none."""
    status: Status
    period_s: float | None
    steps: int
    patterns: int
    late_steps: int


class FollowerFigures(NamedTuple):
    status: FollowStatus
    period_s: float | None
    steps: int = 0
    reports: int = 0
    lost_reports: int = 0
    power_dbm: float | None = None
    """The mean of recent reports. None until one has come."""


Figures = PilotFigures | FollowerFigures


def newest_weight(elapsed_s: float, count: int) -> float:
    """In a running mean, of the last of `count` values, which came so long after the one before."""
    return max(-math.expm1(-max(elapsed_s, 0) / _MEMORY_S), 1 / count)


class _MeanRates:
    def __init__(self, links: list[tuple[str, int]]) -> None:
        self._links, self._time_s, self._count, self.means = links, 0.0, 0, list[float]()

    def add(self, found: Rates | Solution, time_s: float, is_still: bool) -> None:
        rates = {"downlink": found.dl_rate.tolist(), "uplink": found.ul_rate.tolist()}
        latest, self._count = [rates[direction][user] for direction, user in self._links], self._count + 1
        weight = 1 if is_still else newest_weight(time_s - self._time_s, self._count)
        pairs, self._time_s = zip(self.means or latest, latest, strict=True), time_s
        self.means = [mean + weight * (rate - mean) for mean, rate in pairs]


class Tally:
    def __init__(self, core: LoopCore) -> None:
        self._core = core
        self._links = [
            ("downlink" if kind is DOWNLINK else "uplink", user)
            for kind, user in core.setup.planes
            if kind.is_link
        ]
        self._promised, self._implied = _MeanRates(self._links), _MeanRates(self._links)
        self._steps = self._patterns = self._late_steps = self._implied_at = 0
        self._time_s, self._is_counted_late = 0.0, False

    def add_step(self, outcome: Outcome, time_s: float, computing_s: float) -> None:
        period_s = self._core.timing.period_s
        self._steps, self._patterns, self._time_s = self._steps + 1, self._patterns + outcome.patterns, time_s
        self._promised.add(outcome.answer, time_s, period_s is None)
        if outcome.implied is not None:
            self._implied.add(outcome.implied, time_s, period_s is None)
            self._implied_at = self._steps
        elif self._steps == self._implied_at + _STALE_STEPS:
            self._implied = _MeanRates(self._links)
        self._is_counted_late = False
        self._judge(computing_s)

    def add_applied(self, time_s: float) -> None:
        """The caller's word on when the last answer took effect."""
        self._judge(time_s - self._time_s)

    def figures(self) -> PilotFigures:
        rates, counts = (
            (self._promised.means, self._implied.means),
            (self._steps, self._patterns, self._late_steps),
        )
        return PilotFigures(self._links, *rates, self._core.status, self._core.timing.period_s, *counts)

    def _judge(self, delay_s: float) -> None:
        if not self._is_counted_late and delay_s > (self._core.timing.period_s or math.inf):
            self._late_steps, self._is_counted_late = self._late_steps + 1, True
