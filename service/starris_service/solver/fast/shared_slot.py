"""ES and MS, where all links share one slot."""

import numpy as np

from starris_service.solver.fast.elements import choose_elements
from starris_service.solver.fast.geometries import ENERGY_SPLITTING, to_variables
from starris_service.solver.fast.kernels.beams import recover
from starris_service.solver.fast.kernels.climb import SCORE
from starris_service.solver.fast.search import Pool, Search
from starris_service.solver.fast.starts import FULL, choose_starts, warm_radio
from starris_service.solver.outcome import Slots

_MOST_SWITCHES = 16


def solve_shared_slot(search: Search) -> tuple[Slots, Pool]:
    """The configuration, and the candidate that it came from."""
    elements = choose_elements(search)
    pool = search.start(
        ENERGY_SPLITTING, *choose_starts(search.model, search.usable, search.plan, search.options.seed)
    )
    finalists = _switch_links(search, search.race(elements.relax(pool)))
    if search.options.warm_start is not None:
        finalists = elements.relax(_warm(search)).joined(finalists)
    best = elements.realise(finalists)
    return _configuration(search, best), best


def _warm(search: Search) -> Pool:
    warm = search.options.warm_start
    assert warm is not None
    on, radio = warm_radio(search.problem, search.model, warm)
    surface = to_variables(search.wiring.of_controls(warm.coefficients[warm.time_share.argmax()]) + 1e-3)
    return Pool.fresh(ENERGY_SPLITTING, np.concatenate((radio, surface))[None], (on & search.usable)[None])


def _switch_links(search: Search, finalists: Pool) -> Pool:
    """With many users no list of starts covers the sets of links, so the leader's set is varied."""
    users = search.model.users
    for _ in range(search.plan.switching_rounds if users > 2 else 0):
        if search.deadline.expired:
            break
        search.visit(finalists)
        rate, power = search.work.links.rate, search.work.links.power
        links = np.array([link for link in np.argsort(rate, kind="stable") if search.usable[link]], int)
        links = links[:_MOST_SWITCHES]
        if not len(links):
            break
        trials = finalists.take([0] * len(links))
        trials.on[:] = rate > 1e-3
        for row, link in enumerate(links):
            trials.on[row, link] ^= True
            if link < users:
                trials.points[row, link] = trials.points[row, power[:users].argmax()]
            if link >= users or power[:users].sum() < 1e-3:
                trials.points[row, max(link + 1, users)] = 3 * FULL / search.model.radio_scale
        leader = finalists.outcomes[0, SCORE]
        finalists = finalists.joined(search.race(trials)).best(search.plan.heats[-1][1], SCORE)
        if finalists.outcomes[0, SCORE] <= leader * (1 + 1e-3):
            break
    return finalists


def _configuration(search: Search, best: Pool) -> Slots:
    model = search.model
    coefficients = search.visit(best)
    beamformers = np.zeros((1, model.users, model.tx_antennas), complex)
    combiners = np.zeros((1, model.users, model.rx_antennas), complex)
    recover(model, search.work, search.run, best.on[0], best.points[0], beamformers[0], combiners[0])
    ul_power = search.work.links.power[None, model.users :]
    return Slots(np.ones(1), coefficients[None], beamformers, combiners, ul_power)
