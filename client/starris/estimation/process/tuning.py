"""What changes slowly in a link: the powers of its parts, their motion, its waves and their focus."""

import math

import numpy as np

from starris.estimation.process.audit import LEAST_AUDITED
from starris.estimation.process.fit import WAVES, Fit, Powers
from starris.estimation.process.likelihood import first_powers, likelier
from starris.estimation.process.motion import TICKS
from starris.estimation.process.readings import OffsetReadings, Readings
from starris.estimation.process.slopes import Slopes
from starris.estimation.process.spectrum import AngularSpectrum, Chosen
from starris.estimation.process.window import Window
from starris.estimation.waves import Waves
from starris.model.arrays import Complexes

ROUNDS = {True: (2, 48, 28), False: (1, 12, 6)}
"""Of learning, for a channel that is still or not: the fewest, those for all readings new, and the most.
More than thirty begin to fit the noise."""
_SEARCH_FROM = 4
"""Rounds. With so many due the focus is searched for, and after so many it is refined."""
_CYCLE = 4
"""Frames from one round to the next, while a link is followed. The frames between only take their readings.
A link that is well known has twice as many."""
_NOTHING, _NO_PATTERNS = (False, False, False), np.zeros((0, 0), complex)
_MANY = 12
"""New readings, which teach too much to wait for their turn."""
_YOUNG = 80
"""Patterns, until which there are half as many."""
_PERSISTENCE, _UNFOCUSED = 3, 0.08
"""Times the usual patterns that a search for a large panel's focus goes on. After that it is repeated now and
then, while less than this share of the cascade is known."""
_FIRST_RANDOM = 16
"""Random patterns with which a link is first learnt."""
_LEAST_NOISE = 0.5
"""Of the noise that repeated patterns show."""
_AUDIBLE = 1.1
"""A moving link's few readings show no wave unless they have this many times the noise's power."""
_FEWEST_WAVES, _MOST_WAVES = 24, 512
"""Kept apart from the diffuse part. Within these bounds, half a wave a reading, or two if nothing moves."""
_MOST_WAVE_ENTRIES = {False: 2**18, True: 2**17}
"""Waves times elements that a large panel can afford, in a hurry or not."""
_LARGE_ROUNDS, _HURRIED_ROUNDS = 6, 2
"""The most at a time: on a large panel, and on any in a hurry."""
_CATCHING_UP = 4
"""Frames after a hurried search that each make a whole round."""
_RECOVERY = 12
"""Frames after those in which the beam finds its user again."""
_LEAST_DIFFUSE, _LONG = 2.0, 3
"""Over the readings so far, up to so many windows: the least diffuse power, over the waves'. Few readings
cannot rule it out."""
_BETTER = 0.8
"""Another alignment must leave under this share of the misfit. As the best of many, it has an edge."""


