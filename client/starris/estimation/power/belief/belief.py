"""What readings of amplitude say about a channel: a Gaussian belief, by expectation propagation.

A reading is `sqrt(|x·w|² + floor)`, times a noise that is Gaussian in decibels. `x` is a row of
features, whose first is 1, and `w` the complex paths.

Each reading is replaced by the linear one that best imitates it under the belief that all the
*other* readings give. A reading whose phase is still unknown so counts for little, where
Gauss-Newton would weight a guess at that phase and settle in a false minimum.

The prior takes the paths as independent. Where the panel's layout is known, waves are added to it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from starris.backports import Self
from starris.estimation.power.belief.gaussian import Gaussian, Moments, parts
from starris.estimation.power.belief.regression import Prior, Regression, Sites, from_others, log_evidence
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.errors import InvalidInputError

_MAX_CONTROLS = 1024
"""Elements or groups. A long log's precision matrix then takes 34 MB, and a sweep a second."""
_MAX_ENTRIES = 2**23
"""Readings times controls, which keeps the work arrays under 1 GB."""
NEPERS_PER_DB = math.log(10) / 20
USUAL_NOISE = 0.5 * NEPERS_PER_DB
"""Of a reading, until the readings say otherwise. Steps of 1 dB alone give 0.29 dB."""
_LEAST_NOISE = 0.02 * NEPERS_PER_DB
"""Keeps the precision matrix well conditioned on simulated readings that have no noise."""
_RESOLUTION = 1e-9
"""The least variance of a reading, over the prior's. An exact null would otherwise have no noise at all."""
_USUAL_FLOOR = 0.01
"""The prior mean of the floor over the power. Unrestrained, it takes over part of a strong direct path."""
_GUESS_WEIGHT = 4.0
"""How many readings the first guesses at the noise and at the strength of the paths count for."""
_DAMPING = 0.5
"""The share of a sweep's change that is taken. All readings move at once, and whole steps oscillate."""
_OUTLIER_SIGMAS = 3.0
"""A reading further than this from its prediction loses weight, so that a glitch bends nothing."""
_SURE_SIGMAS = 5.0
"""A bound that the prediction clears by this much says nothing more."""
_CONVERGED = 1e-3
"""The change in the predictions, over their uncertainty, both squared, at which sweeps stop."""
_SCATTERED = 3
"""The scattered power over the amplitude's variance: from 2 with a strong direct path to 4.7 with none."""
_DIRECT_DIVISOR = 10
"""The direct path starts with at least the scattered power over this, to serve as the reference of phase."""
_JITTER = 0.2
"""Of a draw from the belief, added before sweeps. Symmetry makes real paths a fixed point otherwise."""


class Linearised(NamedTuple):
    """T readings as `amplitude + Re(slope · (z − mean))`, for each one's channel z = x·w."""

    amplitude: Reals
    slope: Complexes
    explained: Reals
    """The variance of the amplitude that the slope accounts for."""
    unexplained: Reals
    """The variance that it does not, because the phase is uncertain."""


class LinearReadings(NamedTuple):
    """T readings as `targets = Re(features @ w) + noise`, each scaled so that its noise has variance 1."""

    features: Complexes
    targets: Reals
    scales: Reals
    """What each was divided by."""


def check_size(name: str, controls: int, readings: int) -> None:
    if controls > _MAX_CONTROLS:
        cause = f"{controls:,} elements or groups move, and the limit is {_MAX_CONTROLS:,}; group them"
        raise InvalidInputError(name, cause)
    if controls * readings > _MAX_ENTRIES:
        raise InvalidInputError(
            name, f"{controls:,} controls take {_MAX_ENTRIES // controls:,} readings at most"
        )


def linearise(channels: Moments, floor: float) -> Linearised:
    """The moments of sqrt(|z|² + floor), to second order."""
    facing, known = channels.mean.conj(), np.abs(channels.mean) ** 2 + 1e-30
    spread = np.maximum(channels.variance, 0)
    radial = np.minimum(
        np.maximum(spread + (channels.pseudo_variance * facing**2).real / known, 0) / 2, spread
    )
    power = known + spread + floor
    # Radial uncertainty bends the amplitude only where it can reach the origin.
    across, along = spread - radial, radial * spread / power
    scale = known + floor + across + along
    explained, unexplained = radial * known / scale, (across**2 + radial * along) / (2 * power)
    amplitude = np.sqrt(np.maximum(power - explained - unexplained, power / 2))
    return Linearised(amplitude, facing / np.sqrt(scale), explained, unexplained)


