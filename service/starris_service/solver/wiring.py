"""Maps a surface's elements to the controls that a solver is free to set."""

import numpy as np

from starris.arrays import Array, Complexes, Integers
from starris.problem import Problem


class Wiring:
    """Each free element has a control. A fixed element has none: it is part of the direct paths."""

    def __init__(self, problem: Problem) -> None:
        self.is_plain = problem.fixed_elements is None
        self.controls = problem.elements
        if problem.fixed_elements is not None:
            self._free = np.flatnonzero(~problem.fixed_elements)
            self._fixed = np.array([problem.fixed_reflection, problem.fixed_transmission])
            self.controls = len(self._free)

    def reduce(self, direct: Complexes, cascade: Complexes, plane: Integers) -> tuple[Complexes, Complexes]:
        """R direct paths and R×M cascades, through the given planes, as seen from the controls."""
        if self.is_plain:
            return direct, cascade
        return direct + (cascade * self._fixed[plane]).sum(1), cascade[:, self._free]

    def of_controls(self, per_element: Array) -> Array:
        """The entry of each control, from an array whose last axis is the elements."""
        return per_element if self.is_plain else per_element[..., self._free]

    def expand(self, coefficients: Complexes) -> Complexes:
        """S×2×M coefficients of the elements, from those of the controls."""
        if self.is_plain:
            return coefficients
        expanded = np.tile(self._fixed, (len(coefficients), 1, 1))
        expanded[..., self._free] = coefficients
        return expanded
