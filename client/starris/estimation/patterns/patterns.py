"""A sequence of surface configurations, and what can be learnt from sounding through it."""

import functools
from typing import Any

import numpy as np

from starris.backports import Self
from starris.estimation.patterns.design import Design
from starris.model import limits
from starris.model.arrays import Array, Complexes, Flags, Integers
from starris.model.errors import InvalidInputError, unknown_name
from starris.model.fields import TABLE_COLUMNS
from starris.model.problem import Problem, is_dispersive
from starris.model.schema import Field, as_numbers, check_field, check_shape
from starris.model.states import band_table, state_index, state_table
from starris.model.surface import FIELD_NAMES, wire_groups

NARROWBAND_NAMES = FIELD_NAMES | {"protocol"}
SURFACE_NAMES = NARROWBAND_NAMES | {"subcarriers", "active_subcarriers"}
"""The fields that describe a surface."""

_SAME = 1e-6
"""Coefficients this close are one state, even if they were kept in single precision."""
_NARROW = 2
"""Random patterns' variance over a set's, from which it is no accident of the draw."""


class Patterns:
    """T configurations of a surface, described by the surface fields of a problem.

    Elements that are fixed, or that a plane never reaches, are estimated as part of the direct
    path. A group is estimated as a whole, and its cascade is spread evenly over its elements.
    """

    state_index: Integers | None
    """T×M, on a discrete surface."""

    def __init__(self, coefficients: Any, **surface: Any) -> None:
        field = Field(complex, ("T", "planes", "M"))
        checked = check_field("patterns", field, coefficients, {"planes": 2})
        described = describe_surface(checked.shape[2], surface)
        is_discrete = described.phase_bits or described.state_reflection is not None
        self._hold(described, state_index(described, checked) if is_discrete else None, checked)

    @classmethod
    def from_states(cls, states: Any, **surface: Any) -> Self:
        """From T×M rows of the state table that `surface` holds."""
        states = check_states("states", states)
        described = describe_surface(states.shape[1], surface)
        if (table := state_table(described)) is None:
            raise InvalidInputError("state_reflection", "is required, to say what the states do")
        check_range("states", states, table)
        return cls._unchecked(described, states, None)

    @classmethod
    def _unchecked(cls, surface: Problem, states: Integers | None, coefficients: Complexes | None) -> Self:
        patterns = cls.__new__(cls)
        patterns._hold(surface, states, coefficients)
        return patterns

    def _hold(self, surface: Problem, states: Integers | None, coefficients: Complexes | None) -> None:
        self._surface, self.state_index, self._given = surface, states, coefficients
        self._formed = coefficients
        self._count = len(np.asarray(states) if coefficients is None else coefficients)
        self._planes: dict[tuple[int, int | None], Plane] = {}

    @property
    def coefficients(self) -> Complexes:
        """T×2×M. Formed on first use, since 4,096 patterns of 4,096 states would take 512 MiB."""
        if self._formed is None:
            self._formed = coefficients_at(self, slice(None))
            self._formed.setflags(write=False)
        return self._formed

    @functools.cached_property
    def _are_planes_alike(self) -> bool:
        """Whether both planes see the same patterns, as under ES they usually do."""
        surface = self._surface
        if self._given is None or is_dispersive(surface) or np.diff(adjustable(surface), axis=0).any():
            return False
        return np.array_equal(self._given[:, 0], self._given[:, 1])

    def __len__(self) -> int:
        return self._count

    def design(self, plane: int, subcarrier: int | None = None) -> "Plane":
        """Raises `UnidentifiableError` if the patterns do not determine this plane's channels.

        A dispersive surface has a design for each subcarrier.
        """
        if (plane, subcarrier) not in self._planes:
            self._planes[plane, subcarrier] = Plane(self._surface, self._seen(plane, subcarrier), plane)
        return self._planes[plane, subcarrier]

    def _seen(self, plane: int, subcarrier: int | None) -> Complexes:
        if self._given is not None and subcarrier is None:
            return self._given[:, plane]
        states = np.asarray(self.state_index)
        seen = band_table(self._surface)[subcarrier or 0, plane][states]
        return seen if self._given is None else np.where(states < 0, self._given[:, plane], seen)


