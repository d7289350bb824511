"""The process of one link: when it is learnt further, and when afresh."""

import numpy as np

from starris.estimation.process.fit import ROUNDING, WAVES, Fit, Powers
from starris.estimation.process.likelihood import first_powers, likelier
from starris.estimation.process.motion import TICKS
from starris.estimation.process.posterior import Posterior, ReferencePatterns
from starris.estimation.process.readings import OffsetReadings, Readings
from starris.estimation.process.spectrum import AngularSpectrum, Chosen
from starris.estimation.process.window import Window
from starris.estimation.waves import Waves
from starris.model.arrays import Complexes, Flags, Integers, Reals

_ROUNDS = {True: (2, 24, 20), False: (1, 12, 12)}
"""Of learning, for a channel that is still or not: the fewest, those for all readings new, and the most.
More than twenty begin to fit the noise."""
_SEARCH_FROM = 4
"""Rounds. With so many due the focus is searched for, and after so many it is refined."""
_UPDATE_EVERY, _SCAN_EVERY, _FOCUS_EVERY = 2, 4, 8
"""Frames between updates of the Doppler spectra, of the waves, and of their focus, which all change far
more slowly than the channel. Each is a multiple of the one before."""
_PERSISTENCE, _FADED = 3, 0.15
"""Times the usual patterns that a search for the focus goes on; and the share of the cascade that is
known, over the most that has been, at which the focus counts as lost."""
_UNFOCUSED = 0.08
"""While less of the cascade is known, the search is repeated now and then."""
_FIRST_RANDOM = 16
"""Random patterns with which a link is first learnt."""
_LEAST_NOISE = 0.5
"""Of the noise that repeated patterns show."""
_AUDIBLE = 1.1
"""A moving link's few readings show no wave unless they have this many times the noise's power."""
_FEWEST_WAVES, _MOST_WAVES = 24, 512
"""Kept apart from the diffuse part. Within these bounds, half a wave a reading, or two if nothing moves."""
_LEAST_DIFFUSE, _LONG = 2.0, 3
"""Over the readings so far, up to so many windows: the least diffuse power, over the waves'. Few readings
cannot rule it out."""
_JUMP = {True: 100, False: 25}
"""A miss of this many times its stated variance is no chance. On a channel that is said to be still it
takes more, since a wave that was overlooked is then the likelier cause."""
_STRIKES, _STRIKE_MEMORY, _LOUD_STRIKE, _USUAL_WILD = 1.5, 0.8, 0.6, 0.1
"""But one such packet may be corrupt, and is only left out. A jump takes so many, each counting less by the
second number in every sounding. One that is too strong counts the third, past the share that may be wild."""
_INFLATED, _WILD = 0.1, 100
"""Misses of this share of their stated variance suggest a packet with so many times the median's power."""
_BETTER = 0.8
"""Another alignment must leave under this share of the misfit. As the best of many, it has an edge."""
_AUDIT_MEMORY = 48
"""Readings over which the misses are compared with their stated variances."""
_FEWEST = 8
"""Readings. Powers learnt from fewer would lead later ones astray, so a first guess stands until then."""
_PATIENCE = 32
"""Patterns. If none of so many has reached a link's plane, none can, and its direct path is learnt alone."""
_COLLAPSE = 1e5
"""Readings this many times weaker than the others are of another channel, though within their variance."""
_LEAST_AUDITED = 12
"""Readings. What fewer predict says nothing of how good later predictions are."""


