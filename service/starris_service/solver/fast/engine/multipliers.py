"""Minimum rates and max-min, by the method of multipliers around whatever moves a candidate uphill."""

from collections.abc import Callable

import numpy as np

from starris.model.arrays import Reals
from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.plans import MEND_NULLS, MEND_NULLS_SLOWLY, Stage
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.goals import achieved
from starris_service.solver.kernels.evaluation.structures import LinkState, RateGoal
from starris_service.solver.kernels.search.race import SCORE, VALUE

_ROUNDS = 12  # enough for the penalty to reach its most, and the multipliers to follow
_SLACK = 2e-3
"""The share of the value that another round would have to promise."""
_HOPE = 0.99
"""The share of the value to beat from which further rounds may still get there."""
_WORTH_KEEPING = 1e-4  # of the value: a smaller gain is not worth finishing the radios again
_PROGRESS, _PENALTY_GROWTH, _MAX_PENALTY = 4, 10, 1e6
"""The penalty grows whenever a round fails to cut the shortfall by the first factor."""
_SHARPENING, _MAX_SHARPNESS = 3, 40.0  # a sharper minimum is slow to climb, and the emphasis does the rest
_LEAST_EMPHASIS = 1e-3
"""Keeps a link that is ahead of the others able to claim its place again."""


def polish(
    search: Search, batch: Batch, improve: Callable[[Batch], Batch] | None = None, to_beat: float = 0.0
) -> Batch:
    """One candidate after `improve`, by default the final climb, with the goal enforced exactly.

    Its value is then its objective, or if minimum rates stay unmet, minus the total shortfall.
    The smooth goal bounds the true one from above, so the rounds end once it falls below `to_beat`.
    """
    improve = improve or (lambda batch: search.climb(batch, search.plan.final))
    if not search.roles.has_multipliers:
        return improve(batch)
    model, reached, previous = search.model, [], np.inf
    try:
        for _ in range(_ROUNDS):
            batch = improve(batch.take([0]))
            goal, links = search.model.goal, search.visit(batch).links
            is_beaten = to_beat > 0 and batch.value < _HOPE * to_beat
            batch.outcomes[0, [SCORE, VALUE]] = value = achieved(goal, links.mean_rate)
            reached.append(batch)
            has_settled = value >= 0 and _promise(goal, links, value) <= _SLACK * value
            if has_settled or is_beaten or not search.deadline.allows_a_round:
                break
            stalled = -value > previous / _PROGRESS
            if stalled and goal.penalty >= _MAX_PENALTY:
                break
            search.model = model.replace(goal=repriced(goal, links, stalled))
            previous = -value if value < 0 else np.inf
    finally:
        search.model = model
    return best_of(*reached)


def mend_and_polish(search: Search, batch: Batch, final: Stage | None = None) -> Batch:
    """The same for one candidate whose nulls have been jolted. `final` applies without multipliers."""
    if search.roles.has_multipliers:
        return polish(search, search.climb(batch, *MEND_NULLS_SLOWLY))
    return search.climb(batch, *MEND_NULLS, final or search.plan.final)


def climb_to_the_top(search: Search, winner: Batch) -> Batch:
    """The winner after the plan's last climb, or the winner itself if that gains nothing.

    Where rates are tiny, the usual penalty on minimum rates dwarfs the objective, and slows the climb.
    """
    stage, goal = search.plan.last_climb, search.model.goal
    if stage is None or winner.states is not None or winner.value <= 0 or search.deadline.expired:
        return winner
    patient = search.changed(goal=goal.replace(penalty=goal.penalty * min(winner.value, 1)))
    climbed = polish(patient, winner.take([0]), lambda batch: patient.climb(batch, stage))
    return climbed if climbed.value > (1 + _WORTH_KEEPING) * winner.value else winner


def repriced(goal: RateGoal, links: LinkState, stalled: bool = False) -> RateGoal:
    """The goal after one step of its multipliers, from the links at its optimum."""
    goal = goal.replace(
        multiplier=np.maximum(goal.multiplier + goal.penalty * links.gap, 0) * (goal.min_rate > 0),
        penalty=goal.penalty * (_PENALTY_GROWTH if stalled else 1),
    )
    if goal.exponent >= 0:
        return goal
    emphasis = _emphasis(goal, links) + _LEAST_EMPHASIS * (goal.weight > 0)
    return goal.replace(
        emphasis=emphasis / emphasis.sum(), exponent=max(_SHARPENING * goal.exponent, -_MAX_SHARPNESS)
    )


def _emphasis(goal: RateGoal, links: LinkState) -> Reals:
    """The share that each link has in the slope of the smooth minimum."""
    ratio = np.where(goal.weight > 0, links.mean_rate + 1e-30, np.inf) / np.maximum(goal.weight, 1e-100)
    emphasis = goal.emphasis * (ratio / ratio.min()) ** goal.exponent
    return emphasis / emphasis.sum()


def _promise(goal: RateGoal, links: LinkState, value: float) -> float:
    """What more rounds could gain: from links held above their minimum, or ahead of the least."""
    price = np.maximum(goal.multiplier + goal.penalty * links.gap, 0) * (goal.min_rate > 0)
    gain = float(price @ np.abs(links.gap))
    if goal.exponent < 0:
        gain += float(_emphasis(goal, links) @ (links.mean_rate / np.maximum(goal.weight, 1e-100))) - value
    return gain


def best_realised(
    search: Search, finalists: Batch, realise: Callable[[Batch], Batch], reach: float = 1.0
) -> Batch:
    """The best of `realise` over the finalists, in their order.

    A finalist is skipped if `reach` times its score in the race cannot beat the best so far.
    """
    best = realise(finalists.take([0]))
    for index in range(1, len(finalists)):
        if search.deadline.expired:
            break
        if best.value < 0 or reach * finalists.outcomes[index, SCORE] > best.value:
            best = best_of(best, realise(finalists.take([index])))
    return best
