"""Learns the prior of a belief from its readings: the few waves that carry most of the cascade.

A wave is kept while the evidence for it outweighs the number of directions in which it might have been
found by chance, so a channel with no structure keeps the plain prior. Each wave may bend and taper a
little, and is moved to where those bends point, so none is tied to the grid. Waves that are plausible but
not yet shown join the prior in proportion to their probability, which makes a search test them.
"""

import copy
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from starris.estimation.power.belief import Belief, LinearReadings
from starris.estimation.power.belief.gaussian import parts, times
from starris.estimation.power.belief.regression import Regression, whitener
from starris.estimation.power.dominant import dominant_wave
from starris.estimation.power.layout import Layout, LoneWave, Wave, largest
from starris.model.arrays import Complexes, Reals

MOST_READINGS = 256
"""From which waves are learnt. The work grows with the cube, and later readings speak for themselves."""
_MOST_WAVES = 8
_SUSPECTS = 32
"""Waves not yet shown that join the prior."""
_BENDS = 0.15
"""The standard deviation of each bend about a wave's present shape, over that before anything is read."""
_IS_CURVATURE = np.array([1, 1, 1, 0, 0])
"""Of the parts of a focus. The others turn the wave, which its shape records."""
_LONGEST_STEP = 0.5
"""Radians at the panel's edge, beyond which a bend is no longer a small change."""
_PULL = 0.05
"""The share of the way to the strongest wave's curvature that the others move in a round."""
_FARTHER = 0.5
"""Reflections come from farther away, so they are also sought at this share of that curvature."""
_NEXT_SHARE = 0.4
"""Of the power that no wave explains yet, what the next wave is expected to carry."""
_NEXT_ODDS = 2.0
"""That there is one more wave, before the readings are consulted."""
_FIRST_BONUS = (4.0, -4.0)
"""Nats in favour of a first wave, with no readings and with one for each path. At first the plain prior
knows so little that a false wave loses less than a true one gains. Later a true one is beyond doubt."""
_REFINEMENT_COST = 1.5
"""Nats for the choice of a wave's curvature and of its place between the directions of the grid."""
_HYSTERESIS = 2.0
"""Nats by which the evidence for a wave may fall short before it is dropped."""
_DIFFUSE_SHARE = 0.25
"""Of the scattered power, the first guess at what the waves leave."""
_FOCUS_STRIDE = 2
"""Every other trial focus will do to suspect a first wave, as its bends take up the rest."""
_FIRST_DIRECT = 0.01
"""The strength that the direct path starts with beyond what a lone wave's fit gave it."""
_LEAST_DIRECT = 1e-3
"""Keeps the strength of an absent direct path from vanishing for good."""
_LEVEL_WEIGHT = 4
"""How many readings the belief's own level of error counts for, when a new wave is weighed."""
_SWEEPS = 2
"""Of the belief, in each round of changes to its prior."""
_ROUNDS, _FRESH_ROUNDS = 1, 3
"""For a hypothesis that goes on, and for a new one."""
_LEADS = (25.0, 10.0, 4.0, 2.0, math.inf)
"""For each round where there will be no more readings, the nats behind at which a hypothesis drops out."""
_SURE, _CONTEST_GROWTH = 8.0, 1.15
"""With a lead of these nats over the plain prior, fresh starts wait for the readings to grow so much."""
_THOROUGH_SWEEPS = 12
"""Of the plain belief, where there will be no more readings."""
_THOROUGH_STARTS = 3
"""Lone waves to start from where there will be no more readings. A search tries one each time."""
_FEW_READINGS = 48
"""With more, or with more than there are paths, a wave that is there gets proved."""
_CLEARLY = 4.0
"""Nats by which the waves that fit best must beat the most probable lone one."""


@dataclass
class _Hypothesis:
    belief: Belief
    waves: list[Wave] = field(default_factory=list)
    suspects: Complexes | None = None
    """S×M: their shapes, each times the root of its strength."""
    evidence: float = -math.inf
    """Less the cost of its waves, as of its last round."""


class _Samples(NamedTuple):
    regression: Regression
    amplitudes: Reals

    @property
    def features(self) -> Complexes:
        return self.regression.features


