"""How a problem is to be solved."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple, TypedDict

import numpy as np

from starris.backports import Self, StrEnum
from starris.model.errors import InvalidInputError, quoted, unknown_name
from starris.model.problem import Problem
from starris.model.schema import Field, check_choice, check_field
from starris.model.solution import Configuration, check_configuration


class Method(StrEnum):
    """The algorithm that solves a problem."""

    FAST = "fast"
    ALTERNATING = "alternating"


class Effort(StrEnum):
    """How widely the fast method searches."""

    QUICK = "quick"
    DEFAULT = "default"
    THOROUGH = "thorough"


class SolveOptions(TypedDict, total=False):
    """The keywords that every `solve` takes."""

    method: str
    """A `Method`; "fast" by default."""
    effort: str
    """An `Effort`; "default" by default."""
    seed: int
    """Seeds the random starts. Unless a time limit is hit, the same seed gives the same answer."""
    time_limit_s: float | None
    """When this runs out, the best valid answer so far is returned."""
    warm_start: Configuration | None
    """A configuration of the same sizes to start from, typically the previous answer."""
    trace: bool
    """Whether to fill `Solution.trace`."""
    tolerances: Sequence[float] | None
    """ε1 to ε4 of the alternating method; the paper's by default."""
    plain_start: bool
    """Whether the alternating method runs only once, from random phases or the warm start."""


_SECONDS = Field(float, positive=True)
_TOLERANCES = Field(float, ("tolerances",), positive=True)


class Options(NamedTuple):
    """`SolveOptions` after checking, with the defaults filled in."""

    method: Method = Method.FAST
    effort: Effort = Effort.DEFAULT
    seed: int = 0
    time_limit_s: float | None = None
    warm_start: Configuration | None = None
    trace: bool = False
    tolerances: tuple[float, ...] | None = None
    plain_start: bool = False
    fresh_starts: bool = True
    """Whether to look beyond the warm start. Only tracking turns it off."""
    regains_min_rates: bool = False
    """Whether a tracked frame may overrun its time limit to meet minimum rates again."""

    @classmethod
    def check(cls, given: SolveOptions) -> Self:
        for name in given.keys() - SolveOptions.__optional_keys__:
            raise unknown_name(name, SolveOptions.__optional_keys__)
        seed, limit, warm_start = given.get("seed", 0), given.get("time_limit_s"), given.get("warm_start")
        if not (isinstance(seed, int | Integral) and 0 <= seed < 2**64):
            raise InvalidInputError("seed", f"must be a whole number from 0 to 2^64 - 1, got {quoted(seed)}")
        method = check_choice("method", Method, given.get("method", Method.FAST))
        if (tolerances := given.get("tolerances")) is not None:
            if method is not Method.ALTERNATING:
                raise InvalidInputError("tolerances", "belong to the alternating method; use effort instead")
            tolerances = check_field("tolerances", _TOLERANCES, tolerances, {"tolerances": 4}).tolist()
        if (plain_start := _switch(given, "plain_start")) and method is not Method.ALTERNATING:
            raise InvalidInputError("plain_start", "belongs to the alternating method")
        return cls(
            method,
            check_choice("effort", Effort, given.get("effort", Effort.DEFAULT)),
            int(seed),
            None if limit is None else check_field("time_limit_s", _SECONDS, limit, {}),
            warm_start,
            _switch(given, "trace"),
            None if tolerances is None else tuple(tolerances),
            plain_start,
        )

    def fitted_to(self, problem: Problem) -> Self:
        """These options, once the warm start is known to have the problem's sizes."""
        if self.warm_start is None or not self.fresh_starts:  # tracking vouches for its own
            return self
        return self._replace(warm_start=check_configuration("warm_start", self.warm_start, problem))


def _switch(given: SolveOptions, name: str) -> bool:
    value = given.get(name)
    if value is None or (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        return bool(value)
    raise InvalidInputError(name, f"must be True or False, got {quoted(value)}")
