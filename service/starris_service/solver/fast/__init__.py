"""The fast method: joint quasi-Newton ascent from a few well-chosen starts. See docs/method.md.

Its packages are `model`, `engine`, `surface`, `radios` and `strategies`. Each imports only earlier ones.

A trace is the best value so far along the winning start, whereas `evaluations` counts the work on all
starts. Values from a relaxed stage are capped at the final one, and a schedule's trace covers its last
climb.
"""

from starris.model.fields import Protocol
from starris.model.options import Options
from starris.model.problem import Problem, require_only
from starris.model.solution import Limit
from starris_service.solver import gates
from starris_service.solver.csi import CsiBuffer
from starris_service.solver.deadline import Deadline
from starris_service.solver.fast.engine.plans import for_several_searches
from starris_service.solver.fast.engine.search import Roles, Search
from starris_service.solver.fast.engine.warm import Warm
from starris_service.solver.fast.model.goals import goal_for, to_bits
from starris_service.solver.fast.model.normaliser import Normaliser
from starris_service.solver.fast.radios.antennas import (
    Relaxation,
    echo_depends_on_beams,
    echo_relaxations,
    relaxations,
)
from starris_service.solver.fast.radios.recovery import Answer, best_answer, finished
from starris_service.solver.fast.strategies import time_switching
from starris_service.solver.fast.strategies.held import Held, redo_radios
from starris_service.solver.fast.strategies.scheduling import solve_schedule
from starris_service.solver.fast.strategies.shared_slot import SharedSlot
from starris_service.solver.kernels.evaluation.structures import RateGoal
from starris_service.solver.kernels.search.race import LAST_STEPS
from starris_service.solver.least_time import least_seconds
from starris_service.solver.outcome import Outcome, Slots
from starris_service.solver.overtime import MinimumWork, Overtime, Settling
from starris_service.solver.time_sharing import antenna_limits
from starris_service.solver.wiring import ElementWiring


