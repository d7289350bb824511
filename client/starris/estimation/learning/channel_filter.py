"""All that is known of the channel: `update` takes readings, and `predict` gives the problem of any moment.

Complete soundings and sparse ones each have a model. The last complete ones stand until enough has been
learnt from sparse ones to replace them.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from starris.estimation.learning.answers import AnswerReadings
from starris.estimation.learning.complete import CompleteModel, Training
from starris.estimation.learning.correction import Correction
from starris.estimation.learning.model import ChannelModel, Comparison, compare_unlearnt
from starris.estimation.learning.observations import Observations
from starris.estimation.learning.probing import Prober
from starris.estimation.learning.receivers import Receivers
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.learning.shortfall import Shortfalls
from starris.estimation.learning.sparse import SparseModel
from starris.estimation.learning.witnesses import Witnesses
from starris.estimation.patterns.patterns import Patterns
from starris.estimation.prediction.drift import GAUSS_POINT, Drifts, drift_share
from starris.estimation.process.channels import Link
from starris.estimation.process.motion import Motion, frame_s
from starris.model.arrays import Complexes
from starris.model.channel_kinds import DOWNLINK, LINK_KINDS
from starris.model.errors import InvalidInputError, StarrisError, UnidentifiableError
from starris.model.fields import Protocol
from starris.model.problem import Problem

SEARCH_SHARE = 0.8
"""Of a frame, while searching. The old answer is worth little then, and the channel must not move on."""
_SEARCH = 32
"""Patterns that find a link's strongest waves among 256 elements.

