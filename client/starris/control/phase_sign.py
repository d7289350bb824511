"""Finds which way the surface's phases turn.

A state table may count phase the other way from the radios. The surface then does the conjugate of what it
is told. While that is in doubt, the channel is learnt both ways, and the readings decide.
"""

from dataclasses import replace

import numpy as np

from starris.estimation.learning.channel_filter import ChannelFilter, Plan
from starris.estimation.learning.observations import Observations
from starris.estimation.patterns.matching import as_patterns, taken
from starris.estimation.patterns.patterns import Patterns
from starris.model.arrays import Complexes, Integers
from starris.model.problem import Problem
from starris.model.solution import Solution, surface_fields
from starris.model.states import state_index

_LEAD, _PROOF = 5.0, 20.0
"""In log-likelihood: by which the other sign takes over, and by which either is beyond doubt."""
_INCOHERENT_WEIGHT = 0.3
"""Of the evidence where each model has chosen the packets' phases to suit itself."""
_LONGEST_TRIAL = 32
"""Soundings. A sign that so many cannot tell makes no difference."""


class PhaseSign:
    """Patterns and answers are `commanded` as the user's table has them, and learnt as they really are."""

    known: ChannelFilter
    """Under the likelier sign."""
    is_flipped = is_proven = False

    def __init__(self, as_given: ChannelFilter, coherent: bool | None, seed: int) -> None:
        self._as_given, self.known, self._other = as_given, as_given, None
        self._surface, self._trials = as_given.setup.surface, 0
        if _has_a_sign(as_given.samples):
            setup = as_given.setup.conjugated()
            self._other = ChannelFilter(setup, as_given.period_s, as_given.pattern_s, coherent, seed)

    def commanded(self, patterns: Patterns) -> Patterns:
        return _conjugated(patterns, self._surface) if self.is_flipped else patterns

    def realised(self, patterns: Patterns) -> Patterns:
        """What the surface does when it is commanded these."""
        return _conjugated(patterns, self.known.setup.surface) if self.is_flipped else patterns

    def commanded_answer(self, answer: Solution) -> Solution:
        """It is its own inverse."""
        if not self.is_flipped:
            return answer
        coefficients = answer.coefficients.conj()
        states = _states(self._surface, coefficients, answer.state_index)
        return replace(answer, **surface_fields(coefficients), state_index=states)

    def update(self, observed: Observations, plan: Plan, was_flipped: bool) -> Observations:
        """Takes the readings of a plan that was made under this sign. Returns them as they were used."""
        used = self._update(self.known, observed, plan, was_flipped)
        if self._other is not None:
            self._other.pattern_s = self.known.pattern_s
            self._update(self._other, observed, plan, was_flipped)
            self._weigh(self._other)
        return used

    def catch_up(self) -> None:
        for known in self.known, self._other:
            if known is not None and known.sparse is not None:
                known.sparse.process.catch_up()

    def excuse(self, computing_s: float) -> None:
        for known in self.known, self._other:
            if known is not None:
                known.excuse(computing_s)

    def _update(
        self, known: ChannelFilter, observed: Observations, plan: Plan, was_flipped: bool
    ) -> Observations:
        if (known is not self._as_given) != was_flipped:
            patterns = _conjugated(plan.patterns, known.setup.surface)
            training = plan.training and taken(patterns, np.arange(len(plan.training)))
            plan = plan._replace(patterns=patterns, training=training, answer=None)
            observed = observed._replace(patterns=patterns)
        return known.update(observed, plan)

    def _weigh(self, other: ChannelFilter) -> None:
        own, others = self.known.model.evidence(), other.model.evidence()
        links = [link for link in own if link in others and link[0].is_link]
        lead = sum((others[link][0] - own[link][0]) * min(own[link][1], others[link][1]) for link in links)
        if type(self.known.model) is not type(other.model):
            lead = 0.0
        self._trials += bool(links)
        if not self.known.receivers.coherent:
            lead *= _INCOHERENT_WEIGHT
        if lead > (0 if self.is_flipped else _LEAD):
            self.known, self._other, self.is_flipped = other, self.known, not self.is_flipped
        self.is_proven = bool(abs(lead) > _PROOF)
        if self.is_proven or self._trials >= _LONGEST_TRIAL:
            self._other = None


def _has_a_sign(samples: Complexes) -> bool:
    """Of T×2×M patterns. Conjugating states that lie on one line only turns and shifts the channel."""
    changes = samples - samples.mean(0)
    return bool((np.abs((changes**2).sum(0)) < 0.99 * (np.abs(changes) ** 2).sum(0) - 1e-9).any())


def _conjugated(patterns: Patterns, surface: Problem) -> Patterns:
    coefficients = patterns.coefficients.conj()
    return as_patterns(surface, coefficients, _states(surface, coefficients, patterns.state_index))


def _states(surface: Problem, conjugated: Complexes, states: Integers | None) -> Integers | None:
    """A table's states keep their numbers. Those of phase bits go by their phases."""
    return state_index(surface, conjugated) if surface.phase_bits else states