class Plane(Design):
    """The design of one plane, and which elements each of its controls drives."""

    def __init__(self, surface: Problem, seen: Complexes, plane: int) -> None:
        self._free, first, self._control = controls(surface, ~adjustable(surface)[plane])
        self._elements = surface.elements
        followers = self._free != first[self._control]
        if (np.abs(seen[:, self._free[followers]] - seen[:, first[self._control[followers]]]) > _SAME).any():
            raise InvalidInputError("patterns", "they set elements of one group to different states")
        self.energy = float(np.vdot(seen, seen).real) / len(seen)
        """The mean of Σ|q|², by which a problem multiplies a cascade's error variance."""
        super().__init__(moved := seen.take(first, 1), ("reflection", "transmission")[plane])
        self.reach = self._reach(moved, float((np.abs(seen).max(0) ** 2).sum()))
        """If these patterns stay near one another, the error far from them over that near them. Else 1."""

    def _reach(self, moved: Complexes, peak_energy: float) -> float:
        """Far patterns take each control to either end of its range, with equal chances."""
        changes = moved - moved[0]
        half = changes[np.abs(changes).argmax(0), np.arange(self.controls)] / 2
        far, near = float(np.vdot(half, half).real), self.strengths.sum() / self.count
        if far * self.energy <= _NARROW * near * peak_energy:
            return 1.0
        to_centre = (moved[0] + half - self.mean) @ self.paths(np.eye(self.controls, dtype=complex))
        offset = np.vdot(to_centre, to_centre).real / (1 / self.strengths).mean()
        return float((far + offset) / near)

    def cascades(self, paths: Complexes) -> Complexes:
        """The G×… paths through the controls, spread over M×… elements."""
        spread = np.zeros((self._elements, *paths.shape[1:]), complex)
        spread[self._free] = (paths.T / np.bincount(self._control)).T[self._control]
        return spread


def check_states(name: str, states: Any) -> Array:
    """T×M state indices, read-only. Their range is checked in bulk, as there may be millions."""
    array = as_numbers(name, states)
    check_shape(name, Field(int, ("T", "M")), array.shape, {})
    values = np.unique(array) if array.dtype.kind in "fc" else [array.min(initial=0), array.max(initial=0)]
    for value in values:
        if check_field(name, Field(int, high=limits.MAX_STATES - 1), value, {}) < 0:
            raise InvalidInputError(name, f"must not be negative, got {value:g}; count states from 0")
    checked = array.real.astype(np.int64)
    checked.setflags(write=False)
    return checked


def check_range(name: str, states: Integers, table: Complexes) -> None:
    if (last := states.max(initial=0)) >= table.shape[1]:
        cause = f"the surface's states are 0 to {table.shape[1] - 1}, got {last}; count states from 0"
        raise InvalidInputError(name, f"{cause}, and give a state table or phase_bits for more than two")


def surface_of(patterns: Patterns) -> Problem:
    return patterns._surface


def designs_for(patterns: Patterns, planes: Integers) -> Integers:
    """The plane whose design serves each of these. Links that share one are fitted in one pass."""
    return 0 * planes if patterns._are_planes_alike else planes


def coefficients_at(patterns: Patterns, rows: Integers | slice) -> Complexes:
    """`patterns.coefficients[rows]`, without forming the others."""
    if patterns._given is not None:
        return patterns._given[rows]
    table = np.asarray(state_table(patterns._surface))
    return np.stack([plane[np.asarray(patterns.state_index)[rows]] for plane in table], 1)


def describe_surface(elements: int, fields: dict[str, Any]) -> Problem:
    """A problem with no channel to speak of, which checks and completes the surface's fields."""
    for name in fields.keys() - SURFACE_NAMES:
        raise unknown_name(name, SURFACE_NAMES)
    count = check_field("elements", Field(int, low=1, high=limits.MAX_ELEMENTS), elements, {})
    channel: dict[str, Any] = {"dl_cascade": np.zeros((1, count, 1))}
    fields = {name: value for name, value in fields.items() if value is not None}
    for name in fields.keys() & TABLE_COLUMNS:
        if len(shape := as_numbers(name, fields[name]).shape) == 2 and min(shape) > 1:
            fields.setdefault("subcarriers", shape[0])
    if "subcarriers" in fields:
        channel = {"dl_cascade": np.zeros((1, 1, count, 1)), "taps": 1}
    return Problem(side=[0], **channel, bs_power_w=1, dl_noise_w=1, **fields)


def adjustable(surface: Problem) -> Flags:
    """2×M: the coefficients that can change at all."""
    can = np.ones((2, surface.elements), bool)
    if (table := state_table(surface)) is not None:
        can &= (table != table[:, :1]).any(1, keepdims=True)
    if surface.reflection_share is not None:
        can &= np.array([surface.reflection_share > 0, surface.reflection_share < 1])
    return can if surface.fixed_elements is None else can & ~surface.fixed_elements


def controls(surface: Problem, fixed: Flags | None) -> tuple[Integers, Integers, Integers]:
    """`wire_groups`, where a surface without groups has one for each element."""
    return wire_groups(np.arange(surface.elements) if surface.group is None else surface.group, fixed)
