"""The processes of all links over one window of readings, and the channels that they give."""

from collections.abc import Mapping

import numpy as np

from starris.estimation.band import Band
from starris.estimation.process.link import LinkProcess
from starris.estimation.process.motion import Motion
from starris.estimation.process.posterior import Posterior, ReferencePatterns
from starris.estimation.process.readings import OffsetReadings, Readings, Receiver
from starris.estimation.process.window import Window
from starris.estimation.timing import possible_offsets
from starris.estimation.waves import Waves
from starris.model.arrays import Complexes, Flags, Integers, Reals
from starris.model.channel_kinds import ChannelKind
from starris.model.problem import Problem, is_dispersive
from starris.model.states import band_table, state_table

Link = tuple[ChannelKind, int]
"""A kind, and the number of one of its J links."""


class ChannelProcess:
    """`planes` has the plane of each link that is to be learnt. The others come out as zeros."""

    links: dict[Link, LinkProcess]
    window: Window

    def __init__(
        self,
        surface: Problem,
        samples: Complexes,
        planes: Mapping[Link, int],
        band: Band,
        waves: Waves | None,
        motion: Motion,
        coherent: bool,
    ) -> None:
        """Errors are stated for patterns like the T×2×M `samples`."""
        self._surface, self._planes, self._band, self._waves = surface, planes, band, waves
        self._coherent, self.links = coherent, {}
        self.references = {
            plane: ReferencePatterns(surface, plane, samples[:, plane]) for plane in set(planes.values())
        }
        # An unknown timing, or states that vary across the band, spread a channel beyond its taps.
        is_in_taps = not band.taps or (coherent and not is_dispersive(surface))
        active = np.isin(np.arange(band.subcarriers or 1), band.active)
        self._inner = band if is_in_taps else Band(band.subcarriers, None, active)
        self.window = Window(motion, np.zeros((2, 0, surface.elements), complex), np.zeros(0, np.int64))
        self._shapes: dict[ChannelKind, tuple[int, int]] = {}
        self.posteriors: dict[Link, Posterior] = {}
        """Those of the moment last asked for."""

    def learn(
        self,
        patterns: Complexes,
        ticks: Integers,
        packets: Mapping[ChannelKind, Complexes],
        noises: Mapping[ChannelKind, Reals | None],
        capacity: int,
        receivers: Mapping[Link, Receiver],
    ) -> None:
        """From n×2×M patterns, and each kind's n×J×A×N packets and J noise variances."""
        self.window = self.window.extended(patterns.swapaxes(0, 1), ticks, capacity)
        self._shapes = {kind: (one.shape[1], one.shape[3]) for kind, one in packets.items()}
        for (kind, index), plane in self._planes.items():
            if kind not in packets:
                continue
            receiver, noise = receivers.get((kind, index), Receiver()), noises[kind]
            if (kind, index) not in self.links:
                coherent, antennas = self._coherent or kind.shares_clock, packets[kind].shape[3]
                readings = Readings(self._inner, antennas)
                if receiver.gain_variance or not coherent:
                    readings = OffsetReadings(self._inner, antennas, coherent)
                self.links[kind, index] = LinkProcess(
                    plane, self._waves, readings, len(self.links), kind.is_link
                )
            link = self.links[kind, index]
            link.readings.gain_variance, link.first_noise = receiver
            link.learn(self.window, packets[kind][:, index], None if noise is None else float(noise[index]))

    def errors(self, tick: int) -> dict[ChannelKind, Reals]:
        """Each kind's 2×J error variances: of a direct path, and of a cascade entry."""
        with_now = self.window.motion.correlations(tick, self.window.ticks)
        errors = {kind: np.zeros((2, links)) for kind, (links, _) in self._shapes.items()}
        self.posteriors = {
            name: link.fit.posterior(with_now) for name, link in self.links.items() if link.fit
        }
        for (kind, index), posterior in self.posteriors.items():
            link = self.links[kind, index]
            reference = self.references[link.plane]
            errors[kind][:, index] = link.errors(posterior, reference) / [1, reference.energy or np.inf]
        return errors

    def paths(self, tick: int, errors: Mapping[ChannelKind, Reals]) -> dict[ChannelKind, Complexes]:
        """Each kind's (1 + M)×J×L×N direct paths and cascades, less mixes of taps below the errors."""
        band, with_now = self._band, self.window.motion.correlations(tick, self.window.ticks)
        depth, count = band.taps or band.subcarriers or 1, 1 + self._surface.elements
        paths = {
            kind: np.zeros((count, links, depth, antennas), complex)
            for kind, (links, antennas) in self._shapes.items()
        }
        for (kind, index), link in self.links.items():
            if link.fit:
                delays = link.paths(with_now)
                if is_dispersive(self._surface) or self._inner is not band:
                    delays = self._in_band(self._inner.expand(delays), link.plane)
                power = np.vdot(delays[1:], delays[1:]).real / (delays[1:, 0].size * len(band.active))
                paths[kind][:, index] = band.channel(delays, errors[kind][1, index] / (power or np.inf))
        return paths

    def _in_band(self, spectra: Complexes, plane: int) -> Complexes:
        """The problem's (1 + M)×D×N paths, from those learnt on each subcarrier."""
        band = self._band
        if is_dispersive(self._surface):
            offset, gain = _dispersion(self._surface, plane, band.active)
            disperses = _disperses(self._surface)
            spectra[1:][disperses] /= gain[:, None]
            spectra[0] -= offset[:, None] * spectra[1:][disperses].sum(0)
        if band.taps and not self._coherent:
            spectra = spectra * possible_offsets(band)[0].into_taps(spectra, band)
        return band.compress(spectra)


def _dispersion(surface: Problem, plane: int, active: Integers) -> tuple[Complexes, Complexes]:
    """On each subcarrier the states are nearly `offset + gain * states`, and two states exactly so."""
    states = np.asarray(state_table(surface))[plane]
    design = np.column_stack((np.ones_like(states), states))
    offset, gain = np.linalg.lstsq(design, band_table(surface)[active, plane].T, rcond=None)[0]
    return offset, np.where(np.abs(gain) > 1e-6, gain, 1)


def _disperses(surface: Problem) -> Flags:
    """M: the elements that are in a state of the table."""
    if surface.fixed_elements is None or surface.fixed_state is not None:
        return np.ones(surface.elements, bool)
    return ~surface.fixed_elements
