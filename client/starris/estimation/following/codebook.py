"""The beams of a vendor's codebook, of which nothing is known but which are neighbours."""

import math

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.following.space import SPREAD, BeamSpace
from starris.model.arrays import Reals

_BEAMS_A_WIDTH = 3.0
"""A first guess at the beams from a peak to 4 dB below it."""
_SHORTER_AXES = 0.18
"""Their mobility. A codebook has the most beams along the way that its users move."""
_SEARCHED, _SPARSEST = 160, 10
"""The beams that a search can afford; but it tries at least one in so many, and at most every other."""
_LATTICE = (5**0.5 - 1) / 2, 2**0.5 - 1
_LOUDEST, _NARROW = 8, 0.4
"""The beams of a search that may be the user's, and the width that it takes a beam to have."""


class Codebook(BeamSpace):
    """A grid of this shape."""

    pace, widths, fading, can_shape = 1.8, (0.35, 2.0), 0.06, False

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = sizes = np.array(shape)
        self.mobility = np.where(sizes == sizes.max(), 1, _SHORTER_AXES) * (sizes > 1)

    def search(self, rng: np.random.Generator) -> Reals:
        """A lattice that is spread evenly, but has no rows that a narrow beam could hide between."""
        size = self._shape.prod()
        count = min(math.ceil(size / 2), max(_SEARCHED, size // _SPARSEST))
        steps = np.array([1 / count, *_LATTICE])[(-self._shape).argsort().argsort()]
        shares = (rng.random(len(steps)) + np.outer(rng.permutation(count), steps)) % 1
        return np.floor(shares * self._shape) / _BEAMS_A_WIDTH

    def anywhere(self, rng: np.random.Generator) -> Reals:
        return rng.integers(self._shape) / _BEAMS_A_WIDTH

    def confine(self, places: Reals, speeds: Reals) -> None:
        """A user who leaves them is taken to turn back."""
        inside = places.clip(-0.5 / _BEAMS_A_WIDTH, np.float32((self._shape[:, None] - 0.5) / _BEAMS_A_WIDTH))
        speeds[inside != places] *= -1
        places[:] = 2 * inside - places

    def locate(self, beams: Reals, excess: Reals) -> tuple[Reals, Reals]:
        places = beams[np.unique(np.argsort(excess)[:, -_LOUDEST:]), :SPREAD]
        likeness = self.responses(beams, places.T, _NARROW)
        scores = np.maximum(excess @ likeness, 0) ** 2 / ((likeness**2).sum(0) + 1)
        return places[scores.argmax(1)], scores.max(1)

    def beams(self, places: Reals, spreads: ArrayLike = 0) -> Reals:
        return super().beams(np.rint(places * _BEAMS_A_WIDTH).clip(0, self._shape - 1) / _BEAMS_A_WIDTH)

    def index(self, beam: Reals) -> int:
        return int(
            np.ravel_multi_index(np.rint(beam[:SPREAD] * _BEAMS_A_WIDTH).astype(int).tolist(), self._shape)
        )
