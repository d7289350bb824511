"""Training patterns that a given surface can realise."""

import itertools
import math
from typing import Any

import numpy as np

from starris.backports import StrEnum
from starris.estimation.patterns.patterns import Patterns, controls, describe_surface
from starris.model.arrays import Array, Complexes, Integers, Reals
from starris.model.errors import InvalidInputError
from starris.model.fields import Protocol
from starris.model.problem import Problem
from starris.model.schema import Field, check_choice, check_field
from starris.model.states import phase_grid, state_table

MAX_CONTROLS, _MAX_SPARE = 4096, 2**14
"""So many orthogonal patterns take 512 MiB as coefficients. No fit needs over four spare for each."""
_INCOHERENT_PATTERNS = 4
"""For each unknown path: the count from which magnitudes alone determine a complex vector."""
_FEWEST_INCOHERENT = 48
"""With fewer, random patterns on a small surface repeat or leave it ill determined too often."""
_CONTINUOUS_BITS = 8
"""Random phases on this grid are as good as continuous."""


class PatternFamily(StrEnum):
    DFT = "dft"
    HADAMARD = "hadamard"
    RANDOM = "random"


_LEAST_SPARE = {PatternFamily.DFT: 3, PatternFamily.HADAMARD: 1}
"""By default. Without any, a fit explains whatever is read, even by radios that share no clock."""


def training_patterns(
    elements: int, kind: str | None = None, *, coherent: bool = True, spare: int | None = None, **surface: Any
) -> Patterns:
    """Patterns for a surface with these fields (`protocol`, `phase_bits`, `group`, ...).

    "dft" needs one pattern more than there are controls, and continuous phases. "hadamard" needs
    a few more, and only two states. By default it is the first that the surface can do. Radios that
    are not `coherent` need "random", four for each control. `spare` adds so many random patterns, which
    stand in for lost packets and show whether the model fits. If it is left out, "dft" and "hadamard" are
    made a few patterns longer for that test.
    A surface that serves one side at a time needs all of them twice. Grouping elements shortens training.
    "random" gives at least 48 patterns, which are the same on every call.
    """
    described = describe_surface(elements, surface)
    kind = _choose(kind, described, check_field("coherent", Field(bool), coherent, {}))
    drawn = None if spare is None else check_field("spare", Field(int, low=0, high=_MAX_SPARE), spare, {})
    return _patterns(described, surface, kind, drawn, scrambled=False)


def scrambled_patterns(described: Problem, surface: dict[str, Any], coherent: bool, spare: int) -> Patterns:
    """The default training, with a random sign for each control, so that none of its patterns is a beam."""
    return _patterns(described, surface, _choose(None, described, coherent), spare, scrambled=True)


def training_count(described: Problem, coherent: bool, spare: int) -> int:
    """How many patterns that has, without forming them."""
    count = len(controls(described, described.fixed_elements)[1])
    table, kind = state_table(described), _choose(None, described, coherent)
    blocks = len(_gains(described) if table is None else _training_states(described, table))
    if kind is PatternFamily.RANDOM:
        return blocks * (spare + _random_count(count))
    return blocks * (spare + (count + 1 if kind is PatternFamily.DFT else _hadamard_order(count + 1)))


