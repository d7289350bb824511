"""One link's readings as a process takes them: in delay, and with each packet's own offsets undone."""

from typing import NamedTuple

import numpy as np

from starris.estimation.band import Band
from starris.estimation.process.precision import Precision
from starris.estimation.timing import likely_offsets
from starris.model.arrays import Complexes, Flags, Reals

_DISORDER = 0.1
"""Radians added to a first alignment, since real readings of real patterns would stay real for ever."""
_MOST_UNKNOWN = 0.7
"""The share of an incoherent reading that counts as unknown at most. At 1, zero would explain all."""
_DAMPING = 0.7
"""All packets are aligned at once, each to what the others predict, so a full step would swing."""


class Receiver(NamedTuple):
    """What is known of a link's receiver apart from any model. Zero is unknown."""

    gain_variance: float = 0.0
    """Of the logarithm of a packet's gain."""
    noise: float = 0.0


class Readings:
    """Coherent packets, which are readings as they are."""

    values: Complexes
    """T×D×N, with zeros for the lost."""
    arrived: Flags
    noise: Reals
    """T variances. With distortion they differ from sounding to sounding, and are least under a null."""
    extra_variance: Reals | float = 0.0
    """T: a variance on top of the noise, in a delay of unit scale."""

    coherent, gain_variance = True, 0.0

    def __init__(self, band: Band, antennas: int) -> None:
        self.band, self.values = band, np.zeros((0, band.delays, antennas), complex)
        self.arrived, self.noise = np.zeros(0, bool), np.zeros(0)

    def add(self, packets: Complexes, arrived: list[bool], noise: float, kept: int) -> None:
        """Takes n×A×N packets, and keeps the last so many readings."""
        self.values = np.concatenate((self.values, self.band.compress(packets)))[-kept:]
        self.arrived = np.concatenate((self.arrived, arrived))[-kept:]
        self.noise = np.concatenate((self.noise, [noise] * len(packets)))[-kept:]

    def forget(self, kept: int) -> None:
        """Counts all but the last so many as lost."""
        self.arrived[: len(self.arrived) - kept] = False

    def align(self, precision: Precision, scales: Reals) -> None:
        """Nothing to do."""


