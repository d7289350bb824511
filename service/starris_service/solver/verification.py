"""Turns what a method found into a configuration in watts, checks it and computes its rates."""

from typing import Any

import numpy as np

from starris.model.arrays import Array, Integers, Reals
from starris.model.evaluation import TOLERANCE, violations
from starris.model.fields import Protocol
from starris.model.problem import Problem, active_indices, is_dispersive
from starris.model.rates import rates
from starris.model.solution import Configuration
from starris.model.states import mode_states, state_index, state_table
from starris_service.solver import gates
from starris_service.solver.kernels.audit import Ledger, Setting, audit, to_setting
from starris_service.solver.kernels.scene import Scene
from starris_service.solver.outcome import Slots

_MOST_MIXED = 2**14
"""Of subcarriers × taps. The audit goes through every pair, so with more an FFT is far quicker."""
_ROUND_OFF = 1e-12


class Verifier:
    """For problems of one setup, whose CSI is in `scene` whenever a setting is judged."""

    def __init__(self, problem: Problem, scene: Scene) -> None:
        self._scene, self._active = scene, active_indices(problem)
        self._subcarriers, self._is_dispersive = problem.subcarriers, is_dispersive(problem)
        self._is_discrete = bool(
            problem.elements and (problem.phase_bits or problem.state_reflection is not None)
        )
        self._polar_states = _polar_states(problem)
        self._ledger = _ledger_for(problem, scene)
        self._has_modes = problem.protocol is Protocol.MS
        self._audit_suffices = problem.protocol is not Protocol.TS and gates.accepts(
            gates.AUDIT_CONSTRAINTS, problem
        )

    def in_watts(self, slots: Slots) -> Setting:
        time_share, coefficients, beamformers, combiners, ul_power, _ = slots
        if ul_power.ndim == 2:  # as TS and the alternating method give them
            coefficients = np.ascontiguousarray(coefficients, complex)
            beamformers, combiners = (
                beams[:, None].astype(complex, "C") for beams in (beamformers, combiners)
            )
            ul_power = ul_power[:, None].astype(float, "C")
        polar = np.empty((4, len(time_share), coefficients.shape[2]))
        arrays = time_share, polar, np.empty(beamformers.shape, complex), combiners, np.empty(ul_power.shape)
        to_setting(self._scene.budget, coefficients, beamformers, ul_power, arrays)
        return Setting(*arrays)

    def setting_of(self, configuration: Configuration) -> Setting:
        """A configuration of the right sizes, on the active subcarriers, in arrays of its own."""
        polar = (
            configuration.reflection_amplitude,
            configuration.reflection_phase,
            configuration.transmission_amplitude,
            configuration.transmission_phase,
        )
        part = self._active if self._subcarriers else None
        return Setting(
            configuration.time_share.copy(),
            np.array(polar),
            configuration.beamformers[:, part].copy(),
            configuration.combiners[:, part].copy(),
            configuration.ul_power_w[:, part].copy(),
        )

    def rates(self, problem: Problem, setting: Setting, states: Integers | None) -> tuple[Array, bool]:
        """The 2U rates in bit/s/Hz, and whether the audit has passed the setting."""
        if self._ledger is None:
            with np.errstate(all="ignore"):  # a warm start may hold anything
                achieved = rates(problem, Configuration(**self.fields(problem, setting, states)))
            return np.concatenate((achieved.dl_rate, achieved.ul_rate)), False
        link_rates = np.zeros(2 * problem.users)
        excess = audit(self._scene, setting[:], self._ledger, link_rates)
        return link_rates, self._audit_suffices and len(setting.time_share) == 1 and excess <= TOLERANCE

    def faults(self, problem: Problem, fields: dict[str, Any], is_audited: bool = False) -> list[str]:
        """The constraints that are broken. The audit leaves only the elements' modes and states to check."""
        if is_audited:
            is_split = (
                self._has_modes
                and (fields["reflection_amplitude"] @ fields["transmission_amplitude"].T).item()
            )
            if not (is_split or (self._is_discrete and fields["state_index"].min() < 0)):
                return []
        return list(violations(problem, Configuration(**fields)))

    def fields(self, problem: Problem, setting: Setting, states: Integers | None) -> dict[str, Any]:
        """Those of a `Configuration`."""
        time_share, polar, beamformers, combiners, ul_power = setting
        fields: dict[str, Any] = {
            "time_share": time_share,
            "beamformers": self._across_band(beamformers),
            "combiners": self._across_band(combiners),
            "ul_power_w": self._across_band(ul_power),
            "reflection_amplitude": polar[0],
            "reflection_phase": polar[1],
            "transmission_amplitude": polar[2],
            "transmission_phase": polar[3],
            "state_index": None,
        }
        if self._is_discrete and self._is_dispersive:
            fixed = -1 if problem.fixed_state is None else problem.fixed_state
            fields["state_index"] = np.full(polar[0].shape, fixed) if states is None else states
        elif self._is_discrete:
            fields["state_index"] = self._states_in(problem, polar, states)
        return fields

    def _states_in(self, problem: Problem, polar: Reals, claimed: Integers | None) -> Integers:
        """The S×M states of a surface. Checking those that a method claims is quicker than finding them."""
        table = self._polar_states
        if table is not None and claimed is not None and claimed.shape == polar.shape[1:]:
            states = claimed % table.shape[1]
            if np.abs(table.take(states, 1) - polar).max() <= _ROUND_OFF:
                return states
        return state_index(problem, (polar[0::2] * np.exp(1j * polar[1::2])).swapaxes(0, 1))

    def _across_band(self, radio: Array) -> Array:
        if not self._subcarriers:
            return radio[:, 0]
        if len(self._active) == self._subcarriers:
            return radio
        full = np.zeros((len(radio), self._subcarriers, *radio.shape[2:]), radio.dtype)
        full[:, self._active] = radio
        return full


def _polar_states(problem: Problem) -> Reals | None:
    """The 4×K states in the form of `Setting.polar`, if a state alone says what an element does."""
    table = state_table(problem)
    if table is None and problem.phase_bits and problem.protocol is not Protocol.ES:
        table = mode_states(problem.phase_bits) if problem.reflection_share is None else None
    if table is None:
        return None
    return np.stack((np.abs(table), np.angle(table) % (2 * np.pi) * (table != 0)), 1).reshape(4, -1)


def _ledger_for(problem: Problem, scene: Scene) -> Ledger | None:
    """None if the rates have to come from `starris.evaluate`'s code."""
    band, taps = problem.subcarriers or 1, problem.taps or 0
    if not gates.accepts(gates.AUDIT_RATES, problem) or is_dispersive(problem) or band * taps > _MOST_MIXED:
        return None
    return Ledger(
        active=active_indices(problem),
        roots=np.exp(-2j * np.pi / band * np.arange(band if taps else 0)),
        q=np.empty((2, problem.elements), complex),
        layers=np.empty_like(scene.direct),
        mixed=np.empty(len(scene.scale), complex),
    )
