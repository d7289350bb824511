"""Chooses each beam so that it both serves the user and teaches where the user is."""

import math

import numpy as np

from starris.estimation.following.lateness import LATEST, Lateness
from starris.estimation.following.particles import Particles
from starris.estimation.following.space import BeamSpace
from starris.estimation.following.status import FollowMode, FollowStatus
from starris.estimation.following.sweep import Finding, Sweep
from starris.model.arrays import Reals

_LEAST_DITHER, _MOST_DITHER = 0.3, 0.6
"""In beamwidths. A beam that is exactly on its user cannot tell which way the user leaves."""
_LEAST_PROBES, _MOST_PROBES = 0.01, 0.4
"""Shares of the beams that look elsewhere: while the user is found, and while reports are at the floor."""
_NEAR_SHARE, _NEARBY = 0.8, 2.5
"""The share of those that look near where the user last was, and how near at first, in beamwidths."""
_RECENT, _RISING, _FALLING = 12, 50, 500
"""Reports that the present level is a mean over, and the usual gain as it rises and as it falls."""
_PATIENCE = 200
"""Reports at the floor, after which all directions are searched again."""


class Pursuit:
    def __init__(self, space: BeamSpace, rng: np.random.Generator) -> None:
        self._space, self._rng, self.lateness = space, rng, Lateness()
        self._state: Sweep | Particles = Sweep(space, self.lateness, rng)
        self._beam: Reals | None = None
        self._shown_s, self._reported_s, self._unanswered = -math.inf, -math.inf, 0
        self._turn, self._searches, self._last_good = 0, 1, space.coarse[0]
        self._level_db = self._usual_gain_db = self._lost = 0.0

    @property
    def status(self) -> FollowStatus:
        if isinstance(self._state, Sweep):
            return FollowStatus(FollowMode.SEARCHING, 0.0, None, self._searches, ())
        late_s = self.lateness.intervals * (self.lateness.interval_s or 0)
        return FollowStatus(FollowMode.FOLLOWING, self.gain_db, late_s, self._searches, ())

    @property
    def gain_db(self) -> float:
        """Of the beams that follow the user, over the floor."""
        return max(self._level_db - self._state.floor_db, 0) if isinstance(self._state, Particles) else 0.0

    def beam(self, time_s: float) -> Reals:
        """The very same array until it is time for another. That is once a report, while reports come."""
        state, interval_s = self._state, self.lateness.interval_s
        is_due = not self._unanswered
        if interval_s is not None:
            is_due = time_s - self._shown_s > 0.9 * interval_s and self._unanswered < 2 * LATEST
        if self._beam is None or is_due:
            self._beam = (
                state.beam(time_s)
                if isinstance(state, Sweep)
                else self._space.nearest(self._next(state, time_s))
            )
            self._shown_s, self._unanswered = time_s, self._unanswered + 1
            self.lateness.add_beam(self._beam, time_s)
        return self._beam

    def report(self, level_db: float, time_s: float) -> None:
        gap_s, self._reported_s, self._unanswered = time_s - self._reported_s, time_s, 0
        beams = self.lateness.add_report(level_db, time_s, gap_s)
        if beams is None or self.lateness.interval_s is None:
            return
        if isinstance(self._state, Particles):
            self._follow(self._state, beams, level_db, gap_s / self.lateness.interval_s)
        elif found := self._state.report(level_db, time_s):
            self._begin_to_follow(found)

    def _begin_to_follow(self, found: Finding) -> None:
        space, self._level_db, self._last_good = self._space, found.peak_db - 1, found.place
        self._state = Particles(space, found.floor_db, found.fading_db, self._rng)
        self._state.plant(found.place, found.peak_db, 1, 0.3)
        self._usual_gain_db, self._lost = self.gain_db, 0.0
        self.lateness.scores += found.evidence

    def _follow(self, particles: Particles, beams: Reals, level_db: float, intervals: float) -> None:
        particles.advance(min(intervals, _PATIENCE))
        if self._space.last is not None:
            particles.confine(self._space.last)
        (place, _, width), scatter_db = particles.ahead(0), 1 + particles.fading_db
        if ((beams[1] - place) ** 2).sum() < (2 * width) ** 2:
            self._level_db += (level_db - self._level_db) / _RECENT
            change_db = self.gain_db - self._usual_gain_db
            self._usual_gain_db += change_db / (_RISING if change_db > 0 else _FALLING)
            self._last_good = place if change_db > -0.3 * self._usual_gain_db else self._last_good
        elif level_db > max(self._level_db + 1, particles.floor_db + particles.fading_db):
            particles.plant(beams[1], level_db, min((level_db - self._level_db) / (2 * scatter_db), 0.9), 0.6)
        particles.update(beams, level_db)
        self._lost = max(self._lost + 2 * self._doubt(particles) - 1, 0)
        if self._lost > _PATIENCE:
            self._state, self._searches = Sweep(self._space, self.lateness, self._rng), self._searches + 1

    def _doubt(self, particles: Particles) -> float:
        """From 0 to 1: by the gain beside the floor's own scatter, and beside what it has been."""
        fallen = 1.5 - 2.5 * self.gain_db / (self._usual_gain_db + 1e-9)
        return min(max(math.exp(-((self.gain_db / (1.5 + particles.fading_db / 5)) ** 2)), fallen), 1)

    def _next(self, particles: Particles, time_s: float) -> Reals:
        space, rng = self._space, self._rng
        if rng.random() < _LEAST_PROBES + _MOST_PROBES * self._doubt(particles):
            offset = rng.standard_normal(len(space.mobility))
            if rng.random() < _NEAR_SHARE:
                reach = _NEARBY * particles.ahead(0)[2] * math.sqrt(1 + self._lost / _RECENT)
                return self._last_good + reach * space.mobility * offset
            self._turn = (self._turn + 1) % len(space.coarse)
            return space.coarse[self._turn] + offset / 2
        since = min((time_s - self._reported_s) / (self.lateness.interval_s or math.inf), 2 * LATEST)
        place, spread, width = particles.ahead(self.lateness.intervals + since + 0.5)
        dither = spread.clip(_LEAST_DITHER * width * space.mobility, _MOST_DITHER * width)
        return place + dither * np.sign(rng.standard_normal(len(place)))
