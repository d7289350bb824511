"""Watches the readings for what keeps a loop from doing well, and names the cause once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from starris.backports import StrEnum
from starris.estimation.learning.channel_filter import ChannelFilter, Plan
from starris.estimation.learning.model import Comparison
from starris.estimation.learning.observations import Observations
from starris.estimation.learning.shortfall import POOR_DB
from starris.estimation.pilots.channels import link_name
from starris.estimation.pilots.faults import LEVELLED
from starris.estimation.process.channels import Link
from starris.model.channel_kinds import LINK_KINDS, SELF_INTERFERENCE

_CHANCE, _LEAST_LOSS = 1e-3, 0.02
"""A run of lost packets this unlikely is an outage, where at least this share is expected to be lost."""
_SILENT_SOUNDINGS, _SILENT_PACKETS = 3, 8
"""An outage that lasts so many of each is reported."""
_AUDIBLE = 2.0
"""Pilots with less than this many times the noise's power are hardly more than noise."""
_MEMORY = 48
"""Readings that the powers and the changes of a link are means over."""
_RESPONSE, _DRIFT = 1.25, 0.01
"""A panel that works changes a reading by this many times what noise would, and by more than this share of
its amplitude."""
_MOST_WOBBLE, _MOST_NOISE = 0.004, 0.01
"""Shares of their power by which packets may differ anyway, and still show a dead panel."""
_NOISIEST = 1e7
"""A pilot's noise over that of a data symbol, past which not even distortion explains it."""
_LEEWAY = 1.7
"""Times that, once a panel has been blamed, or sounding has been found in vain."""
_LAST = 3
"""The changes that count, at the end of a sounding. Its beams are there, which a working panel shows best."""
_LEAST_GAIN = 1.3
"""Of power. A surface whose model promises more is not blamed, however like its readings are."""
_MOVES, _MOVE_MEMORY = 2.5, 0.95
"""So many changes of a still channel, each counting less by this in every step, are no accident."""
_COMPARISONS = 16
"""Readings under the answer that the prediction error is a mean over."""
_JUNK_JITTER, _JUNK_ERROR = 0.15, 0.1
"""Junk passes for a gain whose logarithm has a variance of about 0.3, and leaves an error of about 0.2."""
_QUIET_STEPS = 50
"""A cause is named again only after it has been gone for so long."""


class Cause(StrEnum):
    """Why a loop does less well than it could, or what it has put right."""

    NO_PILOTS = "no_pilots"
    WEAK_PILOTS = "weak_pilots"
    PANEL_NOT_RESPONDING = "panel_not_responding"
    TOO_FAST = "too_fast"
    MOVING_WITHOUT_PERIOD = "moving_without_period"
    PHASES_REVERSED = "phases_reversed"
    LEVELLED_PACKETS = "levelled_packets"
    TURNED_ANTENNAS = "turned_antennas"
    WRONG_UNITS = "wrong_units"
    WRONG_CLOCK = "wrong_clock"
    POOR_FIT = "poor_fit"


_ROOTS = {
    Cause.NO_PILOTS,
    Cause.WEAK_PILOTS,
    Cause.PANEL_NOT_RESPONDING,
    Cause.LEVELLED_PACKETS,
    Cause.WRONG_CLOCK,
}
_SYMPTOMS = {Cause.TOO_FAST, Cause.POOR_FIT}
"""Which any of those would also give."""


class Notice(NamedTuple):
    """A warning as a value."""

    cause: Cause
    text: str


class Status(NamedTuple):
    """The figures that an operator watches."""

    surface_gain: float
    """The most power that the surface can give a link, over what a random pattern gives, by the model."""
    prediction_error: float
    """The squared relative error of the model's amplitudes, for recent readings under the answer."""
    pilots: int
    """The packets that data links have been asked for so far."""
    lost_pilots: int
    """Those that did not arrive, or were no stronger than the noise."""
    causes: frozenset[Cause]
    """Those that hold now, or did a moment ago."""


TOO_FAST = Notice(
    Cause.TOO_FAST,
    "the user moves too fast for this panel, or gains too little from it: sounding takes more time than it "
    "is worth, so it has all but stopped. A panel that switches faster would help",
)
WRONG_CLOCK = Notice(
    Cause.WRONG_CLOCK,
    "the clock stands still, or the steps are far more than period_s apart, so the channel cannot be "
    "followed. Give all times in seconds",
)
PHASES_REVERSED = Notice(
    Cause.PHASES_REVERSED,
    "the surface's phases turn the other way from its state table or its coefficients, and the controller "
    "now allows for that. Conjugate them, unless it is the receiver that swaps I and Q",
)


