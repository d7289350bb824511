"""A phone behind a panel: it reports its power late, coarsely and not always."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.emulator.elements import realise
from starris.estimation.patterns.observed import describe, with_table
from starris.estimation.patterns.patterns import NARROWBAND_NAMES, controls
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.errors import InvalidInputError, unknown_name
from starris.model.problem import Problem
from starris.model.schema import DURATION, Field, check_field
from starris.model.single_link import strongest_states
from starris.model.states import state_table

_DECIBELS, _SHARE = Field(float, low=0, high=100), Field(float, low=0, high=1)
_MOST_LATE = 10_000
"""Intervals. The power of each is kept until it has been reported."""


class EmulatedPhone:
    """The first user of `channels`, such as a `Room`, who reports the power from the BS's first antenna.

    Each `report` lets `report_s` pass. It gives the mean power over an interval of that length, which ended
    `late_s` ago. That errs by `noise_db` RMS. As in a layer-3 filter, it is then mixed in dB with the
    report before, whose share is `smoothing`. Last, it is rounded to `step_db`. A share `loss` is lost.

    The channel is narrowband, and is sampled at so many `moments` of each interval. `surface` is as for
    `PowerFollower`, and describes what the panel really does.
    """

    time_s: float
    """When the latest report arrived."""

    def __init__(
        self,
        channels: Callable[[float], Problem],
        *,
        report_s: float = 0.02,
        late_s: float = 0.03,
        noise_db: float = 0.5,
        step_db: float = 1.0,
        loss: float = 0.05,
        smoothing: float = 0.0,
        moments: int = 2,
        seed: int = 0,
        **surface: Any,
    ) -> None:
        for name in sorted(surface.keys() - NARROWBAND_NAMES):
            raise unknown_name(name, NARROWBAND_NAMES)
        self._report_s = check_field("report_s", DURATION._replace(positive=True), report_s, {})
        late_s = check_field("late_s", DURATION._replace(high=_MOST_LATE * self._report_s), late_s, {})
        self._noise_db = check_field("noise_db", _DECIBELS, noise_db, {})
        self._step_db = check_field("step_db", _DECIBELS, step_db, {})
        self._loss = check_field("loss", _SHARE, loss, {})
        self._smoothing = check_field("smoothing", _SHARE._replace(high=0.999), smoothing, {})
        self._moments = check_field("moments", Field(int, low=1, high=100), moments, {})
        self._rng = np.random.default_rng([check_field("seed", Field(int, low=0), seed, {}), 3])

        first = channels(0.0)
        if first.subcarriers or getattr(channels, "coupling", None) is not None:
            raise InvalidInputError("channels", "a phone needs them narrowband, and without mutual coupling")
        self._channels, self._side, self._noise_w = channels, int(first.side[0]), float(first.dl_noise_w[0])
        self._surface = describe(first.elements, with_table(surface, self._side))
        self._table = np.asarray(state_table(self._surface))
        self._controls = controls(self._surface, self._surface.fixed_elements)
        whole, part = divmod(late_s / self._report_s * self._moments, 1)
        self._weights = np.convolve(np.ones(self._moments), (part, 1 - part)) / self._moments
        """Of the oldest powers that are kept: those of the interval that is reported next."""
        self._powers_w: deque[float] = deque(maxlen=int(whole) + len(self._weights))
        self._level_dbm = math.nan
        self._reports, self.time_s = 0, 0.0
        self._direct, self._cascade = self._sample(np.zeros(1))

    def report(self, states: ArrayLike) -> float:
        """Shows these M states until the next report arrives, and returns that in dBm. NaN is a lost one."""
        shown = self._coefficients(states)
        shares = (np.arange(self._moments) + 0.5) / self._moments
        self._direct, self._cascade = self._sample(self.time_s + shares * self._report_s)
        self._reports += 1
        self.time_s = self._reports * self._report_s
        powers_w = ((self._snr(shown) + 1) * self._noise_w).tolist()
        if not self._powers_w:  # the first pattern is taken to have been there before
            self._powers_w.extend(powers_w[:1] * (self._powers_w.maxlen or 0))
        self._powers_w.extend(powers_w)
        mean_w = sum(weight * power for weight, power in zip(self._weights, self._powers_w, strict=False))
        level = 10 * math.log10(mean_w) + 30 + self._noise_db * self._rng.standard_normal()
        if self._reports > 1:
            level += self._smoothing * (self._level_dbm - level)
        self._level_dbm = level
        if self._rng.random() < self._loss:
            return math.nan
        return round(level / self._step_db) * self._step_db if self._step_db else level

    def rate(self, states: ArrayLike) -> float:
        """The bit/s/Hz that these states give, or would have given, over the interval that has just ended."""
        return float(np.log2(1 + self._snr(self._coefficients(states))).mean())

    def best_rate(self) -> float:
        """The same with foresight: under the best states of each moment."""
        best = [self._coefficients(self._best(moment)) for moment in range(len(self._direct))]
        return float(np.log2(1 + self._snr(np.array(best))).mean())

    def best_states(self) -> Integers:
        """The M states that gave the most power at that interval's last moment."""
        return self._best(-1)

    def _sample(self, times_s: Reals) -> tuple[Complexes, Complexes]:
        """The T direct paths and the T×M cascades, in units of the noise's amplitude."""
        problems = [self._channels(time_s) for time_s in times_s.tolist()]
        scale = math.sqrt(problems[0].bs_power_w / self._noise_w)
        return (
            scale * np.array([problem.dl_direct[0, 0] for problem in problems]),
            scale * np.array([problem.dl_cascade[0, :, 0] for problem in problems]),
        )

    def _snr(self, coefficients: Complexes) -> Reals:
        return np.abs(self._direct + (self._cascade * coefficients).sum(1)) ** 2

    def _coefficients(self, states: ArrayLike) -> Complexes:
        field = Field(int, ("M",), low=0, high=self._table.shape[1] - 1)
        index = check_field("states", field, states, {"M": self._surface.elements})
        return realise(self._surface, self._table[None, :, index], index[None])[0][0, self._side]

    def _best(self, moment: int) -> Integers:
        surface, cascade = self._surface, self._cascade[moment]
        direct, states = self._direct[moment], np.zeros(surface.elements, np.int64)
        if surface.fixed_elements is not None:
            direct += cascade @ np.where(surface.fixed_elements, self._coefficients(states), 0)
        free, first, control = self._controls
        joined = np.zeros(len(first), complex)
        np.add.at(joined, control, cascade[free])
        states[free] = strongest_states(direct, joined, self._table[self._side])[control]
        return states
