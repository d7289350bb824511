"""What an element can do, as two steps: a smooth relaxation to race on, and the way back."""

import numpy as np

from starris.arrays import Reals
from starris.fields import Protocol
from starris_service.solver.fast.geometries import fixed_amplitudes, phasors
from starris_service.solver.fast.modes import select_modes
from starris_service.solver.fast.search import Pool, Search


class Elements:
    """Ideal elements, with any split and any two phases. Other kinds override one step or both."""

    def __init__(self, search: Search) -> None:
        self.search = search

    def relax(self, pool: Pool) -> Pool:
        """Moves candidates from the unit sphere to the geometry that this kind races on."""
        return pool

    def realise(self, finalists: Pool) -> Pool:
        """The best candidate that the hardware can take up, from the finalists of the race."""
        return self.search.finish(finalists)


class FixedSplit(Elements):
    """Free phases at given amplitudes."""

    def __init__(self, search: Search, share: Reals) -> None:
        super().__init__(search)
        self.amplitudes = np.sqrt([share, 1 - share])

    def relax(self, pool: Pool) -> Pool:
        return self.search.moved(
            pool, fixed_amplitudes(self.amplitudes), phasors(self.search.variables(pool))
        )


class TwoModes(Elements):
    """Each element reflects fully or transmits fully."""

    def realise(self, finalists: Pool) -> Pool:
        return select_modes(self.search, finalists)


def choose_elements(search: Search) -> Elements:
    problem = search.problem
    if problem.reflection_share is not None:
        return FixedSplit(search, search.wiring.of_controls(problem.reflection_share))
    return TwoModes(search) if problem.protocol is Protocol.MS else Elements(search)
