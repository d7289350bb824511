"""The surface as a measurement shows it: its groups, its held elements, and what must be assumed."""

import hashlib
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from starris.estimation.patterns.patterns import (
    NARROWBAND_NAMES,
    SURFACE_NAMES,
    Patterns,
    check_range,
    check_states,
    coefficients_at,
    controls,
    describe_surface,
    surface_of,
)
from starris.files.measurements import PATTERN_FIELDS
from starris.model.arrays import Complexes, Flags, Integers
from starris.model.errors import InvalidInputError, unknown_name
from starris.model.fields import TABLE_COLUMNS, Protocol
from starris.model.problem import Problem
from starris.model.schema import Field, check_field
from starris.model.states import mode_states, phase_grid, state_index, state_table

_FIXED = ("fixed_state", "fixed_elements", "fixed_reflection", "fixed_transmission")
_CHUNK = 256
"""Patterns expanded to coefficients at a time."""
_FEW_VALUES = 16
"""Coefficients that take no more values than this probably come from a surface with states."""
_LOUDEST = 1.01
"""The magnitude of a passive element's coefficient, with room for rounding."""


class MovedControls(NamedTuple):
    """The controls that a set of patterns moved."""

    free: Integers
    first: Integers
    control: Integers
    fields: dict[str, Any]
    """`group` and the fixed elements, for a problem. None removes a field."""


@dataclass(frozen=True, eq=False)
class ObservedPatterns:
    patterns: Patterns
    surface: dict[str, Any]
    """The surface's fields, with what was found or assumed. None removes a field."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


_IN_USE: "weakref.WeakValueDictionary[bytes, ObservedPatterns]" = weakref.WeakValueDictionary()


def observe_patterns(values: Mapping[str, Any]) -> ObservedPatterns:
    """Elements that always move together become a group, and those that never move are held.

    Measurements with the same patterns get the same object, and so share its factorisations,
    for as long as anything holds on to it.
    """
    given = {name: values[name] for name in sorted(values.keys() & {*PATTERN_FIELDS, *SURFACE_NAMES, "side"})}
    digest = hashlib.blake2b()
    for name, value in given.items():
        array = np.ascontiguousarray(value)
        digest.update(f"{name} {array.dtype} {array.shape}".encode())
        digest.update(array.data)
    if (observed := _IN_USE.get(digest.digest())) is None:
        observed = _IN_USE[digest.digest()] = _observe(given)
    return observed


def coefficients_in(values: Mapping[str, Any]) -> Complexes:
    """T×2×M, from `pattern_reflection` and `pattern_transmission`, of which one may be left out."""
    sizes: dict[str, int] = {}
    names = list(PATTERN_FIELDS)[1:]
    planes = {
        name: check_field(name, PATTERN_FIELDS[name], values[name], sizes) for name in names if name in values
    }
    for name, plane in planes.items():
        if (peak := np.abs(plane).max()) > _LOUDEST:
            cause = f"reaches a magnitude of {peak:.4g}; give coefficients, such as exp(1j * phase), up to 1"
            raise InvalidInputError(name, cause)
    return np.stack([planes.get(name, np.zeros((sizes["T"], sizes["M"]))) for name in names], 1)


class SwitchedSurface(NamedTuple):
    """A surface with a table of states, as one receiver sees it."""

    surface: Problem
    side: int
    values: Complexes
    """What each state sends to that side."""


def usual_side(fields: Mapping[str, Any]) -> int:
    """Where a lone receiver stands: in front of the surface, unless that only transmits."""
    reflection, transmission = (bool(np.any(fields.get(name))) for name in TABLE_COLUMNS)
    return int(transmission and not reflection)


def with_table(fields: Mapping[str, Any], side: int) -> dict[str, Any]:
    """The fields with a state table, in which state k of `phase_bits` (by default 1) is k steps of phase.

    Power cannot tell what two states are: any other pair is the same surface with other channels.
    """
    given = {name: value for name, value in fields.items() if value is not None}
    if given.keys().isdisjoint(TABLE_COLUMNS):
        bits = describe(1, {"phase_bits": given.pop("phase_bits", 1)}).phase_bits
        given[TABLE_COLUMNS[side]] = phase_grid(bits or 1)
    return given


def describe(elements: int, fields: Mapping[str, Any]) -> Problem:
    """The narrowband surface that a problem's fields describe."""
    return describe_surface(elements, {name: fields[name] for name in fields.keys() & NARROWBAND_NAMES})


def switched_surface(elements: int, side: int | None, fields: Mapping[str, Any]) -> SwitchedSurface:
    """From the keywords of a search or a follower by power, checked."""
    for name in sorted(fields.keys() - NARROWBAND_NAMES):
        raise unknown_name(name, NARROWBAND_NAMES)
    side = check_field("side", Field(int, low=0, high=1), usual_side(fields) if side is None else side, {})
    surface = describe(elements, with_table(fields, side))
    values = np.asarray(state_table(surface))[side]
    if (values == values[0]).all():
        raise InvalidInputError("side", f"the table's states are all alike on side {side}")
    return SwitchedSurface(surface, side, values)


