"""All that a learner knows of the channel: from complete soundings or from few patterns, and corrected."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from starris.estimation.learning.answers import AnswerReadings
from starris.control.budget import SEARCH_SHARE
from starris.estimation.learning.complete import CompleteSoundings, Training
from starris.estimation.learning.correction import Correction
from starris.estimation.learning.drift import GAUSS_POINT, averaged, drift_share
from starris.estimation.learning.probing import Prober
from starris.estimation.learning.setup import KnownSetup
from starris.control.health import Watch
from starris.estimation.patterns.patterns import Patterns
from starris.estimation.pilots.channels import as_fields
from starris.estimation.pilots.sounding import Sounding, as_packets, lost_packets
from starris.estimation.process.channels import ChannelProcess, Link
from starris.estimation.process.motion import Motion
from starris.estimation.timing import likely_offsets
from starris.estimation.waves import Waves
from starris.model.arrays import Complexes, Reals
from starris.model.channel_kinds import DOWNLINK, KINDS, SELF_INTERFERENCE, ChannelKind
from starris.model.errors import InvalidInputError, StarrisError, UnidentifiableError
from starris.model.fields import Protocol
from starris.model.problem import Problem
from starris.model.rates import effective_channels

_SEARCH = 32
"""Patterns that find a link's strongest waves among a few hundred elements. Half will do, if dear."""
_WINDOW, _LONGEST_WINDOW, _STILL_WINDOW, _LONGEST_STILL = 48, 192, 256, 2048
"""Readings remembered. A moving channel with no structure gets more, for as long as they are fresh.
An incoherent reading says half as much, so twice as many are kept.
The work of a step grows with their cube."""
_FRESH = 0.5
"""The correlation with the present at which a reading is still worth a longer window."""
_SAMPLES = 32
"""Random patterns, from which the mean and the energy of a typical one are taken."""
_LOSS_MEMORY = 512
"""Packets over which the share that is lost is counted."""


class Told(NamedTuple):
    """T readings, checked."""

    patterns: Patterns
    sounding: Sounding
    packets: Mapping[ChannelKind, Complexes]
    """T×J×A×N."""
    noises: Mapping[ChannelKind, Reals | None]
    sizes: dict[str, int]
    times_s: Reals


class _Comparison(NamedTuple):
    """One link's A×N packet under the answer, beside the model."""

    packet: Complexes
    foreseen: Complexes
    """What the model expects without this packet."""
    residual: Complexes
    """What it leaves with it."""
    noise: float


