"""Simulated hardware: radios that send noisy pilots, a surface with its real states, and a delay."""

from collections.abc import Callable
from dataclasses import fields as dataclass_fields
from dataclasses import replace
from typing import Any

import numpy as np

from starris.emulator.air import measure
from starris.emulator.airtime import Airtime, FrameRates
from starris.emulator.coupling import with_coupling
from starris.emulator.elements import realise
from starris.emulator.fading import complex_normal
from starris.emulator.receiver import Receiver
from starris.estimation import Patterns, Sounding
from starris.estimation.patterns.patterns import SURFACE_NAMES
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.channel_kinds import CROSS, DOWNLINK, KINDS, SELF_INTERFERENCE, UPLINK, ChannelKind
from starris.model.errors import InvalidInputError, StarrisError
from starris.model.fields import CSI_FIELDS
from starris.model.problem import Problem, has_si, is_dispersive, without_errors
from starris.model.rates import Rates, effective_channels, rates, rates_from_sinr
from starris.model.schema import DURATION, Field, check_field
from starris.model.solution import Configuration, check_configuration, surface_fields
from starris.model.states import band_coefficients

_BAND_NAMES = {"subcarriers", "taps", "active_subcarriers"}
_NARROWBAND_SYMBOLS, _OFDM_SYMBOLS = 1024, 64
"""Data symbols in a frame: few enough to be quick, and enough for a link's rate to about 0.05 bit/s/Hz."""


