"""The loop's times: those that were given, and else as they are measured."""

import statistics
from collections import deque
from itertools import pairwise

from starris.estimation.prediction.predictor import PERIOD

_SOUNDING_MEMORY = 4
"""Soundings of about one length that a pattern's time is a mean over."""
_DELAYS = 9
"""Steps whose median delay is expected of the next. A first solve that compiles is soon outvoted."""
_FAR_APART = 200
"""Periods between steps. A loop that only computes slowly stays well under this."""
_QUICKER, _SLOWER = 2, 4
"""Times that the pace must change for a measured period to be replaced. A loop's own work may slow it."""


class Timing:
    """Without a `period_s`, the channel stands still. Times that are None are measured."""

    pattern_s: float | None
    """None until it has been measured."""
    delay_s: float

    def __init__(self, period_s: float | None, pattern_s: float | None, delay_s: float | None) -> None:
        self.period_s, self.pattern_s, self.delay_s = period_s, pattern_s, delay_s or 0.0
        self._by_length = dict[int, float]() if pattern_s is None else None
        self._delays = deque([0.0], _DELAYS) if delay_s is None else None
        self._beginnings = deque[float](maxlen=_DELAYS)
        self._sounded_s, self._standstill, self._soundings = 0.0, 0, 0
        self._is_period_measured = False

    @property
    def is_measured_once(self) -> bool:
        """Whether a pattern's time rests on the first sounding, in which a testbed may have set itself up."""
        return self._soundings == 1

    @property
    def pattern_share(self) -> float:
        """Of a frame."""
        return (self.pattern_s or 0) / self.period_s if self.period_s else 0.0

    @property
    def belies_period(self) -> bool:
        """Whether the last steps came at one time, or each after a pause, as if timed in milliseconds."""
        if self.period_s is None or len(self._beginnings) < _DELAYS:
            return False
        first, last = self._beginnings[0], self._beginnings[-1]
        if last - first > _FAR_APART * self.period_s * (_DELAYS - 1):
            return self._usual_interval() > _FAR_APART * max(self.period_s, self.pattern_s or 0)
        return self._standstill >= _DELAYS

    def add_sounding(self, patterns: int, took_s: float) -> None:
        """A testbed may also wait, or set itself up, so the length of sounding that is quickest counts."""
        if self._by_length is not None:
            length, each_s = patterns.bit_length(), took_s / patterns
            if self.is_measured_once and each_s < (self.pattern_s or 0):
                self._by_length.clear()
            self._soundings += 1
            mean_s = self._by_length.get(length, each_s)
            self._by_length[length] = mean_s + (each_s - mean_s) / _SOUNDING_MEMORY
            self.pattern_s = min(self._by_length.values())

    def add_step(self, sounded_s: float, patterns: int) -> None:
        self._standstill, self._sounded_s = (self._standstill + 1) * (sounded_s == self._sounded_s), sounded_s
        self._beginnings.append(sounded_s - patterns * (self.pattern_s or 0))

    def revise_period(self, is_moving: bool) -> bool:
        """Measures a period that was not given, once the channel moves. Returns whether it has a new one.

        The first is the shortest step, since fitting a still channel overruns most of them.
        """
        if self.period_s is None and is_moving:
            period_s = min(self._intervals())
        elif self._is_period_measured and len(self._beginnings) == _DELAYS:
            period_s = self._usual_interval()
        else:
            return False
        if period_s < PERIOD.low or 1 / _SLOWER < (self.period_s or 0) / period_s < _QUICKER:
            return False
        self.period_s, self._is_period_measured = period_s, True
        self._beginnings.clear()
        return True

    def _usual_interval(self) -> float:
        return statistics.median_low(self._intervals())

    def _intervals(self) -> list[float]:
        return [late - early for early, late in pairwise(self._beginnings)] or [0.0]

    def add_delay(self, took_s: float) -> None:
        if self._delays is not None:
            self._delays.append(took_s)
            self.delay_s = statistics.median_low(self._delays)

    def time_of_use(self, sounded_s: float, patterns: int) -> tuple[float, float]:
        """The middle and length of an answer's turn. It lasts until the next, with a gap for its sounding."""
        gap_s = patterns * (self.pattern_s or 0)
        in_use_s = max((self.period_s or 0) - gap_s, self.pattern_s or 0)
        share_after_gap = min(self.delay_s / in_use_s, 1) if in_use_s else 0.0
        middle_s = sounded_s + self.delay_s + in_use_s / 2 + share_after_gap * gap_s
        straddled_s = 4 * share_after_gap * (1 - share_after_gap) * gap_s  # all of a gap in the middle
        return middle_s, in_use_s + straddled_s
