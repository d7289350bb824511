"""Fits one user's channel to its readings, and tries the fit on readings that it did not use."""

import math
from typing import NamedTuple

import numpy as np

from starris.estimation.patterns.observed import MovedControls
from starris.estimation.power.belief import NEPERS_PER_DB, Belief, linearise
from starris.estimation.power.belief.gaussian import Moments
from starris.estimation.power.belief.regression import Regression
from starris.estimation.power.layout import Layout
from starris.estimation.power.retrieval import likely_paths, misfit
from starris.estimation.power.structure import MOST_READINGS, Structure
from starris.estimation.power.trial import (
    Trial,
    beats_no_surface,
    far_error_db,
    is_clustered,
    label_patterns,
    label_visits,
    levels_db,
    repeats_show_effect,
    rms,
)
from starris.estimation.waves import Waves
from starris.model.arrays import Complexes, Flags, Integers, Reals
from starris.model.errors import InvalidInputError

FOLDS = 10
_ENOUGH_HELD_OUT = 200
"""Readings that give the error to about 5% of itself. Long logs reach it without running every fold."""
_ENOUGH_TO_CHECK = 50
"""Readings held out that show whether a fit's own leave-one-out errors can stand for the other folds."""
_AGREED = 1.25
"""The most that the errors held out may then be over those, in mean size. Chance gives 1.12 or so."""
_DISTINCT = 0.95
"""The least share of distinct patterns in a log where they can, since a repeat gives its twin away."""
_HEAT = 4
"""Sweeps from each start, after which those that are far behind drop out."""
_BEHIND = 1.15
"""Of the least miss."""
_SAME = 0.3
"""Of that miss: the gap between predictions within which two starts have found the same channel."""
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
_CLIPPED_STARTS = 8
"""Bounds leave more false minima than readings do."""
_CLIPPED_SWEEPS = 100
_UNSEEN_GAIN = 0.005
"""Of the amplitude, or 0.04 dB: the most that a cascade may add if no effect was seen."""


class UserFit(NamedTuple):
    """One user's fit, in √W received."""

    direct: complex
    cascade: Complexes
    direct_variance: float
    cascade_variance: float
    trial: Trial
    predicted_dbm: Reals
    """T: the power under each pattern, as the other readings tell it."""


class _CrossValidation(NamedTuple):
    """What readings held out say of the fit."""

    trial: Trial
    overconfidence: float
    """Their squared error over what the fit expected."""
    shrinkage: float
    """The share of the fitted cascade that they bear out. A false one promises a gain that never comes."""
    paths: Complexes
    """Those of the fold that comes closest to all readings."""


class _Predictions(NamedTuple):
    """What fits say of T readings, each from other readings."""

    errors: Reals
    """In dB, as is the next."""
    no_surface_errors: Reals
    variances: Reals
    """Of the amplitude, without the noise."""
    normalised_errors: Reals
    """The squared error over what was expected."""
    misses: Reals
    """T×S: the squared error in power, for each shrinkage."""

    def at(self, rows: Flags) -> "_Predictions":
        return _Predictions(*(part[rows] for part in self))

    def joined(self, other: "_Predictions") -> "_Predictions":
        return _Predictions(*map(np.concatenate, zip(self, other, strict=True)))


class _PowerSamples(NamedTuple):
    """T readings of G controls, as a belief takes them."""

    features: Complexes
    amplitudes: Reals
    unit: float
    """Of the amplitudes, in √W."""
    centre: Complexes
    """G: the mean coefficients, which were taken off the features."""
    unheard: Complexes
    """The features of the patterns that gave no reading."""
    layout: Layout | None


def predict_link(seen: Complexes, dbm: Reals, moved: MovedControls, waves: Waves | None) -> Reals:
    """The `predicted_dbm` of `fit_link`, from one fit with no cross-validation."""
    heard = ~np.isnan(dbm)
    samples = _prepare(seen, dbm, moved, waves)
    belief = best_belief(samples.features, samples.amplitudes, samples.layout, np.random.default_rng(0))
    return _predicted_dbm(belief, samples, heard)


