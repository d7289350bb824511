"""Finds what the receivers do to the pilots, from patterns that are read twice in a row.

The channel barely moves between two such packets, so whatever else tells them apart is the receiver's doing.
"""

from typing import NamedTuple

import numpy as np

from starris.estimation.band import Band
from starris.estimation.learning.observations import Observations, packet_powers
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.pilots.faults import Faults, find_faults, is_levelled
from starris.estimation.process.channels import Link
from starris.estimation.process.readings import Receiver
from starris.estimation.timing import likely_offsets
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.channel_kinds import ChannelKind

_PAIRS = 24
"""Remembered of each link."""
_LIKELY, _SURE = 2.0, 5.0
"""Log-odds at which the packets are taken to share a phase or not to, and at which that is known."""
_ALIKE = 3.0
"""Log-odds that the first two pairs reach only if the channel barely turns between their packets."""
_PHASE_NOISE, _ODD_PAIRS = 0.1, 0.03
"""Radians between two packets of radios that share a clock, and the share of pairs that differ even so."""
_FIRST_PAIRS = 8
"""Pairs that show whether antennas turn."""
_EVERY = 24
"""Soundings from one pair to the next, once nothing is in doubt."""
_OFFSET_SIGMAS = 3
"""By which the pairs' mean turn must stand out."""
_WILD, _FEWEST_ALIKE = 12, 8
"""Among so many random patterns, chance never gives a packet this many times the upper quartile's power."""
_LEAST_JITTER, _MOST_JITTER = 0.03**2, 0.5
"""Variances of the logarithm of a packet's gain. Less is harmless, and more says nothing of the level."""
_TURNED, _TURNED_SHARE = 0.05, 0.25
"""Antennas turn on their own if that explains this share of the power, in this share of the pairs."""
_NONE = Faults()


class Findings(NamedTuple):
    """Of one link's receiver."""

    coherence: float = 0.0
    """The log-odds that its packets share a phase."""
    gain_variance: float = 0.0
    """Of the logarithm of a packet's gain."""
    noise: float = 0.0
    faults: Faults = _NONE


