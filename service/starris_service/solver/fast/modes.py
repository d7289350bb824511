"""Elements that have one free phase, in one of two modes.

In MS the modes are reflection and transmission. With coupled phases at a fixed split, they are
transmission 90° ahead of reflection and 90° behind.
"""

import numpy as np

from starris.arrays import Array, Complexes, Flags
from starris_service.solver.fast.geometries import mixed, phasors, to_complex
from starris_service.solver.fast.min_rates import settle
from starris_service.solver.fast.plans import SOFT
from starris_service.solver.fast.pool import Pool
from starris_service.solver.fast.search import Search
from starris_service.solver.kernels.climb import Leg
from starris_service.solver.kernels.geometry import HULL, TORUS


class Modes:
    """`directions[:, b, m]` holds element m's two coefficients in mode b, at phase 0."""

    def __init__(self, search: Search, directions: Array) -> None:
        self._search, self._directions = search, directions

    def choose(self, relaxed: Pool) -> Pool:
        """Climbs on the convex hull of the modes, and rounds the few elements left between them."""
        search = self._search
        hull = search.moved(relaxed, mixed(HULL, self._directions), self._by_mode(search.visit(relaxed)))
        search.climb(hull, Leg(40, 1e-4, SOFT))
        (variables,) = search.variables(hull)
        return self._polish(hull, np.abs(variables[1]) > np.abs(variables[0]), variables)

    def keep(self, pool: Pool) -> Pool:
        """Leaves each element in the mode that it is nearest to."""
        variables = self._by_mode(self._search.visit(pool))
        return self._polish(pool, np.abs(variables[1]) > np.abs(variables[0]), variables)

    def flip(self, best: Pool) -> Pool:
        """Tries the other mode for the elements that the gradient says are least settled."""
        search = self._search
        improved = search.plan.mode_flips > 0
        while improved and not search.deadline.expired:
            improved = False
            now = self._by_mode(search.visit(best))
            gradient, second = (
                self._by_mode(to_complex(search.work.q_gradient)),
                np.abs(now[1]) > np.abs(now[0]),
            )
            chosen = np.array([~second, second])
            kept, offered = (
                ((gradient.conj() * now).real * chosen).sum(0),
                (np.abs(gradient) * ~chosen).sum(0),
            )
            for element in np.argsort(kept - offered)[: search.plan.mode_flips]:
                if offered[element] <= 0.5 * kept[element]:
                    continue
                flipped = second.copy()
                flipped[element] ^= True
                trial = self._polish(best, flipped, np.where(chosen, now, gradient))
                if trial.value > best.value + 1e-4 * abs(best.value):
                    best, improved = trial, True
                    break
        return best

    def _by_mode(self, coefficients: Complexes) -> Complexes:
        return (self._directions.conj() * coefficients[:, None]).sum(0)

    def _in_modes(self, pool: Pool, second: Flags, variables: Complexes) -> Pool:
        geometry = mixed(TORUS, self._directions * np.array([~second, second]))
        return self._search.moved(pool, geometry, phasors(variables))

    def _polish(self, pool: Pool, second: Flags, variables: Complexes) -> Pool:
        return settle(self._search, self._search.mend_nulls(self._in_modes(pool, second, variables)))