def only_side(sides: Any, is_split: bool = False) -> int:
    """The side of all users, on which states can be taken for steps of phase."""
    if len(sides := np.unique(sides)) > 1 or is_split:
        raise InvalidInputError(TABLE_COLUMNS[0], "is required, to say what a state does on each side")
    return int(sides[0] == 1)


def moved_controls(surface: Problem, coefficients: Complexes) -> MovedControls:
    """Elements that always moved together become a group, and those that never moved are held."""
    held: Flags = (coefficients == coefficients[0]).all((0, 1))
    resting = coefficients[0]
    if surface.fixed_elements is not None:
        stuck = np.array([surface.fixed_reflection, surface.fixed_transmission])
        held, resting = held | surface.fixed_elements, np.where(surface.fixed_elements, stuck, resting)
    labels: dict[bytes, int] = {}
    histories = np.ascontiguousarray(coefficients.transpose(2, 0, 1)) + 0.0  # -0.0 becomes 0.0
    group = np.array([labels.setdefault(history.tobytes(), len(labels)) for history in histories])
    free, first, control = controls(surface, surface.fixed_elements)
    if (group[free] != group[first[control]]).any():
        raise InvalidInputError("patterns", "they set elements of one group to different states")

    free, first, control = controls(surface.replace(group=group), held)
    fields: dict[str, Any] = {"group": group if len(first) < len(free) else None} | dict.fromkeys(_FIXED)
    states = None if state_table(surface) is None else state_index(surface, resting[None])[0]
    if held.any() and states is not None and (states[held] >= 0).all():
        fields["fixed_state"] = np.where(held, states, -1)
    elif held.any():
        fields |= {"fixed_elements": held, "fixed_reflection": resting[0], "fixed_transmission": resting[1]}
    return MovedControls(free, first, control, fields)


def _observe(given: Mapping[str, Any]) -> ObservedPatterns:
    surface, notes, warnings = {name: given[name] for name in given.keys() & SURFACE_NAMES}, [], []
    build: Callable[..., Patterns]
    rows, build = given.get("pattern_states"), Patterns.from_states
    if rows is None:
        rows, build = coefficients_in(given), Patterns
    else:
        rows = check_states("pattern_states", rows)
        if rows.min() == 1 and (last := int(rows.max())) > 1 and last.bit_count() == 1:
            warnings.append(f"pattern_states run from 1 to {last}, and are read as counting from 0.")
        described = describe_surface(rows.shape[1], surface)
        is_one_sided = described.phase_bits and described.protocol is not Protocol.ES
        if not is_one_sided and described.state_reflection is None:
            surface = with_table(surface, only_side(given["side"], "reflection_share" in surface))
            described = describe_surface(rows.shape[1], surface)
            notes.append("No state table was given, so the states are taken for equal steps of phase.")
        table = mode_states(described.phase_bits) if is_one_sided else np.asarray(state_table(described))
        check_range("pattern_states", rows, table)
        if is_one_sided:  # numbered as in a solution
            rows, build = table[:, rows].swapaxes(0, 1), Patterns
    patterns = build(rows, **surface)
    if patterns.state_index is not None and (states := state_table(surface_of(patterns))) is not None:
        used = np.count_nonzero(np.bincount(patterns.state_index[patterns.state_index >= 0]))
        if 1 < used < states.shape[1]:
            notes.append(f"The patterns use {used} of {states.shape[1]} states, so the others are unchecked.")
    if patterns.state_index is None and 1 < (values := _distinct(rows)) <= _FEW_VALUES:
        notes.append(
            f"The patterns take only {values} values, but the problem may ask for any. "
            "If the surface has no others, give phase_bits or a state table."
        )

    moved = moved_controls(surface_of(patterns), _fingerprint(patterns))
    elements, free, controls = rows.shape[-1], len(moved.free), len(moved.first)
    if not controls:
        raise InvalidInputError("patterns", "they are all the same, so they show nothing of the surface")
    if controls < free and "group" not in surface:
        notes.append(f"{free:,} elements always move in {controls:,} groups, which the problem keeps.")
    if free < elements and surface_of(patterns).fixed_elements is None:
        held = np.setdiff1d(np.arange(elements), moved.free)
        many = f"{len(held):,} elements never move, and are held."
        notes.append(many if len(held) > 1 else f"Element {held[0]} never moves, and is held.")
    surface |= moved.fields
    return ObservedPatterns(build(rows, **surface), surface, tuple(notes), tuple(warnings))


def _distinct(coefficients: Complexes) -> int:
    """How many pairs of reflection and transmission the first of T×2×M patterns hold."""
    pairs = coefficients[:_CHUNK, 0] + np.pi * coefficients[:_CHUNK, 1]  # no two pairs of states sum alike
    return len(np.unique(pairs.round(4)))


def _fingerprint(patterns: Patterns) -> Complexes:
    """2×2×M: the first pattern, and one in which elements agree only if they do in all."""
    first = coefficients_at(patterns, slice(1))[0]
    mixed, rng = first.copy(), np.random.default_rng(0)
    for start in range(0, len(patterns), _CHUNK):
        changes = coefficients_at(patterns, slice(start, start + _CHUNK)) - first
        mixed += (rng.normal(size=(len(changes), 1, 1)) * changes).sum(0)
    return np.array([first, mixed])
