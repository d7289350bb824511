"""Fits one user's channel to its readings, and tries the fit on readings that it did not use."""

import math
from typing import NamedTuple

import numpy as np

from starris.estimation.patterns.observed import MovedControls
from starris.estimation.power.belief import NEPERS_PER_DB, Belief
from starris.estimation.power.layout import Layout
from starris.estimation.power.regression import Regression
from starris.estimation.power.retrieval import likely_paths, misfit
from starris.estimation.power.structure import MOST_READINGS, Structure
from starris.estimation.power.trial import (
    Trial,
    beats_no_surface,
    far_error_db,
    label_patterns,
    label_visits,
    levels_db,
    repeats_show_effect,
    rms,
)
from starris.estimation.waves import Waves
from starris.model.arrays import Complexes, Flags, Reals
from starris.model.errors import InvalidInputError

FOLDS = 10
_ENOUGH_HELD_OUT = 200
"""Readings that give the error to about 5% of itself. Long logs reach it without running every fold."""
_SWEEPS = 60
"""At most. Only logs on the edge of determining the channel take more than 30."""
_SHARP = 2
"""Readings a path. With no more than this there is no sharp minimum to find."""
_SHRINKAGES = np.linspace(1, 0.2, 17)
"""Shares of the fitted cascade to try keeping. Some always stays, for its pattern is still the best guess."""
_AS_GOOD = 1.05
"""Of the least squared error. Near ties go to the larger share, since folds have fewer readings to fit."""
_START_VARIANCE = 0.01
"""Of the prior's variance, around paths that already fit. With much more, the first sweep forgets them."""
_UNSEEN_GAIN = 0.005
"""Of the amplitude, or 0.04 dB: the most that a cascade may add if no effect was seen."""
_ENOUGH_TO_COMPARE = 40
"""Readings held out that tell a fit of a mistake from a sound one."""


class UserFit(NamedTuple):
    """One user's fit, in √W received."""

    direct: complex
    cascade: Complexes
    direct_variance: float
    cascade_variance: float
    trial: Trial


class _CrossValidation(NamedTuple):
    """What readings held out say of the fit."""

    trial: Trial
    overconfidence: float
    """Their squared error over what the fit expected."""
    shrinkage: float
    """The share of the fitted cascade that they bear out. A false one promises a gain that never comes."""
    paths: Complexes
    """Those of the fold that comes closest to all readings."""


class _PowerSamples(NamedTuple):
    """T readings of G controls, as a belief takes them."""

    features: Complexes
    amplitudes: Reals
    unit: float
    """Of the amplitudes, in √W."""
    centre: Complexes
    """G: the mean coefficients, which were taken off the features."""
    layout: Layout | None


def try_link(seen: Complexes, dbm: Reals, moved: MovedControls, waves: Waves | None, quick: bool) -> Trial:
    """What `fit_link` would find of readings held out. A `quick` trial holds out fewer."""
    enough = _ENOUGH_TO_COMPARE if quick else _ENOUGH_HELD_OUT
    return _cross_validate(_prepare(seen, dbm, moved, waves), np.random.default_rng(0), enough, quick).trial


def fit_link(seen: Complexes, dbm: Reals, moved: MovedControls, user: int, waves: Waves | None) -> UserFit:
    """For T×M coefficients on the user's side, and its T readings."""
    if (seen[:, moved.first] == seen[0, moved.first]).all():
        raise InvalidInputError("patterns", f"they change nothing on the side of user {user}")
    sizes, rng = np.bincount(moved.control), np.random.default_rng(0)
    features, amplitudes, unit, centre, layout = readings = _prepare(seen, dbm, moved, waves)
    validation = _cross_validate(readings, rng, _ENOUGH_HELD_OUT, quick=False)
    belief = _best_belief(features, amplitudes, layout, rng, validation.paths)

    paths, shrinkage = unit * belief.paths, validation.shrinkage
    if not validation.trial.has_effect:  # a trace of the cascade stays, so that a solver has a best guess
        paths[0] = unit * np.exp(np.log(amplitudes).mean() + 1j * np.angle(paths[0]))
        reach = np.abs(features[:, 1:]).max(0) @ np.abs(paths[1:])
        shrinkage = _UNSEEN_GAIN * abs(paths[0]) / max(reach, abs(paths[0]))
    forgone = (1 - shrinkage**2) * (np.abs(features[:, 1:] @ paths[1:]) ** 2).mean()
    paths[1:] *= shrinkage
    cascade = np.zeros(seen.shape[1], complex)
    cascade[moved.free] = (paths[1:] / np.sqrt(sizes))[moved.control]
    # The solver takes errors as independent. These give the mean error over patterns whose controls
    # move independently, which includes the directions that the log never explored.
    variances = belief.posterior.variances() * (np.abs(features) ** 2).mean(0)
    variances *= unit**2
    scattered = max(variances[1:].sum() * max(validation.overconfidence, 1), variances[1:].sum() + forgone)
    energy = (np.abs(seen) ** 2).sum(1).mean()
    direct = paths[0] - (centre * np.sqrt(sizes)) @ paths[1:]
    return UserFit(
        direct,
        cascade,
        variances[0] * max(validation.overconfidence, 1),
        scattered / energy,
        validation.trial,
    )


