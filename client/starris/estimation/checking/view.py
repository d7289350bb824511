"""What one receiver's readings show of each element, before anything is assumed of the panel."""

from typing import NamedTuple

import numpy as np

from starris.estimation.patterns.patterns import Patterns, controls, surface_of
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.problem import is_dispersive
from starris.model.states import state_table


class Field(NamedTuple):
    """The path through each element, at one antenna and frequency or in one mix of them."""

    paths: Complexes
    """M, or a grid of them."""
    noise: Reals
    """2×2: the covariance of a path's error, in its real and imaginary parts."""

    @property
    def variance(self) -> float:
        return float(self.noise.trace())

    def spread(self, free: Integers, control: Integers, elements: int) -> "Field":
        """From the paths through the controls to those through the `free` elements that each drives."""
        paths, sizes = np.zeros(elements, complex), np.bincount(control)
        paths[free] = (self.paths / sizes)[control]
        return Field(paths, self.noise / sizes.mean() ** 2)


class Table(NamedTuple):
    """A reading is `centre + Σ paths · values[state]`, for the paths of a view's first field.

    The `values` have a mean of 0, since what all states share cannot be told from the direct path.
    """

    values: Complexes
    """K."""
    variance: float
    """Of each value."""
    centre: complex
    centre_variance: float
    sum_variance: float
    """Of the sum of the paths."""
    covered: complex | None = None
    """The reading with the panel covered, if that was measured."""
    covered_variance: float = 0.0


class View(NamedTuple):
    fields: list[Field]
    """The strongest first."""
    table: Table | None
    """None if the readings cannot show what the states are."""
    has_phase: bool
    """Without it, the fields and the table fit as well when conjugated."""


def tried_table(patterns: Patterns) -> Complexes | None:
    """The surface's 2×K table, if the patterns use all of its states, and those are alike across the band."""
    surface, states = surface_of(patterns), patterns.state_index
    if (table := state_table(surface)) is None or states is None or is_dispersive(surface):
        return None
    moved = states[:, controls(surface, surface.fixed_elements)[1]]
    return table if np.bincount(moved.ravel(), minlength=table.shape[1]).all() else None


def by_state(states: Integers, paths: Complexes, count: int) -> Complexes:
    """T×K: under each of T×M patterns, the sum of the paths through the elements in each state."""
    return np.column_stack([(states == state) @ paths for state in range(count)])


def bends(values: Complexes) -> Complexes:
    """K×(K − 2): the ways in which a table can change, other than by a shift or a common factor."""
    return np.linalg.qr(np.column_stack((np.ones(len(values)), values)), "complete")[0][:, 2:]
