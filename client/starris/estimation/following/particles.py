"""A particle filter over where the best beam is and how it moves.

Places are in beamwidths, and time is in report intervals. A level is the natural logarithm of a power. Each
particle has a Kalman filter for two levels: the beam's peak, and the floor that any pattern gets.
"""

import math

import numpy as np

from starris.estimation.following.aim import Sample, expected_level
from starris.estimation.following.confidence import Confidence
from starris.estimation.following.space import SPREAD, BeamSpace
from starris.estimation.following.sweep import LEAST_GAIN, Finding
from starris.model.arrays import Array, Integers, Reals

_COUNT, _SAMPLE = 1000, 96
_SLOWEST, _FASTEST, _PACE_SPREAD = 0.1, 4.0, 0.6
"""A particle's usual speed over a walker's: its range, and how much its logarithm varies."""
_STRIDE, _WANDER = 15.0, 0.12
"""Beamwidths after which a user's speed is another; and a step that no speed explains, over the pace."""
_TURNS, _AFRESH = 0.016, 0.5
"""The chance of a sudden turn, start or stop; and the share of those in which the pace is forgotten too."""
_HOMING, _HOMESICK, _SETTLING = 0.22, 0.065, 0.01
"""A user keeps about one height and distance, and stays in a room. Of the pull towards home: its
strength over the pace, its share along an axis of full mobility, and how fast home follows the user."""
_PEAK_WANDER, _FLOOR_WANDER, _WIDTH_WANDER = 0.037, 0.035, 0.015
_STEPS, _STEP = 0.0003, 2.0
"""The chance that both levels step, as behind an obstacle or at a change of gain; and by how much."""
_PULL, _RETAINED = 0.03, 0.62
"""How fast a floor goes to the one that probes have read; and the share of the usual gain that a peak keeps.
Without these, a user who is lost could pass for one who has faded."""
_NOISE, _MOST_NOISE, _MOST_FADING, _COMMON, _MOST_COMMON, _LEARNING = 0.04, 0.3, 0.8, 0.02, 0.3, 0.02
"""The bounds of what is learnt, and how fast it is: a report's relative variance at the peak, that at the
floor, and the wander of both levels together."""
_TAILS, _SIDE_LOBES = 8, 0.1
"""The degrees of freedom of Student's t; and the chance that a beam that misses reads up to the peak."""
_EXCESS, _JUMPS, _LOST_JUMPS = 0.62, 0.0006, 0.008
"""A report so far above what was expected may be of a user who has jumped. The chance of that, and what
doubt adds to it."""
_PLANTED_SPREAD, _FEWEST_PLANTED, _PLANTED_VARIANCE = 0.4, 50, 0.2
_PLACE, _SPEED, _PACE, _WIDTH, _HOME = range(5)
_PEAK, _FLOOR, _OF_PEAK, _OF_FLOOR, _OF_BOTH = range(5)
"""The levels, their variances and their covariance."""


