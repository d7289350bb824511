"""The pattern that a surface can realise which best matches a channel. Fast enough for every frame."""

import weakref
from typing import NamedTuple

import numpy as np

from starris.estimation.patterns.patterns import Patterns, controls, surface_of
from starris.model.arrays import Complexes, Flags, Integers, Reals
from starris.model.errors import InvalidInputError
from starris.model.fields import Protocol
from starris.model.problem import Problem, is_dispersive
from starris.model.states import band_table, nearest_steps, phase_grid, state_index, state_number, state_table

_MOST_SCORES = 2**18
"""Scores of a state at a control that are held at a time, so that a large table takes 2 MiB."""


class _Hardware(NamedTuple):
    """What matching needs to know of a surface with G controls, worked out once."""

    members: Integers | None
    """The free elements, in the order of their controls. None if each element is a control."""
    starts: Integers
    """G: where each control's members begin."""
    control: Integers
    """M: each element's control, and 0 for a fixed element."""
    fixed: Complexes | None
    """2×M"""
    fixed_states: Integers | None
    amplitudes: Reals | None
    """2×G, if the split is given."""
    grid: Complexes | None
    table: Complexes | None
    state_sets: list[tuple[Integers, Reals]]
    """The sets of states that one pattern may mix, each with the 4×K weights that score them."""


_HARDWARE: "weakref.WeakKeyDictionary[Problem, _Hardware]" = weakref.WeakKeyDictionary()


def matched_patterns(surface: Problem, channels: Complexes) -> Patterns:
    """For each of T×2×M channels, the pattern q that maximises Re Σ q[plane, m] channels[plane, m].

    `surface` comes from `describe_surface`. A plane of zeros is of no concern. Under TS a pattern takes
    the plane that scores more, so zero the other to choose. A dispersive state goes by its value on the
    first active subcarrier, as it does in `Patterns.coefficients`.
    """
    channels = np.asarray(channels, complex)
    if channels.shape[1:] != (2, surface.elements):
        raise InvalidInputError("channels", f"must be T×2×{surface.elements}, got {channels.shape}")
    if not np.isfinite(channels.sum()):
        raise InvalidInputError("channels", "must be finite")
    if (hardware := _HARDWARE.get(surface)) is None:
        hardware = _HARDWARE[surface] = _hardware(surface)
    if hardware.members is not None:
        channels = np.add.reduceat(channels.take(hardware.members, 2), hardware.starts, 2)
    states: Integers | None
    if hardware.table is None:
        coefficients, states = _ideal(surface, hardware, channels)
    else:
        states = _best_states(hardware, channels)
        coefficients = hardware.table.take(states, 1).swapaxes(0, 1)
    if hardware.members is not None:
        coefficients = coefficients.take(hardware.control, 2)
        states = None if states is None else states.take(hardware.control, 1)
    if hardware.fixed is not None and (held := surface.fixed_elements) is not None:
        coefficients = np.where(held, hardware.fixed, coefficients)
        if states is not None and hardware.fixed_states is not None:
            states = np.where(held, hardware.fixed_states, states)
    return as_patterns(surface, coefficients, states)


def as_patterns(surface: Problem, coefficients: Complexes, state_index: Integers | None) -> Patterns:
    """T×2×M coefficients that are known to suit the surface, such as a solution's. Nothing is checked."""
    return Patterns._unchecked(surface, state_index, coefficients)


def joined(*parts: Patterns) -> Patterns:
    """Patterns of one surface, one part after the other."""
    if len(parts) == 1:
        return parts[0]
    states = [part.state_index for part in parts if part.state_index is not None]
    coefficients = np.concatenate([part.coefficients for part in parts])
    return as_patterns(
        surface_of(parts[0]), coefficients, np.concatenate(states) if len(states) == len(parts) else None
    )


def taken(patterns: Patterns, rows: Integers | slice) -> Patterns:
    states = None if patterns.state_index is None else patterns.state_index[rows]
    return as_patterns(surface_of(patterns), patterns.coefficients[rows], states)


def _hardware(surface: Problem) -> _Hardware:
    free, first, control = controls(surface, surface.fixed_elements)
    if not len(free):  # match one element, whose answer is then overwritten
        free = first = control = np.zeros(1, np.int64)
    order = np.argsort(control, kind="stable")
    by_element = np.zeros(surface.elements, np.int64)
    by_element[free] = control
    table, share = state_table(surface), surface.reflection_share
    fixed, fixed_states = None, surface.fixed_state
    if surface.fixed_elements is not None:
        fixed = np.array([surface.fixed_reflection, surface.fixed_transmission])
        if fixed_states is None and is_dispersive(surface):
            fixed_states = np.full(surface.elements, -1)
        elif fixed_states is None and (table is not None or surface.phase_bits):
            fixed_states = state_index(surface, fixed[None])[0]
    return _Hardware(
        members=None if surface.group is None and fixed is None else free[order],
        starts=np.searchsorted(control[order], np.arange(len(first))),
        control=by_element,
        fixed=fixed,
        fixed_states=fixed_states,
        amplitudes=None if share is None else np.sqrt([share[first], 1 - share[first]]),
        grid=phase_grid(surface.phase_bits) if surface.phase_bits else None,
        table=table,
        state_sets=[] if table is None else _state_sets(surface, table),
    )