def fill_clipped(seen: Complexes, dbm: Reals, sides: Integers, moved: MovedControls) -> Reals:
    """T readings, with the likely power where one is only a lower (side 1) or upper (side −1) bound."""
    heard, rng = ~np.isnan(dbm), np.random.default_rng(0)
    features, amplitudes, *_ = _prepare(seen, dbm, moved, None)
    sides, regression = sides[heard], Regression(features)

    def attempt(is_retrieved: bool) -> tuple[float, Belief]:
        belief = Belief.before(features, amplitudes * math.sqrt(2) ** sides, rng)
        if is_retrieved:
            start = likely_paths(features, amplitudes, rng, sides > 0)
            belief.start_at(start, _START_VARIANCE * belief.posterior.strengths)
        belief.revise(regression, amplitudes, _CLIPPED_SWEEPS, rng, sides)
        misses = linearise(belief.left_out(features), belief.floor).amplitude - amplitudes
        return float(np.abs(misses[sides * misses <= 0]).sum()), belief

    _, best = min((attempt(index % 2 == 1) for index in range(_CLIPPED_STARTS)), key=lambda found: found[0])
    beyond_db = 20 * np.log10(best.predict(features).amplitude / amplitudes)
    filled = dbm.copy()
    filled[heard] += np.where(sides * beyond_db > 0, beyond_db, 0)
    return filled


def fit_link(seen: Complexes, dbm: Reals, moved: MovedControls, user: int, waves: Waves | None) -> UserFit:
    """For T×M coefficients on the user's side, and its T readings, which are NaN where lost."""
    heard = ~np.isnan(dbm)
    readings, seen = _prepare(seen, dbm, moved, waves), seen[heard]
    if (seen[:, moved.first] == seen[0, moved.first]).all():
        raise InvalidInputError("patterns", f"they change nothing on the side of user {user}")
    sizes, rng = np.bincount(moved.control), np.random.default_rng(0)
    features, amplitudes, unit, centre, _, layout = readings
    validation = _cross_validate(readings, rng)
    belief = best_belief(features, amplitudes, layout, rng, validation.paths, unheard=readings.unheard)
    predicted_dbm = _predicted_dbm(belief, readings, heard)

    paths, shrinkage = unit * belief.paths, validation.shrinkage
    if not validation.trial.has_effect:  # a trace of the cascade stays, so that a solver has a best guess
        usual, reach = (
            unit * np.exp(np.log(amplitudes).mean()),
            np.abs(features[:, 1:]).max(0) @ np.abs(paths[1:]),
        )
        if belief.prior.waves.size and abs(paths[0]) < rms(np.abs(features[:, 1:] @ paths[1:])):
            # A direct path that the fit did not find would turn the guess away from its wave.
            shrinkage = min(usual / (abs(paths[0]) + reach), 1)
            paths[0] *= shrinkage
        else:
            paths[0] = usual * np.exp(1j * np.angle(paths[0]))
            shrinkage = _UNSEEN_GAIN * usual / max(reach, usual)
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
        predicted_dbm,
    )


def _prepare(seen: Complexes, dbm: Reals, moved: MovedControls, waves: Waves | None) -> _PowerSamples:
    heard = ~np.isnan(dbm)
    centre = seen[heard][:, moved.first].mean(0)
    features, amplitudes = _features(seen, moved, centre), 10 ** ((dbm[heard] - 30) / 20)
    unit = math.sqrt((amplitudes**2).mean())
    layout = None if waves is None else Layout(waves, moved.free, moved.control, centre)
    return _PowerSamples(features[heard], amplitudes / unit, unit, centre, features[~heard], layout)


