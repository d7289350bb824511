"""One link's rate as a function of its channel, with the best powers implied."""

from typing import NamedTuple

import numpy as np

from starris.model.arrays import Array, Complexes, Reals
from starris.model.single_link import LinkBand
from starris_service.solver.water_filling import water_fill_quickly


class Quality(NamedTuple):
    """Of a batch of channels."""

    rate: Reals
    """Summed over the band, in nats."""
    sinr: Reals
    """…×F."""
    snr: Reals
    """Broadcasts over …×F: the SINR of a channel of unit gain, at that subcarrier's power."""


class Link(NamedTuple):
    """The paths as the controls see them. Error variances are in units of the channel's gain."""

    paths: LinkBand
    snr: float
    """The power budget over the noise."""
    direct_error: float
    cascade_error: float
    fills_water: bool

    def error(self, energy: Array | float) -> Array | float:
        """The CSI error over the noise, at the budget's power, for a surface of Σ|q|² = `energy`."""
        return self.snr * (self.direct_error + self.cascade_error * energy)

    def quality(self, channel: Complexes, energy: Array | float) -> Quality:
        """For …×F×1 channels and …×1 energies."""
        gain, error = gains(channel), self.error(energy)
        power = water_fill_quickly(self.snr * gain, error) if self.fills_water else 1.0
        snr = self.snr * power / (1 + error * power)
        sinr = snr * gain
        return Quality(np.log1p(sinr).sum(-1), sinr, np.asarray(snr))

    def slopes(self, channel: Complexes, quality: Quality) -> tuple[Complexes, Complexes]:
        """The paths behind the MMSE filters. A small step d of a control adds 2 Re(cascade · d) nats."""
        return self.paths.through((channel.conj() + 1e-100) * (quality.snr / (1 + quality.sinr))[..., None])

    def energy_price(self, quality: Quality) -> float:
        """The nats that CSI error takes for each unit of the surface's energy."""
        return self.cascade_error * (quality.snr * quality.sinr / (1 + quality.sinr)).sum()


def gains(channel: Complexes) -> Reals:
    """|h|², from …×1 to …."""
    return (channel * channel.conj()).real[..., 0]