class EmulatedTestbed:
    """A `Testbed` on channels that are a function of time, such as `Room`, `Fading` or `Recording`.

    Each `sound` begins a frame, `period_s` after the last. Each pattern takes `pattern_s`, during
    which the channel moves; a sounding that outlasts the period holds the next one up. What is applied
    meets the channel of `delay_s` after the last pattern. `fields` add to, or change, those of the
    channels' problems; the surface fields among them describe what the hardware really does. If the
    channels have a matrix `coupling`, as a `Room` may, the elements scatter to each other by it.

    For a `Controller`, give it `clock`, and call `finish_frame` after each of its steps. The attribute
    `setup` holds the problem's fields other than the channels, `surface` those for `training_patterns`, and
    `band` those for `estimate_channels` and `Predictor`.

    Unless `coherent`, each packet has its own phase at each receiver, and arrives up to `timing_jitter`
    samples early or late. A share `packet_loss` of packets and readings is lost, and comes back as a
    row of NaN. Power readings err by `reading_noise_db` RMS, and come in steps of `reading_step_db`.
    With `agc`, all packets of a link are scaled to one power. Their gain varies by `gain_jitter_db` RMS.
    Each antenna of an incoherent packet takes one of `antenna_turns` equal steps of phase.

    Each antenna sends `pilot_symbols` at full power for each pattern. `pilot_snr_db` instead puts the noise
    that far below the mean power of each link's pilots. Inactive subcarriers always hold junk.
    """

    setup: dict[str, Any]
    """Every field but the CSI, so that `Problem(**setup, **estimated)` is a frame's problem."""
    surface: dict[str, Any]
    """The part of `setup` that `training_patterns` takes."""
    band: dict[str, Any]
    """The part of `setup` that `estimate_channels` and `Predictor` take. It is empty if narrowband."""
    elements: int
    time_s: float
    """When the latest pattern was measured."""

    def __init__(
        self,
        channels: Callable[[float], Problem],
        *,
        period_s: float = 0.005,
        delay_s: float = 0.002,
        pattern_s: float = 0.0,
        pilot_symbols: int = 64,
        pilot_snr_db: float | None = None,
        data_symbols: int | None = None,
        coherent: bool = True,
        timing_jitter: float = 0.5,
        gain_jitter_db: float = 0.0,
        agc: bool = False,
        antenna_turns: int = 1,
        packet_loss: float = 0.0,
        reading_noise_db: float = 0.5,
        reading_step_db: float = 0.0,
        seed: int = 0,
        **fields: Any,
    ) -> None:
        self._period_s = check_field("period_s", DURATION._replace(positive=True), period_s, {})
        self._delay_s = check_field("delay_s", DURATION, delay_s, {})
        self._pattern_s = check_field("pattern_s", DURATION, pattern_s, {})
        self._pilot_symbols = check_field("pilot_symbols", Field(int, low=1), pilot_symbols, {})
        if pilot_snr_db is not None:
            pilot_snr_db = check_field("pilot_snr_db", Field(float, low=-200, high=200), pilot_snr_db, {})
        self._pilot_snr_db = pilot_snr_db
        self._receiver = Receiver(
            coherent=coherent,
            timing_jitter=timing_jitter,
            gain_jitter_db=gain_jitter_db,
            agc=agc,
            antenna_turns=antenna_turns,
            packet_loss=packet_loss,
            reading_noise_db=reading_noise_db,
            reading_step_db=reading_step_db,
        )
        self._channels, self._rng = channels, np.random.default_rng([seed, 1])
        self._system = system = channels(0.0).replace(**fields)
        given_si = fields.keys() & {SELF_INTERFERENCE.direct, SELF_INTERFERENCE.cascade}
        self._still = {name: system.fields.get(name) for name in given_si}
        if data_symbols is None:
            data_symbols = _OFDM_SYMBOLS if system.subcarriers else _NARROWBAND_SYMBOLS
        self._data_symbols = check_field("data_symbols", Field(int, low=2), data_symbols, {})
        self._active = np.ones(1, bool) if system.active_subcarriers is None else system.active_subcarriers
        self.setup = {name: value for name, value in system.fields.items() if name not in CSI_FIELDS}
        described = SURFACE_NAMES if is_dispersive(system) else SURFACE_NAMES - _BAND_NAMES
        self.surface = {name: self.setup[name] for name in self.setup.keys() & described}
        self.band = {name: self.setup[name] for name in self.setup.keys() & _BAND_NAMES}
        self.elements, self.time_s = system.elements, -self._period_s
        self._airtime = Airtime(self._period_s)
        self._coupling: Complexes | None = getattr(channels, "coupling", None)
        self._applied: Configuration | None = None
        self._waiting_since_s: float | None = None

    def clock(self) -> float:
        """The emulated time. After `sound`, it is when the last pattern ended."""
        return self._airtime.now_s

    def wait(self, seconds: float) -> None:
        """Lets time pass between `sound` and `apply`, as computing does. The last answer carries data.

        The next answer takes effect when this is over, or `delay_s` after the last pattern if that is later.
        """
        self._waiting_since_s = self._sounded_s()
        self._airtime.now_s += check_field("seconds", DURATION, seconds, {})

    def begin_frame(self) -> None:
        """Waits for the next frame. `sound` does so by itself."""
        self._airtime.begin_frame()

    def sound(self, patterns: Patterns) -> Sounding:
        """Each transmit antenna in turn sends `pilot_symbols` at its radio's full budget.

        Pilots are distorted as data is: by `evm`, or by the two residuals where the BS hears itself. The
        stated variances include that. With `pilot_snr_db`, the error is instead that far below the mean
        power of each link's pilots. The BS shares a clock with itself, so `si` is always coherent.
        Wideband pilots are T×F×…, with that many OFDM symbols, and junk on the inactive subcarriers.
        """
        self.begin_frame()
        system, seen = self._system, self._step_through(patterns)
        bs_energy = self._pilot_symbols * max(system.bs_power_w, 1e-6 * system.dl_noise_w.min())
        ul_energy = self._pilot_symbols * np.maximum(system.ul_power_w, 1e-6 * system.ul_noise_w)
        noise = {DOWNLINK: system.dl_noise_w / bs_energy}
        if system.rx_antennas:
            noise |= {UPLINK: system.ul_noise_w / ul_energy, CROSS: system.dl_noise_w[:, None] / ul_energy}
        if has_si(system):
            noise[SELF_INTERFERENCE] = np.asarray(system.ul_noise_w / bs_energy)
        measured: dict[str, Any] = {}
        for kind, variance in noise.items():
            heard, measured[f"{kind.name}_noise_variance"] = self._with_errors(kind, seen[kind], variance)
            receiver = self._receiver.on_own_clock() if kind is SELF_INTERFERENCE else self._receiver
            pilots = receiver.pilots(heard, self._active, kind.is_link, self._rng)
            measured[kind.name] = pilots if system.subcarriers else pilots[:, 0]
        return Sounding(**measured)

    def _with_errors(self, kind: ChannelKind, channel: Complexes, noise: Reals) -> tuple[Complexes, Any]:
        """T×F×… pilots with their noise and distortion, and the mean variance of each link's errors."""
        system = self._system

        def mean_power() -> Reals:
            power = np.abs(channel[:, self._active]) ** 2
            return power.mean((0, 1, *range(2 + len(kind.user_axes), 4)))

        share = sum(getattr(system, name) for name in kind.residuals) or system.evm**2
        if self._pilot_snr_db is not None:
            noise, share = mean_power() * 10 ** (-self._pilot_snr_db / 10), 0.0
        variance = np.reshape(noise, (system.users if kind.user_axes else 1, -1))
        if share := share / self._pilot_symbols:
            variance, noise = variance + share * np.abs(channel) ** 2, noise + share * mean_power()
        heard = channel + np.sqrt(variance) * complex_normal(self._rng, channel.shape)
        return heard, noise if kind.user_axes else float(noise)

    def read_power(self, patterns: Patterns) -> Reals:
        """T×U dBm at the users, their noise included, while the first antenna sends `bs_power_w`.

        It begins no frame: the clock moves by `pattern_s` a reading, and by nothing else.
        """
        downlink = self._step_through(patterns)[DOWNLINK]
        gain = (np.abs(downlink[..., 0][:, self._active]) ** 2).mean(1)
        return self._receiver.readings(gain * self._system.bs_power_w + self._system.dl_noise_w, self._rng)

    def apply(self, configuration: Configuration) -> None:
        """Sets the radios, and the surface as nearly as it can, with effect after `delay_s`."""
        checked = check_configuration("configuration", configuration, self._system)
        actual, states = realise(self._system, configuration.coefficients, configuration.state_index)
        self._applied = replace(checked, **surface_fields(actual), state_index=states)
        self._airtime.schedule(self._applied, self._effective_s())

    def measure(self) -> Rates:
        """At one moment: `delay_s` after the latest pattern was measured."""
        return self._rates(self._latest(), max(self.time_s, 0) + self._delay_s, exact=False)

    def finish_frame(self, *, moments: int = 3, exact: bool = False) -> FrameRates:
        """Sends data until the next frame is due, whether or not anything was sounded in this one.

        No data flows during a pattern, and the last answer stays in force until `delay_s` after the next is
        applied. Each answer's turn is measured at so many `moments`, by symbols or, if `exact`, by formula.
        Raise `moments` if the channel changes much within a frame.
        """
        latest, sounded_s, effective_s = self._latest(), self._sounded_s(), self._effective_s()
        moments = check_field("moments", Field(int, low=1, high=100), moments, {})
        self._airtime.finish_frame()
        self._waiting_since_s = None
        samples = list(self._airtime.samples(sounded_s, moments))
        seconds = [stands_for_s for _, stands_for_s, _ in samples]
        measured = [self._rates(answer, time_s, exact) for time_s, _, answer in samples]
        is_in_force = bool(samples) and samples[-1][2] is latest
        last = measured[-1] if is_in_force else self._rates(latest, effective_s, exact)

        def mean(name: str) -> Any:
            return np.average([getattr(one, name) for one in measured or [last]], 0, seconds or None)

        return FrameRates(
            duration_s=self.clock() - self._airtime.start_s,
            sounding_s=sounded_s - self._airtime.start_s,
            data_s=float(sum(seconds)),
            dl_rate=mean("dl_rate"),
            ul_rate=mean("ul_rate"),
            weighted_sum_rate=float(mean("weighted_sum_rate")),
            last=last,
        )

    def _sounded_s(self) -> float:
        return self.clock() if self._waiting_since_s is None else self._waiting_since_s

    def _effective_s(self) -> float:
        """When an answer that is applied now takes effect."""
        return max(self._sounded_s() + self._delay_s, self.clock())

    def _latest(self) -> Configuration:
        if self._applied is None:
            raise StarrisError("there is nothing to measure before a configuration is applied")
        return self._applied

    def _rates(self, answer: Configuration, time_s: float, exact: bool) -> Rates:
        def of(problem: Problem, part: Configuration) -> Rates:
            if exact:
                return rates(without_errors(problem), part)
            return measure(problem, part, self._data_symbols, self._rng)

        truth = self._truth(time_s)
        if self._coupling is None:
            return of(truth, answer)
        slots = [of(self._coupled(truth, one.coefficients, one.state_index), one) for one in _slots(answer)]
        sinr = np.concatenate([(slot.dl_sinr, slot.ul_sinr) for slot in slots], 1)
        return rates_from_sinr(truth, answer.time_share, *sinr)

    def _coupled(self, truth: Problem, coefficients: Complexes, states: Integers | None) -> Problem:
        """The channels under one setting of the surface, which is 1×2×M."""
        if self._coupling is None:
            return truth
        return with_coupling(truth, self._coupling, band_coefficients(truth, coefficients, states)[0])

    def _truth(self, time_s: float) -> Problem:
        now = {**self._channels(time_s).fields, **self._still}
        csi = {name: now[name] for name in now.keys() & CSI_FIELDS if now[name] is not None}
        if csi.keys() == self._system.fields.keys() & CSI_FIELDS:  # far quicker than checking the setup again
            return self._system.replace(**csi)
        return Problem(**self.setup, **csi)

    def _step_through(self, patterns: Patterns) -> dict[ChannelKind, Complexes]:
        """The T×F×… channels of every kind, each as it is at its pattern's turn."""
        if not isinstance(patterns, Patterns):
            raise InvalidInputError("patterns", "must be a Patterns; Patterns.from_states makes one")
        if patterns.coefficients.shape[2] != self.elements:
            raise InvalidInputError("patterns", f"they are not for this surface of {self.elements} elements")
        actual, states = realise(self._system, patterns.coefficients, patterns.state_index)
        at_once, parts = 1 if self._pattern_s or self._coupling is not None else len(patterns), []
        for first in range(0, len(patterns), at_once):
            self.time_s, part = self.clock() + first * self._pattern_s, slice(first, first + at_once)
            setting = actual[part], None if states is None else states[part]
            parts.append(effective_channels(self._coupled(self._truth(self.time_s), *setting), *setting))
        self._airtime.now_s, self._waiting_since_s = self.time_s + self._pattern_s, None
        seen = zip(KINDS, map(np.concatenate, zip(*parts, strict=True)), strict=True)
        return {kind: channel if self._system.subcarriers else channel[:, None] for kind, channel in seen}


def _slots(answer: Configuration) -> list[Configuration]:
    """Each slot as a configuration that has all of the time."""
    arrays = {field.name: getattr(answer, field.name) for field in dataclass_fields(Configuration)}
    arrays["time_share"] = np.ones_like(answer.time_share)
    return [
        Configuration(**{name: array[slot, None] for name, array in arrays.items() if array is not None})
        for slot in range(len(answer.time_share))
    ]
