"""Compares a link's new readings with what the older ones predicted of them."""

import numpy as np

from starris.estimation.process.fit import Fit
from starris.model.arrays import Flags, Integers

LEAST_AUDITED = 12
"""Readings. What fewer predict says nothing of how good later predictions are."""
_MEMORY = 48
"""Readings over which the misses are compared with their stated variances."""
_ODD = {True: 100, False: 25}
"""A miss of this many times its stated variance is no chance. On a channel that is said to be still it
takes more, since a wave that was overlooked is then the likelier cause."""
_STRIKES, _STRIKE_MEMORY, _LOUD_STRIKE, _USUAL_WILD = 1.5, 0.8, 0.6, 0.1
"""But one such packet may be corrupt, and is only left out. A jump takes so many, each counting less by the
second number in every sounding. One that is too strong counts the third, past the share that may be wild."""
_INFLATED, _WILD = 0.1, 100
"""Misses of this share of their stated variance suggest a packet with so many times the median's power."""


class Audit:
    def __init__(self) -> None:
        self.excess = 1.0
        """The misses, over their stated variances."""
        self.is_suspect = False
        """Whether the last sounding had a packet that is either corrupt or the first sign of a jump."""
        self._audited, self._strikes = 0, 0.0

    @property
    def has_jumped(self) -> bool:
        return self._strikes >= _STRIKES

    @property
    def is_inflated(self) -> bool:
        return self.excess < _INFLATED

    def odd_rows(self, fit: Fit, expects_odd: bool) -> Integers:
        """The new readings that are not to be believed."""
        arrived, new = fit.readings.arrived, fit.window.new
        rows = len(arrived) - new + arrived[-new:].nonzero()[0]
        if not len(rows) or np.count_nonzero(arrived) - len(rows) < LEAST_AUDITED:
            return rows[:0]
        surprises, odd = fit.surprises(rows), rows[:0]
        bar = _ODD[fit.window.motion.is_still] * max(self.excess, 1)
        self._strikes, self.is_suspect = (
            _STRIKE_MEMORY * self._strikes,
            expects_odd and bool(surprises.max() > bar),
        )
        if self.is_suspect:
            odd, surprises = rows[surprises > bar], surprises[surprises <= bar]
            loud = np.count_nonzero(_are_loud(fit, 4)[odd])
            self._strikes += float(len(odd) - loud + _LOUD_STRIKE * max(loud - _USUAL_WILD * len(rows), 0))
        if count := len(surprises):
            self._audited += count
            self.excess += (float(surprises.sum()) / count - self.excess) * min(
                count / min(self._audited, _MEMORY), 1
            )
        return odd

    def overlooked_rows(self, fit: Fit) -> Integers:
        """Wild packets that came before any audit, and have inflated the powers."""
        rows, values = np.flatnonzero(_are_loud(fit, _WILD)), fit.readings.values
        misses = (np.abs(fit.held_out(rows) - values[rows]) ** 2).sum((1, 2))
        return rows[2 * misses > (np.abs(values[rows]) ** 2).sum((1, 2))]


def _are_loud(fit: Fit, factor: float) -> Flags:
    """T: the readings with so many times the median's power."""
    powers, arrived = (np.abs(fit.readings.values) ** 2).sum((1, 2)), fit.readings.arrived
    return arrived & (powers > factor * np.median(powers[arrived]))
