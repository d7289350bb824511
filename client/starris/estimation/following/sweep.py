"""Searches all directions for a user. Reports are set against beams only afterwards, under every lateness."""

from typing import NamedTuple

import numpy as np

from starris.estimation.following.lateness import LATEST, Lateness
from starris.estimation.following.space import BeamSpace
from starris.model.arrays import Reals

_FEWEST_REPORTS = 32
_REVISITS, _CHECK_EVERY = 0.35, 16
"""The share of the beams that go near the likeliest place so far, and the reports between looks for it."""
_MOST_LOOKS = 10


class Finding(NamedTuple):
    place: Reals
    peak_db: float
    floor_db: float
    fading_db: float
    """The scatter of the beams that miss."""
    evidence: Reals
    """For each lateness."""


class Sweep:
    def __init__(self, space: BeamSpace, lateness: Lateness, rng: np.random.Generator) -> None:
        self._space, self._lateness, self._rng = space, lateness, rng
        self._beams, self._asked_s = list[Reals](), list[float]()
        self._levels_db, self._reported_s = list[float](), list[float]()
        self._turn = 0
        self._found: Finding | None = None
        self._every = max(_CHECK_EVERY, len(space.coarse) // _MOST_LOOKS)

    def beam(self, time_s: float) -> Reals:
        space, rng = self._space, self._rng
        is_covered, place = self._turn >= len(space.coarse), space.coarse[self._turn % len(space.coarse)]
        if self._found and (is_covered or rng.random() < _REVISITS):
            place = self._found.place + 0.5 * rng.standard_normal(len(space.mobility))
            self._turn += is_covered
        else:
            self._turn += 1
        self._beams.append(space.nearest(place))
        self._asked_s.append(time_s)
        return self._beams[-1]

    def report(self, level_db: float, time_s: float) -> Finding | None:
        """What was found, once the search is over."""
        if not self._beams:
            return None
        self._levels_db.append(level_db)
        self._reported_s.append(time_s)
        count = len(self._levels_db)
        is_over = count >= _FEWEST_REPORTS and self._turn >= len(self._space.coarse) + 2 * LATEST
        if is_over or count % self._every == 0:
            self._found = self._look()
        return self._found if is_over else None

    def _look(self) -> Finding:
        levels, beams = np.array(self._levels_db), np.array(self._beams)
        shown = np.array([self._lateness.shown(self._asked_s, time_s) for time_s in self._reported_s])
        amplitudes = 10 ** ((levels - levels.max()) / 20)
        deviations = (amplitudes - amplitudes.mean()) / (amplitudes.std() * len(levels) ** 0.5 + 1e-12)
        excess = np.zeros((shown.shape[1], len(beams)))
        np.add.at(excess, (np.arange(len(excess))[:, None], shown), deviations[:, None, None])
        excess /= np.linalg.norm(excess, axis=1, keepdims=True) + 1e-12
        places, explained = self._space.locate(beams, excess)
        evidence = len(levels) / 2 * explained
        best = (evidence + self._lateness.scores).argmax()
        distances = ((beams[shown[:, best, 1]] - places[best]) ** 2).sum(1)
        low, floor_db, high = np.quantile(levels[distances >= np.quantile(distances, 0.4)], (0.16, 0.5, 0.84))
        peak_db = levels[np.argsort(distances)[:4]].mean() + 1
        return Finding(places[best], peak_db, floor_db, min(max((high - low) / 2, 0.5), 5), evidence)