class Structure:
    """The waves found so far. It begins with readings of random patterns, which give the scale."""

    def __init__(
        self, layout: Layout, features: Complexes, amplitudes: Reals, rng: np.random.Generator
    ) -> None:
        self._layout = layout
        self._strength = Belief.before(features, amplitudes, rng).prior.strength
        self._bends = np.vstack((np.ones(layout.waves.bends.shape[1]), 1j * layout.waves.bends))
        self._spreads = np.append(1, _BENDS * layout.waves.spread)
        self._cost = math.log(layout.waves.count) + _REFINEMENT_COST
        """Nats that a wave must earn."""
        self._bonus = 0.0
        self._lead = 0.0
        """Nats by which the waves held last beat the plain prior."""
        self._contested = 0
        """How many readings there were when lone waves were last sought."""
        self._shown: list[Wave] = []
        self._plain: _Hypothesis | None = None
        self._held: _Hypothesis | None = None

    def learn(
        self, features: Complexes, amplitudes: Reals, rng: np.random.Generator, thorough: bool = False
    ) -> Belief:
        """The belief about all paths, from readings that begin with those of the last call."""
        readings = _Samples(Regression(features), amplitudes)
        self._bonus = float(np.interp((len(features) / features.shape[1]) ** 2, (0, 1), _FIRST_BONUS))
        plain = self._plain = self._resume(self._plain, readings, rng)
        plain.belief.revise(*readings, _THOROUGH_SWEEPS if thorough else _SWEEPS, rng)
        held = self._resume(self._held, readings, rng)
        if not thorough:
            self._improve(held, readings, _ROUNDS, rng)

        # A belief cannot leave a wrong guess at the readings' phases, so fresh ones compete with it.
        hypotheses = [held]
        for lone in self._lone_waves(readings, _THOROUGH_STARTS if thorough else 1):
            if not any(self._is_known(lone.wave, wave, features) for wave in held.waves[:1]):
                hypotheses.append(self._start(readings, lone, rng))
        if thorough:
            hypotheses = self._race(hypotheses, readings, rng)
        else:
            for fresh in hypotheses[1:]:
                self._improve(fresh, readings, _FRESH_ROUNDS, rng)
        for one in hypotheses:
            one.belief.combine(readings.regression)
        shown = [(self._evidence(one, readings), one) for one in hypotheses if one.waves]
        evidence, best = max(shown, key=lambda pair: pair[0], default=(-math.inf, plain))
        self._lead = evidence - self._evidence(plain, readings)
        if self._lead > 0:
            self._held = best
        else:
            self._held = _Hypothesis(copy.copy(plain.belief))
            best = plain
        if best is plain and self._bonus > 0:
            linear = plain.belief.linear_readings(readings.features, amplitudes)
            self._seek(self._held, linear, self._whitened(plain, linear)[0], may_keep=False)
            self._set_prior(self._held)
            self._held.belief.combine(readings.regression)
            best = self._held
        self._shown = best.waves
        return best.belief

    def settle(
        self, features: Complexes, amplitudes: Reals, unheard: Complexes, rng: np.random.Generator
    ) -> Belief:
        """The belief where there will be no more readings. `unheard` has the patterns that gave none.

        Few readings seldom prove a wave, or tell a true one from a false one that fits. The most probable
        one then serves better than the best fit does.
        """
        belief = self.learn(features, amplitudes, rng, thorough=True)
        if len(features) > min(features.shape[1], _FEW_READINGS):
            return belief
        lone, log_odds = dominant_wave(self._layout, features, amplitudes, unheard)
        # A direct path gives the readings a phase, and the plain prior then learns from the first of them.
        log_odds += -_REFINEMENT_COST if lone.direct else self._bonus
        if log_odds < 0 or self._lead > log_odds + _CLEARLY:
            return belief
        readings = _Samples(Regression(features), amplitudes)
        one = self._start(readings, lone, rng)
        one.belief.revise(*readings, _SWEEPS, rng)
        self._shown = one.waves
        return one.belief

    def evidence(self, belief: Belief, features: Complexes, amplitudes: Reals) -> float:
        """That of the belief that `learn` last gave, less the cost of its waves. With none, -inf."""
        if not self._shown:
            return -math.inf
        return belief.evidence(features, amplitudes, self._columns(self._shown)) - self._total_cost(
            self._shown
        )

    def _lone_waves(self, readings: _Samples, count: int) -> list[LoneWave]:
        """Waves to start afresh from. Those held that are beyond doubt are contested less often."""
        if self._lead > _SURE and len(readings.amplitudes) < _CONTEST_GROWTH * self._contested:
            return []
        self._contested = len(readings.amplitudes)
        return self._layout.lone_waves(readings.features, readings.amplitudes, count)

    def _race(
        self, hypotheses: list[_Hypothesis], readings: _Samples, rng: np.random.Generator
    ) -> list[_Hypothesis]:
        """Improves them all, round by round, and gives those that never fell far behind."""
        for turn, lead in enumerate(_LEADS):
            for one in hypotheses:
                self._improve(one, readings, 1, rng)
            least = max(one.evidence for one in hypotheses) - lead
            # Those that lost their waves, and found none in a second round, are all the same.
            bare = max(
                (one for one in hypotheses if not one.waves), key=lambda one: one.evidence, default=None
            )
            hypotheses = [
                one for one in hypotheses if one.evidence >= least and (one.waves or one is bare or not turn)
            ]
        return hypotheses

    def _evidence(self, one: _Hypothesis, readings: _Samples) -> float:
        columns = self._columns(one.waves)
        return one.belief.evidence(readings.features, readings.amplitudes, columns) - self._total_cost(
            one.waves
        )

    def _total_cost(self, waves: list[Wave]) -> float:
        return len(waves) * self._cost - self._bonus * bool(waves)

    def _is_known(self, found: Wave, held: Wave, features: Complexes) -> bool:
        """Real patterns cannot tell a wave from its conjugate."""
        mirrored = not features.imag.any() and self._layout.are_alike(
            found._replace(shape=found.shape.conj()), held
        )
        return mirrored or self._layout.are_alike(found, held)

    def _columns(self, waves: list[Wave], suspects: Complexes | None = None) -> Complexes:
        """N×S: for each wave itself and its five bends, and then the suspects."""
        bent = self._spreads[:, None] * self._bends
        shapes = [math.sqrt(wave.strength) * wave.shape * bent for wave in waves]
        return self._layout.paths(np.vstack([*shapes, bent[:0] if suspects is None else suspects]))

    def _start(self, readings: _Samples, lone: LoneWave | None, rng: np.random.Generator) -> _Hypothesis:
        belief = Belief.before(readings.features, readings.amplitudes, rng)
        if lone is None:
            return _Hypothesis(belief)
        paths = self._layout.paths(lone.weight * lone.wave.shape[None])[:, 0]
        paths[0] += lone.direct
        strength = _DIFFUSE_SHARE * self._strength
        belief.prior = belief.prior._replace(
            direct=abs(lone.direct) ** 2 / 2 + _FIRST_DIRECT, strength=strength
        )
        belief.start_at(paths, np.full(len(paths), strength))
        self._set_prior(one := _Hypothesis(belief, [lone.wave]))
        return one

    def _resume(self, one: _Hypothesis | None, readings: _Samples, rng: np.random.Generator) -> _Hypothesis:
        """The hypothesis with the new readings taken in, or a first one."""
        if one is None:
            return self._start(readings, None, rng)
        known = len(one.belief.sites.targets)
        for features, amplitude in zip(readings.features[known:], readings.amplitudes[known:], strict=True):
            one.belief.absorb(features, amplitude)
        return one

    def _set_prior(self, one: _Hypothesis) -> None:
        one.belief.prior = one.belief.prior._replace(waves=self._columns(one.waves, one.suspects))
        one.belief.first_strength = self._strength * (_DIFFUSE_SHARE if one.waves else 1)

    def _improve(self, one: _Hypothesis, readings: _Samples, rounds: int, rng: np.random.Generator) -> None:
        """Each round leaves a new prior, which the belief takes in with its next sweep."""
        for _ in range(rounds):
            one.belief.revise(*readings, _SWEEPS, rng)
            linear = one.belief.linear_readings(readings.features, readings.amplitudes)
            white, seen = self._whitened(one, linear)
            self._adjust(one, linear, white, seen)
            self._seek(one, linear, self._whitened(one, linear)[0] if seen.size else white)
            self._set_prior(one)

    def _whitened(self, one: _Hypothesis, linear: LinearReadings) -> tuple[Reals, Complexes]:
        """T×T that makes the targets white under the waves shown, and T×S that they then see of those."""
        waves = linear.features @ self._columns(one.waves)
        seen, shown = parts(linear.features * np.sqrt(one.belief.prior.strengths)), parts(waves)
        white = whitener(seen @ seen.T + shown @ shown.T + np.eye(len(seen)))
        return white, times(white, waves)

    def _adjust(self, one: _Hypothesis, linear: LinearReadings, white: Reals, seen: Complexes) -> None:
        """Moves each wave along its bends, learns its strength, and drops the one least borne out, if any."""
        targets, prior = white @ linear.targets, one.belief.prior
        one.evidence = np.log(white.diagonal() / linear.scales).sum() - targets @ targets / 2
        one.evidence -= self._total_cost(one.waves)
        direct = white @ linear.features[:, 0] * math.sqrt(prior.direct)
        one.belief.prior = prior._replace(direct=max(prior.direct * _growth(direct, targets), _LEAST_DIRECT))

        moved, support = [], []
        for wave, block in zip(one.waves, np.hsplit(seen, len(one.waves) or 1), strict=False):
            weights, both = targets @ block.conj(), parts(block)
            pull, remaining = targets @ both, np.eye(both.shape[1]) - both.T @ both
            support.append((pull @ np.linalg.solve(remaining, pull) + np.linalg.slogdet(remaining)[1]) / 2)
            step = self._spreads[1:] * (weights[1:] * weights[0].conj()).real / max(abs(weights[0]) ** 2, 1)
            step = np.clip(step + _PULL * (one.waves[0].focus - wave.focus), -_LONGEST_STEP, _LONGEST_STEP)
            shape = wave.shape * np.exp(step @ self._bends[1:])
            focus = wave.focus + step * _IS_CURVATURE
            moved.append(Wave(shape, focus, wave.strength * _growth(block[:, 0], targets)))
        if moved and min(support) < self._cost - _HYSTERESIS - self._bonus * (len(moved) == 1):
            del moved[int(np.argmin(support))]
        one.waves = sorted(moved, key=lambda wave: -wave.strength)

    def _seek(self, one: _Hypothesis, linear: LinearReadings, white: Reals, may_keep: bool = True) -> None:
        """Weighs every wave of the grid as the next one. It is kept if it is shown, and else suspected."""
        layout = self._layout
        focuses = (
            np.outer([1, _FARTHER], one.waves[0].focus)
            if one.waves
            else layout.waves.trial_focuses[::_FOCUS_STRIDE]
        )
        strength = _NEXT_SHARE * one.belief.prior.strength
        seen = layout.responses(times(math.sqrt(strength) * white, linear.features), focuses)
        odds, energies = np.hstack([_weigh(block, white @ linear.targets) for block in seen])
        if not one.waves:
            odds -= layout.curvature_costs(focuses)
        best = int(odds.argmax())
        if may_keep and odds[best] > self._cost - _HYSTERESIS / 2 and len(one.waves) < _MOST_WAVES:
            one.waves.append(layout.wave(best, focuses, strength * energies[best]))
            one.suspects = None
            return
        chances = np.exp(odds - max(odds[best], 0))
        chances /= chances.sum() + len(odds) / _NEXT_ODDS * math.exp(-max(odds[best], 0))
        likeliest = largest(chances, _SUSPECTS)
        strengths = strength * energies[likeliest] * chances[likeliest]
        one.suspects = np.sqrt(strengths)[:, None] * layout.shapes(likeliest, focuses)


def _growth(seen: Complexes, targets: Reals) -> float:
    """The posterior mean square of a weight's parts, which had variance 1, from its whitened responses."""
    return float(1 + (abs(targets @ seen) ** 2 - np.vdot(seen, seen).real) / 2)


def _weigh(seen: Complexes, targets: Reals) -> tuple[Reals, Reals]:
    """The log odds that each of T×K responses is in the white targets, and its weight's mean square if so.

    The noise is of unknown level, as the wave would take its power from the independent paths.
    """
    both = parts(seen)
    a, b = np.einsum("tk,tk->k", both, both).reshape(-1, 2).T.astype(float) + 1
    c = np.einsum("tk,tk->k", seen.real, seen.imag).astype(float)
    x, y = (targets.astype(np.float32) @ both).reshape(-1, 2).T
    determinant = np.maximum(a * b - c**2, 1)
    u, v = (b * x - c * y) / determinant, (a * y - c * x) / determinant
    explained = np.clip((u * x + v * y) / (targets @ targets + _LEVEL_WEIGHT), 0, 0.999)
    odds = -((len(targets) + _LEVEL_WEIGHT) * np.log1p(-explained) + np.log(determinant)) / 2
    return odds, (u**2 + v**2 + (a + b) / determinant) / 2
