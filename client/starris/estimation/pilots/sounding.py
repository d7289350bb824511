"""What a testbed measured, and its checks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.band import Band
from starris.files.measurements import NOISE_FIELDS, NOISE_NAMES, readings_field
from starris.model.arrays import Complexes, Flags, Reals
from starris.model.channel_kinds import KINDS, ChannelKind
from starris.model.errors import InvalidInputError
from starris.model.schema import as_numbers, check_field, check_range, check_shape

_HUGE = 1e100  # leaves room to square and sum without overflow


@dataclass(frozen=True, kw_only=True, eq=False)
class Sounding:
    """The effective channels measured under each of T patterns: received pilot over pilot sent.

    A wideband sounding has an axis of F subcarriers after T; inactive ones may hold anything.
    NaN marks a packet that a link lost. A noise variance is that of one measurement on one
    subcarrier. If left out, it is estimated from what the fit leaves over, which takes more
    patterns than unknowns, or more subcarriers than taps.
    """

    dl: ArrayLike
    """T×U×Nt."""
    ul: ArrayLike | None = None
    """T×U×Nr."""
    cross: ArrayLike | None = None
    """T×U×U, from user l to user k."""
    si: ArrayLike | None = None
    """T×Nr×Nt, from the BS's transmit antennas to its own receive antennas."""
    dl_noise_variance: ArrayLike | None = None
    """U or scalar."""
    ul_noise_variance: ArrayLike | None = None
    """U or scalar."""
    cross_noise_variance: ArrayLike | None = None
    """U×U or scalar."""
    si_noise_variance: ArrayLike | None = None
    """Scalar."""


def sounded(sounding: Sounding) -> dict[ChannelKind, ArrayLike]:
    """The readings of each kind of channel that has any."""
    return {kind: readings for kind in KINDS if (readings := getattr(sounding, kind.name, None)) is not None}


def as_packets(kind: ChannelKind, readings: ArrayLike, band: Band, sizes: dict[str, int]) -> Complexes:
    """T×J×A×N: for each pattern and link, a packet of active subcarriers and antennas."""
    array, is_wideband = as_numbers(kind.name, readings), band.subcarriers is not None
    check_shape(kind.name, readings_field(kind, is_wideband), shape := array.shape, sizes)
    last = 1 + is_wideband + len(kind.user_axes)
    links, antennas = math.prod(shape[1 + is_wideband : last]), math.prod(shape[last:])
    array = (array.take(band.active, 1) if is_wideband else array).reshape(
        shape[0], len(band.active), links, antennas
    )
    packets = np.ascontiguousarray(array.swapaxes(1, 2), complex)
    if not np.vdot(packets, packets).real <= _HUGE and (np.abs(packets.view(float)) > _HUGE).any():
        raise InvalidInputError(kind.name, "holds infinite or huge values; mark a lost packet with NaN")
    return packets


def lost_packets(packets: Complexes) -> Flags:
    """T×J."""
    return np.asarray(np.isnan(packets).any((2, 3)))


def link_noise(sounding: Sounding, kind: ChannelKind, sizes: dict[str, int]) -> Reals | None:
    """J: the stated noise variance of each link."""
    noise = getattr(sounding, name := NOISE_NAMES[kind])
    if isinstance(noise, float):  # as in most frames of a loop
        check_range(name, NOISE_FIELDS[name], [noise])
        return np.array([noise] * (sizes["U"] ** len(kind.user_axes) if kind.user_axes else 1))
    return None if noise is None else np.ravel(check_field(name, NOISE_FIELDS[name], noise, sizes))
