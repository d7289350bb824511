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
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.learning.answers import AnswerReadings
from starris.estimation.learning.channel_filter import Knowledge, Told
from starris.estimation.learning.probing import Prober
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.patterns.matching import joined
from starris.estimation.patterns.patterns import Patterns, surface_of
from starris.estimation.pilots.sounding import Sounding, as_packets, link_noise, sounded
from starris.estimation.prediction.predictor import PERIOD
from starris.estimation.waves import Waves
from starris.hardware.panel import Panel
from starris.model.arrays import Reals
from starris.model.channel_kinds import CROSS, DOWNLINK, SELF_INTERFERENCE, ChannelKind
from starris.model.errors import InvalidInputError
from starris.model.problem import Problem
from starris.model.schema import DURATION, Field, check_field
from starris.model.setup import check_ratio
from starris.model.solution import Configuration

TIME = Field(float, low=-1e12, high=1e12)
_MOST_OVERSAMPLING = 8
"""Times the patterns of a complete sounding that are asked for at most."""
_MOST_PERIODS = 100
"""A time of more periods than this is taken for a mistake in units."""
_MOST_FEW = 2048
"""Patterns asked for at a time, short of a complete sounding. No more are remembered."""


class _Asked(NamedTuple):
    patterns: Patterns
    training: Patterns | None
    """The complete sounding that they begin with, if any."""
    answer: AnswerReadings | None
    """What they end with."""