class Tuning:
    """Fits one link's readings, and makes the fit's powers likelier. All is in the link's own unit."""

    fit: Fit
    age: int
    """The patterns sounded since the link was last learnt afresh."""
    first_noise = 0.0
    """From which the noise is learnt, if it is not stated."""
    _powers: Powers
    _window: Window
    _aged: Complexes
    """The window's patterns as of now, while rounds are made."""

    def __init__(self, plane: int, waves: Waves | None, readings: Readings, turn: int) -> None:
        """Links with different `turn`s do their slower work in different frames."""
        self._plane, self._readings, self._frames, self.age = plane, readings, turn, 0
        self._angles = None if waves is None else AngularSpectrum(waves)
        self.is_large = waves is not None and waves.is_large
        self._usual_search = waves.patterns_to_find if waves is not None and waves.is_large else 0.0
        self._searched_at, self._tuned_at, self._cycle = 0, turn, _CYCLE
        self._is_hurried, self._caught_up_at = False, -1
        self._left, self._is_outdated = _NOTHING, False
        """The round that `catch_up` is to make, and whether the fit has yet to follow one."""
        self._is_current = False
        """Whether the fit was made afresh with the powers, the waves and the focus as they are now."""

    @property
    def is_searching(self) -> bool:
        """Whether a large panel's focus is still to be found."""
        is_focused = self._angles is None or self._angles.is_focused
        return not is_focused and self.age < _PERSISTENCE * self._usual_search

    @property
    def wants_random(self) -> bool:
        """Beams chosen from few readings would follow the noise, or a focus that fits part of a panel."""
        return self.is_searching or self.age < max(self._usual_search, _FIRST_RANDOM)

    @property
    def is_recovering(self) -> bool:
        """Whether the time that a search took may be why little is known."""
        return self._is_hurried and (self.wants_random or self._frames < self._caught_up_at + _RECOVERY)

    @property
    def is_busy(self) -> bool:
        """Whether the next frame makes a round, or fits afresh after one."""
        return (self._frames + 1) % _CYCLE < 2

    def start(self, window: Window, age: int, is_noise_stated: bool) -> None:
        """With a first guess."""
        readings, self._window, self.age, self._searched_at = self._readings, window, age, 0
        self._is_hurried = self._must_hurry()
        energy, noise = window.overlaps[self._plane].diagonal().real.mean(), self.first_noise
        values, spectrum = readings.values[readings.arrived], window.motion.first_spectrum
        self._powers = first_powers(values, energy, spectrum, None if is_noise_stated else noise)
        if self._angles is not None:
            self._angles.weaken()
        self._refit()

    def extend(self, window: Window, is_well_known: bool) -> None:
        """Fits the readings that have just been added."""
        self._cycle = (
            _CYCLE // 2 if self.age < _YOUNG else _CYCLE * (1 + (is_well_known and not self.is_large))
        )
        if self._angles is not None:
            self._angles.advance((window.ticks.item(-1) - self._window.ticks.item(-1)) / TICKS)
        self._window, self.age, self._frames = window, self.age + window.new, self._frames + 1
        if self._is_outdated or self._has_no_cycle or 4 * window.new > len(window.ticks):
            frames, self._tuned_at = self._frames - self._tuned_at, self._frames
            self._powers = self._powers._replace(spectra=window.motion.aged(self._powers.spectra, frames))
            self._refit()
        else:
            waves, patterns = self.fit.waves, window.patterns[self._plane]
            if self._angles is None:
                waves = waves._replace(responses=patterns[:, :0])
            else:
                waves = self._angles.extended(waves, patterns, window.new)
            self.fit = Fit(window, self._plane, self._readings, self.fit.powers, waves, self.fit)
        if isinstance(self._readings, OffsetReadings):
            self._readings.align(self.fit.precision, self.fit.powers.scales)
            self.fit.weigh()

    def improve(self, rounds: int, known_share: float) -> None:
        """By so many rounds. A lone one does only what is due, and is left to `catch_up`."""
        is_spread = self._frames <= self._caught_up_at and not self.is_large
        if (rounds > 1 and not is_spread) or self._is_search_due(rounds, known_share):
            self._relearn(rounds, known_share)
            is_focus_due = True
        else:
            self._left = _, _, is_focus_due = self._due()
        if is_focus_due and self._finds_lone_wave(rounds >= _SEARCH_FROM):
            self.start(self._window, self.age, self._powers.noise is None)
            self._relearn(ROUNDS[self._window.motion.is_still][2], known_share)
        self._release()

    def catch_up(self) -> None:
        """Makes the round that was left. The fit stays as it is until the next readings."""
        if any(self._left):
            if self._angles is not None:
                self._aged = self._angles.as_of_now(self.fit.patterns, self._window.ages)
            self._round(*self._left, is_alone=True)
            self._left, self._is_outdated = _NOTHING, True
            self._release()

    def _must_hurry(self) -> bool:
        """A walker leaves a beam in a few frames, so no step may take long.

        A small panel's rounds are worth waiting for if they undo offsets, or if its readings took longer.
        """
        motion, readings = self._window.motion, self._readings
        if motion.is_still or motion.has_time or self._angles is None:
            return False
        took = self._window.ages[readings.arrived.argmax()]
        return self.is_large or bool(took <= 1 and not isinstance(readings, OffsetReadings))

    def _release(self) -> None:
        """What only rounds need. The next ones begin with a new fit."""
        self._aged, self._is_current = _NO_PATTERNS, False
        self.fit.release()

    @property
    def _has_no_cycle(self) -> bool:
        """Whether every frame has a round."""
        is_catching_up, motion = self._frames <= self._caught_up_at, self._window.motion
        return is_catching_up or motion.is_still or motion.has_time or self._window.new >= _MANY

    def _due(self) -> tuple[bool, bool, bool]:
        """Whether this frame updates the spectra, the waves and the focus."""
        frames = self._frames
        if frames <= self._caught_up_at:
            return True, True, True
        if self._has_no_cycle:
            return True, self._window.motion.is_still or frames % 2 == 0, frames % 4 == 0 or self.is_large
        is_turn = frames % self._cycle == 0
        return is_turn, is_turn, frames % (_CYCLE // 2 if self.is_large else 2 * _CYCLE) == 0

    def _relearn(self, rounds: int, known_share: float) -> None:
        angles = self._angles
        most = _HURRIED_ROUNDS if self._is_hurried else _LARGE_ROUNDS if self.is_large else rounds
        if angles is not None and self._shows_waves() and self._is_search_due(rounds, known_share):
            self._search(angles)
            rounds = 1 if self._is_hurried and self.is_searching else most
        elif not self._is_current:
            self._refit()
        if angles is not None and not self._window.motion.is_still:
            angles.blur()
        for done in range(min(rounds, most)):
            self._round(True, True, done >= _SEARCH_FROM or self._due()[2], is_alone=False)
            self._readings.align(self.fit.precision, self.fit.powers.scales)
            self._refit()

    def _search(self, angles: AngularSpectrum) -> None:
        """For the focus. In a hurry, a search is thorough only once, if the usual patterns show nothing."""
        usual = math.ceil(self._usual_search)
        is_thorough = not self._is_hurried or (self.is_searching and self.age >= usual > self._searched_at)
        if len(self.fit.waves.numbers) or not self._is_current:
            self._refit(with_waves=False)
        spectra, slopes = self._powers.spectra, self.fit.along_waves(self.fit.slopes()[0])
        self.fit.release()
        given_up = angles.search_focus(self.fit.patterns, slopes, is_thorough)
        self._powers = self._powers._replace(spectra=spectra + np.outer([0, 0, given_up], spectra[WAVES]))
        if self._is_hurried and angles.is_focused:  # beams now teach more than the rest of the search would
            self.age = max(self.age, usual)
        self._searched_at = self.age
        if self._is_hurried:
            self._caught_up_at = self._frames + _CATCHING_UP
        if given_up or not self._is_current:
            self._refit()

    def _round(self, spectra: bool, waves: bool, focus: bool, is_alone: bool) -> None:
        if not (spectra or waves or focus):
            return
        fit, window, angles, self._is_current = self.fit, self._window, self._angles, False
        slopes, columns = fit.slopes()
        if angles is not None and (waves or focus) and not self.is_searching and self._shows_waves():
            if waves:
                if is_alone:
                    angles.blur()
                angles.update(
                    self._aged,
                    fit.waves,
                    fit.along_waves(slopes),
                    fit.moments(),
                    columns,
                    is_alone,
                    self._is_hurried and self.is_large,
                )
            if focus:
                angles.refine_focus(
                    self._aged, fit.waves, fit.correlation, *fit.strongest_delay(), window.ages
                )
        fit.release()
        self._aged = _NO_PATTERNS  # the next round begins with a new fit
        if spectra:
            self._powers = self._likelier(slopes)

    def _likelier(self, slopes: Slopes) -> Powers:
        waves = 0.0 if self._angles is None else self._angles.powers.sum()
        powers = likelier(self.fit, slopes, _LEAST_DIFFUSE / min(self.age, _LONG * len(self._window)) * waves)
        if powers.noise and not self._readings.coherent:  # free phases could explain all of it away
            return powers._replace(noise=max(powers.noise, _LEAST_NOISE * self.first_noise))
        return powers

    def _refit(self, with_waves: bool = True) -> None:
        window, angles, patterns = self._window, self._angles, self._window.patterns[self._plane]
        self._aged = patterns
        rest = 0.0 if angles is None or with_waves else angles.powers.sum()
        if angles is not None and with_waves:
            count = 2 * len(window) if window.motion.is_still else len(window) // 2
            self._aged = angles.as_of_now(patterns, window.ages)
            most = min(_MOST_WAVES, _MOST_WAVE_ENTRIES[self._is_hurried] // patterns.shape[1])
            waves = angles.strongest(max(min(count, most), _FEWEST_WAVES), self._aged)
        else:
            waves = Chosen(np.zeros(0, np.int64), np.zeros(0), patterns[:0], patterns[:, :0], rest)
        self.fit = Fit(window, self._plane, self._readings, self._powers, waves)
        self._is_current, self._left, self._is_outdated = with_waves or not rest, _NOTHING, False

    def _shows_waves(self) -> bool:
        readings, noise = self._readings, self._powers.noise or self._readings.noise[-1]
        if not self._window.overlaps[self._plane].diagonal().any():
            return False
        loudest = readings.values[readings.arrived, self.fit.totals.delay]
        power = float(np.vdot(loudest, loudest).real) / loudest.size
        return self._window.motion.is_still or power > _AUDIBLE * float(noise)

    def _is_search_due(self, rounds: int, known_share: float) -> bool:
        """A large panel's focus is searched for until it is found, and again while little is known."""
        usual, unsearched = self._usual_search, self.age - self._searched_at
        if self.is_searching or self._searched_at < 0.9 * usual:
            is_early = self._is_hurried and self.age < usual / 2
            return (unsearched >= usual / 4 and not is_early) or self.age >= usual > self._searched_at
        if not self.is_large:
            return rounds >= _SEARCH_FROM
        return known_share < _UNFOCUSED and unsearched >= 2 * usual

    def _finds_lone_wave(self, every_focus: bool) -> bool:
        """Realigns incoherent packets if one wave explains their magnitudes far better than the fit does.

        They are first aligned to the direct path, which leads nowhere if that is blocked.
        """
        readings, angles = self._readings, self._angles
        if not isinstance(readings, OffsetReadings) or readings.coherent or angles is None:
            return False
        trials = angles.trials(self._window.patterns[self._plane], every_focus)
        waves = [(*readings.lone_wave(responses), focus) for focus, responses in trials]
        misfit, responses, focus = min(waves, key=lambda one: one[0])
        if (
            misfit >= _BETTER * readings.magnitude_misfit(self.fit.precision)
            or readings.arrived.sum() < LEAST_AUDITED
        ):
            return False
        readings.align_to(responses)
        angles.restart(focus)
        return True
