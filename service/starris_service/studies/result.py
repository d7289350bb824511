"""What a study found: every draw's rates, and their means and differences with intervals."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from starris import Problem
from starris.model.arrays import Reals
from starris.model.errors import InvalidInputError, quoted
from starris_service.studies.design import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Interval(NamedTuple):
    """A mean over the draws at each value, in bit/s/Hz, with the ends of its 95% Student interval.

    A single draw has no interval, and its ends are None.
    """

    mean: Reals
    low: Reals | None
    high: Reals | None


def interval(samples: Reals) -> Interval:
    """Of values × draws."""
    from scipy.special import stdtrit  # SciPy would slow every command

    mean, draws = samples.mean(1), samples.shape[1]
    if draws == 1:
        return Interval(mean, None, None)
    margin = stdtrit(draws - 1, 0.975) * samples.std(1, ddof=1) / np.sqrt(draws)
    return Interval(mean, mean - margin, mean + margin)


class StudyResult:
    """What `run_study` returns. Printing it gives a table of means and paired differences."""

    values: Reals
    """The points of the sweep, in the order given. In `convergence` they are the iterations."""
    draws: int
    rates: dict[str, Reals]
    """For each scheme, values × draws weighted sum-rates in bit/s/Hz."""
    dl_rates: dict[str, Reals]
    """The downlink sum-rates, likewise. It is empty in `convergence`."""
    ul_rates: dict[str, Reals]
    """The uplink sum-rates, likewise."""
    against: str
    """The scheme that differences are taken from, unless you name another."""
    left_out: dict[str, str]
    """The paper's schemes that this scenario rules out, each with the cause."""
    files: tuple[Path, ...] = ()
    """The tables and the figure, if `out` was given."""

    def __init__(
        self,
        study: Study,
        values: Reals,
        samples: Mapping[str, Reals],
        against: str,
        left_out: Mapping[str, str],
    ) -> None:
        self.study, self.values, self.against, self.left_out = study, values, against, dict(left_out)
        self.draws = samples[against].shape[1]
        self.rates, self.dl_rates, self.ul_rates = (
            {scheme: rates[..., column] for scheme, rates in samples.items() if column < rates.shape[-1]}
            for column in range(3)
        )

    def mean(self, scheme: str) -> Interval:
        """The scheme's mean weighted sum-rate."""
        return interval(self._rates_of(scheme))

    def difference(self, scheme: str, against: str | None = None) -> Interval:
        """How far `scheme` leads `against`. The interval is paired: it is that of each draw's difference."""
        return interval(self._rates_of(scheme) - self._rates_of(against or self.against))

    def problem(self, value: float, draw: int, scheme: str | None = None) -> Problem:
        """The problem of this value and draw, as own schemes got it, or under one of the paper's."""
        return self.study.problem(value, draw, scheme)

    def solver_seed(self, draw: int) -> int:
        """The `seed` with which the paper's schemes were solved in this draw."""
        return self.study.solver_seed(draw)

    def figure(self) -> "Figure":
        """The means against the values, as a Matplotlib figure that you can change and save."""
        from starris_service.studies.figure import draw

        return draw(self)

    def __repr__(self) -> str:
        from starris_service.studies.table import as_text

        return as_text(self)

    def _rates_of(self, scheme: str) -> Reals:
        if scheme not in self.rates:
            raise InvalidInputError("scheme", f"the study has {', '.join(self.rates)}; got {quoted(scheme)}")
        return self.rates[scheme]
