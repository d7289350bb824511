"""Estimates the memory that a request will need, from the shapes that it declares.

This comes before decoding, because a few hops can expand into cascades a hundred times their size.
The bytes in each term were fitted to the measured peaks of about a thousand shapes, with a margin.
`benchmarks/memory.py` checks them, and should be run when the solver's arrays change.
"""

import functools
from typing import NamedTuple, Self

from starris.model import limits
from starris.model.fields import PROBLEM_FIELDS
from starris.model.options import Effort
from starris.v1 import solver_pb2 as pb
from starris_service.solver.sizes import FAVOURED_USERS, MOST_SWEPT, RACED_SUBCARRIERS, SMALL_BAND, affordable

_TENSOR_AXES = {name: field.axes for name, field in PROBLEM_FIELDS.items() if field.value_type is complex}
_FAIR = (pb.OBJECTIVE_PROPORTIONAL_FAIR, pb.OBJECTIVE_MAX_MIN)
_ROUNDED_TOGETHER = 4096
"""The elements whose distances to all states of a table are held at once."""
_STARTS_PER_USER: dict[int, int] = {pb.EFFORT_QUICK: 1, pb.EFFORT_THOROUGH: 8}
"""The memory of an effort's starts, as fitted: the default's is 2."""


class Sizes(NamedTuple):
    """As a message declares them, unchecked."""

    users: int
    antennas: int
    elements: int
    rows: int
    """The effective channel coefficients of one subcarrier."""
    subcarriers: int
    layers: int
    """The taps or subcarriers that the cascades count as."""
    slots: int
    states: int
    """Of a measured table, or of the one that MS and TS make of phase bits."""
    phases: int
    """That phase bits give, which a lone link sorts even under ES."""
    is_discrete: bool
    is_time_switching: bool
    has_antenna_limits: bool
    has_si: bool
    weighs_links: bool
    """Under a fair objective or minimum rates, for which a band's subcarriers are dealt out."""

    @classmethod
    def of(cls, message: pb.Problem) -> Self:
        users, band = len(message.side), max(message.subcarriers, 1)
        lengths, is_dispersive = dict.fromkeys(("M", "Nt", "Nr", "K"), 0), False
        for descriptor, value in message.ListFields():
            if axes := _TENSOR_AXES.get(descriptor.name):
                is_dispersive |= axes == ("K",) and len(value.shape) > 1
                for axis, length in zip(axes[::-1], value.shape[-3:][::-1], strict=False):
                    lengths[axis] = max(lengths.get(axis, 0), length)
        has_si = bool(message.si_tx_residual or message.si_rx_residual)
        links, is_time_switching = users * (2 if lengths["Nr"] else 1), message.protocol == pb.PROTOCOL_TS
        planes = 2 if message.protocol == pb.PROTOCOL_MS else int(is_time_switching)
        bits = min(message.phase_bits, limits.MAX_PHASE_BITS)
        rows = limits.row_count(users, lengths["Nt"], lengths["Nr"], has_si)
        slots = max(min(message.max_slots, 2 * links), 1)
        if slots > 1 and links * band * rows <= SMALL_BAND:
            slots = max(slots + 1, links)
        return cls(
            users=users,
            antennas=max(lengths["Nt"], lengths["Nr"]),
            elements=lengths["M"],
            rows=rows,
            subcarriers=band,
            layers=band if is_dispersive else message.taps or band,
            slots=links if is_time_switching else slots,
            states=lengths["K"] or planes * 2**bits,
            phases=2**bits if bits else 0,
            is_discrete=bool(lengths["K"] or bits),
            is_time_switching=is_time_switching,
            has_antenna_limits=bool(message.bs_antenna_power_w),
            has_si=has_si,
            weighs_links=message.objective in _FAIR or any(message.dl_min_rate) or any(message.ul_min_rate),
        )


@functools.lru_cache
def footprint(sizes: Sizes, request_bytes: int, effort: int = pb.EFFORT_DEFAULT) -> int:
    """In bytes: one to about four times the peak between a request's arrival and its answer's leaving."""
    users, elements, rows, slots = sizes.users, sizes.elements, sizes.rows, sizes.slots
    band = sizes.subcarriers
    # The bytes were fitted with the default plan's sizes for a quick search too.
    plan = Effort.THOROUGH if effort == pb.EFFORT_THOROUGH else Effort.DEFAULT
    starts_per_user = 0 if sizes.is_time_switching else _STARTS_PER_USER.get(effort, 2)
    starts = starts_per_user * min(users, FAVOURED_USERS[plan])
    is_schedule = slots > 1 and not sizes.is_time_switching
    raced = min(band, affordable(RACED_SUBCARRIERS[plan], rows * elements)) if band > 1 else 0

    messages = 130_000 + 8 * request_bytes
    cascades = rows * elements * (110 * sizes.layers + 26 * raced)
    transform = 16 * band * sizes.layers if sizes.layers < band else 0
    table = sizes.states * (58 * sizes.states + 72 * min(elements, _ROUNDED_TOGETHER))
    table = max(table, 100 * min(sizes.phases * elements, MOST_SWEPT))
    surfaces = elements * (starts * (1900 if sizes.is_discrete else 330) + 1350 * slots)
    beams = 620 * users * sizes.antennas if sizes.has_antenna_limits or sizes.has_si else 0
    echo = 120 * sizes.antennas**2 if sizes.has_si else 0
    pairs = (200 if sizes.is_time_switching else 450) * users**2
    links = band * (600 + 120 * rows + slots * (210 * rows + pairs + beams + echo))
    lone_race = 3500 * band if sizes.is_discrete else 0
    is_dealt = sizes.weighs_links and band > 1 and not sizes.is_time_switching
    dealing = 400_000 + band * users * (1500 + 200 * users) if is_dealt else 0
    schedule = 320_000 + 5800 * elements if is_schedule else 0
    return messages + cascades + transform + table + surfaces + max(links, lone_race) + dealing + schedule
