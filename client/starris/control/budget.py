"""How many patterns a frame is worth.

An error falls as a power of the patterns spent on it, so further patterns gain a fixed part of what the
errors now cost. So the best share of a frame to sound is in proportion to the share of the rate so lost.
"""

import math

from starris.control.losses import Losses
from starris.control.timing import Timing
from starris.control.worth import Worth
from starris.estimation.learning.channel_filter import SEARCH_SHARE
from starris.estimation.learning.sparse import LONGEST_STILL
from starris.model.problem import Problem
from starris.model.rates import Rates
from starris.model.solution import Solution

_ELASTICITY, _SCARCITY = 0.3, 2.4
"""An error falls by this share of the share by which the patterns grow: the first number, and the second over
the square of the patterns a frame. The first few tell the beam from the direct path, and so count most."""
_DEAR_PATTERN = 0.03
"""Of a frame. Dearer ones are so few that the loop would lose its user, unless each counts for more."""
_LEAST_SHARE, _MOST_SHARE = 0.015, 0.4
"""Of a frame. The least keeps watch over a channel that seems well known."""
_MOST_PATTERNS, _MOST_WHEN_LATE = 64, 8
"""In a frame that is not sounded completely; and in one whose step takes several frames."""
_FEW = 8
"""Patterns a frame. With more, what they teach soon changes how many are worth their time."""
_FIRST_PATTERNS = 32
"""Before it is known how long one takes."""
_MEMORY = 8
"""Frames that the losses and rates are means over."""
_CHEAP, _DEAR, _OFF_WORTH = 0.02, 0.6, 0.25
"""Shares of a frame for a complete sounding: always worth it, never, and worth trying if a link is off."""
_TRIAL, _FIRST_WAIT = 12, 128
"""Frames that a way of sounding is given to show its rate, and until the loser is tried again."""
_STILL_GAIN = 0.01
"""A still channel is sounded further while its errors cost more than this share of the rate."""


class Budget:
    """Few patterns a frame or complete soundings, whichever has promised the higher net rate."""

    def __init__(self, timing: Timing, has_panel: bool) -> None:
        self._timing, self._has_panel, self.worth = timing, has_panel, Worth()
        self.losses = Losses(0.0, 0.0, False)
        """Means over the last frames."""
        self._credit, self._total, self._usual, self._has_searched = 0.0, 0, 2.0, False
        self._is_complete, self._frames, self._net = False, 0, 0.0
        self._other_net: float | None = None
        """The net rate of the other way of sounding, while this one is on trial."""
        self._wait, self._next_trial = _FIRST_WAIT, _TRIAL

    @property
    def _cost(self) -> float:
        return self._timing.pattern_share

    def patterns(self, complete: float, to_search: int, is_settled: bool) -> int:
        """For the next step, given those of a complete sounding and those that a search still needs."""
        self._has_searched |= not to_search
        if self._timing.pattern_s == 0 and math.isfinite(complete):
            return int(complete)
        if self._timing.period_s is None:
            return self._still(complete, to_search, is_settled)
        if self._timing.pattern_s == 0:
            return max(to_search, _MOST_PATTERNS)
        if self._timing.pattern_s is None:  # this sounding will show it
            return int(min(max(to_search, 1), _FIRST_PATTERNS, complete))
        if complete * self._cost <= _CHEAP:
            return int(complete)
        if self.worth.is_resting:
            return self.spend(_LEAST_SHARE / 4 / self._cost, complete - 1)
        self._choose(complete * self._cost)
        if self._is_complete:
            return int(complete)
        wanted, most = self._pace(complete)
        if to_search:
            wanted, most = max(wanted, min(to_search, SEARCH_SHARE / self._cost)), complete - 1
        return self.spend(min(wanted, most), most)

    def steady_pace(self, complete: float) -> tuple[float, float] | None:
        """What to `spend` in each of the next frames. None unless they are to have a few patterns each."""
        if self._is_complete or self.worth.is_resting or not complete * self._cost > _CHEAP:
            return None
        wanted, most = self._pace(complete)
        return (wanted, most) if wanted < _FEW and self._frames >= _MEMORY else None

    def spend(self, wanted: float, most: float) -> int:
        """A fraction of a pattern is saved up for a later frame."""
        count, self._credit = divmod(self._credit + wanted, 1)
        return int(min(count, most))

    def _pace(self, complete: float) -> tuple[float, float]:
        """With as many as a complete sounding has, the learner would make it one."""
        most = min(self._affordable(), complete - 1)
        return min(self._share() / self._cost, most), most

    def _affordable(self) -> float:
        """Patterns take time to learn from. A late answer raises the losses, which would ask for more."""
        overrun = max(self._timing.delay_s / (self._timing.period_s or math.inf), 1) if self._has_panel else 1
        return max(_MOST_PATTERNS / overrun**2, _MOST_WHEN_LATE)

    def record(
        self, found: Losses, problem: Problem, solution: Solution, implied: Rates | None, patterns: int
    ) -> None:
        """After a step that sounded so many patterns, whose readings implied these rates."""
        self._frames, self._total = self._frames + 1, self._total + patterns
        memory = 1 if self._timing.period_s is None else min(self._frames, _MEMORY)
        means = (old + (new - old) / memory for old, new in zip(self.losses, found, strict=True))
        self.losses = Losses._make(means)._replace(has_links_off=found.has_links_off)
        self._usual += (min(patterns, 2 * self._usual + 2) - self._usual) / _MEMORY
        data_share = max(1 - patterns * self._cost, 0)
        # Early frames are still learning, so their rates are forgotten sooner.
        self._net += max(2 / (self._frames + 1), 1 / memory) * (
            solution.objective_value * data_share - self._net
        )
        if self._cost:
            self.worth.update(found, problem, solution, implied, data_share)
        if self._is_complete or not self._has_searched:
            self.worth.forgive()

    def _share(self) -> float:
        gain = (_ELASTICITY + _SCARCITY / max(self._usual, 1) ** 2) * self.losses.marginal
        gain *= 1 + min(self._cost / _DEAR_PATTERN, 1.6) ** 2
        return max(min(gain / (1 + gain), _MOST_SHARE, self.worth.at_stake), _LEAST_SHARE)

    def _still(self, complete: float, to_search: int, is_settled: bool) -> int:
        """None, once there is no more to learn."""
        if is_settled:
            return 0
        if not self._has_panel and math.isfinite(complete):
            return int(complete)
        if to_search:
            self._total = 0
            return int(min(to_search, complete))
        is_worth_it = self.losses.marginal > _STILL_GAIN and self._total < min(complete, LONGEST_STILL)
        return min(self._total // 2, _MOST_PATTERNS) if is_worth_it else 0

    def _choose(self, share: float) -> None:
        """Tries the other way of sounding if it might win, and keeps it if it does."""
        if self._frames < self._next_trial:
            return
        if self._other_net is not None:
            is_lost, self._other_net = self._net < self._other_net, None
            self._next_trial, self._wait = self._wait, 2 * self._wait
            if is_lost:
                self._is_complete, self._frames = not self._is_complete, 0
            return
        worth = max(self._share() + self.losses.total, _OFF_WORTH * self.losses.has_links_off)
        if self._is_complete or share < min(worth, _DEAR):
            self._other_net, self._is_complete = self._net, not self._is_complete
            self._frames, self._next_trial = 0, _TRIAL
