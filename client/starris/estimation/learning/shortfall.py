"""How far the power that is read under the answer falls short of the model's."""

import math

import numpy as np

from starris.estimation.process.channels import Link
from starris.model.arrays import Complexes

POOR_DB = 2.0
"""A shortfall that costs two thirds of a bit."""
_LOST_DB = 6.0
"""A link that held, and then falls so far short, has been blocked or has moved away."""
_GONE_DB = 20.0
"""So far short, the model is of no use, whether or not it ever held."""
_WILD_DB = 15.0
"""A packet so much stronger than the model is corrupt, unless the next is too."""
_MEMORY = 16
"""Readings that the mean is over, so that one fade or one blockage barely moves it."""


class Shortfalls:
    has_lost: bool
    """Whether a link was lost. Whoever acts on that clears it."""
    mean_db: dict[Link, float]

    def __init__(self) -> None:
        self._last: dict[Link, float] = {}
        self._wild: set[Link] = set()
        self.has_lost, self.mean_db = False, {}

    def is_wild(self, link: Link, packet: Complexes, expected: Complexes, noise: float) -> bool:
        was_wild = link in self._wild
        self._wild.discard(link)
        if not was_wild and _short_db(packet, expected, noise) < -_WILD_DB:
            self._wild.add(link)
        return link in self._wild

    def add(self, link: Link, packet: Complexes, expected: Complexes, noise: float) -> None:
        short_db = _short_db(packet, expected, noise)
        self.has_lost |= short_db > _LOST_DB and abs(self._last.get(link, math.inf)) < POOR_DB
        self.has_lost |= short_db > _GONE_DB
        self._last[link], mean = short_db, self.mean_db.get(link, 0.0)
        self.mean_db[link] = mean + (min(max(short_db, -_LOST_DB), _LOST_DB) - mean) / _MEMORY


def _short_db(packet: Complexes, expected: Complexes, noise: float) -> float:
    floor = 4 * noise * packet.size + 1e-300  # near the noise, a reading says little of power
    return 10 * math.log10(
        (np.vdot(expected, expected).real + floor) / (np.vdot(packet, packet).real + floor)
    )