class Receivers:
    """`coherent` is obeyed if it is given."""

    def __init__(self, setup: KnownSetup, coherent: bool | None) -> None:
        self._band, self._given, self.coherent = setup.band, coherent, coherent is not False
        self.findings = dict.fromkeys(setup.planes, Findings())
        self.of_links: dict[Link, Receiver] = {}
        """What a model needs of the findings."""
        self._pairs: dict[Link, Complexes] = {}
        self._faults: dict[ChannelKind, Faults] = {}
        self._soundings, self._next_pair = 0, 1  # the second sounding is the first under a beam

    @property
    def are_ideal(self) -> bool:
        """Whether they only add noise. Else a first fit can flatter itself with the packets' offsets."""
        return self.coherent and not any(one.gain_variance for one in self.findings.values())

    @property
    def repeat_alike(self) -> bool:
        """Whether a pattern has been seen to read the same twice, so that the channel is slow beside it."""
        return self._coherence() > _ALIKE

    def has(self, kind: ChannelKind) -> Faults:
        """What any receiver of this kind does."""
        return self._faults.get(kind, _NONE)

    def repeats_wanted(self, routinely: bool = True) -> int:
        """For the next sounding. Unless `routinely`, only those that would settle a doubt."""
        pairs = max(map(len, self._pairs.values()), default=0)
        if pairs < 2:
            return 2 - pairs if self._soundings < _EVERY else int(self._soundings >= self._next_pair)
        is_unsure = self._given is None and abs(self._coherence()) < _SURE
        may_turn = not self.coherent and any(one.shape[3] > 1 for one in self._pairs.values())
        is_due = routinely and self._soundings >= self._next_pair
        return int(is_due or (is_unsure and pairs < _PAIRS) or (may_turn and pairs < _FIRST_PAIRS))

    def screen(self, observed: Observations, random: int, repeats: range, drift: float) -> Observations:
        """Learns from a sounding, and returns it without wild packets and without antennas that turn.

        Its first so many patterns are `random`, and those at the rows `repeats` are read again at once.
        A channel turns by about `drift` radians during a pattern.
        """
        self._soundings += 1
        if random < _FEWEST_ALIKE and not repeats and self.coherent:
            return observed
        packets = {kind: _without_wild(one, random) for kind, one in observed.packets.items()}
        repeated = np.array(repeats, int)
        if repeats and self._soundings > self._next_pair:
            self._next_pair = self._soundings - 1 + _EVERY
        for kind, index in self.findings if len(repeated) else ():
            if kind in packets and (kind.is_link or kind.shares_clock):
                noise = observed.noises[kind]
                stated = None if noise is None else float(noise[index])
                self._examine((kind, index), packets[kind][:, index], repeated, stated, drift)
        if len(repeated) and self._given is None and abs(odds := self._coherence()) > _LIKELY:
            self.coherent = odds > 0
        for kind, one in packets.items():
            if not self.coherent and self.has(kind).antenna_phase:  # the first stands in for all
                packets[kind] = np.repeat(one[..., :1], one.shape[3], 3)
        return observed._replace(
            packets=packets, powers={kind: packet_powers(packets[kind]) for kind in packets}
        )

    def look_again(self) -> None:
        """After readings have jumped, which a receiver may have done."""
        self._pairs, self._soundings, self._next_pair = {}, 0, 1

    def lose_phase(self) -> None:
        """For good: the packets' phase is known to drift."""
        self._given = self._given or False
        self.coherent = self._given

    def _coherence(self) -> float:
        """That of all links together, unless one of them surely has no common phase."""
        odds = [one.coherence for (kind, _), one in self.findings.items() if kind.is_link]
        return min(odds) if min(odds, default=0) < -_SURE else sum(odds)

    def _examine(
        self, link: Link, packets: Complexes, repeated: Integers, stated: float | None, drift: float
    ) -> None:
        pairs = np.stack((packets[repeated], packets[repeated + 1]), 1)
        powers = _power(pairs)
        pairs = pairs[powers.min(1) * _WILD**1.5 > powers.max(1)]  # neither lost nor wild
        if len(pairs):
            self._pairs[link] = pairs = np.concatenate((self._pairs.get(link, pairs[:0]), pairs))[-_PAIRS:]
            coherent = True if link[0].shares_clock else self._given
            found, before = _findings(pairs, self._band, stated, drift, coherent), self.findings[link]
            if self.coherent and _SURE < found.coherence < before.coherence - _LIKELY:
                self._pairs[link] = pairs[-1:]  # the older ones would outvote a change
                self._next_pair = self._soundings
            arrived = packets[~np.isnan(packets).any((1, 2))]
            levelled = before.faults.levelled or (
                len(arrived) >= _FEWEST_ALIKE and is_levelled(arrived, found.noise)
            )
            variance = _MOST_JITTER if levelled else found.gain_variance
            variance = variance or before.gain_variance  # a fault that was found is not given up
            turns = link[0].is_link and (found.faults.antenna_phase or before.faults.antenna_phase)
            self.findings[link] = found._replace(
                gain_variance=variance, faults=Faults(variance > 0, turns, levelled)
            )
            self.of_links[link] = Receiver(variance, found.noise)
            both = zip(self.has(link[0]), self.findings[link].faults, strict=True)
            self._faults[link[0]] = Faults(*map(any, both))