class Learner:
    """Learns the channels of `setup`, a problem's fields other than CSI, from few patterns at a time.

    `panel` is the layout of the elements; without one, give `elements`. `period_s` is the usual time from one
    sounding to the next, and without it the channel stands still. Each pattern takes `pattern_s`.
    Unless `coherent`, each packet has its own phase and timing.
    """

    def __init__(
        self,
        setup: Mapping[str, Any],
        *,
        panel: Panel | None = None,
        elements: int | None = None,
        period_s: float | None = None,
        pattern_s: float = 0.0,
        coherent: bool = True,
        seed: int = 0,
    ) -> None:
        coherent = check_field("coherent", Field(bool), coherent, {})
        period_s = None if period_s is None else check_field("period_s", PERIOD, period_s, {})
        pattern_s = check_field("pattern_s", DURATION, pattern_s, {})
        check_against_period("pattern_s", pattern_s, period_s)
        self._setup = KnownSetup(setup, panel, elements, coherent)
        self._prober = Prober(self._setup, check_field("seed", Field(int, low=0), seed, {}))
        waves = None if panel is None else Waves(panel)
        self._knowledge = Knowledge(self._setup, waves, period_s, pattern_s, coherent)
        self._asked: _Asked | None = None
        self._kinds: set[ChannelKind] = {kind for kind, _ in self._setup.planes} - {CROSS} | {DOWNLINK}
        """Those that every sounding must have."""
        self._time_s = -math.inf

    def ask(self, count: int, answer: Configuration | None = None) -> Patterns:
        """At most `count` patterns: those that will teach most.

        The last of them are those of the `answer` in use, whose readings correct the model there.
        If `count` allows a pattern for every element, the sounding is complete, and needs no structure.
        """
        count, known = check_field("count", Field(int, low=1), count, {}), self._knowledge
        is_complete = count >= known.complete_count
        if is_complete:
            room = count - int(known.complete_count)
        elif known.is_settled:  # a few other patterns would add nothing to a complete sounding
            room = count
        else:  # alone, the answer takes turns with other patterns
            room = count // 2 or known.soundings % 2 or int(known.is_refining)
        readings = None
        if answer is not None and room:
            readings = AnswerReadings(self._setup, answer, room, known.soundings)
            count -= len(readings.patterns)
        training = self._complete_patterns(count) if is_complete else None
        if readings is not None and training is None and (known.is_settled or not count):
            patterns = readings.patterns
        else:
            patterns = training or self._prober.patterns(min(count, _MOST_FEW), known.process)
            patterns = patterns if readings is None else joined(patterns, readings.patterns)
        self._asked = _Asked(patterns, training, readings)
        return patterns

    def tell(self, patterns: Patterns, sounding: Sounding, time_s: ArrayLike = 0.0) -> None:
        """Takes the readings of any patterns. `time_s` is when the last one ended, or else each one's time.

        If the input is refused, nothing has changed.
        """
        told, asked = self._check(patterns, sounding, time_s), self._asked
        if asked is None or asked.patterns is not patterns:
            asked = _Asked(
                patterns, patterns if len(patterns) >= self._knowledge.complete_count else None, None
            )
        self._knowledge.learn(told, asked.training, asked.answer)
        self._kinds, self._time_s = set(told.packets), float(np.asarray(time_s, float).max())

    def problem(self, time_s: float | None = None, duration_s: float = 0.0) -> Problem:
        """The setup with the channels expected at this time, by default the last told, and their errors.

        With `duration_s` it is for an interval with that middle, and the errors cover the drift within it.
        """
        time_s = self._time_s if time_s is None else check_field("time_s", TIME, time_s, {})
        return self._knowledge.problem(time_s, check_field("duration_s", DURATION, duration_s, {}))

    def _complete_patterns(self, most: int) -> Patterns:
        """A still channel gets random patterns too, over which whatever is not linear averages out."""
        known = self._knowledge
        patterns = known.training.patterns(known.packet_loss)
        extra = min(most, _MOST_OVERSAMPLING * len(patterns)) - len(patterns)
        if known.period_s is not None or not extra:
            return patterns
        return joined(patterns, self._prober.patterns(extra, None))

    def _check(self, patterns: Patterns, sounding: Sounding, time_s: ArrayLike) -> Told:
        setup = self._setup
        if not isinstance(patterns, Patterns):
            raise InvalidInputError("patterns", "must be a Patterns, as from ask or Patterns.from_states")
        if (elements := surface_of(patterns).elements) != setup.surface.elements:
            cause = f"are of {elements:,} elements, and the surface has {setup.surface.elements:,}"
            raise InvalidInputError("patterns", cause)
        if not isinstance(sounding, Sounding):
            cause = f"must be a starris.estimation.Sounding, got {type(sounding).__name__}"
            raise InvalidInputError("sounding", cause)
        if sounding.si is not None and setup.blank.rx_antennas and SELF_INTERFERENCE not in setup.kinds:
            raise InvalidInputError("si", "needs si_tx_residual or si_rx_residual in the setup")
        unused: dict[str, Any] = {kind.name: None for kind in sounded(sounding) if kind not in setup.kinds}
        sounding = replace(sounding, **unused)
        given = sounded(sounding)
        for name in sorted(kind.name for kind in self._kinds - given.keys()):
            raise InvalidInputError(name, "is missing from the sounding; mark lost packets with NaN")
        sizes = self._knowledge.sizes | {"T": len(patterns)}
        sizes |= {"F": setup.band.subcarriers} if setup.band.subcarriers else {}
        packets = {kind: as_packets(kind, readings, setup.band, sizes) for kind, readings in given.items()}
        for kind, readings in packets.items():
            loudest = np.fmax.reduce(np.abs(readings), None, initial=0.0) ** 2 * np.max(
                getattr(setup.blank, kind.sender.power)
            )
            check_ratio(kind.name, loudest / np.min(getattr(setup.blank, kind.receiver.noise)))
        noises = {kind: link_noise(sounding, kind, sizes) for kind in given}
        return Told(patterns, sounding, packets, noises, sizes, self._times(time_s, len(patterns)))

    def _times(self, time_s: ArrayLike, count: int) -> Reals:
        known = self._knowledge
        if np.ndim(time_s):
            times = given = check_field("time_s", TIME._replace(axes=("T",)), time_s, {"T": count})
        else:
            given = np.array([check_field("time_s", TIME, time_s, {})])
            times = np.maximum(given - known.pattern_s * (np.arange(count)[::-1] + 0.5), self._time_s)
        if known.period_s is not None and (step := np.diff(given, prepend=self._time_s).min()) < 0:
            raise InvalidInputError("time_s", f"runs backwards, by {-step:.3g} s")
        return times


def check_against_period(name: str, seconds: float, period_s: float | None) -> None:
    if period_s is not None and seconds > _MOST_PERIODS * period_s:
        raise InvalidInputError(name, f"is {seconds / period_s:,.0f} times period_s; give both in seconds")


def knowledge_of(learner: Learner) -> Knowledge:
    return learner._knowledge