class Knowledge:
    """The last complete soundings stand until enough has been learnt from few patterns to replace them."""

    drift = 0.0
    """The share of the last problem's errors that was drift within its time of use."""
    has_read_answer: bool
    """Whether the last sounding had every slot of the answer."""

    def __init__(
        self, setup: KnownSetup, waves: Waves | None, period_s: float | None, pattern_s: float, coherent: bool
    ) -> None:
        self.setup, self.period_s, self.pattern_s = setup, period_s, pattern_s
        self._waves, self._coherent, self._motion = waves, coherent, Motion(period_s, pattern_s)
        self._samples = Prober(setup, 0).patterns(_SAMPLES, None).coefficients
        self.training, self.correction = Training(setup, coherent), Correction(setup.band, period_s)
        fitting = int(SEARCH_SHARE * period_s / pattern_s) if period_s and pattern_s else _SEARCH
        self._search = min(max(fitting, _SEARCH // 2), _SEARCH)
        self.process: ChannelProcess | None = None
        self._complete: CompleteSoundings | None = None
        self._last: Problem | None = None
        self._last_read: AnswerReadings | None = None
        self.watch, self.sizes = Watch(), {"U": setup.blank.users}
        self.packet_loss, self.soundings, self.has_read_answer = 0.0, 0, False

    @property
    def complete_count(self) -> float:
        """The patterns of a complete sounding."""
        return self.training.count(self.packet_loss)

    @property
    def is_settled(self) -> bool:
        """Whether a still channel has been sounded completely, and has not changed since."""
        return self.period_s is None and self._complete is not None and not self.watch.has_lost

    @property
    def is_refining(self) -> bool:
        """Whether a still channel is known, but not well enough to trust an answer before it is read."""
        is_known = self.is_settled or (self._complete is None and not self.patterns_to_search)
        return self.period_s is None and is_known and self.correction.is_needed

    @property
    def patterns_to_search(self) -> int:
        """How many more are needed before the links that are new, or were lost, can be followed."""
        planes = set(self.setup.planes.values())
        search = min(self._search, 2 * self.training.controls + 2) * (
            len(planes) if self.setup.surface.protocol is Protocol.TS else 1
        )
        if self.process is None:
            return search
        return max([0, *(search - link.age for link in self.process.links.values())])

    def learn(self, told: Told, training: Patterns | None, answer: AnswerReadings | None) -> None:
        """The readings begin with those of a complete sounding's `training`, and end with the `answer`'s."""
        is_answer_alone = answer is not None and len(answer.patterns) == len(told.patterns)
        is_heard = not all(lost_packets(packets).all() for packets in told.packets.values())
        is_complete = training is not None and is_heard and self._learn_complete(training, told)
        is_idle = (is_answer_alone and self.is_settled) or (self._complete is not None and not is_heard)
        if not is_complete and not is_idle:
            self._learn_few(told)
        self.sizes, self.soundings = told.sizes, self.soundings + 1
        self.has_read_answer = answer is not None and answer.is_whole
        lost = lost_packets(told.packets[DOWNLINK])
        if (lost := lost[:, ~lost.all(0)]).size:
            self.packet_loss += (lost.mean() - self.packet_loss) * min(lost.size / _LOSS_MEMORY, 1)
        if answer is not None:
            self._correct(answer, told)

    def problem(self, time_s: float, duration_s: float) -> Problem:
        """For a time of use with this middle."""
        reach_s = 0.0 if self.period_s is None else GAUSS_POINT * duration_s
        moments = self._csi(time_s, [time_s - reach_s, time_s + reach_s] if reach_s else [time_s])
        csi = averaged(moments[0], moments[1], self.setup.band) if reach_s else moments[0]
        self.drift = drift_share(csi, moments[-1], self.setup.surface.elements) if reach_s else 0.0
        self.correction.apply(csi, time_s)
        return self._with(csi)

    def _learn_complete(self, patterns: Patterns, told: Told) -> bool:
        """Whether enough of the packets arrived."""
        complete = self._complete or CompleteSoundings(self.setup, self.period_s, self._coherent)
        try:
            complete.learn(patterns, told.sounding, float(told.times_s[: len(patterns)].mean()))
        except (InvalidInputError, UnidentifiableError):  # shapes were checked before
            return False
        if self.watch.has_lost:
            self.correction.forget()
        self._complete, self.process, self.watch.has_lost = complete, None, False
        return True

    def _learn_few(self, told: Told) -> None:
        setup, motion, ticks = self.setup, self._motion, self._motion.ticks(told.times_s)
        if self.process is None:
            parts = setup.planes, setup.band, self._waves, motion, self._coherent
            self.process = ChannelProcess(setup.surface, self._samples, *parts)
        process, controls = self.process, self.training.controls
        if motion.is_still:
            capacity = min(max(2 * controls, _STILL_WINDOW), _LONGEST_STILL)
        else:
            leads = motion.leads(int(ticks[0]), process.window.ticks)
            fits = [link.fit for (kind, _), link in process.links.items() if kind.is_link and link.fit]
            fresh = max((fit.fresh(leads, _FRESH) for fit in fits), default=0)
            capacity = max(
                min(fresh + len(ticks), _LONGEST_WINDOW, 4 * controls), _WINDOW * (2 - self._coherent)
            )
        process.learn(told.patterns.coefficients, ticks, told.packets, told.noises, capacity)
        if self.patterns_to_search and motion.is_still and self._complete is None:
            self.correction.forget()
        if not self.patterns_to_search and not self.is_settled:
            self._complete, self.watch.has_lost = None, False

    def _csi(self, middle_s: float, times_s: list[float]) -> list[dict[str, Any]]:
        if self._complete is not None:
            return [self._complete.csi(time_s) for time_s in times_s]
        if self.process is None:
            raise StarrisError("there is no problem before the learner has been told a sounding")
        middle, *ticks = self._motion.ticks([middle_s, *times_s]).tolist()
        errors, moments = self.process.errors(middle), []
        for tick in ticks:
            moments.append(dict[str, Any]())
            for kind, paths in self.process.paths(tick, errors).items():
                moments[-1] |= as_fields(kind, paths, errors[kind], self.setup.band, self.sizes)
        return moments

    def _with(self, csi: dict[str, Any]) -> Problem:
        last = self._last
        self._last = Problem(**self.setup.fields, **csi) if last is None else last.replace(**csi)
        return self._last

    def _correct(self, answer: AnswerReadings, told: Told) -> None:
        time_s, count = float(told.times_s[-1]), len(answer.patterns)
        # Where a still surface is known not to follow the model, an untried answer is expected to fall short.
        is_untried = self.is_refining and answer.is_far_from(self._last_read)
        self._last_read = answer
        read = {
            (kind, index): told.packets[kind][row - count, index]
            for (kind, index), row in answer.rows.items()
            if kind in told.packets
        }
        read = {link: packet for link, packet in read.items() if not np.isnan(packet).any()}
        if (echo := (SELF_INTERFERENCE, 0)) in answer.on:  # unlike a user, a radio always hears itself
            self.watch.unheard_echoes = (self.watch.unheard_echoes + 1) * (echo not in read)
        compare = self._compare_few if self._complete is None else self._compare_complete
        for link, (packet, foreseen, residual, noise) in compare(answer, read, time_s).items():
            noise = noise if (stated := told.noises[link[0]]) is None else float(stated[link[1]])
            if link[0].is_link and link in answer.on and not is_untried:
                self.watch.add(link, packet, foreseen + self.correction.shift(link, time_s), noise)
            pattern = answer.patterns.coefficients[answer.rows[link], self.setup.planes[link]]
            # A null needs far more precision than any other pattern, and only this reading has it.
            is_null = self.period_s is None and not link[0].is_link and link in answer.on
            self.correction.add(
                link, pattern, residual, packet - foreseen if is_null else residual, noise, time_s
            )

    def _compare_few(
        self, answer: AnswerReadings, read: dict[Link, Complexes], time_s: float
    ) -> dict[Link, _Comparison]:
        assert self.process is not None
        count, links = len(answer.patterns), self.process.links
        return {
            link: _Comparison(packet, *links[link].fit_of(answer.rows[link] - count), links[link].noise)
            for link, packet in read.items()
            if links[link].fit
        }

    def _compare_complete(
        self, answer: AnswerReadings, read: dict[Link, Complexes], time_s: float
    ) -> dict[Link, _Comparison]:
        assert self._complete is not None
        band, patterns, compared = self.setup.band, answer.patterns, {}
        modelled = self._with(self._complete.csi(time_s))
        seen = zip(
            KINDS, effective_channels(modelled, patterns.coefficients, patterns.state_index), strict=True
        )
        expected = {
            kind: as_packets(kind, one, band, {}) for kind, one in seen if kind in self._complete.noises
        }
        for (kind, index), packet in read.items():
            foreseen, noise = (
                expected[kind][answer.rows[kind, index], index],
                self._complete.noises[kind][index],
            )
            if not self._coherent:
                packet = likely_offsets(band, packet[None])[0].match(packet[None], foreseen[None], 2)[0]
            compared[kind, index] = _Comparison(packet, foreseen, packet - foreseen, float(noise))
        return compared
