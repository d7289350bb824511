"""Compares a link's new readings with what the older ones predicted of them."""

import numpy as np

from starris.estimation.process.fit import Fit
from starris.model.arrays import Complexes, Integers, Reals

LEAST_AUDITED = 12
"""Readings. What fewer predict says nothing of how good later predictions are."""
_MEMORY = 48
"""Readings over which the misses are compared with their stated variances."""
_ODD = {True: 100, False: 25}
"""A miss of this many times its stated variance is no chance. On a channel that is said to be still it
takes more, since a wave that was overlooked is then the likelier cause."""
_STRIKES, _STRIKE_MEMORY = 1.5, 0.8
"""But one such packet may be corrupt, and is only left out. A jump takes so many, each counting less by this
in every sounding. Those that are too strong count only if they are most of a sounding."""
_SUSPECT_SHARE = 0.4
"""Of that bar, in the sounding after an odd packet."""
_INFLATED, _WILD = 0.1, 25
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
        rows = arrived[-new:].nonzero()[0] + (len(arrived) - new)
        if not len(rows) or np.count_nonzero(arrived) - len(rows) < LEAST_AUDITED:
            return rows[:0]
        surprises, odd = fit.surprises(rows if len(rows) < new else slice(-new, None)), rows[:0]
        bar = _ODD[fit.window.motion.is_still] * max(self.excess, 1)
        bar *= _SUSPECT_SHARE if self.is_suspect else 1
        self._strikes, self.is_suspect = _STRIKE_MEMORY * self._strikes, expects_odd and max(surprises) > bar
        if self.is_suspect:
            is_odd = np.array(surprises) > bar
            odd, surprises = rows[is_odd], [one for one in surprises if one <= bar]
            read, expected = fit.beside_prediction(rows)
            loud = int(np.count_nonzero((_powers(read) > 4 * _powers(expected))[is_odd]))
            self._strikes += len(odd) - loud * (2 * loud <= max(len(rows), 4))
        if count := len(surprises):
            self._audited += count
            step = min(count / min(self._audited, _MEMORY), 1)
            self.excess += (sum(surprises) / count - self.excess) * step
        return odd

    def overlooked_rows(self, fit: Fit) -> Integers:
        """Wild packets that came before any audit, and have inflated the powers."""
        values, arrived = fit.readings.values, fit.readings.arrived
        powers = _powers(values)
        rows = np.flatnonzero(arrived & (powers > _WILD * np.median(powers[arrived])))
        return rows[2 * _powers(fit.held_out(rows) - values[rows]) > powers[rows]]


def _powers(readings: Complexes) -> Reals:
    return (np.abs(readings) ** 2).sum(tuple(range(1, readings.ndim)))
