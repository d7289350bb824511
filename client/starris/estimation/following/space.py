"""The beams that a follower can choose from, as places along D axes, in beamwidths."""

import math

import numpy as np

from starris.model.arrays import Reals

_BEAMS_A_WIDTH = 3.0
"""A first guess at a codebook's beams from a peak to 4 dB below it."""
_SEARCHED, _STRIDES = 160, (2, 3)
"""The beams that a search of a codebook can afford, and the least and the most from one to the next."""


class BeamSpace:
    coarse: Reals
    """K×D: beams that leave no direction out, in the order in which they are searched."""
    mobility: Reals
    """D: how much a user's beam moves along each axis, from 0 to 1."""
    last: Reals | None = None
    """D: the end of each axis, if they run from 0 and have one."""
    widths = 0.7, 1.5
    """The range of the true beamwidth."""
    mixing_db = 0.0
    """How far a beam as strong as the floor scatters, beyond what the floor itself shows."""

    def nearest(self, place: Reals) -> Reals:
        """The beam that can be shown in its place."""
        return place.copy()

    def locate(self, beams: Reals, excess: Reals) -> tuple[Reals, Reals]:
        """The user's likeliest H×D places, and the share of the reports' variance that each explains.

        Under each of H hypotheses, the K×D beams were followed by this H×K excess of power.
        """
        places = beams[np.unique(np.argsort(excess)[:, -8:])]
        likeness = np.exp(-3 * ((beams[:, None] - places) ** 2).sum(2))
        scores = np.maximum(excess @ likeness, 0) ** 2 / ((likeness**2).sum(0) + 1)
        return places[scores.argmax(1)], scores.max(1)


class Codebook(BeamSpace):
    """A vendor's beams, in a grid of this shape."""

    widths = 0.35, 2.0

    def __init__(self, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        self._shape, self.mobility = shape, np.ones(len(shape))
        self.last = last = (np.array(shape) - 1) / _BEAMS_A_WIDTH
        stride = np.clip((math.prod(shape) / _SEARCHED) ** (1 / len(shape)), *_STRIDES)
        counts = [math.ceil(size / stride) for size in shape]
        axes = [(np.arange(count) + 0.5) / count * end for count, end in zip(counts, last, strict=True)]
        self.coarse = rng.permutation(grid(axes))

    def nearest(self, place: Reals) -> Reals:
        return np.rint(place * _BEAMS_A_WIDTH).clip(0, np.array(self._shape) - 1) / _BEAMS_A_WIDTH

    def index(self, beam: Reals) -> int:
        return int(np.ravel_multi_index(tuple(np.rint(beam * _BEAMS_A_WIDTH).astype(int)), self._shape))


def grid(axes: list[Reals]) -> Reals:
    """All K×D combinations."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