def _prepare(seen: Complexes, dbm: Reals, moved: MovedControls, waves: Waves | None) -> _PowerSamples:
    sizes, centre = np.bincount(moved.control), seen[:, moved.first].mean(0)
    # A group's path is the sum of its elements', so the prior gives it that many times the power.
    features = np.column_stack((np.ones(len(seen)), (seen[:, moved.first] - centre) * np.sqrt(sizes)))
    amplitudes = 10 ** ((dbm - 30) / 20)
    unit = math.sqrt((amplitudes**2).mean())
    layout = None if waves is None else Layout(waves, moved.free, moved.control, centre)
    return _PowerSamples(features, amplitudes / unit, unit, centre, layout)


def _cross_validate(
    readings: _PowerSamples, rng: np.random.Generator, enough: int, quick: bool
) -> _CrossValidation:
    """Predicts each fold of the readings from the others, until `enough` are predicted.

    Each fold is fitted from nothing, and repeats of a pattern are held out together. Unless it is
    `quick`, it goes on for as long as it has seen no effect.
    """
    features, amplitudes, *_, layout = readings
    pattern, levels = label_patterns(features), np.log(amplitudes) / NEPERS_PER_DB
    fold = rng.permutation(pattern.max() + 1)[pattern] % FOLDS
    visit, visits, is_repeatable = label_visits(pattern), 0, repeats_show_effect(pattern, levels)
    errors: list[float] = []
    no_surface_errors: list[float] = []
    normalised_errors: list[float] = []
    beliefs, misses, posterior_variance = [], np.zeros(len(_SHRINKAGES)), 0.0
    for held in (fold == index for index in np.unique(fold)):
        beliefs.append(belief := _best_belief(features[~held], amplitudes[~held], layout, rng))
        errors.extend(levels_db(features[held] @ belief.paths, belief.floor) - levels[held])
        no_surface_errors.extend(levels[~held].mean() - levels[held])
        line = belief.predict(features[held])
        expected = line.explained + line.unexplained + (belief.noise * line.amplitude) ** 2
        normalised_errors.extend((amplitudes[held] - line.amplitude) ** 2 / expected)
        misses += _misses(belief, features, held, amplitudes)
        posterior_variance += (line.explained + line.unexplained).sum()
        visits += len(np.unique(visit[held]))
        has_effect = is_repeatable or beats_no_surface(np.array(errors), np.array(no_surface_errors), visits)
        if len(errors) >= enough and (has_effect or quick):
            break
    shrinkage = _SHRINKAGES[misses <= _AS_GOOD * misses.min()].max()
    paths = np.column_stack([belief.paths for belief in beliefs])
    closest = paths[:, misfit(features, amplitudes, paths).argmin()]
    trial = Trial(
        rms(errors),
        rms(no_surface_errors),
        float(np.mean(np.abs(errors))),
        has_effect,
        far_error_db(features, beliefs, posterior_variance / len(errors), rms(errors)),
    )
    return _CrossValidation(trial, float(np.mean(normalised_errors)), shrinkage, closest)


def _misses(belief: Belief, features: Complexes, held: Flags, amplitudes: Reals) -> Reals:
    """For each shrinkage, the squared error in the powers held out, if the rest of the cascade is random."""
    direct, scattered = belief.paths[0], features[:, 1:] @ belief.paths[1:]
    powers = np.abs(direct + scattered[:, None] * _SHRINKAGES) ** 2
    powers += (amplitudes[~held, None] ** 2 - powers[~held]).mean(0)
    return ((powers[held] - amplitudes[held, None] ** 2) ** 2).sum(0)


def _best_belief(
    features: Complexes, amplitudes: Reals, layout: Layout | None, rng: np.random.Generator, *hints: Complexes
) -> Belief:
    """From the prior and from paths that fit, the belief that best explains the readings."""
    if layout is not None and len(features) < min(features.shape[1], MOST_READINGS):
        return _with_waves(features, amplitudes, layout, rng)[0]  # which weighs the plain prior too
    found = [_converge(features, amplitudes, None, rng)]
    if len(features) > _SHARP * features.shape[1]:
        starts = (likely_paths(features, amplitudes, rng), *hints)
        found += [_converge(features, amplitudes, start, rng) for start in starts]
    # Roughly the evidence. By noise alone, one huge element may pass for a strong direct path.
    readings, paths = features.shape
    plain = min(
        found, key=lambda one: readings * math.log(one.noise) + (paths - 1) * math.log(one.prior.strength)
    )
    if layout is None:
        return plain
    structured, evidence = _with_waves(features, amplitudes, layout, rng)
    return structured if evidence > plain.evidence(features, amplitudes) else plain


def _with_waves(
    features: Complexes, amplitudes: Reals, layout: Layout, rng: np.random.Generator
) -> tuple[Belief, float]:
    """The belief whose prior holds the waves that the readings show, and its evidence."""
    order = rng.permutation(len(features))  # a long log is sampled from end to end
    features, amplitudes = features[order], amplitudes[order]
    structure = Structure(layout, features, amplitudes, rng)
    belief = structure.learn(features[:MOST_READINGS], amplitudes[:MOST_READINGS], rng, thorough=True)
    if len(features) > MOST_READINGS:
        belief.revise(Regression(features), amplitudes, _SWEEPS, rng)
    return belief, structure.evidence(belief, features, amplitudes)


def _converge(
    features: Complexes, amplitudes: Reals, start: Complexes | None, rng: np.random.Generator
) -> Belief:
    belief = Belief.before(features, amplitudes, rng)
    if start is not None:
        belief.start_at(start, _START_VARIANCE * belief.posterior.strengths)
    belief.revise(Regression(features), amplitudes, _SWEEPS, rng)
    return belief
