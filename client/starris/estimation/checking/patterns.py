"""The patterns that a check is best made with."""

from typing import Any

import numpy as np

from starris.estimation.patterns.observed import usual_side, with_table
from starris.estimation.patterns.patterns import Patterns, controls, describe_surface
from starris.estimation.patterns.training import MAX_CONTROLS
from starris.model.errors import InvalidInputError
from starris.model.schema import Field, check_field
from starris.model.states import state_table

_EACH = Field(int, low=2, high=64)
_FEWEST, _MOST_STATES = 96, 2**27
"""Patterns, and states in all of them, which take 1 GiB."""
_LEANING = 8
"""One pattern in so many leans towards one state. These show what all elements do together, which is the
step between states, and which evenly mixed patterns hardly change."""


def diagnosis_patterns(elements: int, *, each: int = 8, **surface: Any) -> Patterns:
    """Random patterns for `diagnose_panel`: `each` for every element or group. Power needs 4 or more.

    The surface's fields are as for `training_patterns`, but the default is two states, and with
    `phase_bits` state k is k steps of phase. The patterns are the same on every call.
    """
    surface = with_table(surface, usual_side(surface))
    described = describe_surface(elements, surface)
    free, first, control = controls(described, described.fixed_elements)
    if len(first) > MAX_CONTROLS:
        raise InvalidInputError("elements", f"{len(first):,} are more than the {MAX_CONTROLS:,} of a check")
    count = max(check_field("each", _EACH, each, {}) * len(first), _FEWEST)
    if count * described.elements > _MOST_STATES:
        raise InvalidInputError(
            "each", f"gives {count:,} patterns of {elements:,} states, which are too many"
        )
    # The legacy generator's stream is frozen, so a lab gets the same patterns from every NumPy.
    rng, choices = np.random.RandomState(0), np.asarray(state_table(described)).shape[1]
    drawn = rng.randint(choices, size=(count, len(first)), dtype=np.int32)
    leaning = drawn[_LEANING - 1 :: _LEANING]
    joins = rng.random_sample(leaning.shape) < rng.uniform(0.2, 0.9, (len(leaning), 1))
    leaning[:] = np.where(joins, np.arange(len(leaning))[:, None] % choices, leaning)
    states = np.zeros((count, described.elements), np.int32)
    if described.fixed_state is not None:
        states[:] = np.maximum(described.fixed_state, 0)
    states[:, free] = drawn[:, control]
    return Patterns.from_states(states, **surface)
