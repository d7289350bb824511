"""Searches all directions for a user. Reports are set against beams only afterwards, under every lateness."""

from collections import deque
from typing import NamedTuple

import numpy as np

from starris.estimation.following.response import CENTRES, LATEST, shown
from starris.estimation.following.space import SPREAD, BeamSpace
from starris.model.arrays import Reals

LEAST_GAIN = 0.7
"""Nepers by which a peak is taken to be above the floor."""
_FEWEST_REPORTS, _WINDOW = 32, 288
"""That a search takes, and that it remembers. What older ones showed lives on in the beams that revisit it."""
_REVISITS, _REVISIT_SPREAD, _RIVALS = 0.25, 0.4, 2
"""The share of the beams that go near a likely place; how near; and the places beside the likeliest."""
_LOOK_EVERY, _MOST_LOOKS = 16, 10
"""The fewest reports between looks for those places, and the most looks in a search that fits the window."""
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

    @property
    def is_over(self) -> bool:
        return self._turn >= len(self._places) + 2 * LATEST and len(self._reports) >= _FEWEST_REPORTS

    @property
    def likeliest(self) -> Reals:
        return np.concatenate((self._likely, self._places))[0]

    def next_place(self) -> Reals:
        rng, is_covered = self._rng, self._turn >= len(self._places)
        if len(self._likely) and (is_covered or rng.random() < _REVISITS):
            self._turn += is_covered
            return rng.normal(self._likely[min(rng.geometric(0.5), len(self._likely)) - 1], _REVISIT_SPREAD)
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

    def look(self, interval_s: float, hypothesis: int | None) -> Finding:
        """Under one hypothesis of the lateness, or else under the likeliest."""
        (levels, times_s), beams = np.array(self._reports).T, np.array(self._beams)
        about, self._unseen = shown(self._asked_s, times_s, interval_s), 0
        about = about if hypothesis is None else about[:, hypothesis, None]
        amplitudes, excess = np.exp((levels - levels.max()) / 2), np.zeros((about.shape[1], len(beams)))
        amplitudes -= amplitudes.mean()
        np.add.at(excess, (np.arange(len(excess))[:, None], about), amplitudes[:, None, None])
        excess /= np.linalg.norm(excess, axis=1, keepdims=True) + 1e-12
        places, explained = self._space.locate(beams, excess)
        evidence = len(levels) / 2 * explained
        best = (evidence - 0.1 * CENTRES[: len(excess)]).argmax()
        nearness = self._space.responses(beams, places[best][:, None], 1)[:, 0]
        # Another peak may lie between the beams that were tried.
        rivals = np.argsort(np.where(nearness < 0.1, -excess[best], 1))[:_RIVALS]
        self._likely, nearness = np.vstack((places[best], beams[rivals, :SPREAD])), nearness[about[:, best]].mean(1)
        low, floor, high = np.quantile(levels[nearness <= np.quantile(nearness, 0.6)], (0.16, 0.55, 0.84))
        peak = np.sort(levels[np.argsort(nearness)[-_NEAREST:]])[_NEAREST // 3 :].mean()
        return Finding(places[best], max(peak, floor + LEAST_GAIN), floor, ((high - low) / 2) ** 2, evidence)

    def expectations(self, found: Finding, interval_s: float) -> tuple[Reals, Reals, Reals]:
        """For each report, the arguments of `Response.add`."""
        levels, times_s = np.array(self._reports).T
        expected = -found.losses(self._space, np.array(self._beams))[shown(self._asked_s, times_s, interval_s)]
        return expected, levels, np.diff(times_s, prepend=-np.inf) / interval_s
