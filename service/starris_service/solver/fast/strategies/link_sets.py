"""No list of starts covers the sets of links, so the leader's set is varied."""

import numpy as np

from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.plans import Stage
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.engine.starts import lone_batch
from starris_service.solver.fast.surface.elements import Elements
from starris_service.solver.kernels.search.race import SCORE

_MOST_SWITCHES = 16  # of the weakest links, which bounds a round among many users
_DEAD_RATE = 1e-3
"""In nats. A link below this counts as off."""
_REVIVED_BACKOFF = 0.9
"""The variable t of a transmitter that is switched on: just under half power."""
_WORTH_ANOTHER_ROUND = 1e-3  # of the value: a smaller gain is the same optimum, climbed further
_DYING = 0.02  # of the highest rate
_ALONE = Stage(15, 1e-3)
_ON_HARDWARE = Stage(15, 1e-3, survivors=4)
_HARDWARE_REACH = 0.7
"""The share of the lead from which a trial may win once the elements have adapted to it."""


def switch_links(search: Search, finalists: Batch) -> Batch:
    """Races the leader against itself with a link switched on or off, or swapped for another."""
    for _ in range(search.plan.switching_rounds):
        if search.deadline.expired or (trials := with_a_link_switched(search, finalists)) is None:
            break
        leader = finalists.score
        finalists = finalists.joined(search.race(trials)).best(2, SCORE, len(finalists))
        if finalists.score <= leader + _WORTH_ANOTHER_ROUND * abs(leader):
            break
    return finalists


def with_lone_links(elements: Elements, search: Search, finalists: Batch) -> Batch:
    """Adds every other link alone, if the leader serves only one.

    The finalists are then often all that optimum, with other links dying away. But at so low an SNR, a few
    states can give another link much more than their relaxation does.
    """
    roles = search.roles
    if not search.plan.swaps or any(roles.required) or search.deadline.expired:
        return finalists
    rate = search.visit(finalists).links.mean_rate
    alive = rate > _DYING * rate.max()
    links = np.flatnonzero(~alive & roles.usable)
    if alive.sum() != 1 or not len(links):
        return finalists
    alone = search.climb(elements.relax(lone_batch(search, links)), _ALONE)
    return finalists.joined(alone).best(len(finalists) + len(alone), SCORE)


def switch_on_hardware(elements: Elements, best: Batch) -> Batch:
    """The same for a candidate on the hardware, which other links may suit than those that won the race."""
    search = elements.search
    for _ in range(search.plan.switching_rounds):
        if search.deadline.expired or (trials := with_a_link_switched(search, best)) is None:
            break
        leader, trials = best.value, search.climb(trials, _ON_HARDWARE, keep=0)
        for index in range(len(trials)):
            if trials.outcomes[index, SCORE] > _HARDWARE_REACH * leader:
                best = best_of(best, elements.adapt(trials.take([index])))
        if best.value <= leader + _WORTH_ANOTHER_ROUND * abs(leader):
            break
    return best


def with_a_link_switched(search: Search, finalists: Batch) -> Batch | None:
    """Copies of the leader, each with one link switched on or off, or swapped for another."""
    view, model, users = search.visit(finalists), search.model, search.model.users
    rate, power = view.links.mean_rate, view.power
    optional = np.array(search.roles.usable) & ~np.array(search.roles.required)
    alive = (rate > _DEAD_RATE) | search.roles.required
    links = [link for link in np.argsort(rate, kind="stable").tolist() if optional[link]]
    moves: list[tuple[int, ...]] = [(link,) for link in links[:_MOST_SWITCHES]]
    off = [link for link in links if not alive[link]]
    swaps = [(new, old) for old in links if alive[old] for new in off if new // users == old // users]
    moves += swaps[: search.plan.swaps]
    if not moves:
        return None
    trials = finalists.take([0] * len(moves))
    trials.on &= alive
    for on, point, move in zip(trials.on, trials.points, moves, strict=True):
        cells, link = point[: model.layout.slot_start].reshape(len(on), -1), move[0]
        on[:, move] = ~alive[list(move)]
        if link < users:
            cells[:, link] = cells[np.arange(len(on)), power[:, :users].argmax(1)]
        if link >= users or power[:, :users].sum(1).max() < _DEAD_RATE:
            cells[:, max(link + 1, users)] = _REVIVED_BACKOFF / model.cell_scale
    return trials
