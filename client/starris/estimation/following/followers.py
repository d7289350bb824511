"""The two followers: for a panel whose elements can be set, and for one that offers numbered beams."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from starris.estimation.following.codebook import Codebook
from starris.estimation.following.fronts import Fronts
from starris.estimation.following.inputs import check_report, check_time
from starris.estimation.following.pursuit import Pursuit
from starris.estimation.following.space import BeamSpace
from starris.estimation.following.status import FollowStatus
from starris.estimation.patterns.observed import switched_surface
from starris.hardware.panel import Panel, check_panel
from starris.model.arrays import Integers, Reals
from starris.model.errors import InvalidInputError
from starris.model.schema import Field, as_numbers, check_field

_MOST_BEAMS, _MOST_ELEMENTS = 2**14, 1024
"""A search shows a beam for every few of them, so with more a user would be gone before it ends."""


class _Follower:
    def __init__(self, space: BeamSpace, seed: int) -> None:
        rng = np.random.default_rng(check_field("seed", Field(int, low=0), seed, {}))
        self._pursuit, self._time_s = Pursuit(space, rng), -math.inf

    @property
    def status(self) -> FollowStatus:
        """What it is doing, and what it has learnt of the reports."""
        return self._pursuit.status

    def tell(self, power_dbm: float, time_s: float) -> None:
        """Takes a report at the time that it arrived. A lost one is NaN, or is left out."""
        power_dbm, self._time_s = check_report(power_dbm, time_s, self._time_s)
        self._pursuit.tell(power_dbm, self._time_s)

    def _beam(self, time_s: float) -> Reals:
        self._time_s = check_time(time_s, self._time_s)
        return self._pursuit.ask(self._time_s)


class PowerFollower(_Follower):
    """Steers a panel after a moving user, from reports of power that come late; see docs/following.md.

    Call `ask` at least once for each report, and show its states at once. `panel` is the layout of the
    elements. `side` and `surface` are as for `PowerSearch`.
    """

    def __init__(
        self, elements: int, *, panel: Panel, seed: int = 0, side: int | None = None, **surface: Any
    ) -> None:
        described, side, values = switched_surface(elements, side, surface)
        if described.elements > _MOST_ELEMENTS:
            cause = (
                f"there are {described.elements:,}, and a search by power takes at most {_MOST_ELEMENTS:,}"
            )
            raise InvalidInputError("elements", cause)
        self._fronts = Fronts(check_panel(panel, described.elements), described, side, values)
        self._shown: tuple[Reals, Integers] | None = None
        super().__init__(self._fronts, seed)

    def ask(self, time_s: float) -> Integers:
        """The M state indices to show from now on."""
        beam = self._beam(time_s)
        if self._shown is None or beam is not self._shown[0]:
            self._shown = beam, self._fronts.states(beam[None])[0]
        return self._shown[1].copy()

    def best(self) -> Integers:
        """The best states as of now, to leave on the panel when following ends."""
        return np.asarray(self._fronts.states(self._pursuit.best[None])[0])


class BeamFollower(_Follower):
    """The same for a vendor's codebook. `shape` is its row or grid, with neighbouring beams side by side."""

    def __init__(self, shape: int | Sequence[int], *, seed: int = 0) -> None:
        sizes = [
            check_field("shape", Field(int, low=1), size, {}) for size in as_numbers("shape", shape).ravel()
        ]
        if not 1 <= len(sizes) <= 3 or math.prod(sizes) > _MOST_BEAMS:
            raise InvalidInputError(
                "shape", f"must have one to three lengths, and at most {_MOST_BEAMS:,} beams"
            )
        self._codebook = Codebook(tuple(sizes))
        super().__init__(self._codebook, seed)

    def ask(self, time_s: float) -> int:
        """The beam to show from now on, as its index in the flattened grid."""
        return self._codebook.index(self._beam(time_s))

    def best(self) -> int:
        """The best beam as of now, to leave on the panel when following ends."""
        return self._codebook.index(self._pursuit.best)
