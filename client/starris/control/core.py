"""All of the loop's decisions, without its I/O.

The core reads no clock and calls nothing back, so the same inputs give the same outputs. It can be pickled.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from starris.control.budget import Budget
from starris.control.health import PHASES_REVERSED, TOO_FAST, WRONG_CLOCK, Health, Notice, Status
from starris.control.losses import losses
from starris.control.phase_sign import PhaseSign
from starris.control.promises import BackOff, BestRate, implied_rates
from starris.control.refinement import Refinement, rated
from starris.control.routine import Routine
from starris.control.timing import Timing
from starris.estimation import Patterns, Sounding
from starris.estimation.learning.channel_filter import ChannelFilter, Plan, Prediction
from starris.estimation.learning.learner import check_duration, checked_filter
from starris.estimation.learning.observations import (
    Observations,
    SoundingShape,
    check_sounding,
    pattern_times,
)
from starris.estimation.learning.planning import (
    are_same,
    plan_routine,
    plan_sounding,
    recognise_plan,
    slots_read,
)
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.learning.witnesses import WITNESSES
from starris.estimation.patterns.patterns import surface_of
from starris.hardware.panel import Panel
from starris.model.errors import InvalidInputError, StarrisError
from starris.model.problem import Problem, without_errors
from starris.model.rates import EffectiveChannels, Rates, effective_channels
from starris.model.schema import TIME, Field, check_field, check_range
from starris.model.solution import Solution, has_sizes_of

_MOST_PENDING = 8
"""Requests that may be out at once. An older one is given up."""
_KEPT, _WORTHLESS = 0.8, 0.05
"""Shares of its promise: that an answer must be read at, to be fallen back on; and that a new one must offer,
to replace it."""
_STEP = Field(int)
_CONFIRMING = 4
"""Patterns that tell a jump of the channel from a corrupt packet."""


class Request(NamedTuple):
    """What to sound."""

    step: int
    patterns: Patterns | None
    """None if nothing is worth sounding in this step."""


class Outcome(NamedTuple):
    """What to apply, and how the step went."""

    answer: Solution
    notices: tuple[Notice, ...]
    """Each cause is named once, in the step in which it is found."""
    patterns: int
    implied: Rates | None
    """The rates that the readings imply for the answer before this one, if they were worked out."""


class _Pending(NamedTuple):
    plan: Plan | None
    answer: Solution | None
    """The one that the plan reads."""
    is_flipped: bool
    is_routine: bool


class LoopCore:
    """Call `ask`, sound its patterns, `tell` the readings, solve that problem, and `accept` the solution.

    The arguments are those of `Controller`. A request may go out before the last one's readings are told.
    """

    def __init__(
        self,
        setup: Mapping[str, Any],
        *,
        panel: Panel | None = None,
        elements: int | None = None,
        period_s: float | None = None,
        pattern_s: float | None = None,
        delay_s: float | None = None,
        coherent: bool | None = None,
        predict: bool = True,
        seed: int = 0,
    ) -> None:
        known = checked_filter(
            setup, panel, elements, period_s, 0 if pattern_s is None else pattern_s, coherent, seed
        )
        self._sign, self._given = PhaseSign(known, coherent, seed), (known.setup, coherent, seed)
        delay_s = None if delay_s is None else check_duration("delay_s", delay_s, known.period_s)
        self.timing = Timing(known.period_s, None if pattern_s is None else known.pattern_s, delay_s)
        self._predicts = check_field("predict", Field(bool), predict, {})
        self._budget = Budget(self.timing, panel is not None)
        self._health = Health([*known.setup.planes], known.setup.blank.users)
        self._back_off, self._best_rate = BackOff(known.setup.blank.users), BestRate()
        self._pending: dict[int, _Pending] = {}
        self._step, self._time_s, self._sounded = 0, -math.inf, 0
        self._shape: SoundingShape | None = None
        """None until something has been sounded."""
        self._routine, self._is_routine = Routine(), False
        self._prediction: Prediction | None = None
        self._implied: Rates | None = None
        self._refinement: Refinement | None = None
        self._newest: Solution | None = None
        """The solver's last answer, which the next sounding reads."""
        self._heard: Solution | None = None
        """The last answer that was chosen while the pilots were heard."""
        self._confirmed: Solution | None = None
        """The last whose reading bore out its promise."""
        self._promised_on = known.setup.blank
        """The problem that gave the last answer's rates."""

    @property
    def setup(self) -> KnownSetup:
        """As it was given, checked."""
        return self._given[0]

    @property
    def status(self) -> Status:
        """How the loop is doing, as of the last answer."""
        return self._health.status(self._budget.losses.surface_gain)

    @property
    def coherent(self) -> bool:
        """Whether the packets are taken to share a phase."""
        return self._sign.known.receivers.coherent

    def ask(
        self,
        most: int | None = None,
        time_s: float | None = None,
        applied_s: float | None = None,
        *,
        withdraw: bool = False,
    ) -> Request:
        """The next step's patterns, `most` at most. With the time, it notices a pause before it sounds.

        `applied_s` stands for a call of `applied` before this. `withdraw` gives up the requests that are out,
        so that this one does not count on their readings. If the input is refused, nothing has changed.
        """
        most = None if most is None else check_field("patterns", Field(int, low=0), most, {})
        if most == 0 and self._shape is None:
            raise InvalidInputError("patterns", "must be at least 1 until something has been sounded")
        time_s = None if time_s is None else check_field("time_s", TIME, time_s, {})
        if applied_s is not None:
            self.applied(check_field("applied_s", TIME, applied_s, {}))
        if withdraw:
            self._pending.clear()
        if not self._pending and most != 0 and self.timing.revise_period(self._health.is_moving):
            self._begin_to_follow()
        known = self._sign.known
        if time_s is not None:
            known.expire(time_s)
        if known.is_stale and not self._budget.worth.is_resting:
            self._budget, self._routine = Budget(self.timing, known.setup.panel is not None), Routine()
        answer = self._refinement.to_read(self._newest) if self._refinement else self._newest
        plan, is_routine = self._plan(answer, most)
        self._step += 1
        self._pending[self._step] = _Pending(plan, answer, self._sign.is_flipped, is_routine)
        self._pending.pop(self._step - _MOST_PENDING, None)
        return Request(self._step, plan and self._sign.commanded(plan.patterns))

    def substitute(self, step: int, patterns: Patterns | None, answer: Solution | None = None) -> None:
        """Says that a step sounded these patterns in place of those asked for, as a recording did.

        `answer` is the one that was then in use. If they end with it, it is held to the rates that this loop
        would have promised for it.
        """
        pending, sign = self._pending_of(step), self._sign
        if patterns is None:
            if self._shape is None:
                raise InvalidInputError("patterns", "are required until something has been sounded")
            self._pending[step] = pending._replace(plan=None)
            return
        if not isinstance(patterns, Patterns) or surface_of(patterns).elements != self.setup.surface.elements:
            raise InvalidInputError("patterns", "must be a Patterns of this loop's surface")
        patterns, asked, read = sign.realised(patterns), pending.plan, pending.answer
        if asked and pending.is_flipped == sign.is_flipped and are_same(asked.patterns, patterns):
            return
        if answer is not None and read is not None and not slots_read(patterns, read):
            if not isinstance(answer, Solution) or not has_sizes_of(answer, self._promised_on):
                raise InvalidInputError("answer", "must be a Solution of this loop's problem")
            read = rated(sign.commanded_answer(answer), self._promised_on)
        plan = recognise_plan(sign.known, patterns, read, are_random=bool(asked and asked.random))
        plan = plan._replace(answer=None) if pending.is_routine else plan
        self._pending[step] = _Pending(plan, read, sign.is_flipped, pending.is_routine)

    def expected(self, patterns: Patterns) -> EffectiveChannels | None:
        """The readings of these patterns on the channel that the last answer was for, if there is one."""
        if self._prediction is None:
            return None
        patterns = self._sign.realised(patterns)
        return effective_channels(self._prediction.problem, patterns.coefficients, patterns.state_index)

    def tell(
        self,
        step: int,
        sounding: Sounding | None,
        time_s: float,
        began_s: float | None = None,
        applied_s: float | None = None,
    ) -> Problem:
        """Takes the readings of a step's sounding, which ended at `time_s`, and gives the problem to solve.

        `began_s` shows how long a pattern takes, and `applied_s` stands for a call of `applied` before this.
        If the input is refused, nothing has changed.
        """
        time_s = check_field("time_s", TIME, time_s, {})
        pending = self._pending_of(step)
        if time_s < self._time_s:
            raise InvalidInputError(
                "time_s",
                f"runs backwards, by {self._time_s - time_s:.3g} s. If an earlier one was wrong, begin anew",
            )
        if began_s is not None:
            began_s = _check_until("began_s", began_s, time_s)
        if pending.plan is None and sounding is not None:
            raise InvalidInputError("sounding", f"step {step} asked for none")
        if pending.plan is not None and sounding is None:
            raise InvalidInputError(
                "sounding", f"is missing, and step {step} had patterns; mark lost packets with NaN"
            )
        observed = None
        if pending.plan is not None:
            observed = check_sounding(self._sign.known.setup, pending.plan.patterns, sounding, self._shape)
        if applied_s is not None:
            self.applied(_check_until("applied_s", applied_s, time_s))
        self._implied, self._sounded = None, len(pending.plan.patterns) if pending.plan else 0
        self._is_routine = pending.is_routine
        if pending.plan is not None and observed is not None:
            self._learn(pending, pending.plan, observed, time_s, began_s)
        for earlier in list(self._pending):
            if earlier <= step:
                del self._pending[earlier]
        self._time_s = time_s
        self._routine.sounded.append(self._sounded)
        self.timing.add_step(time_s, self._sounded)
        when = self.timing.time_of_use(time_s, self._sounded) if self._predicts else (time_s, 0.0)
        self._prediction = prediction = self._sign.known.predict(*when)
        if not self._is_routine:
            self._doubt(pending, prediction)
        self._posed = self._for_solver(prediction.csi)
        return self._posed

    def accept(self, solution: Solution, time_s: float | None = None) -> Outcome:
        """Takes the solution of the last problem. `time_s` is when its answer takes effect, if known."""
        if self._prediction is None:
            raise StarrisError("there is no solution to accept before a sounding has been told")
        prediction, posed = self._prediction, self._posed
        if not isinstance(solution, Solution) or not has_sizes_of(solution, posed):
            raise InvalidInputError(
                "solution", f"must be a Solution of the last problem, got {type(solution).__name__}"
            )
        if time_s is not None:
            self.applied(time_s)
        answer = self._chosen(solution, posed)
        notices = () if self._is_routine else self._review(prediction, posed, solution)
        return Outcome(self._sign.commanded_answer(answer), notices, self._sounded, self._implied)

    def applied(self, time_s: float) -> None:
        """Says when the last answer took effect, if `accept` was not told."""
        if self._prediction is None:
            raise InvalidInputError("applied_s", "there has been no answer to apply")
        took_s = max(check_field("time_s", TIME, time_s, {}) - self._time_s, 0)
        self.timing.add_delay(took_s)
        self._sign.excuse(took_s)

    def catch_up(self) -> None:
        """Does the learning that the last answer did not wait for, which the next `tell` would else do first.

        Call it when there is time to spare. No decision depends on when, or whether, it is called.
        """
        self._sign.catch_up()

    def _pending_of(self, step: int) -> _Pending:
        if (pending := self._pending.get(check_field("step", _STEP, step, {}))) is None:
            raise InvalidInputError("step", f"is {step}, which was not asked for, or was told or passed over")
        return pending

    def _begin_to_follow(self) -> None:
        """A channel that was said to stand still is learnt afresh, at the pace that the steps have had."""
        (setup, coherent, seed), timing = self._given, self.timing
        known = ChannelFilter(setup, timing.period_s, timing.pattern_s or 0.0, coherent, seed)
        self._sign, self._routine = PhaseSign(known, coherent, seed), Routine()
        self._budget, self._back_off = Budget(timing, setup.panel is not None), BackOff(setup.blank.users)
        self._newest = self._heard = self._confirmed = self._refinement = self._shape = None

    def _plan(self, answer: Solution | None, most: int | None) -> tuple[Plan | None, bool]:
        """The next sounding, and whether its step is routine."""
        known, routine = self._sign.known, self._routine
        if answer and routine.pace and routine.goes_on(known):
            count = self._with_probe(self._budget.spend(*routine.pace), len(answer.time_share))
            count = count if most is None else min(count, most)
            return plan_routine(known, count, answer) if count else None, True
        routine.pace = None
        count, is_idle = self._count(most)
        return plan_sounding(known, count, answer, is_idle) if count else None, False

    def _count(self, most: int | None) -> tuple[int, bool]:
        """The patterns to sound, and whether they only watch a still channel."""
        known, slots = self._sign.known, len(self._newest.time_share) if self._newest else 0
        if most is not None and known.period_s is None:
            return most, False
        if self._health.is_silent:  # the answer alone shows when the pilots are back
            count = max(slots, 1)
        else:
            in_flight = sum(len(one.plan.patterns) for one in self._pending.values() if one.plan)
            to_confirm = _CONFIRMING if known.sparse and known.sparse.is_suspect else 0
            to_search = max(known.patterns_to_search, to_confirm, in_flight) - in_flight
            count = self._budget.patterns(known.complete_count, to_search, known.is_settled)
            count = max(count, int(self.timing.is_measured_once and known.period_s is not None))
        is_idle = known.period_s is None and not count and slots > 0
        if is_idle or count >= known.complete_count:
            count += slots + known.receivers.repeats_wanted() + WITNESSES * (known.period_s is None)
        elif known.period_s is None or self._shape is None:
            count = max(count, slots, 1)
        elif self._health.is_silent or self._budget.worth.is_resting:
            pass
        elif count and known.receivers.repeats_wanted():
            count = max(count, slots + 2)
        else:
            count = self._with_probe(count, slots)
        return count if most is None else min(count, most), is_idle

    def _with_probe(self, count: int, slots: int) -> int:
        """The last pattern stays on while the answer is worked out, so a slow step ends on no probe."""
        is_slow = self.timing.delay_s > 2 * (self.timing.pattern_s or 0)
        return slots + 1 if 0 < count <= slots and is_slow else count

    def _learn(
        self, pending: _Pending, plan: Plan, observed: Observations, time_s: float, began_s: float | None
    ) -> None:
        sign, count = self._sign, self._sounded
        if began_s is not None:
            self.timing.add_sounding(count, time_s - began_s)
        sign.known.pattern_s = pattern_s = self.timing.pattern_s or 0.0
        times_s, was_flipped = pattern_times(time_s, count, pattern_s, self._time_s), sign.is_flipped
        observed = sign.update(observed._replace(times_s=times_s), plan, pending.is_flipped)
        self._shape = observed.shape
        self._is_routine &= observed.is_whole and sign.known.is_steady
        self._health.add(observed, plan)
        if not self._is_routine:
            self._health.update(sign.known)
        if sign.is_flipped != was_flipped:
            self._newest = self._heard = self._confirmed = self._refinement = None
        elif pending.answer and plan.answer and plan.answer.is_whole:
            self._implied = implied_rates(sign.known, pending.answer, plan.answer, observed)
            if self._implied is not None and self._refinement is None:
                self._back_off.update(pending.answer, self._implied)
            is_kept = (
                self._implied and self._implied.weighted_sum_rate > _KEPT * pending.answer.weighted_sum_rate
            )
            if is_kept and self._health.is_clear:
                self._confirmed = pending.answer

    def _doubt(self, pending: _Pending, prediction: Prediction) -> None:
        """Where a still surface does not follow the model, an answer is read before it is applied.

        A model of which no answer has been read yet promises less. One that has ceased to serve is given up.
        """
        known = self._sign.known
        if known.period_s is None and self._implied is not None and pending.plan is not None:
            known.is_stale |= self._best_rate.has_fallen(
                self._implied.weighted_sum_rate, pending.plan.is_idle
            )
        if not known.is_refining:
            self._refinement = None
        elif self._implied is not None and pending.answer and known.compared:
            self._refinement = self._refinement or Refinement(self._step)
            self._refinement.verify(without_errors(prediction.problem), pending.answer)
        if known.is_untested and pending.plan is not None and not self._health.is_silent:
            self._back_off.begin(prediction.problem, self._health.signal_share**2 * known.receivers.are_ideal)

    def _review(self, prediction: Prediction, posed: Problem, solution: Solution) -> tuple[Notice, ...]:
        """Of this step and the routine ones before it. Returns the causes that have just begun."""
        known, budget, health = self._sign.known, self._budget, self._health
        sounded, self._routine = self._routine.sounded, Routine()
        if not health.is_silent:
            found = losses(
                prediction.problem, posed, solution, prediction.drift, known.setup.panel is not None
            )
            for patterns in sounded:
                budget.record(found, posed, solution, self._implied, patterns)
                known.is_stale |= budget.worth.has_lost_user
        if health.is_inaudible and self._confirmed:  # an outage says nothing of what sounding is worth
            budget.worth.forgive()
        is_well = known.is_steady and not (health.is_silent or health.is_inaudible)
        is_settled = (
            is_well and self._implied is not None and not known.receivers.repeats_wanted(routinely=False)
        )
        self._routine.pace = budget.steady_pace(known.complete_count) if is_settled else None
        causes = {
            TOO_FAST: budget.worth.is_outrun and solution.feasible,
            PHASES_REVERSED: self._sign.is_flipped and self._sign.is_proven,
            WRONG_CLOCK: self.timing.belies_period,
        }
        others = [notice for notice, holds in causes.items() if holds]
        return health.notices(known, budget.losses.surface_gain, others, len(sounded))

    def _for_solver(self, csi: dict[str, Any]) -> Problem:
        """The solver counts all error as noise. But a receiver learns its own stream's gain from the data.

        Only the part of the error that carries other streams is therefore passed on. A minimum rate must
        hold in spite of all of it.
        """
        setup = self._sign.known.setup
        csi, has_min_rates = csi | self._sign.known.steered(csi), setup.blank.dl_min_rate is not None
        for name, share in () if has_min_rates else setup.interfering_shares:
            if name in csi:
                csi[name] = csi[name] * share
        posed = setup.problem(csi)
        if self._refinement is not None:
            return posed.replace(**self._refinement.region)
        return self._back_off.applied(posed) if has_min_rates else posed

    def _chosen(self, solution: Solution, problem: Problem) -> Solution:
        """Without pilots, a new answer follows nothing but noise, so the last good one is held."""
        health = self._health
        if self._refinement is None and problem.dl_min_rate is None:  # else the solver has had to know of it
            problem, posed = self._back_off.applied(problem), problem
            solution = solution if problem is posed else rated(solution, problem)
        confirmed, self._promised_on = self._confirmed, problem
        is_lost = solution.weighted_sum_rate <= _WORTHLESS * (confirmed.weighted_sum_rate if confirmed else 0)
        is_lost |= health.is_inaudible
        if held := (self._heard if health.is_silent else (confirmed or self._heard) if is_lost else None):
            self._newest = held if health.is_silent or not solution.weighted_sum_rate > 0 else solution
            return rated(held, problem)
        self._newest = solution
        answer = (self._refinement and self._refinement.best) or solution
        self._heard = self._heard if is_lost or health.is_silent else answer
        return answer


def _check_until(name: str, given_s: float, latest_s: float) -> float:
    time_s: float = check_field(name, TIME, given_s, {})
    if time_s > latest_s:
        check_range(name, TIME._replace(high=latest_s), [time_s])
    return time_s
