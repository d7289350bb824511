"""The learner: asks for patterns, is told their readings, and gives the problem of any moment.

Each link is a Gaussian process over the pattern `q` and the time `t`:

    reading = direct(t) + Σ_k x_k(t) (q @ wave_k) + q @ diffuse(t) + noise

The waves are a grid of directions with one curved front, since labs are in the near field. Without a panel,
only the diffuse part is left. Each part's Doppler spectrum is fitted by maximum likelihood. Stated errors
are raised if new readings miss their predictions, and a link that misses by far is learnt afresh. Complete
soundings go to the plain estimator and a Wiener filter instead.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.learning.channel_filter import ChannelFilter, Plan
from starris.estimation.learning.observations import SoundingShape, check_sounding, pattern_times
from starris.estimation.learning.planning import plan_sounding
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.patterns.patterns import Patterns
from starris.estimation.pilots.sounding import Sounding
from starris.estimation.prediction.predictor import PERIOD
from starris.hardware.panel import Panel
from starris.model.arrays import Reals
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem
from starris.model.schema import DURATION, TIME, Field, check_field
from starris.model.solution import Configuration

_MOST_PERIODS = 100
"""A time of more periods than this is taken for a mistake in units."""
_SAME = 1e-6
"""Coefficients this close are one pattern, even if they were kept in single precision."""


class Learner:
    """Learns the channels of `setup`, a problem's fields other than CSI, from few patterns at a time.

    `panel` is the layout of the elements; without one, give `elements`. `period_s` is the usual time from one
    sounding to the next, and without it the channel stands still. Each pattern takes `pattern_s`.
    Unless `coherent`, each packet has its own phase and timing. If that is left out, the readings decide it.
    """

    def __init__(
        self,
        setup: Mapping[str, Any],
        *,
        panel: Panel | None = None,
        elements: int | None = None,
        period_s: float | None = None,
        pattern_s: float = 0.0,
        coherent: bool | None = None,
        seed: int = 0,
    ) -> None:
        self._filter = checked_filter(setup, panel, elements, period_s, pattern_s, coherent, seed)
        self._asked: Plan | None = None
        self._shape: SoundingShape | None = None
        self._time_s = -math.inf

    def ask(self, count: int, answer: Configuration | None = None) -> Patterns:
        """At most `count` patterns: those that will teach most.

        The last of them are those of the `answer` in use, whose readings correct the model there. Now and
        then a pattern comes twice in a row, which shows what the receiver does to a packet.
        If `count` allows a pattern for every element, the sounding is complete, and needs no structure.
        """
        self._asked = plan_sounding(self._filter, check_field("count", Field(int, low=1), count, {}), answer)
        return self._asked.patterns

    def tell(self, patterns: Patterns, sounding: Sounding, time_s: ArrayLike = 0.0) -> None:
        """Takes the readings of any patterns. `time_s` is when the last one ended, or else each one's time.

        If the input is refused, nothing has changed.
        """
        if not isinstance(patterns, Patterns):
            raise InvalidInputError("patterns", "must be a Patterns, as from ask or Patterns.from_states")
        known, plan, times_s = self._filter, self._asked, self._times(time_s, len(patterns))
        observed = check_sounding(known.setup, patterns, sounding, self._shape)
        self._shape = observed.shape
        if plan is None or not _are_same(plan.patterns, patterns):
            plan = Plan(patterns, training=patterns if len(patterns) >= known.complete_count else None)
        known.update(observed._replace(patterns=plan.patterns, times_s=times_s), plan)
        self._time_s = float(np.asarray(time_s, float).max())

    def problem(self, time_s: float | None = None, duration_s: float = 0.0) -> Problem:
        """The setup with the channels expected at this time, by default the last told, and their errors.

        With `duration_s` it is for an interval with that middle, and the errors cover the drift within it.
        """
        time_s = self._time_s if time_s is None else check_field("time_s", TIME, time_s, {})
        return self._filter.predict(time_s, check_field("duration_s", DURATION, duration_s, {})).problem

    def _times(self, time_s: ArrayLike, count: int) -> Reals:
        known = self._filter
        if np.ndim(time_s):
            times = given = check_field("time_s", TIME._replace(axes=("T",)), time_s, {"T": count})
        else:
            given = np.array([check_field("time_s", TIME, time_s, {})])
            times = pattern_times(given[0], count, known.pattern_s, self._time_s)
        if known.period_s is not None and (step := np.diff(given, prepend=self._time_s).min()) < 0:
            raise InvalidInputError("time_s", f"runs backwards, by {-step:.3g} s")
        return times


def checked_filter(
    setup: Mapping[str, Any],
    panel: Panel | None,
    elements: int | None,
    period_s: float | None,
    pattern_s: float,
    coherent: bool | None,
    seed: int,
) -> ChannelFilter:
    """From the arguments of a `Learner`, as its user gave them."""
    coherent = None if coherent is None else check_field("coherent", Field(bool), coherent, {})
    period_s = None if period_s is None else check_field("period_s", PERIOD, period_s, {})
    pattern_s = check_duration("pattern_s", pattern_s, period_s)
    seed = check_field("seed", Field(int, low=0), seed, {})
    return ChannelFilter(KnownSetup(setup, panel, elements), period_s, pattern_s, coherent, seed)


def check_duration(name: str, given: float, period_s: float | None) -> float:
    seconds: float = check_field(name, DURATION, given, {})
    if period_s is not None and seconds > _MOST_PERIODS * period_s:
        raise InvalidInputError(name, f"is {seconds / period_s:,.0f} times period_s; give both in seconds")
    return seconds


def _are_same(asked: Patterns, told: Patterns) -> bool:
    if asked is told:
        return True
    one, other = asked.coefficients, told.coefficients
    return one.shape == other.shape and bool(np.abs(one - other).max() <= _SAME)
