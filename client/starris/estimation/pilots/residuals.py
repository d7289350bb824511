"""What a fit leaves over, and what that says of the noise and of the model."""

from typing import NamedTuple

import numpy as np

from starris.estimation.patterns.design import Design
from starris.model.arrays import Complexes, Flags, Reals
from starris.model.channel_kinds import ChannelKind

_SIGMAS = 5
"""A residual counts as above the noise when chance would put it there this many deviations out."""
_FAR, FAR_DB = 4, 6
"""Beyond chance by this factor it is no longer a noise figure that is a little off."""
_ROUNDING = 1e-12
"""Of the readings' power. Files in single precision are rounded to a hundredth of this."""
ALIKE = 2
"""Within this factor, the residuals within the taps and beyond them may both be white noise."""
_DRIFTING = 0.3
"""A correlation between the residuals of successive packets that noise does not give."""
_OUTLYING = 30
"""A packet's residual energy over the median's. Noise gives it to one narrowband packet in a billion."""
_UNEXPLAINED = 0.5
"""Random packet phases leave about all of the readings' power unexplained."""
_RING, _SCATTERED, _RING_READINGS = 1.12, 1.4, 24
"""Kurtoses, of which a constant magnitude has 1 and a Gaussian 2. So many Gaussian readings pass for a
ring less than once in a million times."""
_RING_SIGMAS = 3.6
"""Over the root of their number, this bounds 2 / kurtosis − 1 of Gaussian readings 9,999 times in 10,000."""
_FEW_PATHS = 4
"""So many equal paths among G have a kurtosis of G over this. One path alone makes a ring too."""


class PoorFitWarning(UserWarning):
    """A sounding is much further from the model than its stated noise allows."""


class Residual(NamedTuple):
    """The energy that J links leave over, in so many complex degrees of freedom."""

    energy: Reals
    freedom: float

    @property
    def variance(self) -> Reals:
        return self.energy / max(self.freedom, 0.5)

    def exceeds(self, noise: Reals, power: Reals, factor: float = 1) -> Flags:
        """Whether it is above `factor` times the noise, beyond chance. The root of a χ² is nearly normal."""
        if self.freedom <= 0:
            return np.zeros(len(noise), bool)
        chance = (1 + _SIGMAS / 2 / np.sqrt(self.freedom)) ** 2
        return self.variance > np.maximum(factor * chance * noise, _ROUNDING * power)


class Misfit(NamedTuple):
    """A link whose residual is far above its noise."""

    excess_db: float
    causes: tuple[str, ...]
    """The likeliest first."""


PACKET_PHASE = "a phase or timing that changes from packet to packet (set coherent to false)"
UNLOCKED = "a phase or timing that changes from packet to packet (send and receive on one clock)"
MOVEMENT = "movement or drift during the sounding"
WRONG_PATTERNS = "patterns or states that are not what the surface did"
PACKET_GAIN = "a gain that changes from packet to packet, or too few patterns to find the phases"
BAD_PACKETS = "a few corrupt packets (mark them with NaN)"
FEW_TAPS = "a channel that is longer than the taps, or starts before the first (raise taps, or leave it out)"
JUNK = "junk on subcarriers that are marked active"
UNDERSTATED = "a noise variance that is stated too low"


def causes_for(kind: ChannelKind, causes: tuple[str, ...]) -> tuple[str, ...]:
    """Pilots on one clock are always fitted as coherent, so that setting is no remedy for them."""
    return tuple(UNLOCKED if kind.shares_clock and cause == PACKET_PHASE else cause for cause in causes)


def find_misfits(
    residuals: Complexes, within: Residual, beyond: Residual, noise: Reals, power: Reals, coherent: bool
) -> dict[int, Misfit]:
    """The links that misfit: `within` the taps, where T×J×D×N are `residuals`, or `beyond` them.

    `power` is the readings' mean square in each of the D delays.
    """
    by_pattern, by_delay = (residual.exceeds(noise, power, _FAR) for residual in (within, beyond))
    misfits = {}
    for link in np.flatnonzero(by_pattern | by_delay).tolist():
        inner, outer = within.variance[link] * by_pattern[link], beyond.variance[link] * by_delay[link]
        suspect = PACKET_PHASE if coherent else PACKET_GAIN
        by_packet = (np.abs(residuals[:, link]) ** 2).sum((1, 2))
        if by_packet.max() > _OUTLYING * np.median(by_packet) > 0 and within.freedom > len(by_packet) / 2:
            causes = [BAD_PACKETS, WRONG_PATTERNS]
        elif outer > _FAR * inner:
            causes = [FEW_TAPS, JUNK, *[PACKET_PHASE] * (coherent and within.freedom <= 0)]
            causes += [UNDERSTATED] * (within.freedom <= 0)
        elif inner < ALIKE * outer:
            causes = [UNDERSTATED, suspect, FEW_TAPS]
        elif _lag_correlation(residuals[:, link]) > _DRIFTING:
            causes = [MOVEMENT, WRONG_PATTERNS, suspect]
        elif inner > _UNEXPLAINED * power[link]:
            causes = [suspect, WRONG_PATTERNS, MOVEMENT]
        else:
            causes = [WRONG_PATTERNS, MOVEMENT, suspect, UNDERSTATED]
        excess = max(inner, outer) / max(noise[link], _ROUNDING * power[link])
        misfits[link] = Misfit(float(10 * np.log10(excess)), tuple(causes))
    return misfits


def on_a_ring(readings: Complexes, lost: Flags, design: Design) -> Flags:
    """Which of J links show packet phase in their T×J readings, even with no pattern to spare.

    It turns a strong direct path into a ring, which the fit explains by scattered paths. True readings
    form a ring only if the paths conspire, as those of a plane wave can; but these are equally strong.
    """
    arrived = readings[~lost]
    if len(arrived) < _RING_READINGS:
        return np.zeros(readings.shape[1], bool)
    is_ring = _kurtosis(arrived - arrived.mean(0)) < _RING
    if is_ring.any():
        paths = _kurtosis(design.paths(design.scores(readings)))
        is_ring &= (paths > _SCATTERED) & (paths < design.controls / _FEW_PATHS)
    return is_ring


def ring_misfits(packets: Complexes, noise: Reals) -> dict[int, Misfit]:
    """The links whose T×J×A×N packets, far fewer than the elements, show packet phase.

    Many elements scatter the readings about their mean as a Gaussian does, and never into a ring.
    """
    misfits = {}
    for link, readings in enumerate(packets.swapaxes(0, 1)):
        arrived = readings[~np.isnan(readings).any((1, 2)), 0, 0]
        if len(arrived) >= _RING_READINGS:
            changes = arrived - arrived.mean()
            excess = np.mean(np.abs(changes) ** 2) / (noise[link] or _ROUNDING)
            if excess > _FAR and 2 / _kurtosis(changes) - 1 > _RING_SIGMAS / np.sqrt(len(arrived)):
                misfits[link] = Misfit(float(10 * np.log10(excess)), (PACKET_PHASE,))
    return misfits


def _kurtosis(values: Complexes) -> Reals:
    powers = np.abs(values) ** 2
    total = powers.sum(0)
    return np.where(total > 0, len(powers) * ((powers / (total + np.finfo(float).tiny)) ** 2).sum(0), np.inf)


def _lag_correlation(residuals: Complexes) -> float:
    total = np.vdot(residuals, residuals).real
    return float(abs(np.vdot(residuals[:-1], residuals[1:])) / total) if total else 0.0
