"""What readings held out say of a fit: whether the surface does anything, and where the error holds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.power.belief import Belief
from starris.estimation.power.belief.gaussian import parts, simplest
from starris.model.arrays import Complexes, Integers, Reals

_ODDS = 3000
"""By which the readings held out must favour the fit over no surface. Folds share their readings, so
chance alone gives 100 in a few logs of a hundred."""
_TRUSTS = np.array([1, 0.5])
"""Shares of a predicted change to believe. A fit of few readings overstates the changes that it finds."""
_RANDOM_PATTERNS = 100
"""For each fold, to stand for the patterns that a solver may choose."""
_NARROW = 3.0
"""A log is narrow if fits are this many times less sure, in variance, of random patterns than of its own."""
_CLUSTERED = 0.5
"""It is so too if its patterns' squared distance to the nearest is under this share of a random one's."""
_WORSE = 1.5
"""An error on random patterns within this factor of the log's own is within the estimate's own scatter."""


class Trial(NamedTuple):
    """How well fits predict readings that they did not use, in dB."""

    error_db: float
    """The rms error."""
    no_surface_error_db: float
    """The same of a model with no surface, which predicts the mean of the other readings."""
    typical_error_db: float
    """The mean size of the errors, in which deep fades weigh less."""
    has_effect: bool
    """Whether the patterns explain the readings significantly better than that model does."""
    far_error_db: float | None
    """The rms error to expect on random patterns, if the log's are too much alike to show it."""


def label_patterns(rows: Complexes) -> Integers:
    """T numbers, which are equal for equal rows."""
    labels: dict[bytes, int] = {}
    return np.array([labels.setdefault(row.tobytes(), len(labels)) for row in rows])


def label_visits(pattern: Integers) -> Integers:
    """T numbers, which rise whenever the pattern changes. The readings of one visit may share their noise."""
    return np.cumsum(np.diff(pattern, prepend=pattern[0]) != 0)


def beats_no_surface(errors: Reals, no_surface_errors: Reals, visits: int, odds: float = _ODDS) -> bool:
    """A likelihood ratio on readings held out. Errors are taken as Laplacian, since fades give long tails."""
    blends = no_surface_errors + _TRUSTS[:, None] * (errors - no_surface_errors)
    needed = (odds * len(_TRUSTS)) ** (1 / visits)
    return bool(needed * np.abs(blends).sum(1).min() < np.abs(no_surface_errors).sum())


def repeats_show_effect(pattern: Integers, levels: Reals) -> bool:
    """Whether a pattern reads alike on each visit. That takes no fit, so two patterns are enough."""
    visit = label_visits(pattern)
    means = np.bincount(visit, levels) / np.bincount(visit)
    pattern = pattern[np.unique(visit, return_index=True)[1]]
    others = np.bincount(pattern)[pattern] - 1
    if not (again := others > 0).any():
        return False
    errors = (np.bincount(pattern, means)[pattern] - means)[again] / others[again] - means[again]
    no_surface_errors = (means.sum() - means) / (len(means) - 1) - means
    return beats_no_surface(errors, no_surface_errors[again], int(others[again].dot(1 / (others[again] + 1))))


def far_error_db(
    features: Complexes, beliefs: list[Belief], near_variance: float, near_db: float
) -> float | None:
    """The rms error on random patterns, or None if `near_db`, that on the log's own, stands for it.

    `near_variance` is what the beliefs gave the amplitudes held out. No reading shows this error,
    so each belief is compared with a draw from the next, which may have settled on another channel.
    """
    rng = np.random.default_rng(0)
    patterns = _random_patterns(features, rng)
    variances, errors = [], []
    for belief, other in zip(beliefs, [*beliefs[1:], beliefs[0]], strict=True):
        random = next(patterns)
        line = belief.predict(random)
        variances.append(line.explained + line.unexplained)
        channels = other.posterior.moments(random)
        drawn = levels_db(channels.mean + channels.drawn(rng), other.floor)
        errors.append(levels_db(random @ belief.paths, belief.floor) - drawn)
    if (far_db := math.hypot(near_db, rms(errors))) < _WORSE * near_db:
        return None
    is_narrow = np.mean(variances) > _NARROW * near_variance or is_clustered(features)
    return far_db if is_narrow else None


def levels_db(channels: Complexes, floor: float) -> Reals:
    return 10 * np.log10(np.abs(channels) ** 2 + floor)


def rms(values: ArrayLike) -> float:
    return math.sqrt(np.mean(np.square(values)))


def is_clustered(features: Complexes) -> bool:
    """Whether the patterns lie much nearer to each other than random ones do to them."""
    rng = np.random.default_rng(0)
    distinct = parts(features[np.unique(label_patterns(features), return_index=True)[1]])

    def distances(rows: Reals) -> Reals:
        energies = (rows**2).sum(1)[:, None] + (distinct**2).sum(1)
        return np.sort(energies - 2 * rows @ distinct.T, 1)

    own = distances(rng.choice(distinct, _RANDOM_PATTERNS))[:, 1]  # the very nearest is itself
    return bool(
        own.mean() < _CLUSTERED * distances(parts(next(_random_patterns(features, rng))))[:, 0].mean()
    )


def _random_patterns(features: Complexes, rng: np.random.Generator) -> Iterator[Complexes]:
    """Batches of patterns in which each control takes any of its values in the log alike."""
    choices = [np.unique(column) for column in simplest(features).T]
    values, counts = np.concatenate(choices).astype(complex), np.array([len(choice) for choice in choices])
    while True:
        yield values[counts.cumsum() - counts + rng.integers(counts, size=(_RANDOM_PATTERNS, len(counts)))]