def _features(seen: Complexes, moved: MovedControls, centre: Complexes) -> Complexes:
    # A group's path is the sum of its elements', so the prior gives it that many times the power.
    moves = (seen[:, moved.first] - centre) * np.sqrt(np.bincount(moved.control))
    return np.column_stack((np.ones(len(seen)), moves))


def _predicted_dbm(belief: Belief, samples: _PowerSamples, heard: Flags) -> Reals:
    """For the patterns that were `heard`, and for the others."""
    amplitudes = np.empty(len(heard))
    amplitudes[heard] = linearise(belief.left_out(samples.features), belief.floor).amplitude
    if len(samples.unheard):
        amplitudes[~heard] = belief.predict(samples.unheard).amplitude
    return 20 * np.log10(samples.unit * amplitudes) + 30


def _cross_validate(readings: _PowerSamples, rng: np.random.Generator) -> _CrossValidation:
    """Predicts each fold of the readings from the others, until enough are predicted.

    Each fold is fitted from nothing, and repeats of a pattern are held out together. It goes on
    for as long as it has seen no effect.

    A fit also predicts each of its own readings from the others, though with the phases and waves that all
    gave. In a log of unlike patterns, that stands for the remaining folds once readings held out agree with
    it, or if even it does no better than no surface. It never counts as evidence of an effect.
    """
    features, amplitudes, *_, layout = readings
    pattern, levels = label_patterns(features), np.log(amplitudes) / NEPERS_PER_DB
    fold = rng.permutation(pattern.max() + 1)[pattern] % FOLDS
    visit, is_repeatable = label_visits(pattern), repeats_show_effect(pattern, levels)
    are_unlike = pattern.max() >= _DISTINCT * len(pattern) and not is_clustered(features)
    beliefs, tried = [], None
    for index in np.unique(fold):
        held, done = fold == index, fold <= index
        beliefs.append(best_belief(features[~held], amplitudes[~held], layout, rng))
        said = _predict(beliefs[-1], features, amplitudes, held)
        tried = said.at(held) if tried is None else tried.joined(said.at(held))
        visits = len(np.unique(visit[done]))
        has_effect = is_repeatable or beats_no_surface(tried.errors, tried.no_surface_errors, visits)
        if done.sum() >= _ENOUGH_HELD_OUT and has_effect:
            break
        if are_unlike and done.sum() >= _ENOUGH_TO_CHECK:
            agree = np.abs(tried.errors).mean() < _AGREED * np.abs(said.errors[~held]).mean()
            is_hopeless = not beats_no_surface(said.errors, said.no_surface_errors, len(pattern), odds=1)
            if (has_effect and agree) or (not has_effect and is_hopeless):
                tried = tried.joined(said.at(~done))
                break
    assert tried is not None
    misses, error_db = tried.misses.sum(0), rms(tried.errors)
    shrinkage = _SHRINKAGES[misses <= _AS_GOOD * misses.min()].max()
    paths = np.column_stack([belief.paths for belief in beliefs])
    closest = paths[:, misfit(features, amplitudes, paths).argmin()]
    trial = Trial(
        error_db,
        rms(tried.no_surface_errors),
        float(np.abs(tried.errors).mean()),
        has_effect,
        far_error_db(features, beliefs, tried.variances.mean(), error_db),
    )
    return _CrossValidation(trial, tried.normalised_errors.mean(), shrinkage, closest)


def _predict(belief: Belief, features: Complexes, amplitudes: Reals, held: Flags) -> _Predictions:
    """Every reading, by a belief that took in those not `held`."""
    both = zip(belief.posterior.moments(features[held]), belief.left_out(features[~held]), strict=True)
    order = np.argsort(np.argsort(~held, kind="stable"))
    channels = Moments(*(np.concatenate(pair)[order] for pair in both))
    line, levels = linearise(channels, belief.floor), np.log(amplitudes) / NEPERS_PER_DB
    variances = line.explained + line.unexplained
    # The part of the cascade that a shrinkage leaves out is taken as random.
    direct = belief.paths[0]
    powers = np.abs(direct + (channels.mean - direct)[:, None] * _SHRINKAGES) ** 2
    fitted = np.abs(direct + (features[~held] @ belief.paths - direct)[:, None] * _SHRINKAGES) ** 2
    powers += (amplitudes[~held, None] ** 2 - fitted).mean(0)
    return _Predictions(
        levels_db(channels.mean, belief.floor) - levels,
        levels[~held].mean() - levels,
        variances,
        (amplitudes - line.amplitude) ** 2 / (variances + (belief.noise * line.amplitude) ** 2),
        (powers - amplitudes[:, None] ** 2) ** 2,
    )


