"""Chooses a beam that both serves the user and teaches where the user is."""

from typing import NamedTuple

import numpy as np

from starris.estimation.following.space import SPREAD, BeamSpace
from starris.model.arrays import Reals

_CANDIDATES, _REACH, _MOVED = 32, 0.6, 0.6
"""Beams that are weighed. They lie about so many beamwidths from a particle, along this share of the axes."""
_WIDENING, _WIDEST = 1.2, 8
"""Half of them are spread, by about so many times the particles' scatter, and at most by this."""
_CURIOSITY = 1.0
"""Nepers of level that a nat of knowledge is worth, since it serves later beams too."""
_CENTRES = 12
"""Particles that are tried as the middle of the densest cluster."""


def expected_level(responses: Reals, peak: Reals, floor: Reals) -> tuple[Reals, Reals]:
    """The level under beams that deliver these shares of their peak, and the beam's share of that power."""
    beam = np.exp(peak - floor) * responses
    return floor + np.log1p(beam), beam / (1 + beam)


class Aim(NamedTuple):
    beam: Reals
    loss: float
    """By how much it should read less than the best."""
    centre: Reals
    """The beam that is on the likeliest place."""


class Sample(NamedTuple):
    """N equally likely particles, and the relative variances of a report at the peak and at the floor."""

    space: BeamSpace
    places: Reals
    """D×N."""
    widths: Reals
    peaks: Reals
    floors: Reals
    noise: float
    fading: float

    def best_aim(self, rng: np.random.Generator) -> Aim:
        places = self.places.T[rng.integers(len(self.peaks), size=_CANDIDATES)]
        places[: _CANDIDATES // 2], scatter = self._centre()
        offsets = _REACH * rng.standard_normal(places.shape) * self.widths.mean(1)
        offsets[0], offsets[rng.random(places.shape) > _MOVED] = 0, 0
        spreads = np.minimum(_WIDENING * scatter * rng.lognormal(0, 0.6, _CANDIDATES), _WIDEST)
        spreads[::2] = 0
        beams = self.space.beams(places + offsets, spreads)
        levels, lessons = self._prospects(beams)
        best = (levels + _CURIOSITY * lessons).argmax()
        return Aim(beams[best], float(levels.max() - levels[best]), beams[0])

    def aim(self, beam: Reals) -> Aim:
        """For a beam that was chosen otherwise."""
        centre = self.space.beams(self._centre()[0])
        levels = self._prospects(np.array([centre, beam]))[0]
        return Aim(beam, float(levels.max() - levels[1]), centre)

    def _centre(self) -> tuple[Reals, float]:
        """That of the densest cluster, and the particles' mean distance from it along the first axis."""
        beams = self.space.beams(self.places.T[:: len(self.peaks) // _CENTRES])
        responses = self.space.responses(beams, self.places, 2 * self.widths)
        best = responses.sum(1).argmax()
        offsets = self.space.offsets(beams[best, None], self.places)[0]
        return beams[best, :SPREAD] + offsets @ responses[best] / responses[best].sum(), abs(
            offsets[0]
        ).mean()

    def _prospects(self, beams: Reals) -> tuple[Reals, Reals]:
        """The mean level under each beam, and in nats what its report would tell of the particles."""
        responses = self.space.responses(beams, self.places, self.widths)
        expected, share = expected_level(responses, self.peaks, self.floors)
        fading = self.fading * (1 - share**2).mean(1)
        return expected.mean(1) - fading / 2, np.log1p(expected.var(1) / (self.noise + fading)) / 2
