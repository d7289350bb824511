"""The kinds of discrete element: a measured table, or phases on a grid."""

import functools

import numpy as np

from starris.model.arrays import Complexes, Integers
from starris.model.fields import Protocol
from starris.model.problem import Problem, active_indices, is_dispersive
from starris.model.single_link import DIRECTIONS, band_states, mean_circle, strongest_states
from starris.model.states import band_table
from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.geometries import (
    diagonal,
    fixed_phases,
    mixed,
    phasors,
)
from starris_service.solver.fast.model.layers import flattened
from starris_service.solver.fast.model.link_paths import LinkPaths
from starris_service.solver.fast.surface import alphabets
from starris_service.solver.fast.surface.alphabets import States
from starris_service.solver.fast.surface.discrete import Discrete
from starris_service.solver.fast.surface.elements import Elements, continuous_elements
from starris_service.solver.kernels.evaluation.geometry import SPHERE, TORUS
from starris_service.solver.kernels.evaluation.structures import Geometry

_MOST_SWEPT = 2**20
"""Of states × elements. A sweep cannot be interrupted, and with so many it gains next to nothing."""
_TURNS, _COARSE = DIRECTIONS[::4] / DIRECTIONS[0], 64
"""Common phases at which to round a surface of up to so many controls. On a larger one all end alike."""
_FEW_STATES, _FAR = 16, 1e3
"""Up to the first, all states are tried in each direction. With more, the one that goes farthest is found
as the nearest to a point that is the second away."""
_OFF_AXIS = 1e-2
"""Added to a split, which at exactly 0 would have no gradient."""
_SPLIT_PATIENCE = 8
"""Where the split will mend the nulls afterwards, a search has this many times less patience."""


class Table(Discrete):
    """Races on circles that offer, on average over directions, what the states do.

    For ±1 that is a radius of 2/π. A varactor's states cover half a turn, so its circle is off centre.
    """

    def __init__(self, search: Search, states: States, band: Complexes | None = None) -> None:
        super().__init__(search, states, band=band)
        self._smoothed = search
        if len(self.band) > 1:
            self._smoothed = search.changed(paths=flattened(search.model, self.band, states.values))
        self._centre, self._geometry = _circles(
            states.values.astype(complex).tobytes(), search.wiring.controls
        )

    @classmethod
    def measured(cls, search: Search, table: Complexes) -> "Table":
        """For F×2×K or 1×2×K states. The race goes by the subcarrier on which they differ most."""
        reference = table[table.var(2).sum(1).argmax() if len(table) > 1 else 0]
        return cls(search, alphabets.table_states(np.ascontiguousarray(reference)), table)

    def smoothed(self) -> Search:
        return self._smoothed

    def relax(self, batch: Batch) -> Batch:
        variables, on_torus = self.search.variables(batch), self._geometry.shape == TORUS
        return self.search.moved(batch, self._geometry, phasors(variables) if on_torus else variables)

    def round(self, relaxed: Batch) -> Integers:
        """The state that goes farthest in the direction that the race chose, not the nearest."""
        search, coefficients = self.search, self.search.visit(relaxed).coefficients
        too_long = self.states.values.shape[1] * coefficients.shape[1] > _MOST_SWEPT
        if not relaxed.has_one_link() or too_long or search.deadline.expired:
            return self._farthest(coefficients - self._centre)
        if search.model.subcarriers > 1:
            return self._across_band(relaxed)
        paths = LinkPaths(search.model, int(relaxed.on.argmax()))
        return self.strongest(paths, paths.channel(coefficients).conj() + 1e-100)

    def resume(self, warm: Batch) -> Batch:
        """A lone link is aligned afresh: once its direct path has turned away, all elements must move."""
        kept = super().resume(warm)
        if not kept.has_one_link() or self.search.deadline.expired:
            return kept
        return best_of(kept, self.descend(kept, self.round(kept), 0))

    def _farthest(self, directions: Complexes) -> Integers:
        if self.states.values.shape[1] <= _FEW_STATES:
            return (directions.T @ self.states.values.conj()).real.argmax(1)
        return self.states.nearest(_FAR * directions / (np.abs(directions).max(0) + 1e-100))

    def _across_band(self, relaxed: Batch) -> Integers:
        """For one link, at the powers that the race gave it."""
        search, link = self.smoothed(), int(relaxed.on[0].any(0).argmax())
        paths, view = LinkPaths(search.model, link), search.visit(relaxed)
        band, values = paths.band(view.power[:, link]), self.states.values[paths.plane]
        starts = [view.coefficients[paths.plane]]
        if search.wiring.controls <= _COARSE:
            starts += [values[self._farthest((view.coefficients - self._centre) * turn)] for turn in _TURNS]
        return band_states(band, values, np.array(starts), lambda: search.deadline.expired)

    def strongest(self, paths: LinkPaths, beam: Complexes) -> Integers:
        """The exact best states for one link whose filter is held."""
        return strongest_states(*paths.through(beam), self.states.values[paths.plane])