def _patterns(
    described: Problem, surface: dict[str, Any], kind: PatternFamily, spare: int | None, scrambled: bool
) -> Patterns:
    free, first, control = controls(described, described.fixed_elements)
    count = len(first)
    if count > MAX_CONTROLS:
        raise InvalidInputError(
            "elements", f"{count:,} are too many to train one by one; wire them in groups"
        )
    rows: Array
    drawn, least = spare or 0, count + 1 + (_LEAST_SPARE.get(kind, 0) if spare is None else 0)
    if kind is PatternFamily.RANDOM:
        rows, drawn = np.empty((0, count)), drawn + _random_count(count)
    else:  # the first column, all ones, belongs to the direct path
        rows = (np.fft.fft(np.eye(least)) if kind is PatternFamily.DFT else _hadamard(least))[
            :, 1 : count + 1
        ]
    if scrambled:
        rows = rows * np.random.default_rng(0).choice([-1, 1], count)

    def by_elements(by_control: list[Array]) -> Array:
        by_element = np.zeros((sum(map(len, by_control)), described.elements), by_control[0].dtype)
        by_element[:, free] = np.concatenate(by_control)[:, control]
        return by_element

    # The legacy generator's stream is frozen, so a lab gets the same patterns from every NumPy.
    draws = np.random.RandomState(0).random_sample((drawn, count))
    if (table := state_table(described)) is None:
        grid = phase_grid(described.phase_bits or _CONTINUOUS_BITS)
        signs = by_elements([rows.astype(complex), grid[(len(grid) * draws).astype(int)]])
        coefficients = np.concatenate([signs[:, None] * gains for gains in _gains(described)])
    else:
        blocks = [
            (np.where(rows > 0, states[0], states[1]), states[(len(states) * draws).astype(int)])
            for states in _training_states(described, table)
        ]
        index = by_elements([part for block in blocks for part in block])
        if described.fixed_state is not None:
            index = np.where(described.fixed_state < 0, index, described.fixed_state)
        if described.fixed_state is not None or described.fixed_elements is None:
            return Patterns.from_states(index, **surface)
        coefficients = table[:, index].swapaxes(0, 1)
    if described.fixed_elements is not None:
        fixed = np.array([described.fixed_reflection, described.fixed_transmission])
        coefficients = np.where(described.fixed_elements, fixed, coefficients)
    return Patterns(coefficients, **surface)


def _choose(kind: str | None, surface: Problem, coherent: bool) -> PatternFamily:
    is_continuous = not surface.phase_bits and surface.state_reflection is None
    orthogonal = PatternFamily.DFT if is_continuous else PatternFamily.HADAMARD
    kind = check_choice("kind", PatternFamily, kind or (orthogonal if coherent else PatternFamily.RANDOM))
    if kind is PatternFamily.DFT and not is_continuous:
        raise InvalidInputError("kind", "dft needs continuous phases; use hadamard on a discrete surface")
    if kind is not PatternFamily.RANDOM and not coherent:
        raise InvalidInputError("kind", f"{kind} has no patterns to spare for packet phases; use random")
    return kind


def _gains(surface: Problem) -> list[Array]:
    """For each block of patterns, the coefficients that a sign of 1 stands for."""
    share = surface.reflection_share
    if share is None and surface.protocol is not Protocol.ES:
        return [np.array([[1], [0]]), np.array([[0], [1]])]
    share = np.array([0.5]) if share is None else share
    quadrature = 1j if surface.coupled_phases and surface.protocol is Protocol.ES else 1
    return [np.array([np.sqrt(share), quadrature * np.sqrt(1 - share)])]


def _training_states(surface: Problem, table: Complexes) -> list[Integers]:
    """For each block of patterns, the states that it may use, led by the two that differ most in its plane.

    Random patterns use them all: with only two, magnitudes cannot tell a channel from its mirror image.
    """
    blocks: dict[tuple[int, ...], Integers] = {}
    for plane, values in enumerate(table):
        allowed = np.flatnonzero((table[1 - plane] == 0) | (surface.protocol is not Protocol.TS))
        distance = np.abs(values[allowed, None] - values[allowed])
        if distance.any():
            pair = allowed[list(divmod(int(distance.argmax()), len(allowed)))]
            blocks[tuple(pair)] = np.concatenate((pair, np.setdiff1d(allowed, pair)))
    return list(blocks.values()) or [np.zeros(2, np.int64)]


def _hadamard(least: int) -> Reals:
    """A Hadamard matrix of order `least` or a little more, with ones in its first column."""
    order = _hadamard_order(least)
    if order & (order - 1) == 0:  # Sylvester's construction
        doubled: Reals = np.ones((1, 1))
        while len(doubled) < order:
            doubled = np.block([[doubled, doubled], [doubled, -doubled]])
        return doubled
    index, residue = np.arange(order - 1), -np.ones(order - 1)  # Paley's, from the squares modulo a prime
    residue[index[1:] ** 2 % (order - 1)] = 1
    matrix = np.ones((order, order))
    matrix[1:, 1:] = residue[(index[:, None] - index) % (order - 1)]
    return matrix


def _hadamard_order(least: int) -> int:
    return next(n for n in itertools.count(least) if n & (n - 1) == 0 or (n % 4 == 0 and _is_prime(n - 1)))


def _random_count(controls: int) -> int:
    return max(_INCOHERENT_PATTERNS * controls, _FEWEST_INCOHERENT)


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))
