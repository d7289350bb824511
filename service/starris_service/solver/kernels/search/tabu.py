"""Tabu search over the states of a discrete surface in one slot, with the powers held.

The moves that `moves.py` scores best are evaluated exactly, by a rank-one update of `y`. Taking
the best even when it loses, and forbidding its undoing for a while, is what finds the
combinations that keep a null.
"""

import math

from starris.model.arrays import Complexes, Flags, Reals
from starris_service.solver.kernels.compiler.clock import expired
from starris_service.solver.kernels.compiler.jit import entry, expanded, kernel
from starris_service.solver.kernels.compiler.random import uniform
from starris_service.solver.kernels.evaluation.channels import propagate
from starris_service.solver.kernels.evaluation.noise import soften
from starris_service.solver.kernels.evaluation.objective import link_gradient, link_value
from starris_service.solver.kernels.evaluation.rows import select_links
from starris_service.solver.kernels.evaluation.structures import Model, Work
from starris_service.solver.kernels.search.climb import HARD
from starris_service.solver.kernels.search.moves import (
    StateSet,
    TabuState,
    moved_channels,
    score_moves,
    set_state,
)

_LEAST_TENURE, _TENURE_SPREAD, _MOVABLE = 2, 10, 3
"""An element that has moved rests for the first, and at random up to the second more. On a small
surface that is cut to M over the third, so that most elements stay free."""
_NARROW, _DEAR_FROM = 4, 2048
"""On more subcarriers than the first, and from the second in subcarriers × elements, trials are dear and
each move is slight. Moves then go in blocks."""
_FIRST_BLOCK = 2  # moves. One alone is left to the shortlist, which compares several
_LEAST_DEAR_GAIN = 2e-4
"""The share of the value that renews the patience of such a search."""
PLAIN_PATIENCE = 8
"""Without a null to find, a search has this many times less patience."""
_NULLED = 0.1
"""The softness that stands for perfect nulls."""


