"""Holds the rates that the readings under the answer imply against the promised ones, and past ones."""

import math
from typing import Any

import numpy as np

from starris.control.losses import FADING_LOSS, beam_figures
from starris.estimation.learning.answers import AnswerReadings
from starris.estimation.learning.channel_filter import ChannelFilter
from starris.estimation.learning.observations import Observations
from starris.model.arrays import Reals
from starris.model.channel_kinds import KINDS, LINK_KINDS
from starris.model.problem import Problem
from starris.model.rates import EffectiveChannels, Rates, rates_through
from starris.model.solution import Solution

_TOLERANCE = 1.02
"""Promised over implied. The answer is read at the end of its turn, when it is at its worst."""
_GAIN, _LARGEST_STEP, _MOST = 0.3, math.log(4), math.log(1000)
"""The share of a shortfall in power that the back-off takes up at once; and in nepers, the largest shortfall
that counts, since a packet may be corrupt, and the largest back-off."""
_NEGLIGIBLE = 0.05
"""A back-off that would lower a promise by 0.07 bit/s/Hz."""
_DECAY = 0.9
"""Of the back-off of a link that is off, in each step, so that it is tried again."""
_SETTLING, _SCATTER_MEMORY = 5, 32
"""Readings that a still channel's rate is a mean over, and the change from one to the next."""
_FALL, _CHANCE = 0.2, 2.0
"""A fall calls for a search if it passes this share of the best rate, and so many times that change."""


def implied_rates(
    known: ChannelFilter, answer: Solution, read: AnswerReadings, observed: Observations
) -> Rates | None:
    """On the channels that were read under the answer. None unless all that it depends on arrived."""
    setup, slots, band, channels = known.setup, len(read.patterns), known.setup.band, []
    for kind in KINDS:
        shape = [observed.sizes.get(axis, 0) * (kind in setup.kinds or axis == "U") for axis in kind.axes]
        channel = np.zeros((slots, band.subcarriers or 1, *shape), complex)
        if kind in observed.packets:
            powers, stated = [link[-slots:] for link in observed.powers[kind]], observed.noises[kind]
            if any(math.isnan(sum(powers[index])) for one, index in read.on if one is kind):
                return None
            gains = []  # which take the noise out of each packet's power
            for index, link in enumerate(powers):
                compared = known.compared.get((kind, index))
                noise = float(stated[index]) if stated is not None else compared.noise if compared else 0
                gains.append([math.sqrt(1 - noise / power) if power > noise else 0 for power in link])
            packets, gain = observed.packets[kind][-slots:], np.array(gains).T[..., None, None]
            packets = np.where(gain, packets * gain, 0).swapaxes(1, 2)
            channel[:, band.active] = packets.reshape(slots, len(band.active), *shape)
        channels.append(channel if band.subcarriers else channel[:, 0])
    return rates_through(EffectiveChannels(*channels), setup.blank, answer)


class BestRate:
    """The most that a still channel has been read to give. Noisy witnesses may miss that a user has moved."""

    def __init__(self) -> None:
        self._mean = self._best = self._last = self._scatter = 0.0
        self._idle = self._pairs = 0

    def has_fallen(self, rate: float, is_idle: bool) -> bool:
        """Whether a loop that has stopped learning reads far less than it did. It says so once."""
        self._mean += (rate - self._mean) / _SETTLING
        self._best, self._idle = max(self._best, self._mean), (self._idle + 1) * is_idle
        if self._idle > 1:
            self._pairs = min(self._pairs + 1, _SCATTER_MEMORY)
            self._scatter += (abs(rate - self._last) - self._scatter) / self._pairs
        self._last, least_fall = rate, max(_FALL * self._best, _CHANCE * self._scatter)
        has_fallen = self._idle >= 2 * _SETTLING and self._best - self._mean > least_fall
        if has_fallen:
            self._best = self._mean = rate
        return has_fallen


class BackOff:
    """By how much each link's channel is understated, so that its promise holds."""

    def __init__(self, users: int) -> None:
        self._nepers: Reals = np.zeros((2, users))
        self._gain = 1.0

    def begin(self, problem: Problem, trust: float) -> None:
        """Until an answer has been read, only this share of the beams' gain in decibels is promised."""
        self._gain = 1.0
        for nepers, kind in zip(self._nepers, LINK_KINDS, strict=True):
            if kind.cascade in problem.fields:
                beam = beam_figures(problem, kind)
                nepers[:] = (1 - trust) * np.log(beam.power / (FADING_LOSS * beam.unsteered))

    def update(self, answer: Solution, implied: Rates) -> None:
        promised, found = (
            np.array([answer.dl_rate, answer.ul_rate]),
            np.array([implied.dl_rate, implied.ul_rate]),
        )
        # As far as the power would have to fall, for the promise to be what was found.
        short = np.log((np.exp2(promised / _TOLERANCE) - 0.99) / (np.exp2(found) - 0.99))
        moved = self._nepers + self._gain * (
            short if self._gain == 1 else short.clip(-_LARGEST_STEP, _LARGEST_STEP)
        )
        self._gain = max(self._gain / (1 + self._gain), _GAIN)
        self._nepers = np.where(promised > 0, moved.clip(0, _MOST), _DECAY * self._nepers)

    def applied(self, problem: Problem) -> Problem:
        changes: dict[str, Any] = {}
        for kind, nepers in zip(LINK_KINDS, self._nepers, strict=True):
            if max(nepers.tolist()) > _NEGLIGIBLE and kind.cascade in problem.fields:
                gain = np.exp(-nepers / 2)
                changes[kind.direct] = getattr(problem, kind.direct) * gain[:, None]
                changes[kind.cascade] = getattr(problem, kind.cascade) * gain[:, None, None]
                changes |= {name: getattr(problem, name) * gain**2 for name in kind.error_variances}
        return problem.replace(**changes) if changes else problem