class _LinkHealth:
    """What one link's packets show without any model."""

    def __init__(self) -> None:
        self.lost_packets = self.lost_soundings = self._packets = self._pairs = 0
        self.is_clear = False
        self._power = self._noise = self._change = 0.0

    @property
    def is_inaudible(self) -> bool:
        return self._power < _AUDIBLE * self._noise

    @property
    def signal_share(self) -> float:
        is_clear = self._power >= 4 * _AUDIBLE * self._noise
        return 1.0 if is_clear else max(1 - self._noise / (self._power + 1e-300), 0)

    @property
    def is_weak(self) -> bool:
        return self.is_inaudible and self._packets >= _MEMORY

    def is_unresponsive(self, leeway: float) -> bool:
        is_known = self._pairs >= _MEMORY / 3 and self._power > 4 * _AUDIBLE * self._noise
        return is_known and self._change < leeway * _RESPONSE

    def add(self, powers: list[float], noise: float) -> None:
        if not any(power > 0 for power in powers):
            self.lost_packets, self.lost_soundings = self.lost_packets + len(powers), self.lost_soundings + 1
            return
        self.lost_packets = self.lost_soundings = 0
        self._pairs *= not self.is_inaudible  # noise reads alike under any pattern
        self.is_clear, self._noise = powers[-1] > 4 * _AUDIBLE * noise, noise
        for power in filter(math.isfinite, powers):
            self._packets += 1
            # A link that falls into the noise must show it at once, however strong it was.
            self._power += (min(power, 8 * _AUDIBLE * noise) - self._power) / min(self._packets, _MEMORY / 4)

    def add_changes(self, powers: list[float], repeats: range, noise: float, wobble: float) -> None:
        """Under one pattern, two amplitudes would differ by `noise`, and `wobble` times their power."""
        for row in range(max(len(powers) - 1 - _LAST, 0), len(powers) - 1):
            change, idle = (powers[row] ** 0.5 - powers[row + 1] ** 0.5) ** 2, noise + wobble * powers[row]
            is_telling = idle > 0 and noise < _MOST_NOISE * powers[row] and wobble < _MOST_WOBBLE
            if row not in repeats and math.isfinite(change) and is_telling:
                self._pairs += 1
                self._change += (min(change / idle, 2.5 * _RESPONSE) - self._change) / min(
                    self._pairs, _MEMORY / 4
                )


