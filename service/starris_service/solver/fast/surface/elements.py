"""What an element can do, as two steps: a smooth relaxation to race on, and the way back."""

import functools

import numpy as np

from starris.model.arrays import Array, Reals
from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.multipliers import best_realised, mend_and_polish, polish
from starris_service.solver.fast.engine.plans import for_a_frame
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.geometries import diagonal, fixed_amplitudes, mixed, phasors
from starris_service.solver.fast.surface.modes import Modes
from starris_service.solver.kernels.evaluation.geometry import TORUS

_POLISH_REACH = 1.01
"""How much a finalist may still gain on its score in the race."""


class Elements:
    """Ideal elements, with any split and any two phases. Other kinds override some of the steps."""

    is_relaxed = False
    """Whether the race runs on more than the hardware can do, so that its leader may disappoint."""

    def __init__(self, search: Search) -> None:
        self.search = search

    def smoothed(self) -> Search:
        """The search on which this kind's relaxation means what it should."""
        return self.search

    def relax(self, batch: Batch) -> Batch:
        """Moves candidates from the unit sphere to the geometry that this kind races on."""
        return batch

    def realise(self, finalists: Batch) -> Batch:
        """The best candidate that the hardware can take up, from the finalists of the race."""
        if self.search.roles.has_multipliers:
            return best_realised(
                self.search, finalists, functools.partial(polish, self.search), _POLISH_REACH
            )
        return self.search.climb(finalists, self.search.plan.final._replace(survivors=1), keep=0)

    def resume(self, warm: Batch) -> Batch:
        """The same from one candidate whose surface variables are a previous answer's coefficients."""
        search, start = self.search, self.relax(warm)
        if not search.options.fresh_starts:
            return mend_and_polish(search, start, for_a_frame(search.plan.final))
        # Softening its nulls helps an answer to another channel, and can only harm one to this.
        as_it_is = polish(search, start.repeated())
        return best_of(mend_and_polish(search, start), as_it_is)

    def adapt(self, batch: Batch) -> Batch:
        """The same from one candidate that was realised, and has had its links changed since."""
        return polish(self.search, batch)


class FixedSplit(Elements):
    """Free phases at given amplitudes."""

    def __init__(self, search: Search, amplitudes: Reals) -> None:
        super().__init__(search)
        self._geometry = fixed_amplitudes(amplitudes)

    def relax(self, batch: Batch) -> Batch:
        return self.search.moved(batch, self._geometry, phasors(self.search.variables(batch)))


class CoupledPhases(Elements):
    """Re(q[0] conj(q[1])) = 0 at any split, which is to say that q[1] ± q[0] are free unit phasors."""

    _MATRIX = np.array([[0.5, -0.5], [0.5, 0.5]])

    def relax(self, batch: Batch) -> Batch:
        geometry = mixed(TORUS, self._MATRIX[:, :, None] * np.ones(self.search.wiring.controls))
        return self.search.moved(batch, geometry, phasors(self._MATRIX.T @ self.search.variables(batch)))


class TwoModes(Elements):
    """One free phase in one of two modes, raced as the wider kind `outer`. See `Modes`."""

    is_relaxed = True

    def __init__(self, outer: Elements, directions: Array) -> None:
        super().__init__(outer.search)
        self._outer, self._modes = outer, Modes(outer.search, directions)

    def relax(self, batch: Batch) -> Batch:
        return self._outer.relax(batch)

    def realise(self, finalists: Batch) -> Batch:
        return self._modes.flip(best_realised(self.search, finalists, self._modes.choose))

    def adapt(self, batch: Batch) -> Batch:
        return self._modes.flip(self._modes.keep(batch))

    def resume(self, warm: Batch) -> Batch:
        modes = self._modes
        return modes.flip(modes.keep(warm)) if self.search.options.fresh_starts else modes.track(warm)


def continuous_elements(search: Search) -> Elements:
    """The kind that the problem would have without phase bits or a state table."""
    problem, amplitudes = search.problem, search.wiring.amplitudes
    coupled = problem.coupled_phases and problem.protocol == "ES"
    if amplitudes is not None:
        split = FixedSplit(search, amplitudes)
        quadrature = amplitudes[:, None] * np.array([[1, 1], [1j, -1j]])[:, :, None]
        return TwoModes(split, quadrature) if coupled else split
    if problem.protocol == "MS":
        return TwoModes(Elements(search), diagonal(np.ones((2, search.wiring.controls))))
    return CoupledPhases(search) if coupled else Elements(search)
