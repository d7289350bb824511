"""The beams that a follower can choose from.

A place has D axes, in beamwidths. A beam is a place, then a spread, and then a common phase. A spread of k
makes it √(1 + k²) times as wide along the first axis, and as many times weaker.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from starris.model.arrays import Reals

SPREAD, PHASE = -2, -1


class BeamSpace(ABC):
    mobility: Reals
    """D: how much a user's beam moves along each axis, from 0 to 1."""
    pace: float
    """A walker's usual speed, in beamwidths a second."""
    widths: tuple[float, float]
    """The range of the true beamwidth."""
    fading: float
    """The least relative variance of a report whose beam misses the user."""
    can_shape: bool
    """Whether a beam's spread and phase have any effect."""

    @abstractmethod
    def search(self, rng: np.random.Generator) -> Reals:
        """K×D places that leave no direction out, in the order in which to try them."""

    @abstractmethod
    def anywhere(self, rng: np.random.Generator) -> Reals:
        """A place at random."""

    @abstractmethod
    def confine(self, places: Reals, speeds: Reals) -> None:
        """Keeps D×N places among the beams."""

    @abstractmethod
    def locate(self, beams: Reals, excess: Reals) -> tuple[Reals, Reals]:
        """The user's likeliest H×D places, and the share of the reports' variance that each explains.

        Under each of H hypotheses, the K beams were followed by this H×K excess of level.
        """

    def beams(self, places: Reals, spreads: ArrayLike = 0) -> Reals:
        """Those that can be shown for …×D places, at a phase of 0."""
        beams = np.zeros((*places.shape[:-1], places.shape[-1] + 2))
        beams[..., :SPREAD], beams[..., SPREAD] = places, spreads
        return beams

    def wrapped(self, offsets: Reals) -> Reals:
        """…×D×N offsets, each by its shortest way."""
        return offsets

    def offsets(self, beams: Reals, places: Reals) -> Reals:
        """K×D×N: from K beams to D×N places."""
        return self.wrapped(np.subtract(places, beams[:, :SPREAD, None], dtype=np.float32))

    def responses(self, beams: Reals, places: Reals, widths: Reals | float) -> Reals:
        """K×N shares of the peak's power. The tails stand for side lobes."""
        offsets, sharpness = self.offsets(beams, places), (1 + beams[:, SPREAD, None] ** 2) ** -0.5
        offsets /= widths
        offsets[:, 0] *= sharpness
        shares: Reals = np.square(np.square(4 / (4 + np.einsum("kdn,kdn->kn", offsets, offsets))))
        shares *= sharpness
        return shares
