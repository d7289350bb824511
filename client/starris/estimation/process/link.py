"""The process of one link: when it is learnt further, and when afresh."""

import math

import numpy as np

from starris.estimation.process.audit import Audit
from starris.estimation.process.fit import ROUNDING, Fit
from starris.estimation.process.motion import TICKS
from starris.estimation.process.posterior import Posterior, ReferencePatterns
from starris.estimation.process.readings import OffsetReadings, Readings, Receiver
from starris.estimation.process.tuning import ROUNDS, Tuning
from starris.estimation.process.window import Window
from starris.estimation.waves import Waves
from starris.model.arrays import Complexes, Reals

_FADED = 0.15
"""The share of the cascade that is known, over the most that has been, at which a large panel's focus is
lost. It is then too far off to be found by small steps."""
_FEWEST = 8
"""Readings. Powers learnt from fewer would lead later ones astray, so a first guess stands until then."""
_PATIENCE = 32
"""Patterns. If none of so many has reached a link's plane, none can, and its direct path is learnt alone."""
_SETTLING = 48
"""Patterns after which a link's powers change only slowly."""
_WELL_KNOWN = 0.45
"""The share of a cascade's power from which its powers are updated half as often."""
_COLLAPSE = 1e5
"""Readings this many times weaker than the others are of another channel, though within their variance."""
_STEADY_SOUNDINGS, _STEADY_TICKS = 4, TICKS // 4
"""While a link is followed, its errors stand for so many soundings, if asked for as far ahead within this."""


