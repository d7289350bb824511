"""Elements that have one free phase, in one of two modes.

In MS the modes are reflection and transmission. With coupled phases at a fixed split, they are
transmission 90° ahead of reflection and 90° behind.
"""

import numpy as np

from starris.model.arrays import Array, Complexes, Flags, Reals
from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.multipliers import mend_and_polish
from starris_service.solver.fast.engine.plans import FIRM, SOFT, Stage
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.geometries import mixed, phasors
from starris_service.solver.kernels.evaluation.geometry import HULL, TORUS

_ON_HULL = Stage(40, 1e-4, SOFT)
_ON_HULL_AGAIN = Stage(60, 3e-5, FIRM), Stage(60, 3e-5, FIRM**2)
_AFTER_DRIFT = Stage(5, 1e-3, SOFT)
_AS_PROMISED = 0.98
"""The share of a softened score that counts as having reached it."""
_WORTH_A_FLIP = 1e-4  # of the value: a smaller gain may be only the tolerance of the climb
_CLEAR_GAIN = 1.2
"""What the other mode must offer, over an element's worth, to be taken without a trial."""
_WORTH_A_TRIAL = 0.5
"""The same to be tried. It is below 1, since the other elements then adapt."""


class Modes:
    """`directions[:, b, m]` holds element m's two coefficients in mode b, at phase 0."""

    def __init__(self, search: Search, directions: Array) -> None:
        self._search, self._directions = search, directions

    def choose(self, relaxed: Batch) -> Batch:
        """Climbs on the convex hull of the modes, and rounds the few elements left between them."""
        search = self._search
        variables = self._by_mode(search.visit(relaxed).coefficients)
        hull = search.moved(relaxed, mixed(HULL, self._directions), variables)
        best = self._rounded(search.climb(hull, _ON_HULL))
        # Modes that suit a softened null may leave too few elements to make the true one.
        for stage in _ON_HULL_AGAIN:
            if best.value >= _AS_PROMISED * hull.score or search.deadline.expired:
                break
            best = best_of(best, self._rounded(search.climb(hull, stage)))
        return best

    def keep(self, warm: Batch) -> Batch:
        """Leaves each element in the mode that it is nearest to."""
        return self._climb_in_modes(warm, *self._nearest(warm))

    def track(self, warm: Batch) -> Batch:
        """For a channel that has drifted: changes at once every mode that the gradient speaks against."""
        kept = self._search.climb(self._in_modes(warm, *self._nearest(warm)), _AFTER_DRIFT)
        second, variables, worth, offered = self._offers(kept)
        changed = self._climb_in_modes(kept, second ^ (offered > _CLEAR_GAIN * worth), variables)
        # The changes may have taken away what a null or a minimum rate needed.
        return changed if changed.value > _AS_PROMISED * kept.score else best_of(changed, self.keep(warm))

    def flip(self, best: Batch) -> Batch:
        """Tries the other mode for the elements that the gradient says are least sure of theirs."""
        search = self._search
        improved = search.plan.mode_flips > 0
        while improved and not search.deadline.expired:
            improved = False
            second, variables, worth, offered = self._offers(best)
            for element in np.argsort(worth - offered)[: search.plan.mode_flips]:
                if offered[element] <= _WORTH_A_TRIAL * worth[element]:
                    continue
                flipped = second.copy()
                flipped[element] ^= True
                trial = self._climb_in_modes(best, flipped, variables)
                if trial.value > best.value + _WORTH_A_FLIP * abs(best.value):
                    best, improved = trial, True
                    break
        return best

    def _offers(self, batch: Batch) -> tuple[Flags, Complexes, Reals, Reals]:
        """A candidate's modes, the best phase in either mode, and to first order
        what each element is worth in its own mode and would be in the other."""
        view = self._search.visit(batch)
        now, gradient = self._by_mode(view.coefficients), self._by_mode(view.gradient)
        second = _prefers_second(now)
        chosen = np.array([~second, second])
        worth, offered = ((gradient.conj() * now).real * chosen).sum(0), (np.abs(gradient) * ~chosen).sum(0)
        return second, np.where(chosen, now, gradient), worth, offered

    def _rounded(self, hull: Batch) -> Batch:
        (variables,) = self._search.variables(hull)
        return self._climb_in_modes(hull, _prefers_second(variables), variables)

    def _nearest(self, batch: Batch) -> tuple[Flags, Complexes]:
        variables = self._by_mode(self._search.visit(batch).coefficients)
        return _prefers_second(variables), variables

    def _by_mode(self, coefficients: Complexes) -> Complexes:
        return (self._directions.conj() * coefficients[:, None]).sum(0)

    def _in_modes(self, batch: Batch, second: Flags, variables: Complexes) -> Batch:
        geometry = mixed(TORUS, self._directions * np.array([~second, second]))
        return self._search.moved(batch, geometry, phasors(variables))

    def _climb_in_modes(self, batch: Batch, second: Flags, variables: Complexes) -> Batch:
        return mend_and_polish(self._search, self._in_modes(batch, second, variables))


def _prefers_second(by_mode: Complexes) -> Flags:
    """For 2×M amounts in each mode, the elements that are nearer to the second."""
    return np.abs(by_mode[1]) > np.abs(by_mode[0])
