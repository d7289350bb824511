"""A solver that is set up once, and then only loads channels: load, search, verify, report."""

import math
import operator
import time
from typing import NamedTuple

import numpy as np

from starris.model.arrays import Flags, Integers, Reals
from starris.model.objectives import dead_links, objective_value
from starris.model.options import Method, Options
from starris.model.problem import Problem, coefficient_count, is_dispersive
from starris.model.rates import shortfalls
from starris.model.solution import Configuration, Solution, assemble
from starris_service.solver.csi import CsiBuffer
from starris_service.solver.deadline import Deadline
from starris_service.solver.fast import FastMethod
from starris_service.solver.fast.engine.warm import Warm
from starris_service.solver.kernels.audit import Setting
from starris_service.solver.kernels.evaluation.layout import DOWNLINK, UPLINK, Layout
from starris_service.solver.outcome import Outcome
from starris_service.solver.termination import describe
from starris_service.solver.verification import Verifier

_FINISHING_S = 3e-4, 2e-8
"""About how long it takes to make an answer once the search stops: in all, and per coefficient."""
_MARGIN, _GROWTH = 1.5, 1.1
"""A stream goes by the first times what its last frame took to verify, which leaves room to recover the
beams. That grows by at most the second, so one stall does not starve the next frame."""
_CLEAR_LEAD = 2e-3
"""Answers that are nearer than this share are taken for the same optimum."""


class _Judged(NamedTuple):
    setting: Setting
    states: Integers | None
    rates: Reals
    is_audited: bool
    value: float
    merit: float
    """The value, or minus the total shortfall from the minimum rates."""


class Prepared:
    """All that depends only on a problem's setup. It serves one solve at a time."""

    def __init__(self, problem: Problem) -> None:
        self._budgeted, self.size = with_tightest_budgets(problem), coefficient_count(problem)
        self._csi = CsiBuffer(self._budgeted)
        self._verifier = Verifier(problem, self._csi.scene)
        self._fast: FastMethod | None = None
        self._last_frame: tuple[Solution, Setting] | None = None
        """A stream's answer in both forms. Nobody changes it, and it comes back as the next warm start."""
        self._weights = problem.dl_weight.tolist() + problem.ul_weight.tolist()
        self._is_dispersive = is_dispersive(problem)
        self._wanted_rows = _wanted_rows(problem, self._csi.scene.layout)
        self._unpowered: list[str] | None = None
        self.second_start_led = False
        """Whether the last second start clearly beat the warm start beside it."""
        self._finishing_s = _FINISHING_S[0] + _FINISHING_S[1] * self.size

    @property
    def evaluations(self) -> int:
        """Those of the fast method's solve so far, even if it is paused."""
        return self._fast.search.work.counters.item(1) if self._fast else 0

    def solve(
        self,
        problem: Problem,
        options: Options,
        deadline: Deadline,
        started: float,
        second_start: Solution | None = None,
    ) -> Solution:
        """For a problem of this setup. Returns by the earlier of `deadline` and the options' time limit.

        A tracked frame may have a `second_start` beside its warm start, which is then improved as well.
        """
        if options.time_limit_s is not None:
            finishing = min(self._finishing_s, options.time_limit_s / 2)
            deadline.tighten(started + options.time_limit_s - finishing)
        self._csi.load(problem)
        dead, options = self._dead_links(problem), options.fitted_to(problem)
        given = options.warm_start
        warm = None if given is None else self._warm(problem, given)
        outcome = self._search(problem, dead, warm, options, deadline)
        searched = time.perf_counter()
        best = self._judge(problem, dead, self._verifier.in_watts(outcome.slots), outcome.slots.states)
        if second_start is not None and self._fast:
            theirs = self._fast.improve(self._warm(problem, second_start))
            judged = self._judge(problem, dead, self._verifier.in_watts(theirs.slots), theirs.slots.states)
            self.second_start_led = judged.merit > best.merit + _CLEAR_LEAD * abs(best.merit)
            best, outcome = max((best, outcome), (judged, theirs), key=lambda pair: pair[0].merit)
            outcome = outcome._replace(iterations=theirs.iterations, evaluations=theirs.evaluations)
        if warm is not None and not outcome.covers_warm_start:
            best = self._no_worse(problem, dead, best, warm)
        fields = self._verifier.fields(problem, best.setting, best.states)
        total = sum(map(operator.mul, self._weights, best.rates.tolist()))
        faults = self._verifier.faults(problem, fields, best.is_audited)
        if faults or not math.isfinite(total):
            raise RuntimeError(f"the solver reached an invalid point, which is a bug: {faults or 'NaN'}")
        if options.time_limit_s and not options.fresh_starts:  # a stream's frames all finish alike
            self._finishing_s = min(self._finishing_s * _GROWTH, _MARGIN * (time.perf_counter() - searched))
        solution = assemble(
            **fields,
            dl_rate=best.rates[: problem.users],
            ul_rate=best.rates[problem.users :],
            weighted_sum_rate=total,
            objective_value=best.value,
            termination=describe(problem, best.rates, dead, outcome),
            iterations=outcome.iterations,
            evaluations=outcome.evaluations,
            trace=_best_so_far(outcome, best.value) if options.trace else np.empty(0),
            solve_seconds=time.perf_counter() - started,
        )
        self._last_frame = None if options.fresh_starts else (solution, best.setting)
        return solution

    def _dead_links(self, problem: Problem) -> list[str]:
        """While every wanted link has all its direct paths, which of them are dead follows from the setup."""
        direct = self._csi.scene.direct.take(self._wanted_rows, 1)
        if np.count_nonzero(direct) < direct.size:
            return dead_links(problem)
        self._unpowered = self._unpowered or dead_links(problem)
        return self._unpowered

    def _warm(self, problem: Problem, given: Configuration) -> Warm:
        states = given.state_index if self._is_dispersive else None
        if self._last_frame and given is self._last_frame[0]:
            return Warm(self._last_frame[1], states)
        return Warm(self._verifier.setting_of(given), states)

    def _search(
        self, problem: Problem, dead: list[str], warm: Warm | None, options: Options, deadline: Deadline
    ) -> Outcome:
        if options.method is Method.FAST:
            self._fast = self._fast or FastMethod(self._budgeted, self._csi)
            return self._fast.solve(dead, warm, options, deadline)
        from starris_service.solver import alternating  # cvxpy takes a second to import

        return alternating.solve(with_tightest_budgets(problem), options, deadline)

    def _judge(self, problem: Problem, dead: list[str], setting: Setting, states: Integers | None) -> _Judged:
        rates, is_audited = self._verifier.rates(problem, setting, states)
        merit = value = objective_value(problem, rates.tolist(), dead)
        if problem.dl_min_rate is not None:
            missed = shortfalls(problem, rates[: problem.users], rates[problem.users :])
            merit = -sum(short.rate for short in missed) or value
        return _Judged(setting, states, rates, is_audited, value, merit)

    def _no_worse(self, problem: Problem, dead: list[str], found: _Judged, warm: Warm) -> _Judged:
        """What was found, unless the warm start is valid as it stands, and better."""
        if not self._judge(problem, dead, warm.setting, warm.states).merit > found.merit:
            return found
        with np.errstate(all="ignore"):  # it may hold anything
            kept = self._judge(problem, dead, _tidied(problem, warm.setting), warm.states)
            faults = self._verifier.faults(problem, self._verifier.fields(problem, kept.setting, kept.states))
        return kept if kept.merit > found.merit and np.isfinite(kept.rates).all() and not faults else found


