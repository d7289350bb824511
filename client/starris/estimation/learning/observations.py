"""The readings of one sounding, checked against the setup."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from starris.estimation.learning.setup import KnownSetup
from starris.estimation.patterns.patterns import Patterns, surface_of
from starris.estimation.pilots.sounding import Sounding, as_packets, link_noise, sounded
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
    times_s: Reals = np.zeros(0)

    @property
    def shape(self) -> SoundingShape:
        return SoundingShape(frozenset(self.packets), self.sizes)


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
    unused: dict[str, Any] = {kind.name: None for kind in sounded(sounding) if kind not in setup.kinds}
    given = sounded(replace(sounding, **unused) if unused else sounding)
    needed = earlier.kinds if earlier else {kind for kind, _ in setup.planes} - {CROSS} | {DOWNLINK}
    for name in sorted(kind.name for kind in needed - given.keys()):
        raise InvalidInputError(name, "is missing from the sounding; mark lost packets with NaN")
    sizes = (earlier.sizes if earlier else {"U": setup.blank.users}) | {"T": len(patterns)}
    sizes |= {"F": setup.band.subcarriers} if setup.band.subcarriers else {}
    packets = {kind: as_packets(kind, readings, setup.band, sizes) for kind, readings in given.items()}
    powers = {kind: packet_powers(one) for kind, one in packets.items()}
    for kind, links in powers.items():
        if kind.is_link and any(0 in link for link in links):  # noise is never zero, so these were lost
            packets[kind] = np.where(packets[kind].any((2, 3), keepdims=True), packets[kind], np.nan)
            powers[kind] = packet_powers(packets[kind])
        check_ratio(kind.name, max([0, *(power for link in links for power in link)]) * setup.snr[kind])
    noises = {kind: link_noise(sounding, kind, sizes) for kind in given}
    return Observations(patterns, packets, powers, noises, sizes)


def packet_powers(packets: Complexes) -> list[list[float]]:
    """J×T, from T×J×A×N packets."""
    parts = packets.reshape(*packets.shape[:2], -1).view(float)
    return (np.einsum("tje,tje->jt", parts, parts) * (2 / max(parts.shape[2], 1))).tolist()


def pattern_times(end_s: float, count: int, pattern_s: float, earliest_s: float) -> Reals:
    """The middle of each pattern of a sounding that ended at this time."""
    return np.maximum(end_s - pattern_s * np.arange(count - 0.5, 0, -1), earliest_s)
