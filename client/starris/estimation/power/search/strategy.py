"""Decides a search's next reading and its best pattern, from the readings so far and nothing else."""

import math
import statistics

import numpy as np

from starris.backports import StrEnum
from starris.estimation.power.belief import Belief
from starris.estimation.power.belief.regression import Regression
from starris.estimation.power.layout import Layout
from starris.estimation.power.search import null, peak
from starris.estimation.power.search.space import SearchSpace
from starris.estimation.power.structure import MOST_READINGS, Structure
from starris.model.arrays import Integers

RANDOM_READINGS = 10
"""Come first, to give the scale of the power and of the surface's share in it."""
_CHECK_EVERY = 16
"""One reading in so many is of the best pattern. That shows progress, and exposes a false null."""
_GROWTH = 1.15
"""All readings are reconsidered when they have grown by this factor: 8 times the last revision in all."""
_WAVE_GROWTH = 1.03
"""The same while waves are sought. One reading can confirm or refute a wave, and the next should know."""
_SWEEPS = 6
"""Of a revision, which starts from the last."""


class Extremum(StrEnum):
    MAX = "max"
    MIN = "min"


class Strategy:
    """Works on settings: the G states of the controls. Only `record` changes it."""

    def __init__(self, space: SearchSpace, goal: Extremum, seed: int, layout: Layout | None) -> None:
        self._space, self._goal, self._seed = space, goal, seed
        self._turn, self._next_revision, self._unit = 0, RANDOM_READINGS, 1.0
        self._settings: list[Integers] = []
        self._amplitudes: list[float] = []
        self._repeats: dict[bytes, list[float]] = {}
        self._levels: dict[bytes, float] = {}
        """Each setting's typical amplitude."""
        self._belief: Belief | None = None
        self._layout = layout
        self._structure: Structure | None = None

    def record(self, setting: Integers, power_dbm: float) -> None:
        self._turn += 1
        if math.isnan(power_dbm):
            return
        amplitude, key = 10 ** (power_dbm / 20), setting.tobytes()
        self._settings.append(setting)
        self._amplitudes.append(amplitude)
        self._repeats.setdefault(key, []).append(amplitude)
        self._levels[key] = statistics.median_high(self._repeats[key])
        if self._belief is not None:
            self._belief.absorb(self._space.features(setting), amplitude / self._unit)
        if len(self._amplitudes) >= self._next_revision:
            self._revise()

    def next(self) -> Integers:
        space, belief, rng = self._space, self._belief, self._rng(0)
        if belief is None:
            return rng.integers(0, len(space.values), len(space.gains))
        if is_check(self._turn):
            return self.best()
        if self._goal is Extremum.MAX:
            return peak.probe(space, belief, self.best(), rng)
        setting, amplitude = self._best_read()
        if self._turn % 2:
            return null.study(space, belief, setting, self._levels, rng)
        return null.attempt(space, belief, setting, amplitude, self._levels, rng)

    def best(self) -> Integers:
        if self._belief is None:
            return self._best_read()[0] if self._levels else self.next()
        if self._goal is Extremum.MAX:
            return peak.choose(self._space, self._belief)
        # In a deep null the readings know better than the model, and in a shallow one the reverse.
        setting, amplitude = self._best_read()
        chosen = null.choose(self._space, self._belief, setting, self._rng(1))
        expected = self._belief.predict(self._space.features(chosen[None])).amplitude[0]
        level = self._levels.get(chosen.tobytes(), expected * self._unit) / self._unit
        return chosen if level < amplitude * math.exp(self._selection_bias()) else setting

    def _selection_bias(self) -> float:
        """How far, in nepers, noise alone puts the lowest of many like readings below their level."""
        assert self._belief is not None
        return self._belief.noise * math.sqrt(2 * math.log(len(self._levels) + 1))

    def _best_read(self) -> tuple[Integers, float]:
        key = (max if self._goal is Extremum.MAX else min)(self._levels, key=self._levels.__getitem__)
        return np.frombuffer(key, np.int64), self._levels[key] / self._unit

    def _revise(self) -> None:
        features, amplitudes = self._space.features(np.array(self._settings)), np.array(self._amplitudes)
        if self._belief is None:
            self._unit = math.sqrt((amplitudes**2).mean())
            self._belief = Belief.before(features, amplitudes / self._unit, self._rng(2))
        if self._layout is not None and len(amplitudes) <= MOST_READINGS:
            if self._structure is None:
                self._structure = Structure(self._layout, features, amplitudes / self._unit, self._rng(2))
            self._belief = self._structure.learn(features, amplitudes / self._unit, self._rng(3))
            self._next_revision = math.ceil(_WAVE_GROWTH * len(amplitudes))
            return
        self._belief.revise(Regression(features), amplitudes / self._unit, _SWEEPS, self._rng(3))
        self._next_revision = math.ceil(_GROWTH * len(amplitudes))

    def _rng(self, purpose: int) -> np.random.Generator:
        """Chance depends on the turn alone, so a search that is replayed goes on as it would have."""
        return np.random.default_rng([self._seed, self._turn, purpose])


def is_check(turn: int) -> bool:
    """Whether the reading of this number, from 0, is of the best pattern so far."""
    return (turn + 1) % _CHECK_EVERY == 0
