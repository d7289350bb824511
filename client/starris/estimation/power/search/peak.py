"""Which pattern gives the most power, and which reading would teach most about it."""

import numpy as np

from starris.estimation.power.belief import Belief
from starris.estimation.power.search.space import SearchSpace
from starris.model.arrays import Integers
from starris.model.single_link import strongest_phase

_CANDIDATES = 24
"""Weighed for each reading. They share the matrix products, so that asking stays quick."""
_KNOWN_WEIGHTS = (0.1, 3.0)
"""The range of the known paths' weight in a candidate, over the doubtful ones'. Too little, and the
reading's phase is unknown; too much, and the power is high, and with it the noise."""
_PHASE_SPREAD = 1.0
"""Radians about the best phase. With 0.4, searches stay near a first guess and stall at 94%."""
_CLIPPED_WORTH = 1e-6


def choose(space: SearchSpace, belief: Belief) -> Integers:
    """The G states of the highest expected power."""
    paths = belief.paths
    phase = strongest_phase(paths[0], paths[1:] * space.gains, space.values)
    return space.aligned(paths[1:], np.array([phase]))[0]


def probe(
    space: SearchSpace, belief: Belief, best: Integers, ceiling: float, rng: np.random.Generator
) -> Integers:
    """Of candidates that mix what is known with what is in doubt, the one that would remove most variance.

    A reading above the receiver's `ceiling`, which is an amplitude, would remove next to none.
    """
    paths = belief.paths
    draws = rng.standard_normal((_CANDIDATES, 2 * len(paths))).view(complex)
    draws[:, 0] = 0
    uncertain = belief.posterior.covariances(draws)[:, 1:]
    known = paths[1:] / (np.linalg.norm(paths[1:]) or 1) * np.linalg.norm(uncertain, axis=1, keepdims=True)
    weights = _KNOWN_WEIGHTS[0] * (_KNOWN_WEIGHTS[1] / _KNOWN_WEIGHTS[0]) ** rng.random((_CANDIDATES, 1))
    phases = np.angle(space.features(best) @ paths) + _PHASE_SPREAD * rng.standard_normal(_CANDIDATES)
    settings = space.aligned(uncertain + weights * known, phases)

    features = space.features(settings)
    line = belief.predict(features)
    covariances = belief.posterior.covariances(line.slope[:, None] * features)[:, 1:]
    variances = line.explained + line.unexplained + (belief.noise * line.amplitude) ** 2
    unclipped = 1 + np.tanh((ceiling - line.amplitude) / np.sqrt(variances)) + _CLIPPED_WORTH
    return settings[(unclipped * (np.abs(covariances) ** 2).sum(1) / variances).argmax()]
