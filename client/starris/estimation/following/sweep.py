"""Searches all directions for a user. Reports are set against beams only afterwards, under every lateness."""

from collections import deque
from typing import NamedTuple

import numpy as np

from starris.estimation.following.response import LATEST, shown
from starris.estimation.following.space import SPREAD, BeamSpace
from starris.model.arrays import Integers, Reals

LEAST_GAIN = 0.7
"""Nepers by which a peak is taken to be above the floor."""
_FEWEST_REPORTS, _WINDOW = 32, 288
"""That a search takes, and that it remembers. What older ones showed lives on in revisits."""
_REVISITS, _REVISIT_SPREAD, _RIVALS = 0.25, 0.4, 2
"""The share of the beams that go near a likely place; how near; and the places beside the likeliest."""
_LOOK_EVERY, _MOST_LOOKS = 16, 10
"""The fewest reports between looks for those places, and the most looks in a search that fits the window."""
_PLAUSIBLE, _APART, _LONGEST_TRIAL = 8.0, 0.1, 64
"""A place within so much evidence of the best contends with it, if its beam gives that under this share. The
contenders get at most so many more beams at the end."""
_SMOOTHINGS, _SLACK, _SMOOTHING_COST = np.array([0, 0.5, 0.75])[:, None], 0.15, 4.0
"""Those that are tried; how far the correlation of successive reports may fall short of one; and the evidence
that it must add."""
_NEAREST = 6
"""The reports whose beams were nearest to the user. All but the lowest third show the peak."""


class Finding(NamedTuple):
    place: Reals
    peak: float
    floor: float
    fading: float
    """The variance of the levels of the beams that miss."""
    evidence: Reals
    """For each lateness."""

    def losses(self, space: BeamSpace, beams: Reals) -> Reals:
        """By how much these beams should read less than the best."""
        floor = np.exp(self.floor - self.peak)
        return np.log((1 + floor) / (space.responses(beams, self.place[:, None], 1)[:, 0] + floor))


