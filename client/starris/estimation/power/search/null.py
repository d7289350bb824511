"""Which pattern gives the least power, and which reading would find a deeper null.

Countless patterns cancel the signal, so a null needs only a few paths, known very well. The search
therefore stays near its best pattern, where the power is low and so is the noise.
"""

from collections.abc import Callable, Container

import numpy as np

from starris.estimation.power.belief import Belief
from starris.estimation.power.search.space import SearchSpace
from starris.model.arrays import Integers, Reals

_MOVES = 64
"""Changes of one control that a step considers, alone and in every pair."""
_AIM = 0.5
"""The amplitude that an attempt hopes for, over the least so far."""
_STEPS = {"study": 1, "attempt": 2, "choose": 8}
"""Studies stay closest, so that they return to the same few paths."""

Cost = Callable[[Reals, Reals], Reals]
"""Of a pattern, from the squared mean and the variance of its channel."""


def choose(space: SearchSpace, belief: Belief, start: Integers, rng: np.random.Generator) -> Integers:
    """G states near `start` of the least expected power."""
    return _descend(space, belief, start, np.add, _STEPS["choose"], (), rng)


def attempt(
    space: SearchSpace,
    belief: Belief,
    start: Integers,
    least: float,
    read: Container[bytes],
    rng: np.random.Generator,
) -> Integers:
    """The pattern not yet `read` that is most likely to fall well below the amplitude `least`."""

    def improbability(known: Reals, variance: Reals) -> Reals:
        reach = variance + (_AIM * least) ** 2
        return known / reach + np.log(reach)

    return _descend(space, belief, start, improbability, _STEPS["attempt"], read, rng)


def study(
    space: SearchSpace, belief: Belief, start: Integers, read: Container[bytes], rng: np.random.Generator
) -> Integers:
    """The neighbour not yet `read` that says most. A reading in a null says little: it has no phase."""

    def negative_information(known: Reals, variance: Reals) -> Reals:
        """Less what `linearise` explains of a circular error, over what it does not and the noise."""
        power = known + variance + belief.floor
        return -4 * known * variance / (variance**2 + 8 * (belief.noise * power) ** 2)

    return _descend(space, belief, start, negative_information, _STEPS["study"], read, rng)


def _descend(
    space: SearchSpace,
    belief: Belief,
    setting: Integers,
    cost: Cost,
    steps: int,
    barred: Container[bytes],
    rng: np.random.Generator,
) -> Integers:
    """Changes up to two controls a step. One alone moves the channel too far to land in a null."""
    paths, posterior = belief.paths, belief.posterior
    controls, states = len(setting), len(space.values)
    for _ in range(steps):
        # The last move changes nothing, so that pairs include single moves and staying put.
        picks = np.append(rng.permutation(controls * (states - 1))[:_MOVES] + controls, 0)
        control = picks % controls
        turn = picks // controls
        change = space.values[(setting[control] + turn) % states] - space.values[setting[control]]
        change *= space.gains[control]

        features = space.features(setting)
        with_real, with_imaginary = posterior.covariances(np.outer([1, -1j], features))
        correlation, shift = with_real - 1j * with_imaginary, change * paths[1 + control]
        shared = (change[:, None] * posterior.covariance_among(1 + control) * change.conj()).real
        alone = 2 * (change * correlation[1 + control]).real + np.diag(shared)
        variances = np.maximum((features @ correlation).real + alone[:, None] + alone + 2 * shared, 1e-30)
        costs = cost(np.abs(features @ paths + shift[:, None] + shift) ** 2, variances)
        costs[:-1, :-1][control[:-1, None] == control[:-1]] = np.inf

        while np.isfinite(costs.min()):
            pair = list(np.unravel_index(costs.argmin(), costs.shape))
            moved = setting.copy()
            np.add.at(moved, control[pair], turn[pair])
            if (moved % states).tobytes() not in barred:
                break
            costs[pair, pair[::-1]] = np.inf
        else:  # every neighbour has been read
            return rng.integers(0, states, controls)
        if (moved == setting).all():
            break
        setting = moved % states
    return setting
