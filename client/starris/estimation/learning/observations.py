"""The readings of one sounding, checked against the setup."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.learning.setup import KnownSetup
from starris.estimation.patterns.patterns import Patterns, surface_of
from starris.estimation.pilots.sounding import Sounding, as_packets, link_noise
from starris.model.arrays import Complexes, Reals
from starris.model.channel_kinds import CROSS, DOWNLINK, SELF_INTERFERENCE, ChannelKind
from starris.model.errors import InvalidInputError
from starris.model.setup import check_ratio


class SoundingShape(NamedTuple):
    """What all soundings of a testbed share."""

    kinds: frozenset[ChannelKind]
    sizes: dict[str, int]


class Observations(NamedTuple):
    """T readings."""

    patterns: Patterns
    packets: Mapping[ChannelKind, Complexes]
    """T×J×A×N, with NaN for the lost."""
    powers: Mapping[ChannelKind, list[list[float]]]
    """J×T: the mean of each packet."""
    noises: Mapping[ChannelKind, Reals | None]
    """J variances, if they were stated."""
    sizes: dict[str, int]
    shape: SoundingShape
    is_whole: bool
    """Whether every packet of every link that matters has arrived."""
    times_s: Reals = np.zeros(0)


def check_sounding(
    setup: KnownSetup, patterns: Patterns, sounding: Sounding | None, earlier: SoundingShape | None
) -> Observations:
    """A sounding must have the kinds and the sizes of an `earlier` one."""
    if (elements := surface_of(patterns).elements) != setup.surface.elements:
        cause = f"are of {elements:,} elements, and the surface has {setup.surface.elements:,}"
        raise InvalidInputError("patterns", cause)
    if not isinstance(sounding, Sounding):
        cause = f"must be a starris.estimation.Sounding, got {type(sounding).__name__}"
        raise InvalidInputError("sounding", cause)
    if sounding.si is not None and setup.blank.rx_antennas and SELF_INTERFERENCE not in setup.kinds:
        raise InvalidInputError("si", "needs si_tx_residual or si_rx_residual in the setup")
    sizes = dict(earlier.sizes) if earlier else {"U": setup.blank.users}
    sizes["T"] = len(patterns)
    if setup.band.subcarriers:
        sizes["F"] = setup.band.subcarriers
    needed = earlier.kinds if earlier else {kind for kind, _ in setup.planes} - {CROSS} | {DOWNLINK}
    packets, powers, noises = {}, {}, {}
    for kind in setup.kinds:
        if (readings := getattr(sounding, kind.name)) is not None:
            packets[kind], powers[kind] = _checked_packets(setup, kind, readings, sizes)
            noises[kind] = link_noise(sounding, kind, sizes)
        elif kind in needed:
            raise InvalidInputError(kind.name, "is missing from the sounding; mark lost packets with NaN")
    is_whole = True
    for kind, index in setup.planes:
        is_whole &= kind not in powers or not math.isnan(sum(powers[kind][index]))
    if not earlier or len(packets) > len(earlier.kinds):
        earlier = SoundingShape(frozenset(packets), sizes)
    return Observations(patterns, packets, powers, noises, sizes, earlier, is_whole)


def _checked_packets(
    setup: KnownSetup, kind: ChannelKind, readings: ArrayLike, sizes: dict[str, int]
) -> tuple[Complexes, list[list[float]]]:
    """And their powers."""
    packets = as_packets(kind, readings, setup.band, sizes)
    powers = packet_powers(packets)
    for link in powers:
        if kind.is_link and 0 in link:  # noise is never zero, so these were lost
            packets = np.where(packets.any((2, 3), keepdims=True), packets, np.nan)
            powers = packet_powers(packets)
        check_ratio(kind.name, max(0, *link) * setup.snr[kind])
    return packets, powers


def packet_powers(packets: Complexes) -> list[list[float]]:
    """J×T, from T×J×A×N packets."""
    count, links, subcarriers, antennas = packets.shape
    rows = packets.reshape(count * links, 1, subcarriers * antennas)
    energies = (rows.conj() @ rows.swapaxes(1, 2)).real.reshape(count, links)
    return (energies.T / (subcarriers * antennas or 1)).tolist()


def pattern_times(end_s: float, count: int, pattern_s: float, earliest_s: float) -> Reals:
    """The middle of each pattern of a sounding that ended at this time."""
    return np.maximum(end_s - pattern_s * np.arange(count - 0.5, 0, -1), earliest_s)