def _findings(
    pairs: Complexes, band: Band, stated: float | None, drift: float, coherent: bool | None
) -> Findings:
    """From P×2×A×N packets."""
    first, second = pairs.swapaxes(0, 1)
    power, size = _power(pairs).mean(1), first[0].size
    gain = np.sqrt(_power(first) / _power(second))[:, None, None]
    scaled = second * gain
    # Magnitudes are blind to every offset of phase. A lone one cannot tell noise from gain.
    scatter = _power(np.abs(first) - np.abs(scaled if size > 1 else second)) * size / max(size - 1, 1)
    weights = 1 / (power + np.median(power))  # whatever else differs grows with the power
    noise = float(np.average(scatter, weights=weights)) if stated is None else stated
    if stated is None:  # near the noise, magnitudes scatter by only 0.43 of it
        noise = float(
            np.average(scatter * (1 + 1.3 * np.minimum(2 * noise / power, 1) ** 2), weights=weights)
        )
    offsets = likely_offsets(band, first)[0]
    matched = offsets.match(scaled, first, 2)
    turned = (_power(first - scaled) - _power(first - matched)) / _power(first)  # 2 − 2 cos of the turn
    unsure = 1 if stated is not None else 1 + 6 / (len(pairs) * size) + 4 * noise / power.mean()
    concentration = 1 / (unsure * noise / (size * power) + drift**2 + _PHASE_NOISE**2)
    density = np.exp(concentration * (1 - turned / 2)) / np.i0(concentration)  # von Mises, over uniform
    coherence = float(np.log((1 - _ODD_PAIRS) * density + _ODD_PAIRS).sum())

    # A frequency offset turns all pairs alike. Past twice a brisk walker's turn, it cannot be followed.
    turns = np.angle((first.conj() * second).sum((1, 2)))
    error = max(float(np.mean(unsure * noise / (size * power))), turns.var()) / len(pairs)
    offset = (abs(turns.mean()) - 2 * drift - _PHASE_NOISE / 4) / (error**0.5 + 1e-12)
    if offset > 1:  # which asks for more pairs, if it is not yet sure
        is_sure = offset > _OFFSET_SIGMAS and len(pairs) > 1
        coherence = min(coherence, -_LIKELY * len(pairs) if is_sure else _LIKELY)
    if not pairs.imag.any() and pairs.real.min() >= 0:  # magnitudes
        coherence = -2 * _SURE

    shares_phase = coherence > 0 if coherent is None else coherent
    if stated is None and size == 1 and shares_phase:
        noise = min(noise, float(_power(first - scaled).mean()))
    aligned, white = (second if shares_phase else matched / gain), 2 * noise + drift**2 * size * power.mean()
    has_gain = find_faults(aligned, first, len(pairs), shares_phase, white).gain
    jitter = float(np.mean(np.log(gain.ravel()) ** 2 - noise / (size * power))) / 2

    are_turned = False
    if first.shape[2] > 1 and not shares_phase:
        left = _power(first - likely_offsets(band, first, antenna_phase=True)[0].match(scaled, first, 2))
        stands_out = _power(first - matched) > 10 * np.maximum(left, noise) + _TURNED * power
        are_turned = stands_out.sum() >= max(2, _TURNED_SHARE * len(pairs))
    variance = min(jitter, _MOST_JITTER) if has_gain and jitter > _LEAST_JITTER else 0.0
    return Findings(coherence, variance, noise, Faults(antenna_phase=bool(are_turned)))


def _without_wild(packets: Complexes, random: int) -> Complexes:
    """T×J×A×N packets, with those lost that are far too strong for a random pattern."""
    if random < _FEWEST_ALIKE:
        return packets
    power = np.sort(powers := _power(packets[:random]), 0)  # the lost come last
    arrived = (~np.isnan(power)).sum(0)
    quartile = power[3 * np.maximum(arrived - 1, 0) // 4, np.arange(len(arrived))]
    rows, links = np.nonzero((powers > _WILD * quartile) & (arrived >= _FEWEST_ALIKE) & (quartile > 0))
    if len(rows):
        packets = packets.copy()
        packets[rows, links] = np.nan
    return packets


def _power(packets: Complexes) -> Reals:
    """The mean over each …×A×N packet."""
    return (packets.real**2 + packets.imag**2).mean((-2, -1))
