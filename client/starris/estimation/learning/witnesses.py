"""Patterns that are read again and again on a still channel, to show whether it stays as it was."""

from typing import NamedTuple

import numpy as np

from starris.estimation.learning.observations import Observations
from starris.estimation.learning.receivers import Receivers
from starris.estimation.patterns.matching import taken
from starris.estimation.patterns.patterns import Patterns
from starris.model.arrays import Complexes
from starris.model.channel_kinds import LINK_KINDS, ChannelKind

WITNESSES = 3
_MOVED, _TURNED = 0.1, 0.3
"""Shares of a packet's amplitude: by which its magnitudes change if the channel has, and the packet itself if
the radios' phase has drifted."""
_CHANCE = 12
"""Times the variance that noise and jitter give one number. Chance passes it once in 2,000 times."""
_DOUBTED_TURNS = 2
"""A gain that jitters hides a move's change of magnitude, so this many turns are taken for moves."""


class Change(NamedTuple):
    has_moved: bool = False
    has_turned: bool = False
    """Whether only the phase has changed."""


class Witnesses:
    """They are the first patterns that were sounded."""

    def __init__(self) -> None:
        self._patterns: Patterns | None = None
        self._packets: dict[ChannelKind, Complexes] = {}
        self._doubts = _DOUBTED_TURNS

    def patterns(self, count: int, first: Patterns | None) -> Patterns | None:
        """At most so many. If there are none yet, they are taken from these patterns of the same sounding."""
        patterns = self._patterns or first
        return taken(patterns, slice(count)) if patterns and len(patterns) >= WITNESSES else None

    def compare(self, observed: Observations, rows: range, receivers: Receivers) -> Change:
        """With the witnesses at these rows. What has changed is then the new reference."""
        if self._patterns is None and rows:
            self._patterns = taken(observed.patterns, slice(WITNESSES))
            self._packets = {
                kind: one[:WITNESSES].copy() for kind, one in observed.packets.items() if kind in LINK_KINDS
            }
        change, doubts = Change(), self._doubts if receivers.coherent else 0
        for (kind, index), found in receivers.findings.items() if rows else ():
            if kind in self._packets:
                now, then = observed.packets[kind][rows, index], self._packets[kind][: len(rows), index]
                np.copyto(then, now, where=np.isnan(then))
                if (arrived := ~np.isnan(now).any((1, 2))).any():
                    noise = found.noise if (stated := observed.noises[kind]) is None else float(stated[index])
                    own = _change(now[arrived], then[arrived], noise, found.gain_variance, receivers.coherent)
                    if own.has_turned and found.gain_variance and doubts:
                        own, self._doubts = Change(has_moved=True), doubts - 1
                    if own.has_moved:  # those that were not read would show the same change again
                        self._packets[kind][:, index] = np.nan
                        then[:] = now
                    change = Change(*map(any, zip(change, own, strict=True)))
        return change


def _change(now: Complexes, then: Complexes, noise: float, gain_variance: float, coherent: bool) -> Change:
    """A gain that jitters may not have been found yet. But it leaves the phase, which motion does not."""
    sizes = [np.linalg.norm(one, axis=(1, 2), keepdims=True) for one in (now, then)]
    levelled = now * sizes[1] / (sizes[0] + 1e-300)
    power, power_now, magnitudes, beyond_gain = (
        float(np.mean(np.abs(one) ** 2)) for one in (then, now, np.abs(now) - np.abs(then), levelled - then)
    )
    chance = noise * (1 + _CHANCE / now.size**0.5)
    jitter = _CHANCE * gain_variance * (power + power_now) / len(now) ** 0.5
    is_gain = coherent and chance < power and beyond_gain < (_MOVED / 2) ** 2 * power + chance / 2
    has_moved = not is_gain and magnitudes > _MOVED**2 * power + chance + jitter
    return Change(has_moved, not has_moved and beyond_gain > _TURNED**2 * power + 2 * chance + jitter)