Half will do if they are dear, unless repeated ones have shown that the channel waits for more."""
_SAMPLES = 32
"""Random patterns, from which the mean and the energy of a typical one are taken."""
_LOSS_MEMORY = 512
"""Packets over which the share that is lost is counted."""
_STALE = 24
"""Frames without a pilot, after which a moving channel is learnt afresh."""
_LONGEST_STEP_S = 2.0
"""Any more computing time is a pause."""
_TRACE = 1e-4
"""The SNR that a link is given before any pilot has arrived."""
MOST_COMPLETE = 1024
"""Controls. With more, a complete sounding takes gigabytes, and a layout makes it needless."""
_BRISK = 0.5
"""Cycles a frame: a Doppler shift that a loop can still follow."""


class Plan(NamedTuple):
    """The patterns of a sounding, and what they are for."""

    patterns: Patterns
    random: int = 0
    """So many of the first are no beams."""
    training: Patterns | None = None
    """The complete sounding that they begin with, if any."""
    answer: AnswerReadings | None = None
    """What they end with, if that is to be compared with the model."""
    repeats: range = range(0)
    """The rows whose pattern comes again in the next."""
    witnesses: range = range(0)
    is_idle: bool = False
    """Whether it only watches a still channel, of which there is no more to learn."""


class Prediction:
    def __init__(self, setup: KnownSetup, csi: dict[str, Any], drifts: Drifts) -> None:
        self._setup, self.csi, self._drifts = setup, csi, drifts

    @property
    def drift(self) -> float:
        """The share of the errors that is drift within the time of use."""
        return drift_share(self._drifts, self._setup.surface.elements)

    @functools.cached_property
    def problem(self) -> Problem:
        return self._setup.problem(self.csi)


class ChannelFilter:
    """Without a `period_s`, the channel stands still. If `coherent` is None, the readings decide it."""

    sparse: SparseModel | None
    compared: dict[Link, Comparison]
    """The last sounding's packets under the answer."""
    _complete: CompleteModel | None
    _last_read: AnswerReadings | None

    def __init__(
        self, setup: KnownSetup, period_s: float | None, pattern_s: float, coherent: bool | None, seed: int
    ) -> None:
        self.setup, self.period_s, self.pattern_s = setup, period_s, pattern_s
        self.receivers, self.prober = Receivers(setup, coherent), Prober(setup, seed)
        self.samples = Prober(setup, 0).patterns(_SAMPLES, None).coefficients
        self.witnesses, self.packet_loss, self.soundings = Witnesses(), 0.0, 0
        self.changes = 0
        """How often a channel that was said to stand still has changed."""
        self._heard_s, self.is_stale, self._last_read = math.inf, False, None
        self._restart()

    @property
    def complete_count(self) -> float:
        """The patterns of a complete sounding."""
        if self.setup.panel is not None and self.setup.controls > MOST_COMPLETE:
            return math.inf
        return self.training.count(self.packet_loss)

    @property
    def is_settled(self) -> bool:
        """Whether a still channel has been sounded completely, and has not changed since."""
        return self.period_s is None and self._complete is not None and not self.is_stale

    @property
    def is_refining(self) -> bool:
        """Whether a still channel is known, but not well enough to trust an answer before it is read."""
        if self.period_s is not None or not self.correction.is_needed:
            return False
        return self.is_settled or (self._complete is None and not self.patterns_to_search)

    @property
    def patterns_to_search(self) -> int:
        """How many more are needed before the links that are new, or were lost, can be followed."""
        return self._search() if self.sparse is None or self.is_stale else self.sparse.patterns_to_search

    @property
    def is_steady(self) -> bool:
        """Whether a moving channel is followed without trouble, so that frames may share their chores."""
        return self._is_followed and not self.is_stale

    @property
    def is_untested(self) -> bool:
        """Whether the model rests on one sounding, so that no answer of its own has been read."""
        return self.soundings == self._begun_at + 1

    @property
    def drift(self) -> float:
        """Radians by which a brisk channel turns during a pattern."""
        return 2 * np.pi * _BRISK * self.pattern_s / (self.period_s or math.inf)

    @property
    def model(self) -> ChannelModel:
        if (model := self._complete or self.sparse) is None:
            raise StarrisError("there is no problem before the learner has been told a sounding")
        return model

    def expire(self, time_s: float) -> None:
        """Notes if the last pilot is too old to say anything of the channel at this time."""
        if self.period_s is not None:
            self.is_stale |= time_s - self._heard_s > _STALE * frame_s(self.period_s, self.pattern_s)

    def excuse(self, computing_s: float) -> None:
        """A search is the slowest step, so one that computing time set off would set off the next."""
        self._heard_s += min(computing_s, _LONGEST_STEP_S)

    def update(self, observed: Observations, plan: Plan) -> Observations:
        """Returns the readings as they were used."""
        times_s = observed.times_s.tolist()
        observed, has_changed = self._screened(observed, plan)
        has_changed |= self.sparse is not None and self.sparse.motion.was_mistimed(self.pattern_s)
        is_heard = observed.is_whole or _is_any_heard(observed)
        self.expire(times_s[0])
        self.is_stale |= has_changed
        is_first = (self._complete or self.sparse) is None
        # Beams would mislead a new model, so after a change the old one serves until the search.
        if is_heard and self.is_stale and (is_first or plan.random or not has_changed):
            self._restart()
        if is_first or (is_heard and not self.is_stale):
            self._update_models(observed, plan, is_heard)
        self.soundings, self.compared = self.soundings + 1, {}
        if is_heard and not self.is_stale:
            self._heard_s = times_s[-1]
            self._count_losses(observed)
            if plan.answer is not None:
                self._correct(plan.answer, observed, times_s[-1], plan.is_idle)
        is_sparse = self.period_s is not None and self._complete is None and not self.correction.is_needed
        self._is_followed = is_sparse and self.sparse is not None and self.sparse.is_steady
        return observed

    def predict(self, time_s: float, duration_s: float) -> Prediction:
        """For a time of use with this middle."""
        csi, drifts = self.model.predict(time_s, 0.0 if self.period_s is None else GAUSS_POINT * duration_s)
        if self.correction.is_needed:
            self.correction.apply(csi, time_s)
        if self._heard_s == math.inf:  # any beam is better than none
            for kind in (kind for kind in LINK_KINDS if kind.direct in csi):
                csi[kind.direct] = csi[kind.direct] + (_TRACE / (self.setup.snr[kind] or 1)) ** 0.5
        for kind in LINK_KINDS if not self.receivers.coherent else ():
            if self.receivers.has(kind).antenna_phase:  # no beam can be formed, so one antenna does all
                csi[kind.direct][..., 1:] = csi[kind.cascade][..., 1:] = 0
        return Prediction(self.setup, csi, drifts)

    def steered(self, csi: dict[str, Any]) -> dict[str, Complexes]:
        """The cascade that a solver should be given in place of the last prediction's, if any."""
        if (
            len(self.setup.planes) > 1
            or self.sparse is None
            or self._complete
            or self.is_stale
            or not self.period_s
        ):
            return {}
        return self.sparse.steered(csi)

    def _screened(self, observed: Observations, plan: Plan) -> tuple[Observations, bool]:
        """The readings that can be used, and whether a still channel or a receiver has changed."""
        assumed = self._assumptions() if plan.repeats or plan.witnesses else None
        observed = self.receivers.screen(observed, plan.random, plan.repeats, self.drift)
        if assumed is None:
            return observed, False
        has_moved, has_turned = self.witnesses.compare(observed, plan.witnesses, self.receivers)
        if has_turned:
            self.receivers.lose_phase()
        self.changes += has_moved
        return observed, has_moved or assumed != self._assumptions()

    def _assumptions(self) -> tuple[object, ...]:
        receivers = self.receivers
        return receivers.coherent, *(one.faults[:2] for one in receivers.findings.values())

    def _restart(self) -> None:
        self.setup = setup = self.setup.for_receivers(self.receivers.coherent)
        self.training = Training(setup, self.receivers.coherent)
        self.correction, self.shortfalls = Correction(setup.band, self.period_s), Shortfalls()
        self.sparse, self._complete, self.is_stale, self._begun_at = None, None, False, self.soundings
        self._is_followed = False

    def _search(self) -> int:
        setup, count = self.setup, _SEARCH
        if self.period_s and self.pattern_s and not self.receivers.repeat_alike:
            count = min(max(int(SEARCH_SHARE * self.period_s / self.pattern_s), _SEARCH // 2), _SEARCH)
        if not self.receivers.coherent and count == _SEARCH:  # each reading says only half as much
            count += _SEARCH // 2
        if setup.waves is not None:
            count = round(count / _SEARCH * setup.waves.patterns_to_find)
        planes = len(set(setup.planes.values())) if setup.surface.protocol is Protocol.TS else 1
        return planes * min(count, 2 * setup.controls + 2)

    def _update_models(self, observed: Observations, plan: Plan, is_heard: bool) -> None:
        if plan.training is not None and is_heard and self._update_complete(observed, plan.training):
            return
        if plan.is_idle:
            return
        if self.sparse is None:
            motion, coherent = Motion(self.period_s, self.pattern_s), self.receivers.coherent
            self.sparse = SparseModel(self.setup, self.samples, motion, coherent, self._search())
        self.sparse.update(observed, self.receivers.of_links)
        if self.sparse.has_jumped:
            self.receivers.look_again()
        if not self.patterns_to_search and not self.is_settled:
            self._complete = None
        elif self.period_s is None and self._complete is None:
            self.correction.forget()

    def _update_complete(self, observed: Observations, training: Patterns) -> bool:
        """Whether enough of the packets arrived."""
        complete = self._complete or CompleteModel(self.setup, self.period_s, self.receivers.coherent)
        try:
            complete.update(observed, training)
        except (InvalidInputError, UnidentifiableError):  # shapes were checked before
            return False
        self._complete, self.sparse = complete, None
        return True

    def _count_losses(self, observed: Observations) -> None:
        lost = sent = 0
        for powers in observed.powers[DOWNLINK]:
            if (own := sum(map(math.isnan, powers))) < len(powers):
                lost, sent = lost + own, sent + len(powers)
        if sent:
            self.packet_loss += (lost / sent - self.packet_loss) * min(sent / _LOSS_MEMORY, 1)

    def _correct(self, answer: AnswerReadings, observed: Observations, time_s: float, is_idle: bool) -> None:
        """Makes the model exact under the answer."""
        # Where a still surface is known not to follow the model, an untried answer is expected to fall short.
        is_untried = self.is_refining and answer.is_far_from(self._last_read)
        self._last_read = answer
        read = {
            (kind, index): observed.packets[kind][row, index]
            for (kind, index), row in answer.rows_from_end.items()
            if kind in observed.packets and not math.isnan(observed.powers[kind][index][row])
        }
        if self.sparse is not None and self._complete is None and not is_idle:
            compared = self.sparse.compare(answer, read)
        else:  # the model has not learnt from them
            compared = compare_unlearnt(self.model, self.setup, self.receivers.coherent, answer, read, time_s)
        for link, (packet, predicted, residual, noise) in compared.items():
            (kind, index), is_on = link, link in answer.on
            noise = noise if (stated := observed.noises[kind]) is None else float(stated[index])
            if jitter := self.receivers.findings[link].gain_variance:
                noise += jitter * float(np.mean(np.abs(packet) ** 2))
            expected = predicted + self.correction.shift(link, time_s)
            if kind.is_link and self.shortfalls.is_wild(link, packet, expected, noise):
                continue
            if kind.is_link and is_on and not is_untried:
                self.shortfalls.add(link, packet, expected, noise)
            pattern = answer.patterns.coefficients[answer.rows_from_end[link], self.setup.planes[link]]
            # A null needs far more precision than any other pattern, and only this reading has it.
            is_null = self.period_s is None and not kind.is_link and is_on
            self.correction.add(
                link, pattern, residual, packet - predicted if is_null else residual, noise, time_s
            )
            self.compared[link] = Comparison(packet, expected, residual, noise)
        if self.shortfalls.has_lost and self.period_s is None and is_idle:
            self.is_stale, self.changes = True, self.changes + 1
        self.shortfalls.has_lost = False


def _is_any_heard(observed: Observations) -> bool:
    return any(power > 0 for links in observed.powers.values() for link in links for power in link)
