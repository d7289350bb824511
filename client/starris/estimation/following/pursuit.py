"""Sets each report against the beams that it is about, and decides when to search."""

import math
from collections import deque

import numpy as np

from starris.estimation.following.response import LATEST, Response, shown
from starris.estimation.following.screen import Reading, Screen
from starris.estimation.following.space import PHASE, BeamSpace
from starris.estimation.following.status import FollowMode, FollowStatus
from starris.estimation.following.sweep import Sweep
from starris.estimation.following.track import AIMED, Shown, Track
from starris.model.arrays import Reals

_NEPERS = math.log(10) / 10
"""In a decibel."""
_REFUTED, _VAIN = 10.0, 2
"""The evidence by which a search overturns a lateness; if that has served, only after so many in vain."""
_ROUNDING = 0.007
"""The variance of a report's level, which undoing a smoothing amplifies."""
_HELD_NOTE = (
    "Following has found no gain, so the best pattern is held while a few others keep looking. The user may "
    "move too fast for these reports, the panel may add too little to the other paths, or the reports may be "
    f"over {LATEST} intervals late."
)


class Pursuit:
    _sweep: Sweep | None
    _track: Track | None

    def __init__(self, space: BeamSpace, rng: np.random.Generator) -> None:
        self._space, self._rng, self._screen = space, rng, Screen()
        self._shown = deque[Shown](maxlen=3 * LATEST)
        self._reported_s, self._unanswered, self._searches, self._last = -math.inf, 0, 1, math.nan
        self._begin()

    @property
    def status(self) -> FollowStatus:
        notes, track, response = self._screen.notes, self._track, self._response
        if track is None:
            return FollowStatus(FollowMode.SEARCHING, 0.0, None, self._searches, tuple(notes))
        if response.smoothing:
            notes.append(f"Each report keeps about {response.smoothing:.0%} of the last; that is undone.")
        mode = FollowMode.SEARCHING if self._sweep else FollowMode.FOLLOWING
        if track.is_holding:
            mode, notes = FollowMode.HOLDING, notes + [_HELD_NOTE] * (not self._screen.is_stuck)
        late_s = response.intervals * (self._screen.interval_s or 0)
        return FollowStatus(
            mode, float(track.confidence.gain / _NEPERS), late_s, self._searches, tuple(notes)
        )

    @property
    def best(self) -> Reals:
        return self._track.best if self._track else self._space.beams(self._searching.likeliest)

    def ask(self, time_s: float) -> Reals:
        """The very same beam until it is time for another. That is once a report, while reports come."""
        is_due, interval_s = not self._unanswered, self._screen.interval_s
        if interval_s is not None and self._shown:
            is_due = time_s - self._shown[-1].time_s > 0.9 * interval_s and self._unanswered < LATEST + 2
        if is_due or not self._shown:
            self._shown.append(one := self._next(time_s))
            self._unanswered += 1
            if self._sweep:
                self._sweep.add_beam(one.beam, time_s)
        return self._shown[-1].beam

    def tell(self, dbm: float, time_s: float) -> None:
        """A lost report is NaN."""
        screen, before = self._screen, self._screen.model
        report = screen.passed(dbm, time_s, is_searching=self._sweep is not None)
        if screen.model.is_held != before.is_held:  # all that was learnt was in other intervals
            self._begin()
        if self._sweep and screen.model.codes != before.codes:
            self._sweep.forget([code * _NEPERS for code in screen.model.codes])
        if report is None or not self._shown:
            self._unanswered *= screen.interval_s is not None
            return
        self._reported_s, self._unanswered = report.time_s, 0
        if self._track:
            self._follow(self._track, report)
        if self._sweep and self._sweep.add_report(report.dbm * _NEPERS, report.time_s):
            self._look(self._sweep, report.interval_s)
        self._last = report.dbm * _NEPERS

    @property
    def _searching(self) -> Sweep:
        assert self._sweep is not None, "there is a search until there is a track"
        return self._sweep

    def _begin(self) -> None:
        self._sweep, self._track, self._response = Sweep(self._space, self._rng), None, Response()

    def _follow(self, track: Track, report: Reading) -> None:
        response, level = self._response, report.dbm * _NEPERS
        about = shown([one.time_s for one in self._shown], report.time_s, report.interval_s)
        if not (track.is_proven and track.confidence.doubt):  # else what was expected is a mere guess
            response.add(-np.array([one.loss for one in self._shown])[about], level, report.intervals)
        seen = [self._shown[index] for index in about[response.hypothesis]]
        kept = response.smoothing ** max(report.intervals, 0.5)
        level, noise = (level - kept * self._last) / (1 - kept), _ROUNDING * 2 * kept / (1 - kept) ** 2
        self._screen.watch_ceiling(report.dbm, not kept and min(one.loss for one in seen) > AIMED / 5)
        track.particles.advance(report.intervals)
        track.update(seen, level, noise, report.dbm == self._screen.model.ceiling_dbm)
        if not track.confidence.lost:
            self._sweep = None
        elif track.is_lost and not self._sweep:
            self._sweep, self._searches = Sweep(self._space, self._rng), self._searches + 1

    def _look(self, sweep: Sweep, interval_s: float) -> None:
        track, response = self._track, self._response
        # A walker's slow fades flatter other latenesses, so one that has served stands for a while.
        trust = math.inf if track and track.is_proven and track.failures < _VAIN else _REFUTED
        found = sweep.look(interval_s, response.odds(min(trust, 5 * _REFUTED)))
        is_refuted = found.evidence.max() > found.evidence[response.hypothesis] + trust
        if is_refuted or (track is None and sweep.is_over):
            self._response = Response.of_search(*sweep.expectations(found, interval_s), found.evidence)
        if track:
            track.found(found, sweep.is_over)
        elif sweep.is_over:
            self._track = Track(self._space, found, interval_s, self._rng)
            for index, loss in enumerate(
                found.losses(self._space, np.array([one.beam for one in self._shown]))
            ):
                self._shown[index] = self._shown[index]._replace(loss=loss)
        self._sweep = None if sweep.is_over else sweep

    def _next(self, time_s: float) -> Shown:
        if self._track is None:
            beam = self._space.beams(self._searching.next_place())
            beam[PHASE] = self._rng.uniform(-np.pi, np.pi)
            return Shown(beam, time_s)
        since = min((time_s - self._reported_s) / (self._screen.interval_s or math.inf), LATEST)
        return self._track.next(time_s, self._response.intervals + since + 0.5, self._sweep)