class Sweep:
    """It is told of every beam and every report while it lasts, also of those that follow the user."""

    def __init__(self, space: BeamSpace, rng: np.random.Generator) -> None:
        self._space, self._rng, self._turn, self._places = space, rng, 0, space.search(rng)
        self._beams, self._asked_s = deque[Reals](maxlen=_WINDOW), deque[float](maxlen=_WINDOW)
        self._reports, self._likely = deque[tuple[float, float]](maxlen=_WINDOW), self._places[:0]
        self._every, self._unseen = max(_LOOK_EVERY, min(len(self._places), _WINDOW) // _MOST_LOOKS), 0
        self._contenders = 0

    @property
    def is_over(self) -> bool:
        trial = LATEST + 4 if self._contenders == 1 else _LONGEST_TRIAL
        return self._turn >= len(self._places) + trial and len(self._reports) >= _FEWEST_REPORTS

    @property
    def likeliest(self) -> Reals:
        return np.concatenate((self._likely, self._places))[0]

    def next_place(self) -> Reals:
        rng, is_covered = self._rng, self._turn >= len(self._places)
        if len(self._likely) and (is_covered or rng.random() < _REVISITS):
            self._turn += is_covered
            choice = (rng.geometric(1 / (1 + self._contenders)) - 1) % len(self._likely)
            return np.asarray(rng.normal(self._likely[choice], _REVISIT_SPREAD))
        self._turn += 1
        return self._places[(self._turn - 1) % len(self._places)]

    def add_beam(self, beam: Reals, time_s: float) -> None:
        self._beams.append(beam)
        self._asked_s.append(time_s)
        while self._reports and self._reports[0][1] < self._asked_s[0]:
            self._reports.popleft()

    def add_report(self, level: float, time_s: float) -> bool:
        """Whether it is time to `look`."""
        if self._beams:
            self._reports.append((level, time_s))
            self._unseen += 1
        return self.is_over or (self._unseen >= self._every and len(self._reports) > _NEAREST)

    def forget(self, levels: list[float]) -> None:
        """The reports of these levels, which were none."""
        self._reports = deque((report for report in self._reports if report[0] not in levels), _WINDOW)

    def look(self, interval_s: float, prior: Reals) -> Finding:
        """Under the likeliest of the H latenesses, which have these log-odds."""
        (levels, about, intervals), beams = self._timed(interval_s), np.array(self._beams)
        self._unseen = 0
        smoothings = _possible_smoothings(levels)
        kept = smoothings ** np.maximum(intervals, 0.5)
        levels = (levels - kept * np.roll(levels, 1)) / (1 - kept)
        excess = np.concatenate([_excess(one, about, len(beams)) for one in levels])
        places, explained = self._space.locate(beams, excess)
        evidence = len(intervals) / 2 * explained.reshape(len(levels), -1)
        scores = (evidence + prior - _SMOOTHING_COST * (smoothings > 0)).ravel()
        smoothing, hypothesis = divmod(best := int(scores.argmax()), len(prior))
        nearness = self._space.responses(beams, places[best, :, None], 1)[:, 0]
        # One loud report fits a place for each lateness, and another peak may lie between the beams tried.
        loud = np.argsort(np.where(nearness < _APART, -excess[best], 1))[:_RIVALS]
        self._likely = self._distinct(places, scores, beams[loud, :SPREAD])
        levels, nearness = levels[smoothing], nearness[about[:, hypothesis]].mean(1)
        low, floor, high = np.quantile(
            levels[nearness <= max(nearness.min() * 2, min(np.quantile(nearness, 0.6), _APART))],
            (0.16, 0.55, 0.84),
        )
        peak = np.sort(levels[np.argsort(nearness)[-_NEAREST:]])[_NEAREST // 3 :].mean()
        peak, fading = max(peak, floor + LEAST_GAIN), ((high - low) / 2) ** 2
        return Finding(places[best], peak, floor, fading, evidence[smoothing])

    def expectations(self, found: Finding, interval_s: float) -> tuple[Reals, Reals, Reals]:
        """For each report, the arguments of `Response.add`."""
        levels, about, intervals = self._timed(interval_s)
        return -found.losses(self._space, np.array(self._beams))[about], levels, intervals

    def _timed(self, interval_s: float) -> tuple[Reals, Integers, Reals]:
        """For each report: its level, the H×3 beams it may be about, and the intervals since the last."""
        levels, times_s = np.array(self._reports).T
        about = shown(self._asked_s, times_s, interval_s)
        return levels, about, np.diff(times_s, prepend=-np.inf) / interval_s

    def _distinct(self, places: Reals, scores: Reals, others: Reals) -> Reals:
        """Of the places that may well be the user's, one of each cluster, best first; and then the others."""
        order = np.argsort(-scores)
        places = places[order[scores[order] > scores.max() - _PLAUSIBLE]]
        is_alike = self._space.responses(self._space.beams(places), places.T, 1) > _APART
        places = places[~np.tril(is_alike, -1).any(1)]
        self._contenders = len(places)
        return np.vstack((places, others))


def _excess(levels: Reals, about: Integers, beams: int) -> Reals:
    """H×K: the level beyond the mean that followed each beam, at unit length. A deep fade says little."""
    levels, excess = np.maximum(levels, np.quantile(levels, 0.15)), np.zeros((about.shape[1], beams))
    np.add.at(excess, (np.arange(len(excess))[:, None], about), (levels - levels.mean())[:, None, None])
    return excess / (np.linalg.norm(excess, axis=1, keepdims=True) + 1e-12)


def _possible_smoothings(levels: Reals) -> Reals:
    changes = levels - levels.mean()
    correlation = changes[1:] @ changes[:-1] / (changes @ changes + 1e-12)
    return _SMOOTHINGS[: 1 + np.count_nonzero(correlation + _SLACK > _SMOOTHINGS[1:])]
