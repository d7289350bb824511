"""The model for soundings of few patterns: a Gaussian process for each link."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from starris.estimation.learning.answers import AnswerReadings
from starris.estimation.learning.lone_link import steered_cascade
from starris.estimation.learning.model import Comparison
from starris.estimation.learning.observations import Observations
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.pilots.channels import as_fields
from starris.estimation.prediction.drift import Drifts
from starris.estimation.process.channels import ChannelProcess, Link
from starris.estimation.process.motion import Motion
from starris.estimation.process.readings import Receiver
from starris.model.arrays import Complexes

_WINDOW, LONGEST_WINDOW, _STILL_WINDOW, LONGEST_STILL = 40, 192, 256, 512
"""Readings remembered. A moving channel with no structure gets more, for as long as they are fresh.
An incoherent reading says half as much, so twice as many are kept.
The work of a step grows with their cube."""
_FEW_WAVES, _SHARED = 32, 48
"""The same in a steady loop: for a lone link that is mostly waves, and for links that share the probes."""
_FRESH = 0.5
"""The correlation with the present at which a reading is still worth a longer window."""
_RESIZE_EVERY = 4
"""Soundings of a steady loop, of which one looks whether diffuse paths now outweigh the waves."""
_WELL_KNOWN, _EFFICIENCY = 0.45, 0.75
"""The share of a cascade's power from which its error cannot steer; and a real beam's amplitude, roughly."""


def still_window(controls: int) -> int:
    """The readings of a still channel that are remembered."""
    return min(max(2 * controls, _STILL_WINDOW), LONGEST_STILL)


class SparseModel:
    """A `ChannelModel`. A link that is new, or was lost, needs `search` patterns to be found."""

    patterns_to_search = _jumps = _soundings = _fresh = 0
    has_jumped = False
    is_suspect = False
    """Whether a link may just have jumped."""
    is_steady = False

    def __init__(
        self, setup: KnownSetup, samples: Complexes, motion: Motion, coherent: bool, search: int
    ) -> None:
        self._setup, self.motion, self._coherent, self._search = setup, motion, coherent, search
        self.process = ChannelProcess(
            setup.surface, samples, setup.planes, setup.band, setup.waves, motion, coherent
        )

    @property
    def is_busy(self) -> bool:
        """Whether the next sounding brings more work than its readings."""
        return any(link.tuning.is_busy for link in self.process.links.values())

    def update(self, observed: Observations, receivers: Mapping[Link, Receiver]) -> None:
        ticks, self._sizes = self.motion.ticks(observed.times_s.tolist()), observed.sizes
        patterns, capacity = observed.patterns.coefficients, self._capacity(ticks)
        self.process.learn(patterns, ticks, observed.packets, observed.noises, capacity, receivers)
        jumps = self.patterns_to_search = 0
        self.is_suspect, self.is_steady = False, not self.motion.has_time
        for link in self.process.links.values():
            needed = max(self._search - link.tuning.age, link.tuning.is_searching * self._search // 3)
            self.patterns_to_search = max(self.patterns_to_search, needed)
            jumps += link.jumps
            self.is_suspect |= link.audit.is_suspect
            self.is_steady &= link.is_followed
        self.has_jumped, self._jumps = jumps > self._jumps, jumps

    def predict(self, time_s: float, reach_s: float) -> tuple[dict[str, Any], Drifts]:
        (tick, later), csi, drifts = self.motion.ticks((time_s, time_s + reach_s)), {}, []
        for kind, (paths, errors, drift) in self.process.predict(tick, later - tick).items():
            csi.update(as_fields(kind, paths, errors + drift, self._setup.band, self._sizes))
            drifts.append((errors, drift))
        return csi, drifts

    def noise(self, link: Link) -> float:
        return self.process.links[link].noise

    def compare(self, answer: AnswerReadings, read: dict[Link, Complexes]) -> dict[Link, Comparison]:
        """For the packets that were `read` under the answer, at the end of the last sounding."""
        links, rows = self.process.links, answer.rows_from_end
        return {
            link: Comparison(packet, *links[link].fit_of(rows[link]), links[link].noise)
            for link, packet in read.items()
            if links[link].has_used(rows[link])
        }

    def steered(self, csi: dict[str, Any]) -> dict[str, Complexes]:
        """For a lone link, from the errors of the last prediction."""
        for (kind, user), posterior in self.process.posteriors.items():
            link, band = self.process.links[kind, user], self._setup.band
            if link.known_share < _WELL_KNOWN:
                cascades = np.array(csi[kind.cascade])
                cascade = cascades[..., user, :, :].reshape(-1, *cascades.shape[-2:])
                cascades[..., user, :, :] = steered_cascade(
                    csi[kind.direct][..., user, :],
                    cascade,
                    posterior.uncertain,
                    link.power,
                    1 if band.taps else len(band.active),
                    _EFFICIENCY * self.process.references[link.plane].variance ** 0.5,
                )
                return {kind.cascade: cascades}
        return {}

    def evidence(self) -> dict[Link, tuple[float, float]]:
        return {name: link.evidence() for name, link in self.process.links.items() if link.fit}

    def _capacity(self, ticks: list[int]) -> int:
        process, controls = self.process, self._setup.controls
        if self.motion.is_still:
            return still_window(controls)
        self._soundings += 1
        if self._fresh or not (self.is_steady and self._soundings % _RESIZE_EVERY):
            fits = [fit for (kind, _), link in process.links.items() if kind.is_link and (fit := link.fit)]
            self._fresh = max((fit.fresh(ticks[0], _FRESH) for fit in fits), default=0)
        window = _WINDOW
        if self.is_steady and self._coherent:
            window = _SHARED if len(process.links) > 1 else _WINDOW if self._fresh else _FEW_WAVES
        least = max(
            window * (2 - self._coherent),
            self._search // (1 if self.patterns_to_search or not process.links else 4),
        )
        return max(min(max(self._fresh, _WINDOW // 3) + len(ticks), LONGEST_WINDOW, 4 * controls), least)
