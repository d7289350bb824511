"""The processes of all links over one window of readings, and the channels that they give."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from starris.estimation.band import Band
from starris.estimation.prediction.drift import drift_between
from starris.estimation.process.link import LinkProcess
from starris.estimation.process.motion import Motion, mixed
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
_IDEAL = Receiver()


class Forecast(NamedTuple):
    """Of the J links of one kind."""

    paths: Complexes
    """(1 + M)×J×L×N: direct paths, and then cascades."""
    errors: Reals
    """2×J variances at the middle of the time: of a direct path, and of a cascade entry."""
    drifts: Reals
    """2×J: what the channel's change within the time adds to them."""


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
        nothing = dict.fromkeys(self.references, np.zeros((0, surface.elements), complex))
        self.window = Window(motion, nothing, np.zeros(0, np.int64), 0)
        self._shapes: dict[ChannelKind, tuple[int, int]] = {}
        self._posteriors: dict[Link, Posterior] | None = None

    @property
    def posteriors(self) -> dict[Link, Posterior]:
        """Those of the moment last predicted, or of the last reading if that came later."""
        if self._posteriors is None:
            shapes = self.window.motion.shapes(self.window.ticks[-1:], self.window.ticks)
            fits = {name: fit for name, link in self.links.items() if (fit := link.fit)}
            self._posteriors = {
                name: Posterior(fit, mixed(shapes, fit.totals.mixer)) for name, fit in fits.items()
            }
        return self._posteriors

    def learn(
        self,
        patterns: Complexes,
        ticks: Sequence[int],
        packets: Mapping[ChannelKind, Complexes],
        noises: Mapping[ChannelKind, Reals | None],
        capacity: int,
        receivers: Mapping[Link, Receiver],
    ) -> None:
        """From n×2×M patterns, and each kind's n×J×A×N packets and J noise variances."""
        self.catch_up()
        self._posteriors = None
        self.window = self.window.successor(patterns, ticks, capacity)
        for kind, own in packets.items():
            self._shapes[kind] = own.shape[1], own.shape[3]
        for name, plane in self._planes.items():
            kind, index = name
            if kind in packets:
                receiver, noise, own = receivers.get(name, _IDEAL), noises[kind], packets[kind][:, index]
                link = self.links.get(name) or self._begin(name, plane, own.shape[2], receiver)
                link.learn(self.window, own, None if noise is None else noise.item(index), receiver)

    def _begin(self, name: Link, plane: int, antennas: int, receiver: Receiver) -> LinkProcess:
        coherent, readings = self._coherent or name[0].shares_clock, Readings(self._inner, antennas)
        if receiver.gain_variance or not coherent:
            readings = OffsetReadings(self._inner, antennas, coherent)
        self.links[name] = link = LinkProcess(plane, self._waves, readings, len(self.links), name[0].is_link)
        return link

    def catch_up(self) -> None:
        """Does the learning that no answer had to wait for. Only the next readings see its effect."""
        for link in self.links.values():
            link.tuning.catch_up()

    def predict(self, tick: int, reach: int = 0) -> dict[ChannelKind, Forecast]:
        """The mean of the moments so many ticks either side of this one. Their difference counts as error."""
        band, window, self._posteriors = self._band, self.window, {}
        moments = np.array([tick - reach, tick, tick + reach] if reach else [tick])
        shapes, lead = window.motion.shapes(moments, window.ticks), tick - window.ticks.item(-1)
        depth, count, forecasts = band.taps or band.subcarriers or 1, 1 + self._surface.elements, {}
        for kind, (links, antennas) in self._shapes.items():
            paths = np.empty((depth, links, count, antennas), complex)  # as a problem's cascades are laid out
            for index in range(links):
                if (link := self.links.get((kind, index))) is None or link.fit is None:
                    paths[:, index] = 0
            forecasts[kind] = Forecast(paths.swapaxes(0, 2), np.zeros((2, links)), np.zeros((2, links)))
        for (kind, index), link in self.links.items():
            if fit := link.fit:
                in_time = mixed(shapes, fit.totals.mixer).reshape(3, len(moments), -1)
                self._posteriors[kind, index] = posterior = Posterior(fit, in_time[:, len(moments) // 2])
                paths, errors, drifts = forecasts[kind]
                errors[:, index] = link.errors(posterior, self.references[link.plane], lead)
                drifts[:, index] = self._fill(paths[:, index], link, in_time[:, ::2])
        return forecasts

    def _fill(self, paths: Complexes, link: LinkProcess, in_time: Complexes) -> tuple[float, float]:
        """A link's (1 + M)×L×N paths, less the mixes of taps that are below its errors.

        They are the mean of the moments that have these 3×1×T or 3×2×T correlations. Returns the two
        variances about it, which are judged by the strongest delay.
        """
        band, fit, weights, drift = self._band, link.tuning.fit, link.weights(), (0.0, 0.0)
        if in_time.shape[1] > 1:
            delay, antennas = fit.totals.delay, weights.shape[2]
            both = np.empty((2, antennas, len(paths)), complex)
            fit.paths((in_time[:, :, None] * weights[:, delay].T).reshape(3, 2 * antennas, -1), both)
            turn, mean, drift = drift_between(both[0], both[1])
            if not band.subcarriers:  # that delay was all there is
                paths[:, 0] = mean.T
                return drift
            scale = fit.totals.scale / fit.powers.scales[delay] / len(band.active)
            drift, in_time = (
                (scale * drift[0], scale * drift[1]),
                (in_time[:, :1] + turn * in_time[:, 1:]) / 2,
            )
        error = (1 - link.known_share) / max(link.known_share, 1e-9)
        is_plain = self._inner is band and not is_dispersive(self._surface)
        # What is done to every path alike is done to the weights, of which there are far fewer.
        weights = band.channel(weights, error) if is_plain else self._inner.expand(weights)
        found = paths if is_plain else np.empty((len(paths), *weights.shape[1:]), complex)
        fit.paths(in_time * weights.reshape(len(weights), -1).T, found.transpose(1, 2, 0))
        if not is_plain:
            paths[:] = band.channel(self._in_band(found, link.plane), error)
        return drift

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