@dataclass
class Belief:
    """Amplitudes are in units that make them about 1."""

    prior: Prior
    first_strength: float
    """The first guess at the prior's strength."""
    sites: Sites
    """The linear readings that stand in for those taken in so far."""
    _posterior: Gaussian | Callable[[], Gaussian]
    _channels: Moments | None = None
    """Those of the readings, as of the last sweep, if none has been absorbed since."""
    noise: float = USUAL_NOISE
    floor: float = 0.0
    is_settled: bool = False
    """Whether the last sweep changed next to nothing."""

    @classmethod
    def before(cls, features: Complexes, amplitudes: Reals, rng: np.random.Generator) -> Self:
        """The prior for readings like these, with the direct path as the reference of phase."""
        size, scattered = features.shape[1], _SCATTERED * max(float(amplitudes.var()), USUAL_NOISE**2)
        strength = scattered / (2 * float((np.abs(features[:, 1:]) ** 2).sum(1).mean()))
        prior = Prior(1.0, strength, np.zeros((size, 0), complex))  # a direct path may be as any reading
        mean = _JITTER * np.sqrt(prior.strengths) * ([1, 1j] @ rng.standard_normal((2, size)))
        direct = math.sqrt(max(float((amplitudes**2).mean()) - scattered, scattered / _DIRECT_DIVISOR))
        mean[0] = direct + 1j * mean[0].imag
        start = Gaussian.independent(mean, prior._replace(direct=scattered / _DIRECT_DIVISOR).strengths)
        return cls(prior, strength, _silent(0), start)

    @property
    def posterior(self) -> Gaussian:
        if not isinstance(self._posterior, Gaussian):
            self._posterior = self._posterior()
        return self._posterior

    @property
    def paths(self) -> Complexes:
        return self.posterior.mean

    def start_at(self, paths: Complexes, strengths: Reals) -> None:
        """Has the first sweep guess the readings' phases from these paths, with errors of these strengths."""
        self._posterior = Gaussian.independent(paths, strengths)

    def predict(self, features: Complexes) -> Linearised:
        """What readings through these T×N features would be."""
        return linearise(self.posterior.moments(features), self.floor)

    def left_out(self, features: Complexes) -> Moments:
        """The channel of each reading taken in so far, as the others tell it."""
        return from_others(self._own_channels(features), self.sites)

    def absorb(self, features: Complexes, amplitude: float) -> float:
        """Takes in one more reading, through N features, leaving the others be. Gives its forecast."""
        posterior, read = self.posterior, np.array([amplitude])
        channel = posterior.moments(features[None])
        line = linearise(channel, self.floor)
        variance = self._variances(line, read)
        gain, total = posterior.covariances(line.slope[:, None] * features), variance + line.explained
        self._posterior = posterior._replace(
            mean=posterior.mean + gain[0] * ((read - line.amplitude) / total),
            removed=np.concatenate((posterior.removed, gain / np.sqrt(total))),
        )
        site = _sites(line, channel.mean, read, variance)
        self.sites, self._channels = self.sites.joined(site), None
        return float(line.amplitude[0])

    def revise(
        self,
        regression: Regression,
        amplitudes: Reals,
        sweeps: int,
        rng: np.random.Generator,
        sides: Integers | None = None,
    ) -> None:
        """Reconsiders every reading in the light of the others, for so many sweeps or until it settles.

        `sides` is 1 where the true amplitude is at least that read, −1 where it is at most that, and else 0.
        """
        if fresh := len(amplitudes) - len(self.sites.targets):
            self.sites, self._channels = self.sites.joined(_silent(fresh)), None
        channels = self._own_channels(regression.features)
        channels = channels._replace(mean=channels.mean + _JITTER * channels.drawn(rng))
        for _ in range(sweeps):
            others = from_others(channels, self.sites)
            line = linearise(others, self.floor)
            read, variances = amplitudes, self._variances(line, amplitudes)
            if sides is None:
                self._learn_noise(line, read, variances)
            else:
                read, variances = self._censored(line, amplitudes, variances, sides)
                exact = sides == 0
                self._learn_noise(Linearised(*(part[exact] for part in line)), read[exact], variances[exact])
            self.sites = self.sites.blended(_sites(line, others.mean, read, variances), _DAMPING)
            last, channels = channels, self._combine(regression, channels.mean)
            self.is_settled = (
                np.abs(channels.mean - last.mean) ** 2
            ).sum() < _CONVERGED * last.variance.sum()
            if self.is_settled:
                break

    def reorder(self, order: Integers) -> None:
        """Takes its readings to be those of these indices from now on."""
        self.sites, self._channels = Sites(self.sites.slopes[order], self.sites.targets[order]), None

    def combine(self, regression: Regression) -> None:
        """Brings the belief up to date with a new prior."""
        self._combine(regression, self._own_channels(regression.features).mean)

    def linear_readings(self, features: Complexes, amplitudes: Reals) -> LinearReadings:
        """The linear readings that the next sweep would move towards."""
        others = self.left_out(features)
        line = linearise(others, self.floor)
        variances = self._variances(line, amplitudes)
        slopes, targets = _sites(line, others.mean, amplitudes, variances)
        return LinearReadings(slopes[:, None] * features, targets, np.sqrt(variances))

    def evidence(self, features: Complexes, amplitudes: Reals, waves: Complexes | None = None) -> float:
        """The log of the readings' probability, but for a constant, with these waves in the prior."""
        linear = self.linear_readings(features, amplitudes)
        seen = linear.features * np.sqrt(self.prior.strengths)
        if waves is not None:
            seen = np.hstack((seen, linear.features @ waves))
        return log_evidence(parts(seen), linear.targets) - float(np.log(linear.scales).sum())

    def _own_channels(self, features: Complexes) -> Moments:
        if self._channels is None:
            self._channels = self.posterior.moments(features)
        return self._channels

    def _variances(self, line: Linearised, amplitudes: Reals) -> Reals:
        """Of each reading about its line."""
        variances = line.unexplained + (self.noise * _level(line, amplitudes)) ** 2
        variances += _RESOLUTION * max(self.prior.direct, self.prior.strength * len(self.prior.waves))
        return np.maximum(variances, ((amplitudes - line.amplitude) / _OUTLIER_SIGMAS) ** 2 - line.explained)

    def _censored(
        self, line: Linearised, bounds: Reals, variances: Reals, sides: Integers
    ) -> tuple[Reals, Reals]:
        """Readings and variances that move the belief as the bounds do, by a truncated Gaussian's moments."""
        total = line.explained + line.unexplained + (self.noise * bounds) ** 2
        margin = np.clip(sides * (line.amplitude - bounds) / np.sqrt(total), -_OUTLIER_SIGMAS, _SURE_SIGMAS)
        chance = np.array([math.erfc(-sigmas / math.sqrt(2)) / 2 for sigmas in margin])
        pull = np.exp(-(margin**2) / 2) / (math.sqrt(2 * math.pi) * chance)
        read = line.amplitude + sides * np.sqrt(total) / (pull + margin)
        doubt = total / (pull * (pull + margin)) - line.explained
        return np.where(sides, read, bounds), np.where(sides, doubt, variances)

    def _learn_noise(self, line: Linearised, amplitudes: Reals, variances: Reals) -> None:
        """A step for the noise and the floor towards what best predicts each reading from the others."""
        total, missed = variances + line.explained, amplitudes - line.amplitude
        share = np.minimum(self.noise * line.amplitude, self.noise * _level(line, amplitudes)) ** 2 / total
        seen = (share * missed**2 / total).sum() + _GUESS_WEIGHT * (USUAL_NOISE / self.noise) ** 2
        self.noise = max(self.noise * math.sqrt(seen / (share.sum() + _GUESS_WEIGHT)), _LEAST_NOISE)
        slope = 1 / (2 * line.amplitude)
        step = ((slope * missed / total).sum() - 1 / _USUAL_FLOOR) / (slope**2 / total).sum()
        self.floor = float(np.clip(self.floor + _DAMPING * step, 0, amplitudes.min() ** 2))

    def _combine(self, regression: Regression, reference: Complexes) -> Moments:
        """The belief from the prior and the sites, and from it the strength of the paths."""
        self._channels, energy, determined, self._posterior = regression.solve(
            self.prior, self.sites, reference
        )
        # MacKay's rule: the energy found, over the directions determined.
        found = (energy + _GUESS_WEIGHT * self.first_strength) / (determined + _GUESS_WEIGHT)
        self.prior = self.prior._replace(strength=(1 - _DAMPING) * self.prior.strength + _DAMPING * found)
        return self._channels


def _level(line: Linearised, amplitudes: Reals) -> Reals:
    """What the noise is in proportion to. The reading alone would favour those that fell low."""
    uncertainty = line.explained + line.unexplained
    weight = uncertainty / (uncertainty + (USUAL_NOISE * line.amplitude) ** 2)
    return line.amplitude + weight * (amplitudes - line.amplitude)


def _silent(count: int) -> Sites:
    return Sites(np.zeros(count, complex), np.zeros(count))


def _sites(line: Linearised, means: Complexes, amplitudes: Reals, variances: Reals) -> Sites:
    scales = np.sqrt(variances)
    return Sites(line.slope / scales, (amplitudes - line.amplitude + (line.slope * means).real) / scales)
