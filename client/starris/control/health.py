"""Watches whether the answer delivers the power that the model expects of it."""

import math

import numpy as np

from starris.estimation.pilots.channels import link_name
from starris.estimation.process.channels import Link
from starris.model.arrays import Complexes

_LOST_DB = 6.0
"""A link that held, and then falls so far short, has been blocked or has moved away."""
_GONE_DB = 20.0
"""So far short, the model is of no use, whether or not it ever held."""
_DANGER_DB = 2.0
"""A mean shortfall that costs two thirds of a bit."""
_MOST_UNHEARD = 5
"""Readings of self-interference lost in a row. With 10% lost, chance gives that once in 100,000."""
_MEMORY = 16
"""Readings that the mean is over, so that one fade or one blockage is no danger."""


class Watch:
    has_lost: bool
    """Whether a link was lost. Whoever searches again clears it."""

    def __init__(self) -> None:
        self._last: dict[Link, float] = {}
        self._mean: dict[Link, float] = {}
        self.has_lost, self.unheard_echoes = False, 0

    def add(self, link: Link, packet: Complexes, expected: Complexes, noise: float) -> None:
        read, wanted = (float(np.mean(np.abs(one) ** 2)) for one in (packet, expected))
        floor = 4 * noise + 1e-300  # near the noise, a reading says little of power
        short_db = 10 * math.log10((wanted + floor) / (read + floor))
        self.has_lost |= short_db > _LOST_DB and abs(self._last.get(link, math.inf)) < _DANGER_DB
        self.has_lost |= short_db > _GONE_DB
        self._last[link], mean = short_db, self._mean.get(link, 0.0)
        self._mean[link] = mean + (min(max(short_db, -_LOST_DB), _LOST_DB) - mean) / _MEMORY

    def danger(self, users: int) -> str | None:
        """Why the promised rates are too high, if they are."""
        if self.unheard_echoes >= _MOST_UNHEARD:
            return "si: its packets keep being lost, so the promised rates may leave self-interference out"
        for (kind, index), mean in self._mean.items():
            if mean > _DANGER_DB:
                return (
                    f"{kind.name}: {link_name(kind, index, users)} keeps receiving less than the model "
                    "expects, so the promised rates are too high. Check the clock and pattern_s, the "
                    "panel's settling time, and the state table"
                )
        return None
