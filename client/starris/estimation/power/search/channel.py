"""What a search believes of the channel, from the power under each setting, and when it reconsiders."""

import math
import statistics

import numpy as np

from starris.estimation.power.belief import Belief, linearise
from starris.estimation.power.belief.regression import Regression
from starris.estimation.power.layout import Layout
from starris.estimation.power.link import best_belief
from starris.estimation.power.search.space import SearchSpace
from starris.estimation.power.structure import MOST_READINGS, Structure
from starris.model.arrays import Integers, Reals

RANDOM_READINGS = 10
"""Come first, to give the scale of the power and of the surface's share in it."""
_GROWTH = 1.15
"""All readings are reconsidered when they have grown by this factor: 8 times the last revision in all."""
_WAVE_GROWTH = 1.03
"""The same while waves are sought. One reading can confirm or refute a wave, and the next should know."""
_SWEEPS = 6
"""Of a revision, which starts from the last."""


class Channel:
    belief: Belief | None = None
    unit: float = 1.0
    """Of the belief's amplitudes, in √mW."""
    levels: dict[bytes, float]
    """Each setting's typical amplitude, in √mW."""
    turns: list[int]
    """Those whose power was taken in, in that order."""

    def __init__(self, space: SearchSpace, layout: Layout | None) -> None:
        self._space, self._layout = space, layout
        self.levels, self.turns = {}, []
        self._settings: list[Integers] = []
        self._amplitudes: list[float] = []
        self._sides: list[int] = []
        self._repeats: dict[bytes, list[float]] = {}
        self._structure: Structure | None = None
        self._next_revision = RANDOM_READINGS

    @property
    def is_due(self) -> bool:
        """Whether it is time to `revise`."""
        return len(self.turns) >= self._next_revision

    def absorb(self, turn: int, setting: Integers, dbm: float, side: int = 0) -> float:
        """Takes in a power, or a lower (side 1) or upper (−1) bound. Gives what was foreseen, or NaN."""
        amplitude, key = 10 ** (dbm / 20), setting.tobytes()
        self.turns.append(turn)
        self._settings.append(setting)
        self._amplitudes.append(amplitude)
        self._sides.append(side)
        self._repeats.setdefault(key, []).append(amplitude)
        self.levels[key] = statistics.median_high(self._repeats[key])
        if self.belief is None:
            return math.nan
        features, amplitude = self._space.features(setting), amplitude / self.unit
        if side:
            amplitude = (max if side > 0 else min)(
                amplitude, self.belief.predict(features[None]).amplitude[0]
            )
        return 20 * math.log10(self.unit * self.belief.absorb(features, amplitude))

    def revise(self, first_rng: np.random.Generator, rng: np.random.Generator) -> None:
        """Reconsiders all readings. The first belief may begin with many, if they have been corrected."""
        features, is_first = self._space.features(np.array(self._settings)), self.belief is None
        if is_first:
            self.unit = math.sqrt(np.mean(np.square(self._amplitudes)))
        amplitudes, is_late = (
            np.array(self._amplitudes) / self.unit,
            is_first and len(features) > RANDOM_READINGS,
        )
        if self.belief is not None and any(self._sides):  # beyond a bound, the other readings know better
            said = linearise(self.belief.left_out(features), self.belief.floor).amplitude
            amplitudes = np.where(self._sides * (said - amplitudes) > 0, said, amplitudes)
        start = Belief.before(features, amplitudes, first_rng) if self.belief is None else self.belief
        if self._layout is not None and len(amplitudes) <= MOST_READINGS:
            if self._structure is None:
                self._structure = Structure(self._layout, features, amplitudes, first_rng)
            self.belief = self._structure.learn(features, amplitudes, rng, thorough=is_late)
            self._next_revision = math.ceil(_WAVE_GROWTH * len(amplitudes))
            return
        if is_late:
            self.belief = best_belief(features, amplitudes, self._layout, rng)
        else:
            self.belief = start
            start.revise(Regression(features), amplitudes, _SWEEPS, rng)
        self._next_revision = math.ceil(_GROWTH * len(amplitudes))

    def predicted_dbm(self, settings: Integers) -> Reals:
        """The power under the T×G settings of all turns, each as the other readings tell it."""
        assert self.belief is not None
        features, amplitudes = self._space.features(settings), np.full(len(settings), np.nan)
        left_out = self.belief.left_out(features[self.turns])
        amplitudes[self.turns] = linearise(left_out, self.belief.floor).amplitude
        if (unheard := np.isnan(amplitudes)).any():
            amplitudes[unheard] = self.belief.predict(features[unheard]).amplitude
        return 20 * np.log10(self.unit * amplitudes)
