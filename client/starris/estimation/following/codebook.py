"""The beams of a vendor's codebook, of which nothing is known but which are neighbours."""

import math

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.following.space import SPREAD, BeamSpace
from starris.model.arrays import Reals

_FINEST, _USUAL_WIDTHS = 3.0, 8
"""A first guess at the beams from a peak to 4 dB below it; fewer if the longest axis would have under so many
such widths."""
_SHORTER_AXES = 0.18
"""Their mobility. A codebook has the most beams along the way that its users move."""
_FEWEST_SEARCHED, _SEARCHED, _SPARSEST = 24, 160, 10
"""A search tries every other beam, within these bounds, and at least one in so many."""
_LATTICE = (5**0.5 - 1) / 2, 2**0.5 - 1
_LOUDEST, _TRIED_WIDTHS, _DOUBT = 8, (0.4, 1.0, 2.5), 0.5
"""The beams of a search that may be the user's, the widths that they may have, and the reports by which
each is doubted."""


class Codebook(BeamSpace):
    """A grid of this shape."""

    pace, widths, fading, can_shape = 1.8, (0.35, 2.0), 0.06, False

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = sizes = np.array(shape)
        self._scale = min(max(max(shape) / _USUAL_WIDTHS, 0.7), _FINEST)
        self.mobility = np.where(sizes == sizes.max(), 1, _SHORTER_AXES) * (sizes > 1)

    def search(self, rng: np.random.Generator) -> Reals:
        """A lattice that is spread evenly, but has no rows that a narrow beam could hide between."""
        size = self._shape.prod()
        count = min(max(math.ceil(size / 2), _FEWEST_SEARCHED), max(_SEARCHED, size // _SPARSEST))
        steps = np.array([1 / count, *_LATTICE])[(-self._shape).argsort().argsort()]
        shares = (rng.random(len(steps)) + np.outer(rng.permutation(count), steps)) % 1
        return np.floor(shares * self._shape) / self._scale

    def anywhere(self, rng: np.random.Generator) -> Reals:
        return rng.integers(self._shape) / self._scale

    def confine(self, places: Reals, speeds: Reals) -> None:
        """A user who leaves them is taken to turn back."""
        inside = places.clip(-0.5 / self._scale, np.float32((self._shape[:, None] - 0.5) / self._scale))
        speeds[inside != places] *= -1
        places[:] = 2 * inside - places

    def locate(self, beams: Reals, excess: Reals) -> tuple[Reals, Reals]:
        places = beams[np.unique(np.argsort(excess)[:, -_LOUDEST:]), :SPREAD]
        likeness = np.hstack([self.responses(beams, places.T, width) for width in _TRIED_WIDTHS])
        likeness -= likeness.mean(0)
        scores = np.maximum(excess @ likeness, 0) ** 2 / ((likeness**2).sum(0) + _DOUBT)
        return places[scores.argmax(1) % len(places)], scores.max(1)

    def beams(self, places: Reals, spreads: ArrayLike = 0) -> Reals:
        return super().beams(np.rint(places * self._scale).clip(0, self._shape - 1) / self._scale)

    def index(self, beam: Reals) -> int:
        return int(
            np.ravel_multi_index(np.rint(beam[:SPREAD] * self._scale).astype(int).tolist(), self._shape)
        )
