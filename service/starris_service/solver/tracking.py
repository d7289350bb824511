"""Follows a changing channel from frame to frame."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from starris.model.fields import Objective
from starris.model.objectives import dead_links, objective_value
from starris.model.options import Effort, Method, Options
from starris.model.problem import Problem, coefficient_count, setup_of
from starris.model.solution import Limit, Solution, assemble, has_sizes_of
from starris_service.solver.deadline import Deadline
from starris_service.solver.router import Router

if TYPE_CHECKING:
    from starris_service.solver.wide_search import WideSearch

LARGEST_KEPT = 2**18
"""Coefficients. A server keeps no solver of a larger problem between frames, and so no paused search."""
SEARCH_PERIOD = 16
"""A wide search begins after this many frames, and is cut into about as many slices at most."""
_LONGEST_PERIOD, _FEW_ELEMENTS = 4 * SEARCH_PERIOD, 128
"""While wide searches find nothing better, the period doubles up to the first. That is only for a sum-rate
on one carrier and more elements than the second: elsewhere the lead passes between optima too often."""
_LEAST_SLICE = 2**18
"""In evaluations × coefficients: about half a millisecond. Shorter slices would only slow more frames."""
_JUMP = 0.8
"""Where one frame has less than this share of its neighbour's value, the channel is taken to have jumped."""
_USUAL_SHARE, _URGENT_SHARE = 0.25, 0.6
"""Of a time limit, for the wide search. It is urgent where a poor optimum can be far below a good one:
while minimum rates are unmet, and until a fair objective has had one whole search."""
_STARVED_PERIOD = 8
"""A sum-rate's optima lie close together. If frames run out of time, one in this many has a slice."""
_SMOOTHING = 0.25  # of the running mean of a frame's evaluations

Solve = Callable[[Problem, Options, Deadline], Solution]


