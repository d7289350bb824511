"""The work of the fast method that no deadline can cut: a first point, its recovery and its verification.

The times per unit were measured near the limits of size, on one core of a cloud machine.
"""

from starris.model.fields import Protocol
from starris.model.limits import row_count
from starris.model.problem import (
    Problem,
    active_indices,
    coefficient_count,
    has_si,
    is_dispersive,
    most_slots,
)

_PER_LINK_PRODUCT_S = 4.5e-8
"""For each product of a cell's MMSE algebra, over the ten or so evaluations that lead to an answer."""
_PER_ECHO_PRODUCT_S = 2e-8
_PER_VERIFIED_COEFFICIENT_S = 4e-9
_PER_ANSWERED_ELEMENT_S = 6e-7
"""For each element in each slot: its start, its rounding, and its amplitudes and phases in the answer."""
_PER_EXPANDED_COEFFICIENT_S, _RACED_SUBCARRIERS = 4e-8, 8
"""Taps are expanded for the race: to so many subcarriers, or one for each link."""
_PER_ROUNDED_STATE_S = 5e-9
"""For each element and each state of a table, over the three times that a slot is rounded."""
_PER_DISPERSIVE_STATE_S = 1.2e-7
_PER_PRICED_ANTENNA_S = 4e-6
"""For each antenna and pair of links, in the linear programs of TS under antenna limits."""


def least_seconds(problem: Problem) -> float:
    """About how long a solve goes on after its deadline, at worst."""
    slots, states = most_slots(problem), problem.state_reflection
    seconds = _algebra_seconds(problem) + _PER_VERIFIED_COEFFICIENT_S * slots * coefficient_count(problem)
    seconds += _PER_ANSWERED_ELEMENT_S * slots * problem.elements
    if problem.taps:
        expanded = min(problem.subcarriers or 1, max(_RACED_SUBCARRIERS, 2 * problem.users))
        rows = row_count(problem.users, problem.tx_antennas, problem.rx_antennas, has_si(problem))
        seconds += _PER_EXPANDED_COEFFICIENT_S * expanded * rows * problem.elements
    if states is not None:
        seconds += _PER_ROUNDED_STATE_S * slots * problem.elements * states.shape[-1]
        seconds += _PER_DISPERSIVE_STATE_S * slots * states.size * is_dispersive(problem)
    if problem.protocol is Protocol.TS and problem.bs_antenna_power_w is not None:
        seconds += _PER_PRICED_ANTENNA_S * slots**2 * problem.tx_antennas
    return seconds


def _algebra_seconds(problem: Problem) -> float:
    """The first slot may have every link on. Further ones serve about as many as there are antennas."""
    users, slots, band = problem.users, most_slots(problem), len(active_indices(problem))
    senders, receivers = problem.tx_antennas, problem.rx_antennas
    if problem.protocol is Protocol.TS:
        return _PER_LINK_PRODUCT_S * slots * band * (users**2 + senders + receivers)
    products = 0
    for antennas in filter(None, (senders, receivers)):
        served = min(users, antennas)
        products += users**2 * (users + antennas) + (slots - 1) * served**2 * (served + antennas)
    echo = has_si(problem) * slots * receivers**2 * (receivers + senders)
    return band * (_PER_LINK_PRODUCT_S * products + _PER_ECHO_PRODUCT_S * echo)