class OffsetReadings(Readings):
    """Packets with offsets of their own: a gain, and unless `coherent` a phase and a timing.

    These are inferred by expectation propagation. A packet is aligned to what all the others predict of it,
    and what stays unsure counts as noise.
    """

    extra_variance: Reals

    def __init__(self, band: Band, antennas: int, coherent: bool) -> None:
        super().__init__(band, antennas)
        self.coherent, self.extra_variance = coherent, np.zeros(0)
        self._packets = np.zeros((0, len(band.active), antennas), complex)
        self._rng = np.random.default_rng(0)
        self._unaligned = 0

    def add(self, packets: Complexes, arrived: list[bool], noise: float, kept: int) -> None:
        is_first = not self.arrived.any()
        self._packets = np.concatenate((self._packets, packets))[-kept:]
        self._offsets = likely_offsets(self.band, self._packets)[0]
        super().add(packets, arrived, noise, kept)
        self.extra_variance = np.concatenate((self.extra_variance, np.zeros(len(packets))))[-kept:]
        if is_first:
            self._guess()
        else:  # they say nothing until they are aligned
            self._unaligned = new = min(len(packets), kept)
            self.values[-new:], self.extra_variance[-new:] = 0, 1e6 * np.mean(np.abs(self._packets) ** 2)

    def forget(self, kept: int) -> None:
        super().forget(kept)
        self._guess()

    def _guess(self) -> None:
        """Aligns the packets to what they have in common, which is the direct path if that is strong."""
        if not self.arrived.any():
            return
        packets, typical = self._packets, self._packets[self.arrived][0]
        for _ in range(0 if self.coherent else 3):
            packets = self._offsets.match(packets, np.broadcast_to(typical, packets.shape))
            typical = packets[self.arrived].mean(0)
        if not self.coherent:
            packets = packets * np.exp(1j * self._rng.normal(0, _DISORDER, (len(packets), 1, 1)))
        if self.gain_variance:  # as far as the gain can explain their levels, it does
            levels = np.log(np.mean(np.abs(packets) ** 2, (1, 2), keepdims=True) + 1e-300) / 2
            levels = (levels - levels[self.arrived].mean()) * self.arrived[:, None, None]
            packets = packets * np.exp(
                -levels * min(self.gain_variance / (levels[self.arrived].var() + 1e-9), 1)
            )
        self.values, self._unaligned = self.band.compress(packets), 0
        self.extra_variance = self.gain_variance / 2 * np.mean(np.abs(packets) ** 2, (1, 2))

    def magnitude_misfit(self, precision: Precision) -> float:
        """How far the packets' magnitudes are from those that the others predict."""
        rows = self.arrived
        expected = self.values[rows] - precision.weights[rows] / precision.diagonal[rows, :, None]
        return float(np.sum((_magnitudes(self._packets[rows]) - _magnitudes(expected)) ** 2))

    def lone_wave(self, responses: Complexes) -> tuple[float, Complexes]:
        """The same for the best of T×K waves with no direct path, and that wave's T responses."""
        magnitudes, sizes = _magnitudes(self._packets[self.arrived]), np.abs(responses[self.arrived])
        explained = (magnitudes @ sizes) ** 2 / (np.einsum("tk,tk->k", sizes, sizes) + 1e-30)
        return float(magnitudes @ magnitudes - explained.max()), responses[:, explained.argmax()]

    def align_to(self, responses: Complexes) -> None:
        """Starts afresh, with each packet at the phase of its response."""
        self._guess()
        self.values *= np.exp(1j * np.angle(responses))[:, None, None]

    def align(self, precision: Precision, scales: Reals) -> None:
        rows = self.arrived
        total = 1 / precision.diagonal[rows]
        expected = self.values[rows] - precision.weights[rows] * total[..., None]
        variance = np.maximum(total - np.outer(self.extra_variance[rows], scales), 1e-9 * total)[..., None]
        aligned, mean, spread = self._matched(expected, variance)
        # The error of an offset falls on the delays in proportion to their strength, so few of them bear it.
        strengths = (np.abs(aligned) ** 2 / variance).mean(2, keepdims=True)
        bearing = strengths.mean(0) / strengths.mean(0).sum()
        share = (1 - mean**2 + spread) * (strengths * bearing).sum(1, keepdims=True)
        share = np.minimum(share, _MOST_UNKNOWN)
        step = np.where(np.arange(len(rows)) < len(rows) - self._unaligned, _DAMPING, 1)[rows]
        values = expected + (np.maximum(mean, np.sqrt(1 - _MOST_UNKNOWN)) * aligned - expected) / (1 - share)
        extra = (variance / scales[:, None] * bearing * share / (1 - share)).sum((1, 2))
        self.values[rows] += step[:, None, None] * (values - self.values[rows])
        self.extra_variance[rows] = (1 - step) * self.extra_variance[rows] + step * extra
        self._unaligned = 0

    def _matched(self, expected: Complexes, variance: Reals) -> tuple[Complexes, Reals, Reals]:
        """The packets at their likeliest offsets, with the mean phasor and the variance of gain left."""
        packets = self._packets[self.arrived]
        if not self.coherent:
            packets = self._offsets.match(packets, self.band.expand(expected), 2)
        aligned, spread = self.band.compress(packets), np.zeros((len(packets), 1, 1))
        overlap = (aligned * expected.conj() / variance).real.sum((1, 2), keepdims=True)
        if self.gain_variance:
            # The mode of s^2n exp(−|s aligned − expected|² / variance), under a Gaussian prior on s about 1.
            prior, size = 0.5 / self.gain_variance, aligned[0].size
            energy = (np.abs(aligned) ** 2 / variance).sum((1, 2), keepdims=True) + prior
            scale = (overlap + prior + np.sqrt((overlap + prior) ** 2 + 4 * size * energy)) / (2 * energy)
            scale /= np.exp(np.log(scale).mean())  # the level is that of a typical packet
            aligned, overlap, spread = scale * aligned, scale * overlap, 0.5 / (energy * scale**2 + size)
        concentration = 2 * np.abs(overlap)
        mean = concentration / (0.5 + np.hypot(concentration, 1.5))  # I1 / I0, to 2%
        return aligned, np.ones_like(mean) if self.coherent else mean, spread


def _magnitudes(packets: Complexes) -> Reals:
    return np.sqrt(np.sum(np.abs(packets) ** 2, (1, 2)))
