"""What a tracked frame of one cell tries beside the last answer, in case another optimum has taken the lead.

The wide search would find that too, but only several frames later.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.plans import (
    ALTERNATIVE_REACH,
    ALTERNATIVE_TRIAL,
    Stage,
    stage_table,
    without_second_tries,
)
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.engine.starts import FULL, realigned_starts
from starris_service.solver.fast.model.geometries import ENERGY_SPLITTING
from starris_service.solver.fast.strategies.link_sets import with_a_link_switched
from starris_service.solver.fast.surface.elements import Elements
from starris_service.solver.fast.surface.tables import choose_elements
from starris_service.solver.kernels.evaluation.structures import Model
from starris_service.solver.kernels.search.alternatives import Alternatives, race_alternatives

_CLEAR_LEAD = 1.002
"""A realigned start that ends below this times the value to beat has found the same optimum."""
_UNSURE_TRIAL, _UNSURE_REACH = ALTERNATIVE_TRIAL._replace(survivors=3), 0.9


def best_alternative(elements: Elements, last: Batch, to_beat: float) -> Batch | None:
    """The best on the hardware, or None if none comes near. `last` is the last answer, as it was."""
    search, roles = elements.search, elements.search.roles
    has_all_on = not any(roles.required) and tuple(last.on[0, 0].tolist()) == roles.usable
    is_settled = has_all_on and downlink_bound(search.model) < to_beat
    if is_settled and not search.plan.realigns:
        return None
    start = elements.relax(last)
    raced = None if is_settled else _in_other_directions(search, start, to_beat)
    alternative = None if raced is None else elements.realise(raced)
    to_beat = to_beat if alternative is None else max(to_beat, alternative.value)
    if not search.plan.realigns or to_beat <= 0 or search.deadline.expired:
        return alternative
    realigned = _best_realigned(elements, start, to_beat)
    return realigned if realigned is not None and realigned.value > to_beat else alternative


def downlink_bound(model: Model) -> float:
    """A weighted sum-rate on one subcarrier that the downlinks alone cannot pass.

    Each has the whole budget and no interference, and `|y| ≤ |direct| + √(M Σ|cascade|²)`.
    """
    paths, antennas, total = model.paths, model.tx_antennas, 0.0
    if len(paths.direct) > 1:
        return math.inf
    direct, strength, size = paths.direct[0].tolist(), paths.strength.tolist(), paths.cascade.shape[3]
    for user, weight in enumerate(model.goal.weight.tolist()[: model.users]):
        rows = range(user * antennas, (user + 1) * antennas)
        snr = sum([(abs(direct[row]) + math.sqrt(size * strength[row])) ** 2 for row in rows])
        total += weight * math.log1p(snr)
    return total


def _in_other_directions(search: Search, start: Batch, to_beat: float) -> Batch | None:
    """These take so few evaluations that they are tried in one compiled call."""
    alternatives = _alternatives(search.roles.usable, search.roles.required, search.plan.race)
    batch = start.repeated(1 + len(alternatives.links))
    place = race_alternatives(
        search.model,
        batch.geometry,
        alternatives,
        to_beat,
        search.deadline.for_kernel(),
        batch.for_kernels(),
        search.work,
    )
    return batch.take([place]) if place else None


def _best_realigned(elements: Elements, start: Batch, to_beat: float) -> Batch | None:
    """Where links compete, the lead also passes between the users, and between any two sets of links."""
    search = elements.search
    trials = elements.relax(search.start(ENERGY_SPLITTING, *realigned_starts(search, start)))
    if (switched := with_a_link_switched(search, start)) is not None:
        trials = trials.joined(switched)
    best = None
    for finalist in _worth_realising(elements, trials, start, to_beat):
        brief = search.changed()  # the next frame will try again
        brief.plan = without_second_tries(search.plan)
        realised = choose_elements(brief).realise(finalist)
        best = realised if best is None else best_of(best, realised)
    return best


def _worth_realising(elements: Elements, trials: Batch, start: Batch, to_beat: float) -> Iterator[Batch]:
    """The leader, if it may win. But at a low SNR states outdo their relaxation, which then ranks poorly."""
    search = elements.search
    last = search.climb(start.repeated(), ALTERNATIVE_TRIAL).score if elements.is_relaxed else to_beat
    if last >= to_beat:
        leader = search.climb(trials, ALTERNATIVE_TRIAL, keep=0)
        if leader.score > ALTERNATIVE_REACH * to_beat and search.race(leader).score > _CLEAR_LEAD * to_beat:
            yield leader
        return
    leaders = search.climb(trials, _UNSURE_TRIAL, keep=0)
    for index in range(len(leaders)):
        if (leader := leaders.take([index])).score > _UNSURE_REACH * last and not search.deadline.expired:
            yield search.race(leader)


@functools.lru_cache(maxsize=256)
def _alternatives(
    usable: tuple[bool, ...], required: tuple[bool, ...], race: tuple[Stage, ...]
) -> Alternatives:
    """Every link on, and the downlinks alone.

    As a channel drifts, it is mostly between these that the lead changes: a null comes within
    the surface's reach, or leaves it.
    """
    users = len(usable) // 2
    return Alternatives(
        links=np.array([usable, usable[:users] + required[users:]]),
        backoff=FULL,
        trial_stages=stage_table((ALTERNATIVE_TRIAL,)),
        race_stages=stage_table(race),
        reach=ALTERNATIVE_REACH,
    )