class Particles:
    def __init__(self, space: BeamSpace, found: Finding, interval_s: float, rng: np.random.Generator) -> None:
        self._space, self._rng, self.pace = space, rng, min(space.pace * interval_s, 1)
        self._motion: Array = np.zeros((5, len(space.mobility), _COUNT), np.float32)
        self._motion[_WIDTH] = rng.permutation(np.geomspace(*space.widths, _COUNT))
        self._levels, self._weights = np.zeros((5, _COUNT), np.float32), np.full(_COUNT, 1 / _COUNT)
        self._levels[_FLOOR], self._levels[_OF_FLOOR] = found.floor, _PLANTED_VARIANCE / 2
        self._noise, self._fading = _NOISE, _within(found.fading, space.fading, _MOST_FADING)
        self._common, self._last_miss = _COMMON, 0.0
        self.plant(found.place, found.peak, 1)

    def plant(self, place: Reals, peak: float, share: float) -> None:
        """Gives this share of the belief to a user near a place that gave this level."""
        count, motion, levels = max(round(share * _COUNT), _FEWEST_PLANTED), self._motion, self._levels
        moved, donors = self._weights.argsort()[:count], self._rng.permutation(self._drawn(count))
        motion[..., moved], levels[:, moved], self._weights[moved] = motion[..., donors], levels[:, donors], 0
        self._weights *= (1 - share) / (self._weights.sum() or 1)
        self._weights[moved] = share / count
        offsets = _PLANTED_SPREAD * self._rng.standard_normal((len(place), count))
        motion[_PLACE][:, moved] = place[:, None] + offsets * motion[_WIDTH][:, moved]
        if count > _FEWEST_PLANTED:  # a search has found it, and not one report
            motion[_HOME][:, moved] = motion[_PLACE][:, moved]
        levels[_PEAK, moved], levels[_OF_PEAK, moved], levels[_OF_BOTH, moved] = peak, _PLANTED_VARIANCE, 0
        self._turn(moved, 1.0 if share == 1 else _AFRESH)

    def advance(self, intervals: float) -> None:
        space, (place, speed, pace, width, home) = self._space, self._motion
        pushes, steps, widening = self._rng.standard_normal((3, *place.shape), np.float32)
        memory = np.exp(-intervals / _STRIDE * pace.max(0))
        speed *= memory
        speed += np.sqrt(1 - memory**2) * pace * pushes
        self._turn(self._some(_TURNS * intervals), _AFRESH)
        away = space.wrapped(place - home)
        homing = (1 + _HOMESICK - space.mobility[:, None]) * min(_HOMING * self.pace * intervals, 0.5)
        place += intervals * speed + intervals**0.5 * _WANDER * pace * steps - homing * away
        home += _SETTLING * away
        space.confine(place, speed)
        width[:] = (width * (1 + _WIDTH_WANDER * (widening + widening[0]) / 2)).clip(*space.widths)
        wander = np.square([_PEAK_WANDER, _FLOOR_WANDER, 0])[:, None] + self._common**2
        self._levels[_OF_PEAK:] += intervals * wander
        self._levels[_OF_PEAK:, self._some(_STEPS)] += _STEP**2

    def update(
        self, beams: Reals, level: float, noise: float, is_bound: bool, confidence: Confidence
    ) -> None:
        """With a report that is the mean over these beams, and has this variance beyond the usual.

        One that `is_bound` is at the receiver's ceiling.
        """
        expected, share = self._expected(beams)
        if beams[:, SPREAD].max() <= 1 and level > expected @ self._weights + _EXCESS:
            self.plant(beams[len(beams) // 2, :SPREAD], level + 0.2, _JUMPS + confidence.doubt * _LOST_JUMPS)
            expected, share = self._expected(beams)
        peak, floor, of_peak, of_floor, of_both = levels = self._levels
        # The floor's paths add to a beam at any phase, so a report scatters less the higher it is.
        fading = self._fading * (1 - share**2)
        with_peak, with_floor = of_both + share * (of_peak - of_both), of_floor + share * (of_both - of_floor)
        variance = self._noise + noise + fading + np.maximum(with_floor + share * (with_peak - with_floor), 0)
        root = np.exp(np.clip(level - expected, -15, 15) / 3)  # a faded power's cube root is nearly normal
        miss = 3 * (root - 1) + fading / 3
        if is_bound:
            miss, root = np.maximum(miss, 0), np.ones_like(root)
        surprise = miss**2 / variance
        density = root * (2 * np.pi * variance) ** -0.5 * (1 + surprise / _TAILS) ** (-(_TAILS + 1) / 2)
        is_lobe = (level > floor) & (level < peak)
        stray = _SIDE_LOBES * (1 - share) * is_lobe / np.maximum(peak - floor, LEAST_GAIN) + 1e-9
        self._weights *= density + stray
        self._weights /= self._weights.sum()

        trust = np.minimum((_TAILS + 1) / (_TAILS + surprise), 1) * density / (density + stray)
        to_peak, to_floor = with_peak * trust / variance, with_floor * trust / variance
        levels[:_OF_PEAK] += to_peak * miss, to_floor * miss + _PULL * (confidence.floor - floor)
        levels[_OF_PEAK:] -= to_peak * with_peak, to_floor * with_floor, to_peak * with_floor
        peak[:] = np.maximum(peak, floor + max(LEAST_GAIN, _RETAINED * confidence.usual_gain))
        if not is_bound:
            self._learn_scatter((trust * surprise - 1) / variance, fading, trust * miss / np.sqrt(variance))
        if self._weights @ self._weights > 2 / _COUNT:
            chosen, self._weights = self._drawn(_COUNT), np.full(_COUNT, 1 / _COUNT)
            self._motion, self._levels = self._motion.take(chosen, 2), self._levels.take(chosen, 1)

    def sample(self, lead: float) -> Sample:
        """As they will be so many intervals after the last report."""
        chosen = self._drawn(_SAMPLE)
        (place, speed, _, width, _), (peak, floor) = self._motion.take(chosen, 2), self._levels[:2, chosen]
        place += lead * speed
        self._space.confine(place, speed)
        return Sample(self._space, place, width, peak, floor, self._noise, self._fading)

    def _expected(self, beams: Reals) -> tuple[Reals, Reals]:
        responses = self._space.responses(beams, self._motion[_PLACE], self._motion[_WIDTH])
        return expected_level(responses.mean(0), self._levels[_PEAK], self._levels[_FLOOR])

    def _learn_scatter(self, slope: Reals, fading: Reals, miss: Reals) -> None:
        """Each variance climbs the likelihood. Misses that persist show that the levels wander faster."""
        noise, faded, mean = (np.array([slope * self._noise, slope * fading, miss]) @ self._weights).tolist()
        self._noise = _within(self._noise * math.exp(_LEARNING * noise), _NOISE, _MOST_NOISE)
        self._fading = _within(self._fading * math.exp(_LEARNING * faded), self._space.fading, _MOST_FADING)
        self._common = _within(
            self._common * math.exp(_LEARNING * mean * self._last_miss), _COMMON, _MOST_COMMON
        )
        self._last_miss = mean

    def _turn(self, turning: Integers, afresh: float) -> None:
        """Gives these a new speed. A share of them also forget their pace."""
        rng, pace, usual = self._rng, self._motion[_PACE], self.pace * self._space.mobility[:, None]
        draws = rng.standard_normal((2, len(usual), len(turning)))
        change = _PACE_SPREAD * (rng.standard_normal(len(turning)) + draws[0]) / 2**0.5
        paces = np.where(rng.random(len(turning)) < afresh, usual, pace[:, turning]) * np.exp(change)
        pace[:, turning] = paces.clip(_SLOWEST * usual, usual * min(_FASTEST, 2 / (self.pace + 1e-9)))
        self._motion[_SPEED][:, turning] = pace[:, turning] * draws[1]

    def _some(self, share: float) -> Integers:
        return self._rng.integers(_COUNT, size=self._rng.binomial(_COUNT, min(share, 1)))

    def _drawn(self, count: int) -> Integers:
        marks = (self._rng.random() + np.arange(count)) / count
        return np.minimum(self._weights.cumsum().searchsorted(marks), _COUNT - 1)


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
