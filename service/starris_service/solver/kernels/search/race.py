"""Climbs from several candidates, stage by stage, and drops the laggards between stages."""

import math

from starris.model.arrays import Flags, Integers, Reals
from starris_service.solver.kernels.compiler.clock import expired
from starris_service.solver.kernels.compiler.jit import entry, kernel
from starris_service.solver.kernels.compiler.struct import Flags3, Integers2, Reals1, Reals2
from starris_service.solver.kernels.evaluation.noise import soften
from starris_service.solver.kernels.evaluation.objective import link_value
from starris_service.solver.kernels.evaluation.rows import select_links
from starris_service.solver.kernels.evaluation.structures import Geometry, Model, Work
from starris_service.solver.kernels.search.climb import FOR_NULLS, HARD, SOFTNESS, SURVIVORS, climb

SCORE, VALUE, LAST_STEPS, TRACED = range(4)
"""The columns of an outcome: the softened objective, the true one, the steps of the last stage, and
the entries of the trace."""

LEVEL = 2e-4
"""Candidates whose scores are nearer than this share are taken for the same."""
_RESERVE_REACH = 0.85
"""The share of the lead within which a candidate that needs no null stays in the race."""


Candidates = tuple[Reals2, Flags3, Reals2, Reals2, Integers2]
"""The K points, K×C×2U links that are on, K×4 outcomes, K×steps traces (or K×0), and the 2×K order.

The order's first row has those still in the race, best first once they have been ranked, and its second is
scratch space. This is no named tuple, since Numba takes three times as long to accept one.
"""


@entry
def race(
    model: Model,
    geometry: Geometry,
    stages: Reals2,
    keep: int,
    deadline: Reals1,
    candidates: Candidates,
    work: Work,
) -> int:
    """Runs the stages, moving the points in place. Returns how many are left in the order.

    `keep` is as in `rank`. Once time is up, only the first candidate is still evaluated.
    """
    points, on, outcomes, traces, order = candidates
    count = len(points)
    for k in range(count):
        order[0, k], outcomes[k, TRACED] = k, 0
    for stage in stages:
        needs_null = False
        for k in order[0, :count]:
            needs_null |= has_interference(on[k])
        for place in range(count if needs_null or not stage[FOR_NULLS] else 0):
            k = order[0, place]
            if place == 0 or not expired(deadline):
                select_links(model, on[k], work.selection, work.links)
                trace = traces[k, int(outcomes[k, TRACED]) :]
                score, steps = climb(model, geometry, stage, deadline, points[k], work, trace)
                value = score
                if stage[SOFTNESS] < HARD and needs_null:
                    soften(model, HARD, work.selection)
                    value = link_value(model, work.selection, work.channels.y, points[k], work.links)
                if not math.isfinite(score + value):
                    score = value = -math.inf
                outcomes[k, SCORE], outcomes[k, VALUE], outcomes[k, LAST_STEPS] = score, value, steps
                outcomes[k, TRACED] += steps
        if stage[SURVIVORS]:
            if expired(deadline):
                return rank(on, outcomes, VALUE, count, 1, 0, order)
            count = rank(on, outcomes, SCORE, count, int(stage[SURVIVORS]), keep, order)
    return count


@entry
def rank(on: Flags, outcomes: Reals, column: int, count: int, places: int, keep: int, order: Integers) -> int:
    """Leaves in `order[0]` the best `places` of its first `count` by one column, and returns how many.

    A softened score promises a null that may not come. So unless `keep` is 0, a candidate that needs
    none stays while it is near the lead. A `keep` above 1 asks for that many reserves, that one included.
    """
    chosen, ranked = order[0], order[1]
    for place in range(count):
        k, at = chosen[place], place
        while at and outcomes[ranked[at - 1], column] < outcomes[k, column]:
            ranked[at] = ranked[at - 1]
            at -= 1
        ranked[at] = k
    kept, all_need_nulls = 0, True
    for k in ranked[:count]:
        mine = outcomes[k, column]
        if kept == 0 or (
            kept < max(places, keep) and outcomes[chosen[kept - 1], column] - mine > LEVEL * abs(mine)
        ):
            chosen[kept] = k
            kept += 1
            all_need_nulls &= has_interference(on[k])
    floor = max(_RESERVE_REACH * outcomes[chosen[0], SCORE], outcomes[chosen[0], VALUE])
    for k in ranked[: count if keep and all_need_nulls else 0]:
        if (keep > 1 or outcomes[k, SCORE] > floor) and not has_interference(on[k]):
            chosen[kept] = k
            return kept + 1
    return kept


@kernel
def has_interference(on: Flags) -> bool:
    """Whether any of C×2U cells has links on in both directions."""
    users = on.shape[1] // 2
    for cell in range(len(on)):
        down = up = False
        for user in range(users):
            down, up = down | on[cell, user], up | on[cell, users + user]
        if down and up:
            return True
    return False
