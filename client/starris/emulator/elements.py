"""What a real surface does when it is asked for something that it cannot."""

import numpy as np

from starris.model.arrays import Complexes, Integers, Reals
from starris.model.errors import InvalidInputError
from starris.model.fields import Protocol
from starris.model.problem import Problem
from starris.model.states import nearest_states, phase_grid, state_table
from starris.model.surface import wire_groups


def realise(surface: Problem, wanted: Complexes, index: Integers | None) -> tuple[Complexes, Integers | None]:
    """The S×2×M coefficients that the surface takes, and its S×M states if it has a table."""
    leader: Integers | slice = slice(None)
    if surface.group is not None:
        leader = np.arange(surface.elements)
        free, first, control = wire_groups(surface.group, surface.fixed_elements)
        leader[free] = first[control]
    if (table := state_table(surface)) is None:
        actual, states = _nearest_lossless(surface, wanted)[..., leader], None
    else:
        states = _states(table, wanted, index)[:, leader]
        actual = table[:, states].swapaxes(0, 1)
    if surface.fixed_elements is not None:
        actual = np.where(
            surface.fixed_elements, np.array([surface.fixed_reflection, surface.fixed_transmission]), actual
        )
        if states is not None:
            states = np.where(
                surface.fixed_elements, -1 if surface.fixed_state is None else surface.fixed_state, states
            )
    return actual, states


def _states(table: Complexes, wanted: Complexes, index: Integers | None) -> Integers:
    """Hardware is driven by index, whatever its controller believes that each state does."""
    if index is None:
        return np.array([nearest_states(table, slot) for slot in wanted])
    if index.shape != (len(wanted), wanted.shape[2]) or index.max(initial=0) >= table.shape[1]:
        raise InvalidInputError(
            "state_index", f"does not fit this surface, which has {table.shape[1]} states"
        )
    return index


def _nearest_lossless(surface: Problem, wanted: Complexes) -> Complexes:
    sizes, phase = np.abs(wanted), np.angle(wanted)
    if surface.reflection_share is None and surface.protocol is not Protocol.ES:
        transmits = sizes[:, 1] > sizes[:, 0]
        return np.stack((~transmits, transmits), 1) * _phasors(phase, surface.phase_bits)
    if surface.reflection_share is None:
        split = np.arctan2(sizes[:, 1], sizes[:, 0])
    else:
        split = np.arccos(np.sqrt(surface.reflection_share))[None]
    amplitudes = np.stack((np.cos(split), np.sin(split)), 1).round(15)
    if not (surface.coupled_phases and surface.protocol is Protocol.ES):
        return amplitudes * _phasors(phase, surface.phase_bits)
    if surface.phase_bits:
        step = 2 * np.pi / 2**surface.phase_bits
        phase = np.rint(phase / step) * step
    # The weaker side follows the stronger, at the nearer of ±90°.
    error = (phase[:, 1] - phase[:, 0]) % np.pi - np.pi / 2
    phase += np.stack((split > np.pi / 4, split <= np.pi / 4), 1) * np.stack((error, -error), 1)
    return amplitudes * np.exp(1j * phase)


def _phasors(phase: Reals, bits: int) -> Complexes:
    """At the nearest phases that so many bits can give, if any."""
    if not bits:
        return np.exp(1j * phase)
    return phase_grid(bits).take(np.rint(phase / (2 * np.pi / 2**bits)).astype(np.int64) & (2**bits - 1))
