"""Learns which waves a link's cascade is made of, and how their front is curved.

Maximum likelihood alone finds waves in any noise, since there are more directions than readings. So a
wave's power is inferred under a prior that is itself learnt from all directions (empirical Bayes). On
a channel with no structure, that prior puts nearly all its weight on no power at all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from starris.estimation.process.slopes import Slopes
from starris.estimation.process.wavefront import chance_evidence, likely_fronts
from starris.estimation.process.window import product
from starris.estimation.waves import Waves, blocks, phasors
from starris.model.arrays import Complexes, Integers, Reals

_LEVELS = np.concatenate(([0], np.geomspace(0.3, 3000, 9)), dtype=np.float32)[:, None]
"""The powers that a wave may have, over the least that the readings can show."""
_FIRST_ODDS, _PSEUDO_COUNT = 0.002, 0.3
"""Of each level against none at the start, and the waves that a level is always credited with."""
_HOPELESS = -60.0
"""A log-likelihood below the best that counts as none. Less would underflow, which is slow."""
_TEMPER = 0.7
"""A power of the likelihood. Neighbouring directions overlap, and would count the same evidence twice."""
_DAMPING = {False: 0.3, True: 0.5}
"""All waves are updated at once, so neighbours that see the same echo must not each claim all of it."""
_CLUSTERING = 0.85
"""The share of the prior that favours directions beside, or in line with, those that have waves."""
_BLUR = 0.06
"""The share of a wave's power that goes to each neighbour in an update, as the user moves."""
_HIDDEN = 1e-3
"""A wave that the readings see this much less than usual, as groups of elements hide some, has no power."""
_KEPT_AFTER_JUMP = 0.1
_SUREST = 0.98
"""How well a wave counts as determined at most. Beyond that the update changes by under 2%."""
_MARGIN = 0.5
"""The log-likelihood that leaving the present focus costs."""
_DRIFTING, _DRIFT_STIFFNESS, _USUAL_DRIFT = 5, 100.0, np.array([0.2, 0.2, 0.1, 0.5, 0.2])
"""The terms of a focus that drift, the damping of their rates, and a walker's usual rates."""
_MODES, _FAINTEST_MODE = 4, 0.2
"""Of the readings in time, delay and space: the most that a search uses, and their least strength."""
_LEADERS, _LONGEST_STEP, _STIFFNESS = 8, 0.3, 3.0
"""The waves that a focus is refined on; its step in radians; and the Levenberg–Marquardt damping."""


class Chosen(NamedTuple):
    """The A strongest waves. The others are too weak to tell from diffuse scattering."""

    numbers: Integers
    powers: Reals
    shapes: Complexes
    """A×M."""
    responses: Complexes
    """T×A."""
    rest: float
    """The power of all the others."""