@entry
def tabu_search(
    model: Model,
    alphabet: StateSet,
    on: Flags,
    x: Reals,
    patience: int,
    null_worth: float,
    deadline: Reals,
    tabu: TabuState,
    work: Work,
) -> None:
    """Improves `tabu.best` until `patience` steps in a row bring nothing, and leaves `tabu.q` there.

    It stops looking for nulls once perfect ones would add less than the share `null_worth` to the value.
    """
    selection, channels, size = work.selection, work.channels, len(tabu.state)
    select_links(model, on, selection, work.links)
    soften(model, HARD, selection)
    for m in range(size):
        tabu.barred_until[m] = 0
        set_state(alphabet, m, tabu.best[m], tabu)
    propagate(model, selection, tabu.q, True, channels)
    best, step, last_gain, seeks_null = -math.inf, 0, 0, True
    is_dear = model.subcarriers > _NARROW and model.subcarriers * size >= _DEAR_FROM
    while True:
        value = link_value(model, selection, channels.y, x, work.links)
        is_rising = step == 0 or value > best + 1e-9 * abs(best)
        if is_rising:
            if not (is_dear and value < best + _LEAST_DEAR_GAIN * abs(best)):
                last_gain = step
            best = value
            for m in range(size):
                tabu.best[m] = tabu.state[m]
            if null_worth > 0:
                seeks_null = _value_with_nulls(model, x, work) > value + null_worth * abs(value)
        if step - last_gain > (patience if seeks_null else patience // PLAIN_PATIENCE) or expired(deadline):
            break
        step += 1
        link_gradient(model, selection, channels.y, x, work.links, channels.gradient, work.vectors[0])
        score_moves(model, alphabet, work, tabu)
        if is_rising and is_dear:
            if _take_block(model, alphabet, x, value, deadline, tabu, work):
                continue
        elif is_rising and _take_gains(model, alphabet, x, value, deadline, tabu, work):
            continue
        chosen, chosen_value = -1, -math.inf
        for move in tabu.shortlist[: _shortlist(step, tabu)]:
            if is_dear and expired(deadline):
                break
            trial_value = _try(model, alphabet, x, move // size, move % size, tabu, work)
            if trial_value > chosen_value:
                chosen, chosen_value = move, trial_value
        if chosen >= 0:
            _move(model, alphabet, chosen // size, chosen % size, tabu, work)
            rest = _LEAST_TENURE + int(uniform(work.random_state) * min(size / _MOVABLE, _TENURE_SPREAD))
            tabu.barred_until[chosen % size] = step + rest
    for m in range(size):
        if tabu.state[m] != tabu.best[m]:
            set_state(alphabet, m, tabu.best[m], tabu)
    work.counters[0] += step
    work.counters[1] += step + 1


@expanded
def _value_with_nulls(model: Model, x: Reals, work: Work) -> float:
    """What the present channels would give without the interference that the surface can null."""
    soften(model, _NULLED, work.selection)
    value = link_value(model, work.selection, work.channels.y, x, work.links)
    soften(model, HARD, work.selection)
    link_value(model, work.selection, work.channels.y, x, work.links)  # which restores `work.links`
    return value


@expanded
def _take_gains(
    model: Model, alphabet: StateSet, x: Reals, value: float, deadline: Reals, tabu: TabuState, work: Work
) -> bool:
    """While the search is rising, one pass takes every promising move that proves a gain."""
    start = value
    for m in range(len(tabu.state)):
        top = 0
        for j in range(len(tabu.score)):
            top = j if tabu.score[j, m] > tabu.score[top, m] else top
        if tabu.score[top, m] > 0 and not expired(deadline):
            trial_value = _try(model, alphabet, x, top, m, tabu, work)
            if trial_value > value:
                value = trial_value
                _move(model, alphabet, top, m, tabu, work)
    return value > start


@expanded
def _take_block(
    model: Model, alphabet: StateSet, x: Reals, value: float, deadline: Reals, tabu: TabuState, work: Work
) -> bool:
    """The same in a few evaluations, from `tabu.best`: the best-scored moves, in blocks that double."""
    start, count, y = value, _FIRST_BLOCK, work.channels.y
    while not expired(deadline) and _move_block(alphabet, count, tabu):
        _copy_channels(y, tabu.trial)
        propagate(model, work.selection, tabu.q, True, work.channels)
        trial_value = link_value(model, work.selection, y, x, work.links)
        work.counters[1] += 1
        is_gain = trial_value > value
        for m in range(len(tabu.state)):
            if tabu.state[m] != tabu.best[m] and is_gain:
                tabu.best[m] = tabu.state[m]
                for j in range(len(tabu.score)):
                    tabu.score[j, m] = 0.0
            elif tabu.state[m] != tabu.best[m]:
                set_state(alphabet, m, tabu.best[m], tabu)
        if not is_gain:
            _copy_channels(tabu.trial, y)
            break
        value, count = trial_value, 2 * count
    return value > start


@kernel
def _move_block(alphabet: StateSet, count: int, tabu: TabuState) -> bool:
    """Moves up to `count` elements away from `tabu.best`, and says whether any move was promising."""
    for moved in range(count):
        highest, move, element = 0.0, 0, -1
        for j in range(len(tabu.score)):
            for m in range(len(tabu.state)):
                if tabu.score[j, m] > highest and tabu.state[m] == tabu.best[m]:
                    highest, move, element = tabu.score[j, m], j, m
        if element < 0:
            return moved > 0
        set_state(alphabet, element, alphabet.neighbours[tabu.state[element], move], tabu)
    return True


@kernel
def _copy_channels(source: Complexes, target: Complexes) -> None:
    for f in range(len(source)):
        for row in range(source.shape[1]):
            target[f, row] = source[f, row]


@expanded
def _try(model: Model, alphabet: StateSet, x: Reals, j: int, m: int, tabu: TabuState, work: Work) -> float:
    moved_channels(model, alphabet, j, m, work, tabu, tabu.trial)
    return link_value(model, work.selection, tabu.trial, x, work.links)


@expanded
def _move(model: Model, alphabet: StateSet, j: int, m: int, tabu: TabuState, work: Work) -> None:
    moved_channels(model, alphabet, j, m, work, tabu, work.channels.y)
    set_state(alphabet, m, alphabet.neighbours[tabu.state[m], j], tabu)


@kernel
def _shortlist(step: int, tabu: TabuState) -> int:
    """Fills the shortlist with the best-scored moves that are allowed, and returns how many."""
    size, listed, floor = len(tabu.state), 0, -1e299
    moves = tabu.shortlist
    for j in range(len(tabu.score)):
        for m in range(size):
            if tabu.score[j, m] > floor and tabu.barred_until[m] <= step:
                listed = min(listed + 1, len(moves))
                rank = listed - 1
                while rank and tabu.score[moves[rank - 1] // size, moves[rank - 1] % size] < tabu.score[j, m]:
                    moves[rank] = moves[rank - 1]
                    rank -= 1
                moves[rank] = j * size + m
                if listed == len(moves):
                    floor = tabu.score[moves[-1] // size, moves[-1] % size]
    return listed
