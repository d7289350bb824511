"""What a tracked frame of one cell adds to resuming the last answer: rivals that have other links on.

Ideal elements need nothing between the steps, which take so few evaluations that going from one to the
next in Python would cost more than the arithmetic. So `FrameTracker` makes them one compiled call.
"""

import numpy as np

from starris.model.solution import Limit
from starris_service.solver.fast.engine.candidates import Batch
from starris_service.solver.fast.engine.plans import (
    MEND_NULLS,
    RIVAL_REACH,
    RIVAL_TRIAL,
    STAY,
    Plan,
    stage_table,
)
from starris_service.solver.fast.engine.search import Roles, Search
from starris_service.solver.fast.engine.starts import FULL
from starris_service.solver.fast.engine.warm import Warm
from starris_service.solver.fast.model.geometries import ENERGY_SPLITTING
from starris_service.solver.kernels.search.rivals import FramePlan, Rivals, race_rivals, track_frame
from starris_service.solver.outcome import Outcome, Slots

_WHOLE_TIME = np.ones(1)


def best_rival(search: Search, start: Batch, to_beat: float) -> Batch | None:
    """A relaxed start with other links on, after a race; or None if no such rival comes near."""
    rivals = _rivals(search)
    rivals.points[-1], rivals.on[0] = start.points[0], start.on[0]
    place = race_rivals(search.model, start.geometry, to_beat, search.deadline.cell, rivals, search.work)
    raced = Batch(start.geometry, rivals.points, rivals.on, rivals.outcomes, [[]] * len(rivals.on))
    return raced.take([place]) if place else None


def _rivals(search: Search) -> Rivals:
    """Every link on, and the downlinks alone.

    As a channel drifts, it is mostly between these that the lead changes: a null comes within
    the surface's reach, or leaves it.
    """
    usable, required, users = search.roles.usable, search.roles.required, search.model.users
    return Rivals(
        links=np.array([usable, usable[:users] + required[users:]]),
        backoff=FULL,
        trial_stages=stage_table((RIVAL_TRIAL,)),
        race_stages=stage_table(search.plan.race),
        reach=RIVAL_REACH,
        points=np.zeros((3, search.model.layout.size)),
        on=np.empty((3, 1, 2 * users), bool),
        outcomes=np.empty((3, 4)),
        traces=np.empty((3, 0)),
        order=np.empty((2, 3), np.int64),
    )


class FrameTracker:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._plan: Plan | None = None
        self._roles: Roles | None = None

    def track(self, warm: Warm) -> tuple[Outcome, float] | None:
        """The outcome and its value, or None if the frame is not ordinary."""
        search, model, roles = self._search, self._search.model, self._search.roles
        if search.options.trace:
            return None
        if roles.has_multipliers or len(warm.setting.time_share) > 1:
            return None
        if search.plan is not self._plan or roles is not self._roles:
            self._plan, self._roles = search.plan, roles
            self._frame, self._rivals = self._frame_plan(), _rivals(search)
        users, frame, until = model.users, self._frame, search.deadline.cell
        slots = Slots(
            _WHOLE_TIME,
            np.empty((1, 2, search.wiring.controls), complex),
            np.zeros((1, 1, users, model.tx_antennas), complex),
            np.zeros((1, 1, users, model.rx_antennas), complex),
            np.zeros((1, 1, users)),
        )
        value, steps = track_frame(model, warm.setting, until, frame, self._rivals, search.work, *slots[1:5])
        limit = Limit.ITERATIONS if steps >= search.plan.final.steps else None
        limit = Limit.TIME if search.deadline.expired else limit
        iterations, evaluations = search.work.counters.tolist()
        return (Outcome(slots, limit, iterations, evaluations, ()), value) if value > 0 else None

    def _frame_plan(self) -> FramePlan:
        search = self._search
        return FramePlan(
            geometry=ENERGY_SPLITTING,
            resume_stages=stage_table((*MEND_NULLS, search.plan.final)),
            final_stages=stage_table((search.plan.final,)),
            visit_stages=stage_table((STAY,)),
            budgets=search.budgets,
            controls=search.wiring.representatives,
            power=np.empty((1, 2 * search.model.users)),
        )
