"""The alternating optimiser of Kavianinia and Emadi (arXiv:2209.08591). See docs/paper.md."""

from collections.abc import Iterator

import numpy as np

from starris.model.errors import InvalidInputError
from starris.model.fields import Objective, Protocol
from starris.model.options import Options
from starris.model.problem import Problem, require_only
from starris.model.solution import Limit
from starris_service.solver import gates
from starris_service.solver.alternating import starts
from starris_service.solver.alternating.algorithms import Optimiser, Tolerances
from starris_service.solver.alternating.network import Network, Point
from starris_service.solver.alternating.run import Run
from starris_service.solver.deadline import Deadline
from starris_service.solver.outcome import Outcome

MAX_SIZE = 2**14
"""Of U²·M. A conic program cannot be interrupted while it compiles, so it must stay small."""


def solve(problem: Problem, options: Options, deadline: Deadline) -> Outcome:
    """The best of a run from each start. The iterations and the trace are those of that run."""
    _check_supported(problem)
    network = Network(problem)
    optimiser = Optimiser(network, Tolerances(*options.tolerances or ()), deadline)
    runs = [Run(optimiser, start) for start in _starts(optimiser, options)]
    for run in sorted(runs, key=lambda run: -run.best.rate):  # the likely winner first, in case time is short
        run.finish(to_beat=max(other.best.rate for other in runs))
    winner = max(runs, key=lambda run: run.best.rate)
    limit = Limit.TIME if any(run.limit is Limit.TIME for run in runs) else winner.limit
    slots = network.wiring.expand(optimiser.slots(winner.best))
    return Outcome(slots, limit, len(winner.trace), optimiser.programs, winner.trace[:-1], winner.failure)


def _starts(optimiser: Optimiser, options: Options) -> Iterator[list[Point]]:
    """The warm start or the plain one, if asked for; then the method's own, unless that is all."""
    plain, warm = starts.plain_start(optimiser, options.seed), options.warm_start
    takes_turns = optimiser.network.problem.protocol is Protocol.TS
    once = options.plain_start or not optimiser.links or (warm is not None and not options.fresh_starts)
    if once or warm is not None:
        point = plain if warm is None else starts.warm_start(optimiser, warm)
        yield optimiser.in_turns(point) if takes_turns else [point]
    if once:
        return
    if takes_turns:
        yield starts.slot_starts(optimiser, plain)
    else:
        yield from ([point] for point in starts.shared_starts(optimiser, plain))


def _check_supported(problem: Problem) -> None:
    residual = "si_tx_residual" if problem.si_tx_residual else "si_rx_residual"
    for name, asked, reason in (
        ("subcarriers", problem.subcarriers is not None, "is narrowband"),
        ("objective", problem.objective is not Objective.SUM_RATE, "maximises only the weighted sum-rate"),
        ("max_slots", problem.max_slots > 1, "gives ES and MS a single slot"),
        (residual, problem.si_direct is not None, "knows self-interference only as the one number rsi_gain"),
        ("evm", problem.evm > 0, "assumes radios without distortion"),
    ):
        if asked:
            raise InvalidInputError(name, f"the alternating method {reason}; use the fast method")
    gate = gates.ALTERNATING | {name for name in gates.CSI_ERRORS if not np.any(problem.fields.get(name))}
    require_only(problem, gate, "the alternating method", "; use the fast method")
    if (size := problem.users**2 * problem.elements) > MAX_SIZE:
        raise InvalidInputError(
            "method", f"alternating takes U²·M up to {MAX_SIZE:,}, got {size:,}; use fast"
        )
