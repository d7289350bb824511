"""Maps a surface's elements to the controls that a solver is free to set."""

import functools

import numpy as np

from starris.model.arrays import Array, Complexes, Integers, Reals
from starris.model.problem import Problem, active_indices, is_dispersive
from starris.model.states import band_coefficients
from starris.model.surface import wire_groups
from starris_service.solver.outcome import Slots


class ElementWiring:
    """A group of elements shares one control. A fixed element has none: it joins the direct paths."""

    def __init__(self, problem: Problem) -> None:
        self.is_plain = problem.fixed_elements is None and problem.group is None
        self.controls = problem.elements
        if not self.is_plain:
            group = np.arange(problem.elements) if problem.group is None else problem.group
            self._free, self._first, self._control = wire_groups(group, problem.fixed_elements)
            self._fixed = np.zeros((2, problem.elements), complex)
            if problem.fixed_elements is not None:
                self._fixed[:] = np.array([problem.fixed_reflection, problem.fixed_transmission])
            self._states = (
                np.full(problem.elements, -1) if problem.fixed_state is None else problem.fixed_state
            )
            self._across_band = self._fixed
            if is_dispersive(problem):
                across = band_coefficients(problem, self._fixed[None], self._states[None])
                self._across_band = across[0, active_indices(problem)]
            self.controls = len(self._first)
        self.amplitudes: Reals | None = None
        """The controls' 2×M amplitudes, if the problem fixes its split."""
        if (share := problem.reflection_share) is not None:
            self.amplitudes = np.ascontiguousarray(self.of_controls(np.sqrt([share, 1 - share])))

    @property
    def multiplicity(self) -> Reals:
        """How many elements each control drives."""
        return np.ones(self.controls) if self.is_plain else np.bincount(self._control).astype(float)

    @property
    def fixed_energy(self) -> Reals:
        """Σ|q|² over the fixed elements, in each plane; F×2 for a dispersive surface."""
        return np.zeros(2) if self.is_plain else (np.abs(self._across_band) ** 2).sum(-1)

    def reduce(self, direct: Complexes, cascade: Complexes, plane: Array) -> tuple[Complexes, Complexes]:
        """…×R direct paths and …×R×M cascades, through the given planes, as seen from the controls."""
        order = np.argsort(self._control, kind="stable")
        starts = np.searchsorted(self._control[order], np.arange(self.controls))
        summed = np.add.reduceat(cascade[..., self._free[order]], starts, axis=-1)
        return direct + (cascade * self._across_band[..., plane, :]).sum(-1), summed

    @functools.cached_property
    def representatives(self) -> Integers:
        """One element of each control."""
        return np.arange(self.controls) if self.is_plain else self._first

    def of_controls(self, per_element: Array) -> Array:
        """The entry of each control, from an array whose last axis is the elements."""
        return per_element if self.is_plain else per_element[..., self._first]

    def of_elements(self, per_control: Integers, if_fixed: Integers) -> Integers:
        """For each element, the entry of its control, or its own in `if_fixed` if it has none."""
        if self.is_plain:
            return per_control
        per_element = if_fixed.copy()
        per_element[self._free] = per_control[self._control]
        return per_element

    def expand(self, slots: Slots) -> Slots:
        """The elements' coefficients and states, from those of the controls. One in no state has -1."""
        if self.is_plain:
            return slots
        coefficients, states = np.tile(self._fixed, (len(slots.coefficients), 1, 1)), None
        coefficients[..., self._free] = slots.coefficients[..., self._control]
        if slots.states is not None:
            states = np.tile(self._states, (len(slots.states), 1))
            states[:, self._free] = slots.states[:, self._control]
        return slots._replace(coefficients=coefficients, states=states)
