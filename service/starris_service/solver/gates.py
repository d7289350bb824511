"""The fields that each path handles. Any other is refused, or sends the problem down a more general path.

The groups are closed: a new field joins each gate by name, once that path has been taught it.
"""

from starris.model.channel_kinds import SELF_INTERFERENCE
from starris.model.fields import BASIC_FIELDS, ERROR_VARIANCES
from starris.model.problem import Problem, fields_in_use

CSI_ERRORS = {name for name in ERROR_VARIANCES if name in BASIC_FIELDS}
_PLAIN = BASIC_FIELDS - CSI_ERRORS | {"flat_power"}
_MIN_RATES = {"dl_min_rate", "ul_min_rate"}
_PEAKS = {"bs_peak_power_w", "ul_peak_power_w"}
_WIRED = {"group", "fixed_elements", "fixed_reflection", "fixed_transmission", "fixed_state"}
_ALPHABET = {"reflection_share", "phase_bits", "state_reflection", "state_transmission"}
_ELEMENTS = _ALPHABET | {"coupled_phases"}
_NARROW = _PLAIN.union(CSI_ERRORS, _MIN_RATES, _PEAKS, _WIRED, _ELEMENTS, {"protocol", "bs_antenna_power_w"})
_BAND = {"subcarriers", "taps", "active_subcarriers"}
_ECHO = {*SELF_INTERFERENCE.fields, *SELF_INTERFERENCE.residuals}

FAST = _NARROW | _BAND | _ECHO | {"objective", "max_slots", "evm"}
ALTERNATING = _PLAIN | _PEAKS | _WIRED | {"protocol", "reflection_share"}
LONE_LINK = _PLAIN.union(CSI_ERRORS, _WIRED, _BAND, _ECHO, {"protocol", "objective"}, _ALPHABET, _MIN_RATES)
"""One link on a discrete surface, without the kernels. It hears no echo: either it sends, or the BS does."""
LINEAR_PROGRAM = _NARROW | _ECHO
"""TS with exact shares and powers, where no echo is heard. Otherwise it is solved as a schedule."""
WATER_FILLING = _NARROW | _BAND | _ECHO | {"objective", "max_slots", "evm"}
"""Exact powers for a link that has a slot to itself. Otherwise those of the climb stay."""
AUDIT_RATES = _NARROW | _BAND | {"objective", "max_slots"}
"""`audit` has the true rates, unless the surface is dispersive. Otherwise `starris.evaluate`'s code does."""
AUDIT_CONSTRAINTS = BASIC_FIELDS | _MIN_RATES | _BAND | {"objective", "protocol", "phase_bits"}
"""`audit` and a look at the modes and states check every constraint, except under TS."""


def accepts(gate: frozenset[str], problem: Problem) -> bool:
    return fields_in_use(problem) <= gate