class LinkProcess:
    """Learns one link from packets of A subcarriers and N antennas, which share their waves and motion."""

    age: int
    """The patterns sounded since the link was last learnt afresh."""
    jumps: int
    """How often its readings have jumped."""
    first_noise = 0.0
    """From which the noise is learnt, if it is not stated."""
    is_suspect = False
    """Whether the last sounding had a packet that is either corrupt or the first sign of a jump."""
    _powers: Powers
    _window: Window

    def __init__(self, plane: int, waves: Waves | None, readings: Readings, turn: int, is_data: bool) -> None:
        """Links with different `turn`s do their slower work in different frames.

        Unless it `is_data`, a link is interference, which the answer may null.
        """
        self.plane, self.readings = plane, readings
        self._angles = None if waves is None else AngularSpectrum(waves)
        self.fit: Fit | None = None
        """In the link's own unit. None while the window has no reading of it."""
        self.known_share = self._best_known = 0.0
        self._can_learn, self._is_data, self._search_ends = False, is_data, 0.0
        self.watches = True
        """Whether readings that jump are taken for a change in the channel."""
        self._unit, self._frames, self.age, self.jumps = 0.0, turn, 0, 0

    @property
    def noise(self) -> float:
        """The variance of the latest reading, as stated or else as learnt."""
        return float(self._powers.noise or self.readings.noise[-1]) * self._unit**2 if self.fit else 0.0

    @property
    def power(self) -> float:
        """On a subcarrier, of what has a variance of 1 in a posterior."""
        return float(self._unit**2 * self._powers.scales.sum() / len(self.readings.band.active))

    @property
    def is_searching(self) -> bool:
        """Whether the focus is still to be found."""
        return self._angles is not None and not self._angles.is_focused and self.age < self._search_ends

    @property
    def wants_random(self) -> bool:
        """Beams chosen from few readings would follow the noise, or a focus that fits part of a panel."""
        is_large = self._angles is not None and self._angles.waves.is_large
        least = self._angles.waves.patterns_to_find if self._angles and is_large else _FIRST_RANDOM
        return self.is_searching or self.age < least

    def learn(self, window: Window, packets: Complexes, noise: float | None) -> None:
        """Takes the n×A×N packets that end the window. A lost one holds NaN."""
        new, is_stated, was_learnt = min(len(packets), len(window)), noise is not None, self._can_learn
        if self._angles is not None and self.fit is not None:
            self._angles.advance((window.ticks[-1] - self._window.ticks[-1]) / TICKS)
        self._window, self.age, self._frames = window, self.age + len(packets), self._frames + 1
        has_collapsed = self._add(packets, noise)
        if not self.readings.arrived.any():
            self.fit, self._can_learn = None, False
            return
        is_new = self.fit is None or is_stated != (self._powers.noise is None)
        if is_new or has_collapsed or self._has_faded() or (was_learnt and self._has_jumped(new)):
            self.jumps += not is_new
            self.readings.forget(new)
            self._start(new, is_stated)
        elif not was_learnt:
            self.readings.forget(len(window))
            self._start(self.age, is_stated)
        self._can_learn = int(self._reaching().sum()) >= min(_FEWEST, window.patterns.shape[2] + 1)
        if self._can_learn:
            fewest, full, most = _ROUNDS[window.motion.is_still]
            self._improve(min(max(full * new // self.age, fewest), most) if was_learnt else most)

    def _add(self, packets: Complexes, noise: float | None) -> bool:
        """Whether they are so much weaker than the readings before that the channel is another."""
        arrived = ~np.asarray(np.isnan(packets).any((1, 2)))
        packets, readings = np.where(arrived[:, None, None], packets, 0), self.readings
        arrived &= bool(self._unit or packets.any())  # silence gives no unit, and teaches nothing
        self._unit = self._unit or float(np.sqrt(np.mean(np.abs(packets) ** 2)))
        packets = packets / (self._unit or 1)
        is_watched = self._is_data and self.watches and bool(arrived.any())
        has_collapsed = is_watched and _COLLAPSE * np.mean(np.abs(packets[arrived]) ** 2) < readings.power()
        readings.add(packets, arrived, len(self._window))
        if noise is not None and self._unit:
            readings.noise[-len(packets) :] = max(noise / self._unit**2, ROUNDING)
        return bool(has_collapsed)

    def _has_faded(self) -> bool:
        """Whether a large panel has lost its focus. It is then too far off to be found by small steps."""
        return (
            self._angles is not None
            and self._angles.waves.is_large
            and self.known_share < _FADED * self._best_known
        )

    def _improve(self, rounds: int) -> None:
        if rounds > 1 or self._is_due(_UPDATE_EVERY):
            self._refine(rounds)
        if (rounds > 1 or self._is_due(_FOCUS_EVERY)) and self._finds_lone_wave(rounds >= _SEARCH_FROM):
            self._start(self.age, self._powers.noise is None)
            self._refine(_ROUNDS[self._window.motion.is_still][2])

    def _reaching(self) -> Flags:
        """The readings that arrived, under a pattern that sends anything to this link's plane."""
        energies = self._window.overlaps(self.plane).diagonal().real
        is_served = energies.any() or self.age < _PATIENCE
        return self.readings.arrived & ((energies > 0) | (not is_served))

    def _is_due(self, every: int) -> bool:
        return self._frames % (every // _UPDATE_EVERY if self._window.motion.has_time else every) == 0

    def _finds_lone_wave(self, every_focus: bool) -> bool:
        """Realigns incoherent packets if one wave explains their magnitudes far better than the fit does.

        They are first aligned to the direct path, which leads nowhere if that is blocked.
        """
        readings, angles = self.readings, self._angles
        if not isinstance(readings, OffsetReadings) or readings.coherent or angles is None or not self.fit:
            return False
        trials = angles.trials(self._window.patterns[self.plane], every_focus)
        waves = [(*readings.lone_wave(responses), focus) for focus, responses in trials]
        misfit, responses, focus = min(waves, key=lambda one: one[0])
        if (
            misfit >= _BETTER * readings.magnitude_misfit(self.fit.precision)
            or readings.arrived.sum() < _LEAST_AUDITED
        ):
            return False
        readings.align_to(responses)
        angles.restart(focus)
        return True

    def _start(self, age: int, is_noise_stated: bool) -> None:
        window, readings, self.age = self._window, self.readings, age
        energy, spectrum = window.overlaps(self.plane).diagonal().real.mean(), window.motion.first_spectrum
        noise = None if is_noise_stated else self.first_noise / self._unit**2
        self._powers = first_powers(readings.values[readings.arrived], energy, spectrum, noise)
        self._excess, self._audited, self._strikes, self.is_suspect = 1.0, 0, 0.0, False
        self.known_share = self._best_known = 0.0
        if self._angles is not None:
            self._angles.weaken()
            self._searched_at, self._search_ends = 0, _PERSISTENCE * self._angles.waves.patterns_to_find
        self._refit()

    def _refit(self, with_waves: bool = True) -> Fit:
        window, angles, patterns = self._window, self._angles, self._window.patterns[self.plane]
        if angles is not None and with_waves:
            count = 2 * len(window) if window.motion.is_still else len(window) // 2
            self._aged = angles.as_of_now(patterns, window.ages)
            waves = angles.strongest(min(max(count, _FEWEST_WAVES), _MOST_WAVES), self._aged)
        else:
            rest = 0.0 if angles is None else angles.powers.sum()
            waves = Chosen(np.zeros(0, np.int64), np.zeros(0), patterns[:0], patterns[:, :0], rest)
        self.fit = Fit(window, self.plane, self.readings, self._powers, waves)
        return self.fit

    def _has_jumped(self, new: int) -> bool:
        """Fits the new readings, and compares them with what the others predicted."""
        motion, readings = self._window.motion, self.readings
        self._powers = self._powers._replace(spectra=motion.aged(self._powers.spectra))
        fit = self._refit()
        if isinstance(readings, OffsetReadings):
            readings.align(fit.precision, fit.powers.scales)
            fit = self._refit()
        rows = len(self._window) - new + np.flatnonzero(readings.arrived[-new:])
        if not len(rows) or readings.arrived.sum() - len(rows) < _LEAST_AUDITED:
            return False
        surprises = fit.surprises(rows)
        is_odd = (surprises > _JUMP[motion.is_still] * max(self._excess, 1)) & self.watches
        self._strikes, self.is_suspect = _STRIKE_MEMORY * self._strikes, bool(is_odd.any())
        if self.is_suspect:
            if self._are_many(rows[is_odd], len(rows)):
                return True
            readings.arrived[rows[is_odd]], surprises = False, surprises[~is_odd]
            self._refit()
        if len(surprises):
            self._audited += len(surprises)
            weight = min(len(surprises) / min(self._audited, _AUDIT_MEMORY), 1)
            self._excess += (surprises.mean() - self._excess) * weight
        if self._excess < _INFLATED and self.watches:
            self._drop_wild()
        return False

    def _drop_wild(self) -> None:
        """A wild packet that came before any audit inflates the powers. They are learnt again without it."""
        assert self.fit is not None
        rows = np.flatnonzero(self.readings.arrived)
        misses = np.mean(np.abs(self.fit.held_out(rows) - self.readings.values[rows]) ** 2, (1, 2))
        powers = np.mean(np.abs(self.readings.values[rows]) ** 2, (1, 2))
        if (is_wild := (misses > _WILD * np.median(powers)) & (powers > _WILD * np.median(powers))).any():
            self.readings.arrived[rows[is_wild]] = False
            self._start(min(self.age, len(self._window)), self._powers.noise is None)
            self._refine(_ROUNDS[self._window.motion.is_still][2])

    def _are_many(self, odd: Integers, among: int) -> bool:
        """Whether these rows, with those of the soundings before, are too many to be corrupt packets."""
        powers = np.mean(np.abs(self.readings.values) ** 2, (1, 2))
        loud = np.count_nonzero(powers[odd] > 4 * np.median(powers[self.readings.arrived]))
        self._strikes += len(odd) - loud + _LOUD_STRIKE * max(loud - _USUAL_WILD * among, 0)
        return bool(self._strikes >= _STRIKES)

    def _is_search_due(self, angles: AngularSpectrum, rounds: int) -> bool:
        """A large panel's focus is searched for until it is found, and again whenever its waves fade."""
        if not angles.waves.is_large:
            return rounds >= _SEARCH_FROM
        angles.is_focused &= self.known_share > _UNFOCUSED or self.age < self._search_ends
        usual, unsearched = angles.waves.patterns_to_find, self.age - self._searched_at
        if self.is_searching or self._searched_at < 0.9 * usual:
            return unsearched >= usual / 4 or (self.age >= usual > self._searched_at)
        if self._window.motion.is_still and rounds >= _SEARCH_FROM:
            return True
        return not angles.is_focused and unsearched >= 2 * usual

    def _refine(self, rounds: int) -> None:
        """Makes the powers likelier. A lone round takes effect a frame later, which saves an inverse."""
        assert self.fit is not None
        fit, window, readings = self.fit, self._window, self.readings
        loudest = np.mean(np.abs(readings.values[readings.arrived]) ** 2, (0, 2)).max() * self._unit**2
        has_waves = (loudest > _AUDIBLE * self.noise or window.motion.is_still) and fit.patterns.any()
        angles = self._angles if has_waves else None
        if angles is not None and self._is_search_due(angles, rounds):
            rounds, self._searched_at = max(rounds, _ROUNDS[window.motion.is_still][1]), self.age
            plain, spectra = self._refit(with_waves=False), self._powers.spectra
            given_up = angles.search_focus(fit.patterns, plain.along_waves(plain.slopes()[0]))
            self._powers = self._powers._replace(spectra=spectra + np.outer([0, 0, given_up], spectra[WAVES]))
            fit = self._refit()
        angles = None if self.is_searching else angles
        for done in range(rounds):
            slopes, columns = fit.slopes()
            if angles is not None and (rounds > 1 or self._is_due(_SCAN_EVERY) or angles.waves.is_large):
                if not done and not window.motion.is_still:
                    angles.blur()
                angles.update(self._aged, fit.waves, fit.along_waves(slopes), fit.moments(), columns)
                if (
                    done >= _SEARCH_FROM
                    or self._is_due(_FOCUS_EVERY)
                    or (rounds == 1 and angles.waves.is_large)
                ):
                    angles.refine_focus(
                        self._aged, fit.waves, fit.correlations[WAVES], *fit.strongest_delay(), window.ages
                    )
            waves = 0.0 if self._angles is None else self._angles.powers.sum()
            self._powers = likelier(fit, slopes, _LEAST_DIFFUSE / min(self.age, _LONG * len(window)) * waves)
            if self._powers.noise and not readings.coherent:  # free phases could explain all of it away
                least = _LEAST_NOISE * self.first_noise / self._unit**2
                self._powers = self._powers._replace(noise=max(self._powers.noise, least))
            if rounds > 1:
                readings.align(fit.precision, fit.powers.scales)
                fit = self._refit()

    def paths(self, with_now: Complexes) -> Complexes:
        """(1 + M)×D×N, at the moment that has these T×S correlations with the readings."""
        assert self.fit is not None
        return self._unit * self.fit.paths(with_now)

    def errors(self, posterior: Posterior, reference: ReferencePatterns) -> Reals:
        """Those of `posterior` on one subcarrier, with the misfit, and raised if the audit demands it."""
        powers = self._powers
        misfit = powers.misfit if powers.noise is None else 0  # else it cannot be told from noise
        errors = posterior.errors(reference)
        prior = (posterior.waves.powers.sum() + posterior.diffuse_power) * reference.free * reference.variance
        self.known_share += (1 - errors[1] / (prior or np.inf) - self.known_share) / 4
        self._best_known = max(self._best_known, self.known_share)
        return self.power * max(self._excess, 1) * (errors + np.array([0, misfit]))

    def has_used(self, row: int) -> bool:
        return self.fit is not None and -row <= len(self._window) and bool(self.readings.arrived[row])

    def evidence(self) -> tuple[float, float]:
        """The mean log-density of a reading given the others, and how many there are."""
        assert self.fit is not None
        readings, count = self.readings, int(self.readings.arrived.sum())
        if isinstance(readings, OffsetReadings) and not readings.coherent:  # only magnitudes were really read
            return -np.log(
                readings.magnitude_misfit(self.fit.precision) / count * self._unit**2 + 1e-300
            ) / 2, count
        count *= self.readings.values.shape[2]
        return self.fit.log_density() - 2 * np.log(self._unit), float(count)

    def fit_of(self, row: int) -> tuple[Complexes, Complexes]:
        """A×N each, for a reading that arrived: what the others predict of it, and what the fit leaves."""
        assert self.fit is not None
        held_out, residual = self.readings.band.expand(
            self._unit * np.array([self.fit.held_out(row), self.fit.residual(row)])
        )
        return held_out, residual