@functools.lru_cache(maxsize=16)
def _circles(states: bytes, controls: int) -> tuple[Complexes, Geometry]:
    """The 2×1 centres of the circles that stand for 2×K states, and their geometry."""
    values = np.frombuffer(states, complex).reshape(2, -1)
    centres, radius = mean_circle(values)
    centre = centres[:, None]
    planes_compete = radius.all() and not values.all()
    shape = SPHERE if planes_compete else TORUS
    return centre, mixed(shape, diagonal(radius[:, None] * np.ones(controls)), centre)


class PhasePairs(Discrete):
    """ES with phase bits: discrete phases, at amplitudes that are given or else continuous."""

    def __init__(self, search: Search) -> None:
        problem, self._given = search.problem, search.wiring.amplitudes
        coupled = problem.coupled_phases and problem.protocol is Protocol.ES
        super().__init__(search, alphabets.pair_grid(problem.phase_bits, coupled), self._given)
        self._outer, self._is_real = (
            continuous_elements(search),
            self._given is None and problem.phase_bits == 1,
        )
        if self._is_real:  # q lies on a circle, exactly, so the race has left little for restarts to find
            self.restart_factor = 1

    def relax(self, batch: Batch) -> Batch:
        if self._is_real:
            signs = fixed_phases(np.ones((2, self.search.wiring.controls), complex))
            return self.search.moved(batch, signs, self.search.variables(batch).real + _OFF_AXIS)
        return self._outer.relax(batch)

    def descend(self, batch: Batch, states: Integers, patience: int | None = None) -> Batch:
        if self._given is not None:
            return super().descend(batch, states, patience)
        search = self.search
        amplitude = np.abs(search.visit(batch).coefficients)
        amplitude /= np.linalg.norm(amplitude, axis=0)
        self._alphabet = self._alphabet.replace(amplitude=amplitude)
        reached = super().descend(batch, states, patience or search.plan.patience // _SPLIT_PATIENCE)
        # The split is continuous, and restores the nulls that rounding the phases broke.
        phases = self.states.values[:, self._tabu.best]
        split = search.moved(batch.take([0]), fixed_phases(phases), amplitude + _OFF_AXIS)
        return best_of(reached, self._polished(search.race(split)))


def active_table(problem: Problem) -> Complexes:
    """The measured states on the active subcarriers, F×2×K; or 1×2×K if they are the same on all."""
    return band_table(problem)[active_indices(problem) if is_dispersive(problem) else [0]]


def choose_elements(search: Search) -> Elements:
    """The kind of element that an ES or MS problem has."""
    problem = search.problem
    if not search.wiring.controls:
        return Elements(search)
    if problem.state_reflection is not None:
        return Table.measured(search, active_table(problem))
    if not problem.phase_bits:
        return continuous_elements(search)
    if problem.protocol is Protocol.MS and problem.reflection_share is None:
        return Table(search, alphabets.mode_grid(problem.phase_bits))
    return PhasePairs(search)