def _state_sets(surface: Problem, table: Complexes) -> list[tuple[Integers, Reals]]:
    weights = np.array([table[0].real, -table[0].imag, table[1].real, -table[1].imag])
    sets = [np.arange(table.shape[1])]
    if surface.protocol is Protocol.TS:
        sets = [np.flatnonzero(reached == 0) for reached in np.abs(band_table(surface)).max(0)[::-1]]
    return [(states, weights[:, states]) for states in sets if len(states)]


def _best_states(hardware: _Hardware, channels: Complexes) -> Integers:
    """T×G rows of the state table."""
    parts = np.ascontiguousarray(channels.swapaxes(1, 2)).view(float).reshape(-1, 4)
    choices = np.empty((len(hardware.state_sets), len(parts)), np.int64)
    for choice, (states, weights) in zip(choices, hardware.state_sets, strict=True):
        chunk = _MOST_SCORES // len(states)
        for start in range(0, len(parts), chunk):
            choice[start : start + chunk] = states[(parts[start : start + chunk] @ weights).argmax(1)]
    choices = choices.reshape(len(choices), *channels.shape[::2])
    if len(choices) == 1:
        return choices[0]
    scores = np.einsum("pstg,tpg->st", np.asarray(hardware.table).take(choices, 1), channels).real
    return choices[scores.argmax(0), np.arange(len(channels))]


def _ideal(surface: Problem, hardware: _Hardware, channels: Complexes) -> tuple[Complexes, Integers | None]:
    """T×2×G coefficients of lossless elements, and their states if phases have bits."""
    bits, is_split = surface.phase_bits, surface.protocol is Protocol.ES
    match = _coupled_phasors if surface.coupled_phases and is_split else _phasors
    phasors, steps = match(channels, hardware, bits)
    amplitudes: Reals | Flags
    if hardware.amplitudes is None:
        amplitudes = _amplitudes((phasors * channels).real, surface.protocol)
    else:
        amplitudes = hardware.amplitudes[None]
    if steps is None:
        return phasors * amplitudes, None
    used = amplitudes > 0
    steps = steps * used
    if is_split:
        return phasors * amplitudes, state_number(steps[:, 0], steps[:, 1], bits)
    return phasors * amplitudes, state_number(used[:, 1], steps[:, 0] + steps[:, 1], bits)


def _phasors(channels: Complexes, hardware: _Hardware, bits: int) -> tuple[Complexes, Integers | None]:
    """The unit coefficients that turn each channel nearest to a phase of 0, and their steps."""
    if hardware.grid is not None:
        steps = (channels.real < 0).astype(np.int64) if bits == 1 else nearest_steps(channels.conj(), bits)
        return hardware.grid.take(steps), steps
    size = np.abs(channels)
    is_zero = size < np.finfo(float).tiny
    return (channels.conj() + is_zero) * (1 / (size + is_zero)), None


def _coupled_phasors(
    channels: Complexes, hardware: _Hardware, bits: int
) -> tuple[Complexes, Integers | None]:
    """The same, where the two planes' phasors are ±u and ±ju."""
    front, back = channels[:, 0], 1j * channels[:, 1]
    if hardware.amplitudes is None:
        # With the best split, score² = Re(u front)² + Re(u back)², which follows Re(u² (front² + back²)).
        common, _ = _phasors(np.sqrt(front**2 + back**2), hardware, bits)
    else:
        front, back = hardware.amplitudes[0] * front, hardware.amplitudes[1] * back
        sums = np.array([front + back, front - back])
        candidates, _ = _phasors(sums, hardware, bits)
        scores = (candidates * sums).real
        common = np.where(scores[0] >= scores[1], candidates[0], candidates[1])
    phasors = common[:, None] * np.array([[1], [1j]])
    phasors = np.where((phasors * channels).real < 0, -phasors, phasors)
    return phasors, nearest_steps(phasors, bits) if bits else None


def _amplitudes(gains: Reals, protocol: Protocol) -> Reals | Flags:
    """The best split of each control, from the T×2×G gains that it would have with all its energy."""
    if protocol is Protocol.ES:
        size = np.hypot(gains[:, :1], gains[:, 1:])
        is_zero = size < np.finfo(float).tiny
        return np.where(is_zero, np.sqrt(0.5), np.abs(gains) / (size + is_zero))
    if protocol is Protocol.TS:
        gains = gains.sum(2, keepdims=True)
    transmits = gains[:, 1:] > gains[:, :1]
    return np.concatenate((~transmits, transmits), 1)
