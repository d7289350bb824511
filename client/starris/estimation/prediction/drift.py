"""The channel over the time that an answer is in use: its mean, and its drift as error."""

import numpy as np

from starris.model.arrays import Complexes, Reals

GAUSS_POINT = 12**-0.5
"""Two moments this share of an interval either side of its middle have the interval's spread."""
Drifts = list[tuple[Reals, Reals]]
"""For each kind of channel, 2×J variances of direct paths and cascades: the errors, and what drift adds."""


def drift_between(
    early: Complexes, late: Complexes, directs: int = 1
) -> tuple[complex, Complexes, tuple[float, float]]:
    """From a link's paths at two moments: the later one's turn, their mean, and the variance about it of a
    direct path and of a cascade's entry. Each row has so many direct paths, and then cascades.

    A phase common to a link changes no rate, so the cascade's own turn is taken out first. What is left is
    what breaks a null, or puts a beam out of step with the direct path.
    """
    overlap = complex(np.vdot(late[:, directs:], early[:, directs:]))
    turn = overlap / abs(overlap) if overlap else 1
    half = (turn * late - early) * 0.5
    direct, cascade = half[:, :directs], half[:, directs:]
    variances = np.vdot(direct, direct).real / direct.size, np.vdot(cascade, cascade).real / cascade.size
    return turn, early + half, variances


def drift_share(drifts: Drifts, elements: int) -> float:
    """Of the errors, which no further reading would lessen: the mean over the links that have any."""
    shares = []
    for variances in drifts:
        own, added = ((direct + elements * cascade).tolist() for direct, cascade in variances)
        shares += [
            drift / (error + drift) for error, drift in zip(own, added, strict=True) if error + drift > 0
        ]
    return sum(shares) / max(len(shares), 1)