class Health:
    def __init__(self, links: list[Link], users: int) -> None:
        self._links = {link: _LinkHealth() for link in links if link[0].is_link or link[0].shares_clock}
        self._data_links = [link for link in links if link[0].is_link]
        self._data = [self._links[link] for link in self._data_links]
        self._unexamined: list[tuple[Observations, range]] = []
        self._users, self._step, self._last_seen = users, 0, dict[Notice, int]()
        self._moves, self._changes, self._is_dead = 0.0, 0, False
        self._pilots = self._lost_pilots = 0
        self._prediction_error = 0.0
        self.is_silent = False
        """Whether all data links have lost more packets in a row than chance would."""
        self.is_inaudible = not self._data

    @property
    def is_clear(self) -> bool:
        """Whether any link's last packet was well above its noise."""
        return any(one.is_clear for one in self._data)

    @property
    def signal_share(self) -> float:
        """Of the pilots' power, on the best link."""
        return max((one.signal_share for one in self._data), default=1.0)

    @property
    def is_moving(self) -> bool:
        """Whether a channel that was said to stand still does not."""
        return self._moves > _MOVES and not self.is_inaudible

    def add(self, observed: Observations, plan: Plan) -> None:
        """Keeps a sounding for the next `update`. Several are examined far sooner together than apart."""
        self._unexamined.append((observed, plan.repeats))
        for kind, index in self._data_links:
            self._pilots += len(observed.powers[kind][index]) if kind in observed.powers else 0

    def update(self, known: ChannelFilter) -> None:
        for observed, repeats in self._unexamined:
            self._examine(observed, repeats, known)
        self._unexamined.clear()
        for link, compared in known.compared.items():
            if link[0].is_link:
                self._prediction_error += (_missed(compared) - self._prediction_error) / _COMPARISONS
        self.is_inaudible = all(one.is_inaudible for one in self._data)
        run = min((one.lost_packets for one in self._data), default=0)
        self.is_silent = max(known.packet_loss, _LEAST_LOSS) ** run < _CHANCE
        self._moves, self._changes = (
            _MOVE_MEMORY * self._moves + (known.changes > self._changes),
            known.changes,
        )

    def _examine(self, observed: Observations, repeats: range, known: ChannelFilter) -> None:
        drift = (_DRIFT + known.drift / 4) ** 2
        for (kind, index), health in self._links.items():
            if kind in observed.packets:
                found, stated = known.receivers.findings[kind, index], observed.noises[kind]
                noise, powers = (
                    found.noise if stated is None else stated.item(index),
                    observed.powers[kind][index],
                )
                health.add(powers, noise)
                if kind.is_link:
                    heard = 0 if health.is_inaudible else sum(power > 0 for power in powers)
                    self._lost_pilots += len(powers) - heard
                noise /= math.prod(observed.packets[kind].shape[2:])
                health.add_changes(powers, repeats, noise, 2 * found.gain_variance + drift)

    def status(self, surface_gain: float) -> Status:
        recent = (notice for notice, step in self._last_seen.items() if self._step - step < _QUIET_STEPS)
        causes = frozenset(notice.cause for notice in recent)
        return Status(surface_gain, self._prediction_error, self._pilots, self._lost_pilots, causes)

    def notices(
        self, known: ChannelFilter, surface_gain: float, others: list[Notice], steps: int
    ) -> tuple[Notice, ...]:
        """Those causes, among its own and these `others`, that have begun in the last so many steps."""
        self._step, begun = self._step + steps, []
        causes = [*self._causes(known, surface_gain, TOO_FAST in others), *others]
        if any(notice.cause in _ROOTS for notice in causes):
            causes = [notice for notice in causes if notice.cause not in _SYMPTOMS]
        for notice in causes:
            if self._step - self._last_seen.get(notice, -_QUIET_STEPS) >= _QUIET_STEPS:
                begun.append(notice)
            self._last_seen[notice] = self._step
        return tuple(begun)

    def _causes(self, known: ChannelFilter, surface_gain: float, is_in_vain: bool) -> Iterator[Notice]:
        for link, health in self._links.items():
            if health.lost_soundings >= _SILENT_SOUNDINGS and health.lost_packets >= _SILENT_PACKETS:
                yield Notice(Cause.NO_PILOTS, self._no_pilots(link))
            elif link[0].is_link and health.is_weak:
                text = "are no stronger than the noise. Check the transmitter, or send longer pilots"
                yield Notice(Cause.WEAK_PILOTS, f"{link[0].name}: the pilots of {self._name(link)} {text}")
            elif (
                link[0].is_link
                and known.receivers.findings[link].noise * known.setup.snr[link[0]] > _NOISIEST
            ):
                text = "are far noisier than the setup's noise, so the promised rates mean nothing"
                advice = "Give each as the received pilot over the pilot sent, in the same unit"
                yield Notice(
                    Cause.WRONG_UNITS, f"{link[0].name}: the pilots of {self._name(link)} {text}. {advice}"
                )
            elif known.shortfalls.mean_db.get(link, 0) > POOR_DB:
                text = "keeps receiving less than the model expects, so its promised rate has been lowered"
                advice = "Check the clock, the panel's settling time, and the state table"
                yield Notice(Cause.POOR_FIT, f"{link[0].name}: {self._name(link)} {text}. {advice}")
        faults = {kind: known.receivers.has(kind) for kind in LINK_KINDS}
        for kind, found in faults.items():
            if found.levelled:
                yield Notice(Cause.LEVELLED_PACKETS, f"{kind.name}: {LEVELLED} Fix the receiver's gain")
            if found.antenna_phase:
                text = "each antenna has its own phase in each packet, so no beam can be formed and only the"
                yield Notice(
                    Cause.TURNED_ANTENNAS, f"{kind.name}: {text} first is used. Lock them to one oscillator"
                )
        is_hidden = any(found.levelled for found in faults.values())
        leeway = _LEEWAY if is_in_vain or self._is_dead else surface_gain < _LEAST_GAIN
        self._is_dead = (
            not is_hidden and not self.is_inaudible and all(one.is_unresponsive(leeway) for one in self._data)
        )
        if self._is_dead:
            text = "the panel does not respond: all patterns read alike. Check its power and its cable"
            yield Notice(Cause.PANEL_NOT_RESPONDING, f"{text}, and that the radios face it")
        jitter = max((one.gain_variance for one in known.receivers.findings.values()), default=0)
        if jitter > _JUNK_JITTER and self._prediction_error > _JUNK_ERROR and not is_in_vain:
            text = (
                "readings of one pattern differ by several dB, and do not follow the model, so the promised"
            )
            advice = "Check the receiver's gain, and that each pilot is read under its own pattern"
            yield Notice(Cause.POOR_FIT, f"{text} rates mean little. {advice}")
        if self.is_moving:
            text = "the channel keeps moving, but no period_s was given, so the loop measures its own pace"
            advice = "Give the time from one step to the next, and it follows from the start"
            yield Notice(Cause.MOVING_WITHOUT_PERIOD, f"{text}. {advice}")

    def _no_pilots(self, link: Link) -> str:
        if link[0] is SELF_INTERFERENCE:
            return "si: its packets keep being lost, so the promised rates may leave self-interference out"
        return f"{link[0].name}: no pilots of {self._name(link)} arrive, so its rate cannot be kept up"

    def _name(self, link: Link) -> str:
        return link_name(*link, self._users)


def _missed(compared: Comparison) -> float:
    """The squared miss in amplitude beyond the noise, over the mean power of a packet and its prediction.

    Phases are left out, since a packet may have its own.
    """
    packet, predicted = np.abs(compared.packet), np.abs(compared.predicted)
    miss, *powers = (float(np.vdot(one, one)) for one in (packet - predicted, packet, predicted))
    noise = compared.noise * packet.size
    return max(miss - noise, 0) / (sum(powers) / 2 + 2 * noise + 1e-300)