def best_belief(
    features: Complexes,
    amplitudes: Reals,
    layout: Layout | None,
    rng: np.random.Generator,
    *hints: Complexes,
    unheard: Complexes | None = None,
) -> Belief:
    """With waves or without, the belief that best explains the readings, and their lack under `unheard`."""
    unheard = features[:0] if unheard is None else unheard
    if layout is not None and len(features) <= min(_SHARP * features.shape[1], MOST_READINGS):
        return _with_waves(features, amplitudes, unheard, layout, rng)[0]  # which weighs the plain prior too
    plain = _without_waves(features, amplitudes, rng, hints)
    if layout is None:
        return plain
    structured, evidence = _with_waves(features, amplitudes, unheard, layout, rng)
    return structured if evidence > plain.evidence(features, amplitudes) else plain


def _without_waves(
    features: Complexes, amplitudes: Reals, rng: np.random.Generator, hints: tuple[Complexes, ...]
) -> Belief:
    """The best of the beliefs that start from the prior and from paths that fit."""
    (readings, paths), regression = features.shape, Regression(features)
    found = [Belief.before(features, amplitudes, rng)]
    for start in (likely_paths(features, amplitudes, rng), *hints) if readings > _SHARP * paths else ():
        found.append(belief := Belief.before(features, amplitudes, rng))
        belief.start_at(start, _START_VARIANCE * belief.posterior.strengths)
    for sweeps in (_HEAT, 2 * _HEAT, _SWEEPS):
        for belief in found:
            if not belief.is_settled:
                belief.revise(regression, amplitudes, sweeps, rng)
        found = _contenders(found, features, amplitudes)
    return found[0]


def _contenders(beliefs: list[Belief], features: Complexes, amplitudes: Reals) -> list[Belief]:
    """Best first, those that neither miss the readings by much more than another, nor repeat a better one."""
    readings, paths = features.shape
    # Roughly the evidence. By noise alone, one huge element may pass for a strong direct path.
    beliefs = sorted(
        beliefs, key=lambda one: readings * math.log(one.noise) + (paths - 1) * math.log(one.prior.strength)
    )
    said = np.array([linearise(one.left_out(features), one.floor).amplitude for one in beliefs])
    misses = np.abs(said - amplitudes).mean(1)
    close = np.flatnonzero(misses <= _BEHIND * misses.min())
    repeats = np.abs(said[close, None] - said[close]).mean(2) < _SAME * misses.min()
    return [beliefs[index] for index in close[~np.tril(repeats, -1).any(1)]]


def _with_waves(
    features: Complexes, amplitudes: Reals, unheard: Complexes, layout: Layout, rng: np.random.Generator
) -> tuple[Belief, float]:
    """The belief whose prior holds the waves that the readings show, and its evidence."""
    order = rng.permutation(len(features))  # a long log is sampled from end to end
    features, amplitudes = features[order], amplitudes[order]
    structure = Structure(layout, features, amplitudes, rng)
    belief = structure.settle(
        features[:MOST_READINGS], amplitudes[:MOST_READINGS], unheard[:MOST_READINGS], rng
    )
    if len(features) > MOST_READINGS:
        belief.revise(Regression(features), amplitudes, _SWEEPS, rng)
    evidence = structure.evidence(belief, features, amplitudes)
    belief.reorder(np.argsort(order))
    return belief, evidence
