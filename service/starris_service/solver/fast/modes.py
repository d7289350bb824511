"""Mode selection: from a solution with split energy to one mode for every element."""

import numpy as np

from starris.arrays import Complexes, Flags
from starris_service.solver.fast.geometries import EITHER_MODE, fixed_amplitudes, phasors, to_complex
from starris_service.solver.fast.kernels.climb import Leg
from starris_service.solver.fast.plans import FIRM, SOFT
from starris_service.solver.fast.search import Pool, Search


def select_modes(search: Search, relaxed: Pool) -> Pool:
    """Climbs on the convex hull of the two modes, rounds the few elements left between them,
    and tries flipping those that the gradient says are least settled."""
    hull = search.climb(search.moved(relaxed, EITHER_MODE, search.variables(relaxed)), Leg(40, 1e-4, SOFT))
    rounded = []
    for index, variables in enumerate(search.variables(hull)):
        transmits = np.abs(variables[1]) > np.abs(variables[0])
        rounded.append(_polish(search, hull.take([index]), transmits, variables))
    return _flip(search, max(rounded, key=lambda pool: pool.value))


def _polish(search: Search, pool: Pool, transmits: Flags, variables: Complexes) -> Pool:
    pool = search.moved(pool, fixed_amplitudes(np.array([~transmits, transmits], float)), phasors(variables))
    if pool.on[0, : search.model.users].any() and pool.on[0, search.model.users :].any():
        search.climb(pool, Leg(20, 1e-4, SOFT))
        search.climb(pool, Leg(20, 1e-4, FIRM))
    return search.climb(pool, search.plan.final)


def _flip(search: Search, best: Pool) -> Pool:
    improved = search.plan.mode_flips > 0
    while improved and not search.deadline.expired:
        improved = False
        coefficients = search.visit(best)
        gradient, transmits = to_complex(search.work.q_gradient), coefficients[0] == 0
        kept = (gradient.conj() * coefficients).real.sum(0)
        offered = np.abs(np.where(transmits, gradient[0], gradient[1]))
        for element in np.argsort(kept - offered)[: search.plan.mode_flips]:
            if offered[element] < 0.5 * kept[element]:
                continue
            flipped = transmits.copy()
            flipped[element] ^= True
            trial = _polish(search, best, flipped, np.where(coefficients == 0, gradient, coefficients))
            if trial.value > best.value + 1e-4 * abs(best.value):
                best, improved = trial, True
                break
    return best