class LinkProcess:
    """Learns one link from packets of A subcarriers and N antennas, which share their waves and motion."""

    def __init__(self, plane: int, waves: Waves | None, readings: Readings, turn: int, is_data: bool) -> None:
        """Unless it `is_data`, a link is interference, which the answer may null."""
        self.plane, self.readings, self._is_data = plane, readings, is_data
        self.tuning, self.audit = Tuning(plane, waves, readings, turn), Audit()
        self.watches = True
        """Whether readings that jump are taken for a change in the channel."""
        self.jumps = 0
        self.known_share = self._best_known = 0.0
        """Of the cascade's power, when errors were last asked for."""
        self._unit, self._level, self._is_heard, self._can_learn = 0.0, 0.0, False, False
        self._errors, self._errors_lead, self._errors_last = np.zeros(2), 0, 0

    @property
    def fit(self) -> Fit | None:
        """In the link's own unit. None while the window has no reading of it."""
        return self.tuning.fit if self._is_heard else None

    @property
    def noise(self) -> float:
        """The variance of the latest reading, as stated or else as learnt."""
        return float(self.fit.powers.noise or self.readings.noise[-1]) * self._unit**2 if self.fit else 0.0

    @property
    def power(self) -> float:
        """On a subcarrier, of what has a variance of 1 in a posterior."""
        return self._unit**2 * self.tuning.fit.totals.scale / len(self.readings.band.active)

    @property
    def is_followed(self) -> bool:
        """Whether it is past its search, and its readings come as expected."""
        is_learnt = self._can_learn and self.tuning.age >= _SETTLING
        return is_learnt and not (self.tuning.wants_random or self.audit.is_suspect)

    def learn(self, window: Window, packets: Complexes, noise: float | None, receiver: Receiver) -> None:
        """Takes the n×A×N packets that end the window. A lost one holds NaN."""
        tuning, new, is_stated = self.tuning, window.new, noise is not None
        is_new = not self._is_heard or is_stated != (tuning.fit.powers.noise is None)
        has_collapsed = self._add(window, packets[-new:], noise, receiver)
        self._is_heard, was_learnt = True in self.readings.arrived.tolist(), self._can_learn
        if not self._is_heard:
            tuning.age, self._can_learn = tuning.age + new, False
            return
        if tuning.is_recovering:
            self._best_known = 0.0
        has_faded = tuning.is_large and self.known_share < _FADED * self._best_known
        if is_new or has_collapsed or has_faded or (was_learnt and self._has_jumped(window)):
            self.jumps += not is_new
            self._start(window, new, new, is_stated)
        elif not was_learnt:
            self._start(window, len(window), tuning.age + new, is_stated)
        elif self.watches and self.audit.is_inflated and len(wild := self.audit.overlooked_rows(tuning.fit)):
            self.readings.arrived[wild] = False
            self._start(window, len(window), min(tuning.age, len(window)), is_stated)
        if self._can_learn or self._has_enough(window):
            fewest, full, most = ROUNDS[window.motion.is_still]
            rounds = min(max(full * new // tuning.age, fewest), most) if self._can_learn else most
            tuning.improve(rounds, self.known_share)
            self._can_learn, self._errors_last = True, self._errors_last - 1 if rounds == 1 else 0

    def errors(self, posterior: Posterior, reference: ReferencePatterns, lead: int) -> Reals:
        """Those of a posterior so many ticks after the last reading, on one subcarrier.

        They are of the direct path and of a cascade's entry. They include the misfit, and are raised if the
        audit demands it.
        """
        if self._errors_last <= 0 or abs(lead - self._errors_lead) > _STEADY_TICKS:
            errors, powers = posterior.errors(reference), posterior.fit.powers
            prior = posterior.cascade_power * reference.free * reference.variance
            self.known_share = 1 - float(errors[1] / (prior or np.inf))
            self._best_known += max(self.known_share - self._best_known, 0) / 2
            errors[1] += powers.misfit if powers.noise is None else 0  # else it cannot be told from noise
            errors[1] /= reference.energy or np.inf
            self._errors, self._errors_lead, self._errors_last = self.power * errors, lead, _STEADY_SOUNDINGS
        return self._errors * max(self.audit.excess, 1)

    def weights(self) -> Complexes:
        """T×D×N: for `Fit.paths`, which then gives them in the readings' unit."""
        fit = self.tuning.fit
        return fit.precision.weights * (self._unit * fit.powers.scales)[:, None]

    def has_used(self, row: int) -> bool:
        return self._is_heard and -row <= len(self.readings.arrived) and bool(self.readings.arrived[row])

    def fit_of(self, row: int) -> tuple[Complexes, Complexes]:
        """A×N each, for a reading that was used: what the others predict of it, and what the fit leaves."""
        fit = self.tuning.fit
        held_out, residual = self.readings.band.expand(
            self._unit * np.array([fit.held_out(row), fit.residual(row)])
        )
        return held_out, residual

    def evidence(self) -> tuple[float, float]:
        """The mean log-density of a reading given the others, and how many there are."""
        fit, readings, count = self.tuning.fit, self.readings, int(self.readings.arrived.sum())
        if isinstance(readings, OffsetReadings) and not readings.coherent:  # only magnitudes were really read
            return -math.log(
                readings.magnitude_misfit(fit.precision) / count * self._unit**2 + 1e-300
            ) / 2, count
        return fit.log_density() - 2 * math.log(self._unit), count * readings.values.shape[2]

    def _add(self, window: Window, packets: Complexes, noise: float | None, receiver: Receiver) -> bool:
        """Whether they are so much weaker than the readings before that the channel is another."""
        readings, kept, lost = self.readings, len(window.ticks), None
        if math.isnan(energy := complex(np.vdot(packets, packets)).real):
            lost = np.asarray(np.isnan(packets).any((1, 2)))
            packets = np.where(lost[:, None, None], 0, packets)
            energy = complex(np.vdot(packets, packets)).real
        self._unit = self._unit or math.sqrt(energy / packets.size)
        if not self._unit:  # silence gives no unit, and teaches nothing
            readings.add(packets, [False] * len(packets), 1.0, kept)
            return False
        arrived = [True] * len(packets) if lost is None else (~lost).tolist()
        count, unit = sum(arrived) * packets.size // len(packets), self._unit**2
        has_collapsed = self._is_data and self.watches and _COLLAPSE * energy < self._level * count
        if count:  # of the last readings, but for a packet that is wild
            level = energy / count
            self._level = min(level, 100 * self._level) if self._level and self._can_learn else level
        readings.gain_variance, self.tuning.first_noise = receiver.gain_variance, receiver.noise / unit
        readings.add(
            packets / self._unit, arrived, 1.0 if noise is None else max(noise / unit, ROUNDING), kept
        )
        return has_collapsed

    def _has_jumped(self, window: Window) -> bool:
        """Fits the new readings, without those that are odd. Too many such are a jump of the channel."""
        self.tuning.extend(window, self.known_share > _WELL_KNOWN and self.is_followed)
        if len(odd := self.audit.odd_rows(self.tuning.fit, self.watches)) and not self.audit.has_jumped:
            self.readings.arrived[odd] = False
            self.tuning.fit.weigh()
        return self.audit.has_jumped

    def _start(self, window: Window, kept: int, age: int, is_noise_stated: bool) -> None:
        """From the last so many readings."""
        self.readings.forget(kept)
        self.tuning.start(window, age, is_noise_stated)
        self.audit, self._can_learn, self._errors_last = Audit(), False, 0
        self.known_share = self._best_known = 0.0

    def _has_enough(self, window: Window) -> bool:
        """Of readings that arrived, under a pattern that sends anything to this link's plane."""
        energies = window.overlaps[self.plane].diagonal().real
        is_served = energies.any() or self.tuning.age < _PATIENCE
        reaching = self.readings.arrived & ((energies > 0) | (not is_served))
        return int(reaching.sum()) >= min(_FEWEST, window.patterns[self.plane].shape[1] + 1)