def with_tightest_budgets(problem: Problem) -> Problem:
    """No budget can be spent past a peak limit. With one slot, that is all a peak limit says."""
    if problem.fields.keys().isdisjoint(("bs_peak_power_w", "ul_peak_power_w", "bs_antenna_power_w")):
        return problem
    bs_limits = problem.bs_power_w, problem.bs_peak_power_w, problem.bs_antenna_power_w
    ul_peak = math.inf if problem.ul_peak_power_w is None else problem.ul_peak_power_w
    return problem.replace(
        bs_power_w=min(np.sum(limit) for limit in bs_limits if limit is not None),
        ul_power_w=np.minimum(problem.ul_power_w, ul_peak),
    )


def _wanted_links(problem: Problem) -> tuple[Flags, Flags]:
    """Which downlinks, and which uplinks, have a weight or a minimum rate."""
    return (
        problem.dl_weight + (0 if problem.dl_min_rate is None else problem.dl_min_rate) > 0,
        problem.ul_weight + (0 if problem.ul_min_rate is None else problem.ul_min_rate) > 0,
    )


def _wanted_rows(problem: Problem, layout: Layout) -> Integers:
    down, up = _wanted_links(problem)
    return np.flatnonzero(np.r_[down.repeat(layout.columns[DOWNLINK]), up.repeat(layout.columns[UPLINK])])


def _tidied(problem: Problem, setting: Setting) -> Setting:
    """A caller's setting in the form of an answer: unwanted links off, unit combiners, phases in [0, 2π)."""
    time_share, polar, beamformers, combiners, ul_power = setting
    dl_on, ul_on = _wanted_links(problem)
    polar, ul_power = polar.copy(), ul_power * ul_on
    polar[1::2] = polar[1::2] % (2 * np.pi) % (2 * np.pi)  # -1e-17 % 2π rounds up to 2π
    length = np.linalg.norm(combiners, axis=3, keepdims=True)
    combiners = combiners / np.where(length > 0, length, 1) * (ul_power > 0)[..., None]
    return Setting(time_share, polar, beamformers * dl_on[:, None], combiners, ul_power)


def _best_so_far(outcome: Outcome, final: float) -> Reals:
    """Values from a relaxed stage can lie above what the hardware reaches, and are cut to that."""
    return np.minimum(np.maximum.accumulate([*outcome.trace, final]), final)
