"""One slot that all links share, under ES or MS.

Several starts race: all climb for a few steps, and the leaders go on. Meanwhile, channels that the surface
can null are softened, that is, weakened to about the noise level and restored in stages. The best start
that needs no null stays in the race, in case the null cannot be made.
"""

import itertools
import math

from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.multipliers import climb_to_the_top
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.engine.starts import random_batch, usual_batch
from starris_service.solver.fast.engine.warm import Warm, warm_start
from starris_service.solver.fast.model.geometries import ENERGY_SPLITTING
from starris_service.solver.fast.radios.antennas import Relaxation, echo_depends_on_beams, with_beams
from starris_service.solver.fast.radios.recovery import Answer, answer_of, best_answer, conclude
from starris_service.solver.fast.strategies import band
from starris_service.solver.fast.strategies.alternatives import best_alternative
from starris_service.solver.fast.strategies.dealing import COARSE_BAND, redealt
from starris_service.solver.fast.strategies.link_sets import switch_links, switch_on_hardware, with_lone_links
from starris_service.solver.fast.surface.discrete import Discrete
from starris_service.solver.fast.surface.tables import choose_elements
from starris_service.solver.kernels.search.race import SCORE

_RETRY_STARTS = 12  # in each round while minimum rates are unmet: about one usual race
_MOST_SEARCHES, _SAME_OPTIMUM = 4, 0.98
"""Searches that disagree have shown that the best optimum is hard to find, so up to so many are run."""


class SharedSlot:
    """Joins the three independent parts: the elements, the radios and the links' needs."""

    def __init__(self, search: Search, relaxation: Relaxation | None = None) -> None:
        self._search, self._relaxation = search, relaxation
        self.elements = choose_elements(search)

    def solve(self, warm: Warm | None) -> Answer:
        search, answers = self._search, []
        if warm is not None:
            answers.append(resumed := self._from_warm_start(warm))
            if (resumed.candidate.value > 0 and not search.options.fresh_starts) or search.deadline.expired:
                return resumed
        answers += self._searched(may_repeat=warm is None)
        best = best_answer(*answers)
        # A caller who sets a time limit wants it spent on unmet minimum rates, unless more slots will get it.
        spends_limit = search.options.time_limit_s and search.problem.max_slots == 1 and not self._relaxation
        for _ in itertools.count() if spends_limit else range(search.plan.retries):
            if best.candidate.value >= 0 or not search.roles.has_min_rates or search.deadline.expired:
                break
            best = best_answer(best, self.conclude(self.best(_RETRY_STARTS)))
        return best

    def best(self, random_count: int = 0) -> Batch:
        """The best candidate that the hardware can take up: from the usual starts, or from random ones."""
        smooth = self.elements.smoothed()
        thin = band.thinned(smooth)
        starts = random_batch(thin, random_count) if random_count else usual_batch(thin)
        finalists = self._race(thin, self.elements.relax(starts))
        if isinstance(self.elements, Discrete):
            finalists = with_lone_links(self.elements, thin, finalists)
        if smooth.model.subcarriers > 1:
            finalists = band.widened(thin, smooth, finalists)
        best = redealt(self._search, self.elements.realise(finalists), self.elements.adapt)
        return switch_on_hardware(self.elements, best) if self.elements.is_relaxed else best

    def conclude(self, candidate: Batch) -> Answer:
        return conclude(
            self._search, candidate, self._relaxation, _adapt if self.elements.is_relaxed else None
        )

    def _searched(self, may_repeat: bool) -> list[Answer]:
        """Searches until two agree on the best value, if the plan has a second search at all."""
        search, found = self._search, [self.best()]
        answers, subcarriers = [self.conclude(found[0])], search.model.subcarriers
        repeats = may_repeat and search.plan.second_search and subcarriers <= COARSE_BAND
        while repeats and len(found) < _MOST_SEARCHES and not (search.deadline.expired or _agree(answers)):
            found.append(self.best(search.plan.second_search))
            answers.append(self.conclude(found[-1]))
        winner = best_of(*found)
        if (climbed := climb_to_the_top(search, winner)) is not winner:
            answers.append(self.conclude(climbed))
        return answers

    def _from_warm_start(self, warm: Warm) -> Answer:
        search, start = self._search, warm_start(self._search, warm)
        resumed = self._resumed(start.repeated(), warm)
        if search.options.fresh_starts or search.deadline.expired:
            return resumed
        alternative = self._alternative(start, resumed.candidate)
        return resumed if alternative is None else best_answer(resumed, self.conclude(alternative))

    def _resumed(self, start: Batch, warm: Warm) -> Answer:
        """Beams that escape an echo are kept, since dual ones would lead the surface away from them."""
        search, relaxation = self._search, self._relaxation
        if not (relaxation and echo_depends_on_beams(search) and start.has_interference()):
            return self.conclude(self.elements.resume(start))
        beams = warm.setting.beamformers[[warm.setting.time_share.argmax()]] / math.sqrt(
            search.budgets[0] + 1e-100
        )
        explicit, start = with_beams(
            relaxation, search, start, beams * start.on[0, :, : search.model.users, None]
        )
        explicit.plan = search.plan
        return answer_of(explicit, choose_elements(explicit).resume(start))

    def _alternative(self, start: Batch, resumed: Batch) -> Batch | None:
        """What else a tracked frame tries: other optima, or on a band the subcarriers dealt out again."""
        if self._search.model.subcarriers == 1:
            return best_alternative(self.elements, start, resumed.value)
        search, smooth = self._search, self.elements.smoothed()
        if resumed.states is not None and resumed.points.shape == start.points.shape:
            start = search.moved(resumed, ENERGY_SPLITTING, search.visit(resumed).coefficients)
            start.states = resumed.states  # which have been brought up to date at some cost
        dealt = band.reopened(smooth, self.elements.relax(start))
        dealt = smooth.moved(dealt, start.geometry, smooth.variables(start))
        dealt.states = start.states
        return self.elements.resume(dealt)

    def _race(self, search: Search, starts: Batch) -> Batch:
        is_dealt = search.model.subcarriers > 1 and any(search.roles.required)
        may_reorder = self.elements.is_relaxed or search.roles.has_multipliers or is_dealt
        keep = search.plan.reserves if may_reorder else 1
        if not search.plan.unsoftened_race or len(starts) == 1 or not search.model.paths.nullable.any():
            return switch_links(search, search.race(starts, keep))
        risky = [index for index in range(len(starts)) if starts.has_interference(index)]
        stages = search.plan.unsoftened_race
        unsoftened = search.climb(starts.take(risky), *stages, keep=keep) if risky else None
        finalists = search.race(starts, keep)
        if unsoftened is not None:
            finalists = finalists.joined(unsoftened).best(len(finalists) + len(unsoftened), SCORE)
        return switch_links(search, finalists)


def _agree(answers: list[Answer]) -> bool:
    """Whether two searches have reached the best value. Unmet minimum rates have retries of their own."""
    if len(answers) < 2:
        return False
    *_, second, best = sorted(answer.candidate.value for answer in answers)
    return best <= 0 or second >= _SAME_OPTIMUM * best


def _adapt(search: Search, candidate: Batch) -> Batch:
    return choose_elements(search).adapt(candidate)
