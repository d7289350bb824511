"""Puts into words how a search ended."""

import functools

from starris.model.arrays import Reals
from starris.model.fields import Objective, Protocol
from starris.model.problem import Problem
from starris.model.rates import shortfalls
from starris.model.solution import Limit, Reason, Termination
from starris_service.solver.outcome import Outcome

_SENTENCES = {
    None: "Converged to a local optimum.",
    Limit.TIME: "Stopped at the time limit with the best valid answer so far.",
    Limit.ITERATIONS: "Stopped at the iteration limit with a valid answer.",
}
_EXACT = "Found the global optimum."


def describe(problem: Problem, rates: Reals, dead: list[str], outcome: Outcome) -> Termination:
    """`rates` and `dead` are of the 2U links."""
    users = problem.users
    missed = shortfalls(problem, rates[:users], rates[users:])
    if missed and problem.dl_min_rate is not None and problem.ul_min_rate is not None:
        when = " by the time limit" if outcome.limit is Limit.TIME else ""
        causes = [dead[short.user + users * short.uplink] for short in missed]
        links = [
            f"{short} (it has {cause})" if cause else str(short)
            for short, cause in zip(missed, causes, strict=True)
        ]
        detail = f"MINIMUM RATES NOT MET{when}: {', '.join(links)}. This is the closest point found."
        are_rivals = sum(int((least > 0).sum()) for least in (problem.dl_min_rate, problem.ul_min_rate)) > 1
        if are_rivals and problem.protocol is not Protocol.TS and problem.max_slots == 1 and not all(causes):
            detail += " Sharing time may meet them: raise max_slots."
        return Termination(Reason.MIN_RATES_NOT_MET, outcome.limit, detail, missed)
    if outcome.failure:
        detail = f"The conic solver failed ({outcome.failure}); this is the best valid point before that."
        return Termination(Reason.SUBSOLVER_FAILED, None, detail)
    return describe_success(problem, rates.tolist(), dead, outcome.limit)


def describe_success(
    problem: Problem, rates: list[float], dead: list[str], limit: Limit | None, is_exact: bool = False
) -> Termination:
    """For an answer that meets every constraint. `is_exact` says that no other is better."""
    weights = problem.dl_weight.tolist() + problem.ul_weight.tolist()
    off = [weight > 0 and rate == 0 for weight, rate in zip(weights, rates, strict=True)]
    return _success(limit, tuple(off), tuple(dead), problem.objective is Objective.SUM_RATE, is_exact)


@functools.lru_cache(maxsize=256)
def _success(
    limit: Limit | None, off: tuple[bool, ...], dead: tuple[str, ...], is_sum: bool, is_exact: bool
) -> Termination:
    """A sum-rate is often highest with some links off, which surprises people."""
    users, detail = len(off) // 2, _EXACT if is_exact else _SENTENCES[limit]
    names = [f"{'uplink' if link >= users else 'downlink'} {link % users}" for link in range(len(off))]
    if by_choice := [
        name for name, is_off, cause in zip(names, off, dead, strict=True) if is_off and not cause
    ]:
        detail += f" Switched off: {', '.join(by_choice)} (a minimum rate keeps a link on)."
    if unable := [
        f"{name} ({cause})" for name, is_off, cause in zip(names, off, dead, strict=True) if is_off and cause
    ]:
        left_out = "" if is_sum else ", so left out of the objective"
        detail += f" Cannot carry anything{left_out}: {', '.join(unable)}."
    return Termination(Reason.LIMIT if limit else Reason.CONVERGED, limit, detail)
