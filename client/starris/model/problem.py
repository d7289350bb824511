"""A validated problem: channels, budgets and constraints."""

import functools
from collections.abc import Mapping, Set
from typing import Any, NoReturn

import numpy as np

from starris.model import band, cascades, limits, surface
from starris.model.arrays import Array, Complexes, Flags, Integers, Reals
from starris.model.channel_kinds import SELF_INTERFERENCE, ChannelKind, kinds_in
from starris.model.completion import check_presence, implied_arrays, in_linear_units, require
from starris.model.errors import InvalidInputError
from starris.model.fields import DECIBEL_NAMES, DEFAULT_RSI_GAIN, ERROR_VARIANCES, Objective, Protocol
from starris.model.schema import check_field
from starris.model.setup import Setup, check_csi, check_ratio, own_csi
from starris.model.shapes import drop_unit_axes


class _Product:
    """A cascade that was given as hops. It is formed on first use, and then kept."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, problem: Any, owner: type | None = None) -> Complexes:
        if problem is None:
            raise AttributeError(self._name)
        return vars(problem).setdefault(self._name, cascades.product(self._name, problem.fields))


class _OptionalProduct(_Product):
    """The same, for a kind of channel that a problem may lack. It is then None."""

    def __get__(self, problem: Any, owner: type | None = None) -> Any:
        is_absent = problem is not None and self._name not in problem._setup.factored
        return None if is_absent else super().__get__(problem, owner)


class Problem:
    """Everything the solver needs to know, checked once and immutable from then on.

    Takes the fields of docs/problem.md as keywords, and raises `InvalidInputError` naming the
    first that is wrong. The attributes are canonical: hops are expanded into cascades, decibels
    are linear, blocked paths are zeros, and per-user values have one entry per user.
    With `subcarriers`, channels keep the leading axis of subcarriers or taps that they came with.
    A downlink-only problem has `rx_antennas == 0`. A constraint that was not given is None;
    the minimum rates, and the error variances, are either all None or all arrays.
    Without a residual, `si_direct` and `si_cascade` are None. Their error variances are numbers.
    """

    fields: Mapping[str, Any]
    """The fields that were given, in linear units; what files and the wire carry."""
    _setup: Setup
    users: int
    """U."""
    elements: int
    """M. It is 0 if there is no surface."""
    tx_antennas: int
    """Nt, at the BS."""
    rx_antennas: int
    """Nr, at the BS. It is 0 if the problem is downlink only."""

    side: Integers
    protocol: Protocol = Protocol.ES
    objective: Objective = Objective.SUM_RATE
    max_slots: int = 1
    subcarriers: int | None = None
    taps: int | None = None
    active_subcarriers: Flags | None = None
    flat_power: bool = False
    dl_direct: Complexes
    """U×Nt, from the BS to each user without the surface."""
    dl_cascade = _Product()
    """U×M×Nt, from the BS to each user through each element."""
    ul_direct: Complexes
    """U×Nr, from each user to the BS without the surface."""
    ul_cascade = _Product()
    """U×M×Nr, from each user to the BS through each element."""
    cross_direct: Complexes
    """U×U; entry [k, l] is from user l to user k."""
    cross_cascade = _Product()
    """U×U×M, the same through each element."""
    si_direct: Complexes | None = None
    si_cascade = _OptionalProduct()
    dl_weight: Reals
    ul_weight: Reals
    bs_power_w: float
    ul_power_w: Reals
    dl_noise_w: Reals
    ul_noise_w: float = 1.0
    rsi_gain: float = DEFAULT_RSI_GAIN
    si_tx_residual: float = 0.0
    si_rx_residual: float = 0.0
    evm: float = 0.0
    reflection_share: Reals | None = None
    fixed_reflection: Complexes | None = None
    fixed_transmission: Complexes | None = None
    fixed_elements: Flags | None = None
    fixed_state: Integers | None = None
    group: Integers | None = None
    phase_bits: int = 0
    coupled_phases: bool = False
    state_reflection: Complexes | None = None
    state_transmission: Complexes | None = None
    bs_antenna_power_w: Reals | None = None
    bs_peak_power_w: float | None = None
    ul_peak_power_w: Reals | None = None
    dl_min_rate: Reals | None = None
    ul_min_rate: Reals | None = None
    dl_direct_error_variance: Reals | None = None
    dl_cascade_error_variance: Reals | None = None
    ul_direct_error_variance: Reals | None = None
    ul_cascade_error_variance: Reals | None = None
    cross_direct_error_variance: Reals | None = None
    cross_cascade_error_variance: Reals | None = None
    si_direct_error_variance: float = 0.0
    si_cascade_error_variance: float = 0.0

    def __init__(self, /, **fields: Any) -> None:
        given = in_linear_units(fields)
        require(given, "side", "bs_power_w", "dl_noise_w")
        layout, sizes = band.layout(given)
        checked = {
            name: check_field(name, field, drop_unit_axes(name, field, given[name], sizes), sizes)
            for name, field in layout.items()
            if name in given
        }
        check_presence(checked, sizes)
        vars(self).update(
            checked | implied_arrays(checked, layout, sizes) | surface.resolve(checked, sizes["M"]),
            fields=checked,
            users=sizes["U"],
            elements=sizes["M"],
            tx_antennas=sizes["Nt"],
            rx_antennas=sizes["Nr"],
        )
        if not any(self.dl_weight.tolist() + self.ul_weight.tolist()):
            raise InvalidInputError("dl_weight", "all weights are zero, so there is nothing to maximise")
        _check_sizes(self)
        vars(self)["_setup"] = Setup(
            checked, layout, sizes, {kind: _gain(self, kind) for kind in kinds_in(checked)}
        )
        if self.rx_antennas:
            check_ratio("rsi_gain", self.rsi_gain * self.bs_power_w / self.ul_noise_w)
        check_csi(self._setup, checked)

    def replace(self, /, **changes: Any) -> "Problem":
        """A copy with some fields changed. `None` removes a field.

        A cascade takes the place of its hops, and they of it. One that is not named follows its hops.
        """
        if (csi := own_csi(self._setup, changes)) is not None:
            return with_csi(self, csi)
        outdated = {DECIBEL_NAMES.get(name, name) for name in changes} | cascades.displaced(changes)
        fields = {name: value for name, value in self.fields.items() if name not in outdated} | changes
        if _loses_si_hops(self, fields) and SELF_INTERFERENCE.direct not in outdated:
            fields.setdefault(SELF_INTERFERENCE.direct, self.si_direct)
        changed = Problem(**fields)
        products = cascades.expanded(self.fields, changed.fields, changes, changed.rx_antennas)
        return Problem(**fields | products) if products else changed

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Problem is immutable; use replace({name}=...)")

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Problem, **self.fields), ()

    def __repr__(self) -> str:
        subcarriers = f", F={self.subcarriers}" if self.subcarriers else ""
        return (
            f"<Problem {self.protocol}: U={self.users}, M={self.elements}, "
            f"Nt={self.tx_antennas}, Nr={self.rx_antennas}{subcarriers}>"
        )


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InvalidInputError("problem", f"must be a starris.Problem, got {type(problem).__name__}")
    return problem


def setup_of(problem: Problem) -> Setup:
    return problem._setup


def fields_in_use(problem: Problem) -> frozenset[str]:
    """The fields that were given, less those at a neutral value such as `phase_bits=0`.

    A path that handles only some problems asks `fields_in_use(problem) <= ACCEPTED`, so it never takes
    a field that it has not heard of. CSI counts even when zero, so all frames of a setup get one answer.
    """
    return problem._setup.in_use


def require_only(problem: Problem, accepted: Set[str], path: str, advice: str = "") -> None:
    """Refuses a problem with a field in use that `path` does not know, and so would ignore."""
    if unknown := fields_in_use(problem) - accepted:
        first = next(name for name in problem.fields if name in unknown)
        raise InvalidInputError(first, f"{path} does not support this{advice}")


def has_si(problem: Problem) -> bool:
    """Whether self-interference is given as a channel, and not by `rsi_gain` alone."""
    return problem.si_direct is not None


def is_dispersive(problem: Problem) -> bool:
    """Whether the states of the surface differ from subcarrier to subcarrier."""
    return problem.state_reflection is not None and problem.state_reflection.ndim == 2


def active_indices(problem: Problem) -> Integers:
    """The subcarriers that may carry anything. A narrowband problem has one, number 0."""
    active = problem.active_subcarriers
    return np.zeros(1, np.int64) if active is None else np.flatnonzero(active)


def layer_count(problem: Problem) -> int:
    """How many taps or subcarriers the cascades count as. A dispersive surface acts on each subcarrier."""
    return (None if is_dispersive(problem) else problem.taps) or problem.subcarriers or 1


def most_slots(problem: Problem) -> int:
    """How many slots an answer can have."""
    links = problem.users * (2 if problem.rx_antennas else 1)
    return links if problem.protocol is Protocol.TS else problem.max_slots


def coefficient_count(problem: Problem) -> int:
    """The entries of all cascades, and of the effective channels across the band."""
    rows = limits.row_count(problem.users, problem.tx_antennas, problem.rx_antennas, has_si(problem))
    return rows * (layer_count(problem) * problem.elements + (problem.subcarriers or 1))


def with_csi(problem: Problem, csi: Mapping[str, Array]) -> Problem:
    """The problem with other values of its CSI: read-only arrays of the types and shapes that it has."""
    changed = object.__new__(Problem)
    state = vars(changed)
    state.update(vars(problem))
    state.update(csi, fields={**problem.fields, **csi})
    for name in problem._setup.factored:
        state.pop(name, None)
    check_csi(problem._setup, changed.fields)
    return changed


def without_errors(problem: Problem) -> Problem:
    """The same problem, as if its CSI were exact."""
    names = problem.fields.keys() & ERROR_VARIANCES
    return problem.replace(**{name: 0 * getattr(problem, name) for name in names})


def _loses_si_hops(problem: Problem, fields: Mapping[str, Any]) -> bool:
    """Whether these fields keep a residual, but not the hops that were its channel."""
    kind = SELF_INTERFERENCE
    if kind.cascade not in problem._setup.factored or all(fields.get(hop) is not None for hop in kind.hops):
        return False
    return kind.is_in(in_linear_units(fields))


def _gain(problem: Problem, kind: ChannelKind) -> float:
    power, noise = getattr(problem, kind.sender.power), getattr(problem, kind.receiver.noise)
    return max(np.asarray(power).ravel().tolist()) / min(np.asarray(noise).ravel().tolist())


def _check_sizes(problem: Problem) -> None:
    """The limits on what a solve would allocate, beyond those on the problem's own arrays."""
    antennas = problem.tx_antennas, problem.rx_antennas
    limits.check_band(
        problem.users, *antennas, problem.subcarriers or 1, most_slots(problem), has_si(problem)
    )
    if is_dispersive(problem):
        limits.check_coefficients(
            "state_reflection",
            problem.users,
            problem.elements,
            *antennas,
            layer_count(problem),
            has_si(problem),
        )