class FastMethod:
    """For problems of one setup, whose CSI is in `csi` whenever `solve` is called."""

    def __init__(self, problem: Problem, csi: CsiBuffer) -> None:
        require_only(problem, gates.FAST, "the fast method")
        self._problem, self._wiring, self._limits = problem, ElementWiring(problem), antenna_limits(problem)
        self._least_s = least_seconds(problem)
        self._normaliser = Normaliser(problem, csi, self._wiring)
        self._model = self._normaliser.model
        self.search = Search(problem, self._wiring, self._model)
        self._is_dual = self._limits is None and not echo_depends_on_beams(self.search)
        self._dead, self._roles = [""] * 2 * problem.users, self._roles_under(self._model.goal)

    def begin(self, dead: list[str], options: Options, deadline: Deadline) -> Search:
        """The search for the CSI that is there now, leaving out the `dead` links."""
        if dead != self._dead:
            goal = goal_for(self._problem, tuple(not cause for cause in dead))
            self._dead, self._model = dead, self._model.replace(goal=goal)
            self._roles = self._roles_under(goal)
        paths = self._normaliser.load(is_tracked=not options.fresh_starts)
        model = self._model if paths is self._model.paths else self._model.replace(paths=paths)
        self.search.begin(model, self._roles, options, deadline)
        return self.search

    def solve(self, dead: list[str], warm: Warm | None, options: Options, deadline: Deadline) -> Outcome:
        deadline.leave_time_for(self._least_s, options.time_limit_s)
        self.begin(dead, options, deadline)
        return self.improve(warm)

    def improve(self, warm: Warm | None) -> Outcome:
        """One search on the CSI of the last `begin`. The outcome counts the work of all since then."""
        options = self.search.options
        is_limited_frame = options.time_limit_s is not None and not options.fresh_starts
        if self._problem.protocol is Protocol.TS and gates.accepts(gates.LINEAR_PROGRAM, self._problem):
            search = self._until(MinimumWork) if is_limited_frame else self.search
            return self._outcome(*time_switching.solve_exactly(search, warm))
        if warm and is_limited_frame and (held := self._held(warm)):
            return self._limited_frame(warm, held)
        return self._outcome_of(self._within_limits(self.search, warm))

    def _limited_frame(self, warm: Warm, held: Held) -> Outcome:
        """Starts from the last surface with its radios redone, and never gives less."""
        regains, has_multipliers = self.search.options.regains_min_rates, self.search.roles.has_multipliers
        is_one_slot = self._is_dual and len(warm.setting.time_share) == 1
        if is_one_slot:
            warm = warm._replace(cell_power=held.search.visit(held.candidate).power)
        if regains and held.candidate.value < 0:
            best = held.better(self._regained(warm))
        else:
            best = held.better(self._moved(warm, held.candidate.value))
            # Under a relaxation, only the finished beams tell whether the minimum rates hold.
            if regains and best.candidate.value < 0 and self.search.deadline.has_overtime_left:
                best = best_answer(best, self._regained(warm))
        # Under multipliers, or among slots, the radios' short climb may end below where they were.
        covers_warm_start = is_one_slot and not has_multipliers and best.candidate.value > 0
        return self._outcome_of(best)._replace(covers_warm_start=covers_warm_start)

    def _moved(self, warm: Warm, to_beat: float) -> Answer:
        moved, due = self._within_limits(self._until(MinimumWork), warm), self.search.deadline
        # One round of multipliers often ends just short of a minimum rate, or with the links out of balance.
        is_unsettled = self.search.roles.has_multipliers and due.expired and moved.candidate.value <= to_beat
        if is_unsettled and due.has_overtime_left:
            return self._within_limits(self._until(Settling), warm)
        return moved

    def _regained(self, warm: Warm) -> Answer:
        search = self._until(Overtime)
        search.options = search.options._replace(time_limit_s=None)  # which is not there to be spent
        return self._within_limits(search, warm)

    def _held(self, warm: Warm) -> Held | None:
        """The last surface with its radios redone, which a time limit does not cut short."""
        search = self._until(Overtime)
        return redo_radios(search, None if self._is_dual else relaxations(search, self._limits)[-1], warm)

    def _until(self, extension: type[Overtime]) -> Search:
        search = self.search.changed()
        search.deadline = extension(search.deadline)
        return search

    def _outcome_of(self, answer: Answer) -> Outcome:
        slots, best, _ = answer
        is_cut = best.outcomes.item(0, LAST_STEPS) >= self.search.plan.final.steps
        return self._outcome(slots, best.traces[0], Limit.ITERATIONS if is_cut else None)

    def _outcome(self, slots: Slots, trace: list[float], limit: Limit | None = None) -> Outcome:
        if trace:
            trace = [value * to_bits(self._problem) for value in trace]
        iterations, evaluations = self.search.work.counters.tolist()
        limit = Limit.TIME if self.search.deadline.expired else limit
        return Outcome(self._wiring.expand(slots), limit, iterations, evaluations, trace)

    def _roles_under(self, goal: RateGoal) -> Roles:
        return Roles.under(goal, self._model, self._wiring.controls)

    def _within_limits(self, search: Search, warm: Warm | None) -> Answer:
        if self._is_dual:
            return self._answer(search, None, warm)
        answers: list[Answer] = []
        if echo_depends_on_beams(search):
            search.plan = for_several_searches(search.plan)
        tries = [(relaxation, warm) for relaxation in relaxations(search, self._limits)]
        is_cold = warm is None or search.options.fresh_starts
        if is_cold or (warm and len(warm.setting.time_share) > 1):  # one slot resumes from its own beams
            tries += [(other, None if is_cold else warm) for other in echo_relaxations(search, self._limits)]
        for relaxation, start in tries:
            if not (answers and search.deadline.expired):
                to_beat = max((answer.candidate.value for answer in answers), default=0.0)
                answers.append(self._answer(relaxation.search, relaxation._replace(to_beat=to_beat), start))
        return finished(best_answer(*answers))

    def _answer(self, search: Search, relaxation: Relaxation | None, warm: Warm | None) -> Answer:
        if self._problem.protocol is Protocol.TS:
            return time_switching.solve_as_schedule(search, relaxation, warm)
        if self._problem.max_slots > 1:
            answer, is_cold = (
                solve_schedule(search, relaxation, warm),
                not warm or search.options.fresh_starts,
            )
            in_turns = time_switching.as_alternative(search, relaxation) if is_cold else []
            return best_answer(answer, *in_turns)
        return SharedSlot(search, relaxation).solve(warm)
