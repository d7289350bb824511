"""What sounding buys: over any pattern at all, and over holding an old answer."""

import math

from starris.control.losses import Losses
from starris.model.problem import Problem
from starris.model.rates import Rates, rates
from starris.model.solution import Solution

_MEMORY = 12
"""Frames that a gain is a mean over, and that sounding is given to show one."""
_PROVEN = 4 * _MEMORY
"""Frames after which sounding has shown its worth."""
_PATIENCE = 4
"""Frames in a row in which not even the promise nets more than any pattern would."""
_CLEAR = 0.15
"""A loss of this share of the rate ends the trial as soon as a whole frame's time has been sounded."""
_SHOWN = 0.5
"""In bit/s/Hz: a gain in the readings that outweighs a poor promise."""
_FIRST_REST, _LONGEST_REST = 32, 256
"""Frames."""
_HOLD, _LOOKS = 32, 4
"""Frames for which an old answer is kept, and how often it is then rated."""


class Worth:
    """A channel may move too fast for its panel. Sounding then only takes time, so the loop rests."""

    def __init__(self) -> None:
        self._implied: float | None = None
        self._spent, self._gain, self._missed, self._stale = 0.0, 0.0, 1.0, 0.5
        self._frames = self._hopeless = self._resting = self._rests = self._age = 0
        self._old: Solution | None = None
        self.is_outrun = False
        """Whether it rests because the readings, or a second try, have shown sounding to be in vain."""
        self.has_lost_user = False
        """Whether sounding, which has long paid, has just ceased to. A search then comes before a rest."""

    @property
    def is_resting(self) -> bool:
        return self._resting > 0

    @property
    def at_stake(self) -> float:
        """The share of the rate that sounding may win back.

        That is half of what an old answer loses, or of what readings lack of what seems possible.
        """
        return max(self._stale, self._missed) / 2

    def update(
        self, found: Losses, problem: Problem, solution: Solution, implied: Rates | None, data_share: float
    ) -> None:
        """After a step that left this share of its frame for data."""
        promised = solution.weighted_sum_rate
        self._implied = self._implied if implied is None else implied.weighted_sum_rate
        missed = 1 - (self._implied or 0) / (promised * (1 + found.total) or math.inf)
        self._missed += (missed - self._missed) * 2 / _MEMORY
        self._age += 1
        if self._old is not None and self._age % (_HOLD // _LOOKS) == 0 and promised > 0:
            stale = max(1 - rates(problem, self._old).weighted_sum_rate / promised, 0)
            self._stale += (stale - self._stale) / _LOOKS
        if self._old is None or self._age >= _HOLD:
            self._old, self._age = solution, 0
        self._weigh(data_share, promised, found.blind * promised)

    def forgive(self) -> None:
        """For a frame that was no fair test."""
        self._frames, self._hopeless, self._spent = 0, 0, 0.0

    def _weigh(self, data_share: float, promised: float, blind: float) -> None:
        if self._resting:
            self._resting -= 1
            self.is_outrun &= self._resting > 0
            return
        if self._implied is None:
            return
        self._frames += 1
        self._gain += (data_share * self._implied - blind - self._gain) * max(
            2 / (self._frames + 1), 1 / _MEMORY
        )
        self._hopeless = (self._hopeless + 1) * (data_share * promised < blind and self._gain < _SHOWN)
        self._spent += 1 - data_share
        is_clear = self._spent >= 1 and self._frames >= _PATIENCE and self._gain < -_CLEAR * blind
        is_shown = bool(is_clear or (self._frames >= _MEMORY and self._gain < 0))
        is_in_vain = self._hopeless >= _PATIENCE or is_shown
        self.has_lost_user = is_in_vain and self._frames >= _PROVEN
        if self.has_lost_user:
            self.forgive()
        elif is_in_vain:
            self.is_outrun = is_shown or self._rests > 0
            self._resting, self._rests = (
                min(_FIRST_REST << self._rests, _LONGEST_REST),
                min(self._rests + 1, 8),
            )
            self.forgive()
        elif self._frames >= _PROVEN:
            self._rests = 0
