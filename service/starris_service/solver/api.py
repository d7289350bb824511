"""One `solve` in front of every method: check, solve, verify, report."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np

from starris.arrays import Reals
from starris.evaluation import violations
from starris.options import Method, Options, SolveOptions
from starris.problem import Problem, require_problem
from starris.rates import rates
from starris.solution import Configuration, Solution, surface_fields
from starris.states import state_index
from starris_service.solver import fast
from starris_service.solver.deadline import Deadline
from starris_service.solver.outcome import Outcome, Slots
from starris_service.solver.termination import describe


def solve(problem: Problem, **options: Unpack[SolveOptions]) -> Solution:
    """Maximises the weighted sum-rate in this process, with the answer that a server would give.

    Thread-safe. The first call compiles or loads the kernels; see `warm_up`.
    """
    return solve_within(require_problem(problem), Options.check(options), Deadline())


def solve_within(problem: Problem, options: Options, deadline: Deadline) -> Solution:
    """`solve`, returning by the earlier of `deadline` and the options' own time limit."""
    method = _method(options.method)
    started = time.perf_counter()
    if options.time_limit_s is not None:
        deadline.tighten(
            started + options.time_limit_s - min(_finishing_seconds(problem), options.time_limit_s / 2)
        )
    options = options.fitted_to(problem)
    budgeted = _with_tightest_budgets(problem)
    outcome = method(budgeted, options, deadline)
    return _verified(problem, _in_watts(budgeted, outcome.slots), outcome, options, started)


def _finishing_seconds(problem: Problem) -> float:
    """About how long it takes, once the search stops, to make its point an answer and verify it."""
    return 5e-4 + 2e-8 * (problem.dl_cascade.size + problem.ul_cascade.size + problem.cross_cascade.size)


def _method(name: Method) -> Callable[[Problem, Options, Deadline], Outcome]:
    if name is Method.FAST:
        return fast.solve
    from starris_service.solver import alternating  # cvxpy takes a second to import

    return alternating.solve


def _with_tightest_budgets(problem: Problem) -> Problem:
    """No budget can be spent past a peak limit. With one slot, that is all a peak limit says."""
    if problem.fields.keys().isdisjoint(("bs_peak_power_w", "ul_peak_power_w", "bs_antenna_power_w")):
        return problem
    bs_limits = problem.bs_power_w, problem.bs_peak_power_w, problem.bs_antenna_power_w
    ul_peak = math.inf if problem.ul_peak_power_w is None else problem.ul_peak_power_w
    return problem.replace(
        bs_power_w=min(np.sum(limit) for limit in bs_limits if limit is not None),
        ul_power_w=np.minimum(problem.ul_power_w, ul_peak),
    )


def _in_watts(problem: Problem, slots: Slots) -> Configuration:
    is_discrete = problem.elements and (problem.phase_bits or problem.state_reflection is not None)
    return Configuration(
        time_share=slots.time_share,
        beamformers=slots.beamformers * math.sqrt(problem.bs_power_w),
        combiners=slots.combiners,
        ul_power_w=slots.ul_power * problem.ul_power_w,
        **surface_fields(slots.coefficients),
        state_index=state_index(problem, slots.coefficients) if is_discrete else None,
    )


def _verified(
    problem: Problem, configuration: Configuration, outcome: Outcome, options: Options, started: float
) -> Solution:
    """The solution, with its constraints checked and its rates recomputed."""
    achieved = rates(problem, configuration)
    faults = list(violations(problem, configuration))
    if faults or not math.isfinite(achieved.weighted_sum_rate):
        raise RuntimeError(f"the solver reached an invalid point, which is a bug: {faults or 'NaN'}")
    return Solution(
        **vars(configuration),
        dl_rate=achieved.dl_rate,
        ul_rate=achieved.ul_rate,
        weighted_sum_rate=achieved.weighted_sum_rate,
        termination=describe(problem, achieved, outcome),
        iterations=outcome.iterations,
        evaluations=outcome.evaluations,
        trace=_best_so_far(outcome.trace, achieved.weighted_sum_rate) if options.trace else np.empty(0),
        solve_seconds=time.perf_counter() - started,
    )


def _best_so_far(trace: Sequence[float], final: float) -> Reals:
    """Values from a relaxed stage can lie above what the hardware reaches, and are cut to that."""
    return np.minimum(np.maximum.accumulate([*trace, final]), final)
