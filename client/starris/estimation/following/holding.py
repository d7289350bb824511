"""What a pattern that is simply held would give, so that following goes on only while it gives more."""

import math

import numpy as np

from starris.estimation.following.space import SPREAD, BeamSpace
from starris.estimation.following.sweep import Finding
from starris.model.arrays import Reals

_RECORDS, _REVIEW, _DOUBTED, _LOYALTY = 256, 8, 4.0, 0.1
"""Reports that are remembered, and those between choices of the beam to hold. Each beam is credited with so
many reports at the mean level, and the present one with this much more."""
_HELD_SPREAD, _CLEAR_GAIN = 5.0, 1.0
"""A user to whom a beam once gave so many nepers is lost by moving, so a wide beam serves best."""
_EDGE_S, _EDGE_REPORTS = 4.0, 6.0
"""The two ways are compared over so many seconds, or at least so many reports."""
_MARGIN, _SLOW_MARGIN, _SOFTNESS, _MOST_HELD = 0.17, 0.6, 0.2, 0.9
"""The edge at which both get equal time, and what is added if a walker crosses a beamwidth in an interval;
how quickly the shares change; and the most that holding gets."""


class Holding:
    def __init__(self, space: BeamSpace, found: Finding, pace: float, interval_s: float) -> None:
        self._space, self._count, self._margin = space, 0, _MARGIN + _SLOW_MARGIN * pace
        self._memory = max(_EDGE_S / interval_s, _EDGE_REPORTS)
        self.beam = space.beams(found.place, _HELD_SPREAD * (found.peak - found.floor > _CLEAR_GAIN))
        self._places, self._levels = np.zeros((_RECORDS, len(found.place))), np.zeros(_RECORDS)
        self._means = [found.peak, found.floor]
        """Of the reports while following, and while holding. The rarer they are, the more each counts."""
        self._tried = [0, 0]

    def share(self, failures: int) -> float:
        """Of the time that holding deserves, after so many searches in vain."""
        edge = self._means[0] - self._means[1] - self._margin - _MARGIN * min(2 * failures, 3)
        return _MOST_HELD / (1 + math.exp(min(edge / _SOFTNESS, 50)))

    def assume(self, floor: float) -> None:
        """While following pays, nothing is held. A beam that was would mostly get the floor."""
        self._means[1] += (floor - self._means[1]) / _EDGE_REPORTS

    def add(self, beam: Reals, level: float, was_held: bool, widths: Reals) -> None:
        age, self._tried[was_held] = self._count + 1 - self._tried[was_held], self._count + 1
        self._means[was_held] += (level - self._means[was_held]) * min(age / self._memory, 1 / _EDGE_REPORTS)
        self._places[self._count % _RECORDS], self._levels[self._count % _RECORDS] = beam[:SPREAD], level
        self._count += 1
        if self._count % _REVIEW == 0:
            places, levels = self._places[: self._count], self._levels[: self._count]
            others = self._space.beams(places[self._count // _REVIEW % _REVIEW :: _REVIEW], self.beam[SPREAD])
            choices = np.vstack((self.beam, others))
            likeness = self._space.responses(choices, places.T, widths)
            worth = likeness @ (levels - levels.mean()) / (likeness.sum(1) + _DOUBTED)
            worth[0] += _LOYALTY
            self.beam = choices[worth.argmax()]
