"""Takes a parsed request through admission and the solver. Unary calls and frames both come here."""

import time
from typing import Any

from starris.model.evaluation import evaluate
from starris.model.options import Method
from starris.model.solution import Solution
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris_service.server.admission import Lane, Memory, Pace, is_large, is_long
from starris_service.server.alternating_worker import AlternatingWorkers
from starris_service.server.decoding import decode_small
from starris_service.server.footprint import footprint
from starris_service.server.metrics import Metrics
from starris_service.server.settings import Settings
from starris_service.solver import Deadline, Track, solve_within
from starris_service.solver.summary import Summary


class Engine:
    """Long solves have a lane of their own, so that they never hold up short ones."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._metrics, self._ceiling_s = metrics, settings.max_solve_seconds
        self.memory = Memory(settings.memory_mib * 2**20, metrics.gauges("memory_bytes"))
        self._short, self._long = (
            Lane(name, workers, queue, metrics.gauges(f"{name}_workers"), metrics.gauges(f"{name}_queue"))
            for name, workers, queue in (
                ("short", settings.workers, settings.queue),
                ("long", settings.long_workers, settings.long_queue),
            )
        )
        self._alternating = AlternatingWorkers()

    def solve(
        self,
        request: pb.SolveRequest | pb.TrackRequest,
        size: int,
        deadline: Deadline,
        notes: dict[str, Any],
        track: Track | None = None,
        pace: Pace | None = None,
    ) -> Solution:
        """`size` is that of the encoded request. `notes` gains what belongs in the log."""
        (problem, sizes), asked = decode_small(request.problem, size), request.options
        reserved = self.memory.take(footprint(sizes, size, asked.effort), is_frame=track is not None)
        try:
            problem, options = problem or codec.decode_problem(request.problem), codec.decode_options(asked)
            may_be_long = is_long(problem, options)
            long = may_be_long and not (pace and pace.is_brisk(problem, options))
            lane = self._enter(long, deadline, notes)
            try:
                deadline.tighten(time.perf_counter() + self._ceiling_s)
                elsewhere = self._alternating.solve if options.method is Method.ALTERNATING else None
                if track:
                    solution = track.solve(problem, options, deadline, elsewhere)
                else:
                    solution = (elsewhere or solve_within)(problem, options, deadline)
            finally:
                lane.leave()
        finally:
            self.memory.give_back(*reserved)
        self._metrics.observe_solve(Summary.of(problem, options.method, solution))
        if pace and may_be_long:
            pace.note(problem, options, solution.solve_seconds)
        if track:  # a stream logs its totals alone
            return solution
        notes.update(
            protocol=problem.protocol.value,
            method=options.method.value,
            users=problem.users,
            elements=problem.elements,
            subcarriers=problem.subcarriers or 1,
            termination=solution.termination.reason.value,
            sum_rate=solution.weighted_sum_rate,
        )
        return solution

    def evaluate(
        self, request: pb.EvaluateRequest, size: int, deadline: Deadline, notes: dict[str, Any]
    ) -> pb.EvaluateResponse:
        problem, sizes = decode_small(request.problem, size)
        slots = max(request.configuration.time_share.shape[:1] or [1])
        reserved = self.memory.take(footprint(sizes._replace(slots=slots), size, pb.EFFORT_QUICK))
        try:
            problem = problem or codec.decode_problem(request.problem)
            configuration = codec.decode_configuration("configuration", request.configuration)
            lane = self._enter(is_large(problem), deadline, notes)
            try:
                return codec.encode_evaluation(evaluate(problem, configuration))
            finally:
                lane.leave()
        finally:
            self.memory.give_back(*reserved)

    def close(self) -> None:
        self._alternating.close()

    def _enter(self, long: bool, deadline: Deadline, notes: dict[str, Any]) -> Lane:
        lane, arrived = self._long if long else self._short, time.perf_counter()
        lane.enter(deadline)
        waited = time.perf_counter() - arrived
        self._metrics.backlog.add(self._metrics.queue_seconds[lane.name].observe, waited)
        notes["queue_ms"] = waited * 1e3
        return lane
