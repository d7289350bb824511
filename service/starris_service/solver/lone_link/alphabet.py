"""The states among which a lone link chooses, and what a choice means for each element."""

import functools
from typing import Any

import numpy as np

from starris.model.arrays import Complexes, Integers
from starris.model.fields import Protocol
from starris.model.problem import Problem
from starris.model.single_link import mean_circle
from starris.model.solution import Configuration, surface_fields
from starris.model.states import mode_states, nearest_states, phase_grid, state_index, state_table
from starris_service.solver.wiring import ElementWiring


class Alphabet:
    """K states that all controls share, for a link through `plane`."""

    def __init__(self, problem: Problem, plane: int) -> None:
        self.wiring, self.plane = ElementWiring(problem), plane
        self._states = columns = _states(problem, plane)
        self.values = self._states[plane]
        self.energies = np.abs(self.values) ** 2
        self.has_one_amplitude = bool(self.energies.max() - self.energies.min() < 1e-12)
        """Whether all states pass on the same energy, so that the choice has no effect on CSI error."""
        self.multiplicity, self.fixed_energy = self.wiring.multiplicity, self.wiring.fixed_energy.item(plane)
        self.most_energy = self.fixed_energy + self.multiplicity.sum() * self.energies.max()
        if problem.fixed_elements is not None:
            columns = np.hstack((columns, np.array([problem.fixed_reflection, problem.fixed_transmission])))
        self._fixed_columns = len(self.values) + np.arange(problem.elements)
        polar = surface_fields(columns[None])
        self._names, self._polar = list(polar), np.array(list(polar.values()))
        self._numbers = state_index(problem, columns[None])

    @functools.cached_property
    def circle(self) -> tuple[Any, Any]:
        """The centre and radius that stand for the states while phases are continuous."""
        return mean_circle(self.values)

    def energy(self, states: Integers) -> float:
        """Σ|q|² over all elements, in the link's plane."""
        return self.fixed_energy + self.multiplicity @ self.energies[states]

    def nearest(self, configuration: Configuration) -> Integers:
        """The controls' states that are most like a configuration's longest slot."""
        coefficients = configuration.coefficients[configuration.time_share.argmax()]
        return nearest_states(self._states, self.wiring.of_controls(coefficients))

    def fields(self, states: Integers) -> dict[str, Any]:
        """The surface's fields of a `Configuration`."""
        columns = self.wiring.of_elements(states, self._fixed_columns)
        fields = dict(zip(self._names, self._polar.take(columns, 2), strict=True))
        fields["state_index"] = self._numbers.take(columns, 1)
        return fields


def state_count(problem: Problem) -> int:
    """How many states an alphabet of this problem has, or 0 if its phases are continuous."""
    if problem.state_reflection is not None:
        return problem.state_reflection.shape[-1]
    return (1 + _has_free_modes(problem)) * 2**problem.phase_bits if problem.phase_bits else 0


def has_free_split(problem: Problem) -> bool:
    """Whether amplitudes are continuous. The alphabet then sends all energy the link's way."""
    return bool(problem.phase_bits) and problem.protocol is Protocol.ES and problem.reflection_share is None


def _has_free_modes(problem: Problem) -> bool:
    return problem.protocol is Protocol.MS and problem.reflection_share is None


def _states(problem: Problem, plane: int) -> Complexes:
    """2×K coefficients."""
    if (table := state_table(problem)) is not None:
        return table
    if _has_free_modes(problem):
        return mode_states(problem.phase_bits)
    share = 1 - plane if problem.reflection_share is None else problem.reflection_share[0]
    states = np.ones((2, 2**problem.phase_bits), complex)
    states[plane] = phase_grid(problem.phase_bits)
    return states * np.sqrt([[share], [1 - share]])
