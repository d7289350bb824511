"""The channel over the time that an answer is in use: its mean, and its drift as error."""

import numpy as np

from starris.model.arrays import Complexes, Reals

GAUSS_POINT = 12**-0.5
"""Two moments this share of an interval either side of its middle have the interval's spread."""


def drift_between(direct: Complexes, cascade: Complexes) -> tuple[complex, Reals]:
    """From a link's 2×… paths at two moments: the later one's turn, and the two variances about their mean.

    A phase common to a link changes no rate, so the cascade's own turn is taken out first. What is left is
    what breaks a null, or puts a beam out of step with the direct path.
    """
    overlap = complex(np.vdot(cascade[1], cascade[0]))
    turn = overlap / abs(overlap) if overlap else 1
    halves = [(turn * late - early) / 2 for early, late in (direct, cascade)]
    return turn, np.array([np.vdot(half, half).real / half.size for half in halves])


def drift_shares(errors: Reals, drifts: Reals, elements: int) -> list[float]:
    """From 2×J variances: for each link that has any, the share that no further reading would lessen."""
    own, added = ((direct + elements * cascade).tolist() for direct, cascade in (errors, drifts))
    return [drift / (error + drift) for error, drift in zip(own, added, strict=True) if error + drift > 0]
