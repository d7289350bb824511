"""A user who has been found: what each report teaches, and whether the next beam follows, probes or holds."""

import math
from typing import NamedTuple

import numpy as np

from starris.estimation.following.confidence import Confidence
from starris.estimation.following.holding import Holding
from starris.estimation.following.particles import Particles
from starris.estimation.following.phase import CommonPhase
from starris.estimation.following.space import PHASE, SPREAD, BeamSpace
from starris.estimation.following.sweep import Finding, Sweep
from starris.model.arrays import Reals

_PATIENCE = 100.0
"""Reports in doubt after which the user counts as lost. Half will do if no gain has ever shown."""
_PLANTED = 0.3
"""The share of the belief that a later search's finding gets."""
AIMED = 1.0
"""Nepers. A beam that should read less than the best by no more is aimed at the user."""
_ELSEWHERE = 0.03
"""A beam that should give the user under this share of the peak reads the floor."""
_PROBES, _BRIGHT, _DIM = 0.007, 3.0, 1.0
"""The share of the beams that look anywhere, at a gain of so many nepers. With less gain they cost less, and
so are more, down to the last."""
_NEAR_PROBES, _NEARBY, _SPREADING = 0.24, 2.0, 12.0
"""The share that look near where a lost user last was; how near, in beamwidths; and the reports after which
they look further."""
_SEARCH_SHARE, _TRIED = 0.4, 0.05
"""Shares of the beams: those of a search, and those that show in time of doubt what holding would give."""
_ZEAL_S, _LEAST_ZEAL = 7.0, 0.15
"""After so many seconds in doubt half as many beams look elsewhere, and in the end this share."""


class Shown(NamedTuple):
    """A beam that was asked for."""

    beam: Reals
    time_s: float
    loss: float = 0.0
    """By how much it should read less than the best."""
    is_held: bool = False


class Track:
    is_holding = False

    def __init__(self, space: BeamSpace, found: Finding, interval_s: float, rng: np.random.Generator) -> None:
        self._space, self._rng, self._interval_s = space, rng, interval_s
        self.particles, self._phase = Particles(space, found, interval_s, rng), CommonPhase()
        self.confidence = Confidence(found.peak - 0.2, found.floor)
        self._holding = Holding(space, found, self.particles.pace, interval_s)
        self._centre = self._last_good = space.beams(found.place)
        self._widths, self._doubted_s = np.ones((len(found.place), 1)), 0.0
        self.is_proven, self._sure, self.failures = False, 0, 0
        """Whether a gain has ever lasted, the reports since the last doubt, and the searches in vain."""
        self._straddles = False
        """Whether a report is the mean of two beams. A probe is then shown twice."""
        self._again: Reals | None = None

    @property
    def best(self) -> Reals:
        """The beam to leave on the panel."""
        return self._phased(self._holding.beam if self.is_holding else self._last_good, self._phase.likeliest)

    @property
    def is_lost(self) -> bool:
        return self.confidence.lost > _PATIENCE / (2 - self.is_proven)

    def found(self, found: Finding, is_last: bool) -> None:
        """Takes what a later search has found so far."""
        self.particles.plant(found.place, found.peak, _PLANTED)
        self.confidence.lost = min(self.confidence.lost, _PATIENCE / 2)
        self.failures += is_last

    def update(self, seen: list[Shown], level: float, noise: float, is_bound: bool) -> None:
        """With a report that is the mean of these beams. The others are as for `Particles.update`."""
        middle, beams, confidence = (
            seen[len(seen) // 2],
            np.array([one.beam for one in seen]),
            self.confidence,
        )
        self.particles.update(beams, level, noise, is_bound, confidence)
        reach = self._space.responses(beams, self._centre[:SPREAD, None], self._widths).max()
        is_aimed, self._straddles = max(one.loss for one in seen) < AIMED, seen[0] is not seen[-1]
        confidence.add(level, is_aimed, reach < _ELSEWHERE and not beams[:, SPREAD].any())
        self._holding.add(middle.beam, level, middle.is_held, self._widths)
        self._doubted_s = (self._doubted_s + self._interval_s) * (confidence.lost > 0)
        self._sure = (self._sure + 1) * (not confidence.lost)
        if self._sure:
            self._holding.assume(confidence.floor)
        if self._sure > _PATIENCE / 3:
            self.is_proven, self.failures = True, 0
        if is_aimed and self._space.can_shape:
            self._phase.add(beams[:, PHASE], level + middle.loss)

    def next(self, time_s: float, lead: float, sweep: Sweep | None) -> Shown:
        """The beam for a moment so many intervals after the last report."""
        doubt, sample, probe = self.confidence.doubt, self.particles.sample(lead), self._again
        share = self._holding.share(self.failures) * min(doubt + self.confidence.lost / _PATIENCE, 1)
        share = 0 if sweep and self._is_untried else share + doubt * _TRIED
        self.is_holding, self._again = share > (0.3 if self.is_holding else 0.6), None
        if is_held := probe is None and bool(self._rng.random() < share):
            probe = self._holding.beam
        elif probe is None and (place := self._probe(sweep)) is not None:
            probe = self._space.beams(place)
            self._again = probe if self._straddles and not (sweep and self._is_untried) else None
        beam, loss, self._centre = sample.best_aim(self._rng) if probe is None else sample.aim(probe)
        self._widths = sample.widths.mean(1, keepdims=True)
        self._last_good = self._last_good if doubt else self._centre
        phase = self._phase.steady if is_held else self._phase.drawn(self._rng)
        return Shown(self._phased(beam, phase), time_s, loss, is_held)

    @property
    def _is_untried(self) -> bool:
        """Whether the first search may simply have failed, so that there is nothing to lose by a second."""
        return not (self.is_proven or self.failures)

    def _probe(self, sweep: Sweep | None) -> Reals | None:
        """A place to look at in place of the user's, if it is time for one."""
        rng, space, confidence = self._rng, self._space, self.confidence
        zeal = max(1 / (1 + self._doubted_s / _ZEAL_S), _LEAST_ZEAL) / (1 + self._straddles / 2)
        if sweep and (self._is_untried or rng.random() < zeal * _SEARCH_SHARE):
            return sweep.next_place()
        if rng.random() < zeal * _PROBES * (_BRIGHT / max(confidence.gain, _DIM)) ** 2:
            return space.anywhere(rng)
        if rng.random() < zeal * _NEAR_PROBES * confidence.doubt:
            reach = _NEARBY * math.sqrt(1 + confidence.lost / _SPREADING) * space.mobility**1.3
            return np.asarray(rng.normal(self._last_good[:SPREAD], reach * self._widths[:, 0]))
        return None

    @staticmethod
    def _phased(beam: Reals, phase: float) -> Reals:
        return np.append(beam[:PHASE], phase)