class Track:
    """What a stream remembers: its solver, its last answer, and a wide search that is under way.

    Each frame gives the search a slice, and improves the last answer. When the search ends, its answer is
    a second start beside the stream's own. A problem too large to keep, or a search that cannot pause,
    gets the whole search in one frame.
    """

    def __init__(self, largest: float = LARGEST_KEPT) -> None:
        self._largest, self._setup, self._is_new = largest, b"", True
        self._solver: Router | None = None
        self._wide_solver: Router | None = None
        self._wide: WideSearch | None = None
        self._last: Solution | None = None
        self._frames_to_search = self._searches = self._search_cost = 0
        self._frame_cost, self._period = 0.0, SEARCH_PERIOD
        self._is_rough = False
        """Whether the last whole search was cut short, so that even a quick one is likely to win."""

    def solve(
        self, problem: Problem, options: Options, deadline: Deadline, elsewhere: Solve | None = None
    ) -> Solution:
        """The answer to the next frame, which must not be changed. `elsewhere` replaces the solver here."""
        started = time.perf_counter()
        self._take_setup(problem, keeps_solver=options.method is Method.FAST)
        if self._solver and not elsewhere and (exact := self._solver.exact(problem, options, started)):
            self._last = exact
            return exact
        return self._follow(problem, options, deadline, elsewhere, started)

    def _follow(
        self, problem: Problem, options: Options, deadline: Deadline, elsewhere: Solve | None, started: float
    ) -> Solution:
        """For a frame whose optimum is not known, so that earlier frames can help."""
        can_pause = self._solver is not None and self._solver.can_pause(problem, options)
        is_due = self._frames_to_search <= 0
        has_met = options.warm_start is not None  # likely, since a renewed stream brings its last answer
        if options.warm_start is None and self._last is not None:
            is_whole, has_met = self._is_new or (is_due and not can_pause), self._last.feasible
            options = options._replace(warm_start=self._last, fresh_starts=is_whole)
        if has_met and options.time_limit_s and problem.dl_min_rate is not None:
            options = options._replace(regains_min_rates=True)
        second_start, searched = None, 0
        # Until its minimum rates are met, a frame that has the time runs the usual starts by itself.
        searches_anyway = options.time_limit_s is None and self._last is not None and not self._last.feasible
        if not (options.fresh_starts or searches_anyway) and can_pause and (self._wide or is_due):
            seconds = (
                options.time_limit_s * self._share_of_limit(problem) if options.time_limit_s else math.inf
            )
            if seconds:
                second_start, searched = self._search_on(problem, options, deadline, started + seconds)

        def solve(options: Options, second_start: Solution | None = None) -> Solution:
            if elsewhere:
                return elsewhere(problem, options, deadline)
            solver = self._solver or Router(problem)
            return solver.solve(problem, options, deadline, started, second_start)

        solution = solve(options, second_start)
        self._record(options, solution)
        if second_start is not None and self._solver:
            self._space_searches(problem, self._solver.general(problem).second_start_led)
        if not options.fresh_starts and self._has_jumped(solution):
            self._frames_to_search, self._period = min(self._frames_to_search, 0), SEARCH_PERIOD
        if self._needs_second_try(options, solution, deadline):
            options = options._replace(warm_start=solution, fresh_starts=not options.fresh_starts)
            searched, solution = searched + solution.evaluations, solve(options)
            self._record(options, solution)
        self._last = solution
        if searched:
            return assemble(**vars(solution) | {"evaluations": solution.evaluations + searched})
        return solution

    def _take_setup(self, problem: Problem, keeps_solver: bool) -> None:
        """Other budgets or constraints have other optima, so any change but the CSI's starts afresh."""
        if (setup := setup_of(problem).key) != self._setup:
            self._wide = self._wide_solver = self._solver = None
            self._setup, self._frame_cost, self._is_new = setup, 0.0, True
            if self._last is not None and not _is_a_start_for(self._last, problem):
                self._last = None
        if self._solver is None and keeps_solver and coefficient_count(problem) <= self._largest:
            self._solver = Router(problem)

    def _space_searches(self, problem: Problem, has_paid: bool) -> None:
        """Sets when the next wide search begins, from whether the one that just ended has paid."""
        is_steady = problem.objective is Objective.SUM_RATE and problem.dl_min_rate is None
        may_wait = is_steady and problem.subcarriers is None and problem.elements > _FEW_ELEMENTS
        self._period = min(2 * self._period, _LONGEST_PERIOD) if may_wait and not has_paid else SEARCH_PERIOD
        self._frames_to_search += self._period - SEARCH_PERIOD

    def _share_of_limit(self, problem: Problem) -> float:
        """The most of this frame's time limit that the wide search may have."""
        last = self._last
        if last is None or not last.feasible:
            return _URGENT_SHARE
        if problem.objective is not Objective.SUM_RATE:
            return _URGENT_SHARE if self._is_rough else _USUAL_SHARE
        is_starved = last.termination.limit is Limit.TIME
        return 0.0 if is_starved and self._frames_to_search % _STARVED_PERIOD else _USUAL_SHARE

    def _needs_second_try(self, options: Options, solution: Solution, deadline: Deadline) -> bool:
        """A whole search is followed by a frame's overtime, and a frame that has jumped by a whole search."""
        if options.fresh_starts:
            return options.regains_min_rates and not solution.feasible and deadline.has_overtime_left
        if options.time_limit_s is not None or not self._has_jumped(solution):
            return False
        # A frame that misses its minimum rates has already run the usual starts.
        return solution.feasible and not deadline.expired

    def _has_jumped(self, solution: Solution) -> bool:
        values = solution.objective_value, (self._last or solution).objective_value
        return min(values) < _JUMP * max(values)

    def _search_on(
        self, problem: Problem, options: Options, deadline: Deadline, until: float
    ) -> tuple[Solution | None, int]:
        """One slice. Returns the search's answer if it has one now, and the evaluations made."""
        if self._wide is None:
            from starris_service.solver.wide_search import WideSearch  # which needs the kernels

            self._searches, self._frames_to_search = self._searches + 1, SEARCH_PERIOD
            self._wide_solver = self._wide_solver or Router(problem)
            effort = Effort.QUICK if self._is_rough else options.effort
            cold = Options(effort=effort, seed=(options.seed + self._searches) % 2**64)
            self._wide = WideSearch(self._wide_solver.general(problem), problem, cold)
        sizes = (
            self._frame_cost,
            self._search_cost / SEARCH_PERIOD,
            _LEAST_SLICE / max(coefficient_count(problem), 1),
        )
        wide, size = self._wide, math.ceil(max(sizes))
        searched = wide.advance(size, until, deadline)
        if not wide.is_over:
            return None, searched
        self._wide, self._search_cost, self._is_rough = None, wide.spent, False
        return wide.solution, searched

    def _record(self, options: Options, solution: Solution) -> None:
        if options.fresh_starts:
            self._wide, self._search_cost, self._is_new = None, solution.evaluations, False
            self._period = SEARCH_PERIOD
            self._is_rough = solution.termination.limit is Limit.TIME
            self._frames_to_search = 0 if self._is_rough and self._solver else SEARCH_PERIOD - 1
        else:
            weight = _SMOOTHING if self._frame_cost else 1
            self._frame_cost += weight * (solution.evaluations - self._frame_cost)
            self._frames_to_search -= 1


def _is_a_start_for(last: Solution, problem: Problem) -> bool:
    """An answer that serves other links is worth nothing, and a short limit would leave the stream there."""
    if not has_sizes_of(last, problem):
        return False
    rates = last.dl_rate.tolist() + last.ul_rate.tolist()
    may_meet_min_rates = problem.dl_min_rate is not None and last.feasible
    return may_meet_min_rates or objective_value(problem, rates, dead_links(problem)) > 0