class AngularSpectrum:
    """The power of each wave at one element."""

    def __init__(self, waves: Waves) -> None:
        self.waves, self.focus, self.powers = waves, np.zeros(len(waves.bends)), np.zeros(waves.count)
        self.drift = np.zeros(_DRIFTING * waves.is_large)
        """How far the first terms of the focus move in a frame. A small panel cannot show it."""
        self._prior = np.where(_LEVELS > 0, _FIRST_ODDS, 1.0).astype(np.float32)
        self._presence = np.ones(waves.count)
        """How likely each direction is to have a wave."""
        self.is_focused = not waves.is_large
        """Whether a wave has shown the focus beyond chance. A small panel is never far out of focus."""
        self._chosen: Chosen | None = None
        """Until the powers or the focus change."""
        self._drifts = False

    def advance(self, frames: float) -> None:
        if self._drifts:
            self._turn = phasors(frames * self.drift @ self.waves.bends[:_DRIFTING])
            self.focus, self._chosen = (
                self.focus + frames * np.pad(self.drift, (0, len(self.focus) - _DRIFTING)),
                None,
            )

    def as_of_now(self, patterns: Complexes, ages: Reals) -> Complexes:
        """T×M patterns that read of today's waves what these did, so many frames ago."""
        if not self._drifts:
            return patterns
        aged, rates = np.empty_like(patterns), (self.drift @ self.waves.bends[:_DRIFTING]).astype(np.float32)
        for rows in blocks(*patterns.shape):
            np.multiply(patterns[rows], phasors(-ages[rows, None].astype(np.float32) * rates), aged[rows])
        return aged

    def strongest(self, count: int, patterns: Complexes) -> Chosen:
        """So many at most, of those that have any power."""
        count, kept = min(count, int(np.count_nonzero(self.powers))), self._chosen
        if kept is None or len(kept.numbers) != count:
            numbers = np.argpartition(self.powers, -count)[len(self.powers) - count :]
            shapes, powers = self.waves.shapes(numbers, self.focus, patterns.dtype), self.powers[numbers]
            kept = self._chosen = Chosen(
                numbers, powers, shapes, shapes, max(self.powers.sum() - powers.sum(), 0)
            )
        return kept._replace(responses=product(patterns, kept.shapes.T))

    def extended(self, chosen: Chosen, patterns: Complexes, new: int) -> Chosen:
        """The same waves as they are now, for T×M patterns of which the last so many are new."""
        numbers, powers, shapes, responses, rest = chosen
        shapes, old = (
            shapes * self._turn if self._drifts else shapes,
            responses[len(responses) + new - len(patterns) :],
        )
        return Chosen(numbers, powers, shapes, np.concatenate((old, patterns[-new:] @ shapes.T)), rest)

    def weaken(self) -> None:
        """After a jump. The waves may be back, or may never have gone."""
        self.powers, self._chosen = _KEPT_AFTER_JUMP * self.powers, None
        self.is_focused = not self.waves.is_large

    def trials(self, patterns: Complexes, every_focus: bool) -> Iterator[tuple[Reals, Complexes]]:
        """The present focus, and others if asked, each with the T×K responses of its waves."""
        for focus in (self.focus, *self.waves.trial_focuses[: None if every_focus else 0]):
            yield focus, self.waves.responses(patterns, focus)

    def restart(self, focus: Reals) -> None:
        self.focus, self.powers, self._chosen = focus, 0 * self.powers, None
        self.drift, self._drifts = 0 * self.drift, False

    def blur(self) -> None:
        self.powers = self.waves.blurred(self.powers, _BLUR)

    def update(
        self,
        patterns: Complexes,
        chosen: Chosen,
        slopes: Slopes,
        moments: float,
        columns: float,
        is_alone: bool,
        is_hurried: bool,
    ) -> None:
        """The readings show a wave at so many independent `moments`, in so many independent `columns`.

        An update that `is_alone`, and not one of several rounds, goes further.
        """
        found, expected = slopes.along_all(self.waves, patterns, self.focus, chosen.numbers, is_hurried)
        # Those of strong waves are small differences, which single precision would lose.
        found[chosen.numbers], expected[chosen.numbers] = slopes.along(chosen.responses)
        # What the readings say of a wave apart from its own prior: an SNR, and a precision.
        determined = self.powers * expected / moments
        slack = 1 - np.minimum(determined, _SUREST)
        snr, precision = (
            found / expected / slack,
            expected / moments / slack / np.maximum(determined / _SUREST, 1),
        )
        # Single precision is ample for a choice among levels, and several times quicker.
        strengths = _LEVELS * (precision * (moments * len(expected) / expected.sum())).astype(np.float32)
        posterior = snr.astype(np.float32) * strengths / (1 + strengths) - np.log1p(strengths)
        posterior -= posterior.max(0)
        posterior *= _TEMPER * moments * columns
        np.exp(np.maximum(posterior, _HOPELESS, out=posterior), out=posterior)
        posterior *= self._prior
        posterior[1:] *= self._odds()
        posterior /= posterior.sum(0)
        self._presence = posterior[1:].sum(0) + 1e-6
        self._prior = posterior.sum(1, keepdims=True) + _PSEUDO_COUNT
        # The Gaussian prior under which the wave is shrunk as much as its posterior mean is.
        kept = (posterior / (1 + strengths)).sum(0, float)
        is_visible = (expected > _HIDDEN * expected.mean()) | (determined > _HIDDEN)
        wanted = is_visible * np.maximum(1 / kept - 1, 0) / precision
        self.powers, self._chosen = self.powers + _DAMPING[is_alone] * (wanted - self.powers), None

    def _odds(self) -> Reals:
        """K: how much likelier than usual a wave is in each direction, from where the others are."""
        presence = self._presence / self._presence.mean()
        grid = presence.reshape(self.waves.grid)
        beside = self.waves.blurred(presence, 1 / 3, 2)
        return (
            1
            - _CLUSTERING
            + _CLUSTERING * ((grid.sum(1)[:, None] * grid.sum(0)).ravel() / grid.size + beside) / 2
        )

    def search_focus(self, patterns: Complexes, slopes: Slopes, is_thorough: bool) -> float:
        """Takes the focus under which one wave explains most, given `slopes` that know of no waves.

        If that is another, the waves are learnt afresh. Returns the power that is then given up.
        """
        waves, images = self.waves, slopes.images(patterns, _MODES, _FAINTEST_MODE)
        strengths = (images.real**2 + images.imag**2).mean(1)
        if not strengths.sum() > 0:
            return 0.0
        images /= np.sqrt(strengths.mean())
        strongest = int((np.abs(waves.responses(images, self.focus)) ** 2).sum(0).argmax())
        focuses = likely_fronts(waves, images, waves.turned(self.focus, strongest), is_thorough)
        scores = np.divide(*slopes.along(patterns @ phasors(focuses @ waves.bends).T))
        scores -= waves.improbability(focuses)
        modes = strengths.sum() ** 2 / (strengths**2).sum()
        excess = max(scores.max(), 1)
        evidence = modes * (excess - 1 - np.log(excess))
        self.is_focused = not waves.is_large or evidence > chance_evidence(waves)
        given_up = float(self.powers.sum())
        if given_up and scores.max() <= scores[0] + max(_MARGIN, scores[0] / 8):
            return 0.0
        self.restart(focuses[scores.argmax()])
        return given_up

    def refine_focus(
        self,
        patterns: Complexes,
        chosen: Chosen,
        correlation: Complexes,
        precision: Complexes,
        weights: Complexes,
        ages: Reals,
    ) -> None:
        """A Gauss–Newton step, from the waves' T×T correlation in time, and one delay's T×N weights."""
        weights = weights[:, (np.abs(weights) ** 2).sum(0).argmax()]
        leaders, bends = np.argsort(chosen.powers)[-_LEADERS:], self.waves.bends
        amplitudes = correlation @ (chosen.responses[:, leaders].conj() * weights[:, None])
        amplitudes, shapes = (
            (amplitudes * chosen.powers[leaders]).astype(patterns.dtype),
            chosen.shapes[leaders],
        )
        fields = (patterns[rows] * (amplitudes[rows] @ shapes) for rows in blocks(*patterns.shape))
        change = 1j * np.concatenate([self.waves.along_bends(part) for part in fields])
        count, drifting = len(bends), len(self.drift)
        change = np.hstack((change, -ages[:, None] * change[:, :drifting]))
        prior = np.append(self.waves.precisions(self.focus[None])[0], 1 / _USUAL_DRIFT[:drifting] ** 2)
        stiffness = np.repeat([_STIFFNESS, _DRIFT_STIFFNESS], [count, drifting])
        curvature = 2 * (change.conj().T @ precision @ change).real + np.diag(prior + stiffness)
        slope = 2 * (change.conj().T @ weights).real - prior * np.append(self.focus, self.drift)
        step = np.linalg.solve(curvature, slope)
        step *= min(_LONGEST_STEP / (np.std(step[:count] @ bends) + 1e-300), 1)
        self.focus, self.drift, self._chosen = self.focus + step[:count], self.drift + step[count:], None
        self._drifts = bool(self.drift.any())
