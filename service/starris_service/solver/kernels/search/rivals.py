"""A tracked frame: resume the last answer, try its rivals, and recover the winner."""

from starris.model.arrays import Complexes, Reals
from starris_service.solver.kernels.audit import Setting
from starris_service.solver.kernels.compiler.arithmetic import copy
from starris_service.solver.kernels.compiler.jit import entry, kernel, linked
from starris_service.solver.kernels.compiler.struct import (
    Flags2,
    Flags3,
    Integers1,
    Integers2,
    Reals1,
    Reals2,
    Struct,
)
from starris_service.solver.kernels.evaluation.structures import Geometry, Model, Work
from starris_service.solver.kernels.search import beams, resume
from starris_service.solver.kernels.search.race import LAST_STEPS, SCORE, VALUE, Candidates, race

_race, _recover = linked(race), linked(beams.recover)
_read_setting, _encode_powers = linked(resume.read_setting), linked(resume.encode_powers)


class Rivals(Struct):
    """The last answer with other links on: how they are tried, and scratch space for it and two of them."""

    links: Flags2
    """2×2U."""
    backoff: float
    """The variable t of their transmitters."""
    trial_stages: Reals2
    """The best goes on to `race_stages` if these bring it within `reach` of the answer."""
    race_stages: Reals2
    reach: float
    points: Reals2
    on: Flags3
    outcomes: Reals2
    traces: Reals2
    order: Integers2


class FramePlan(Struct):
    """What else a frame needs whose elements need no step of their own."""

    geometry: Geometry
    resume_stages: Reals2
    final_stages: Reals2
    visit_stages: Reals2
    budgets: Reals1
    controls: Integers1
    power: Reals2


@entry
def race_rivals(
    model: Model, geometry: Geometry, to_beat: float, deadline: Reals1, rivals: Rivals, work: Work
) -> int:
    """For one cell, from the last of `rivals.points` and the first of `on`.

    Returns the place of the rival that was worth a race, or 0.
    """
    points, on, count = rivals.points, rivals.on, 1
    for links in rivals.links:
        differs = is_new = False
        for link in range(len(links)):
            on[count, 0, link] = links[link]
            differs |= links[link] != on[0, 0, link]
            is_new |= links[link] != on[count - 1, 0, link]
        copy(points[-1], points[count])
        for i in range(model.layout.slot_start):
            points[count, i] = rivals.backoff / model.cell_scale if i >= model.users else 0.0
        count += differs and is_new
    if count == 1:
        return 0
    _run(model, geometry, rivals.trial_stages, 1, count, deadline, rivals, work)
    leader = 1 + rivals.order[0, 0]
    if not rivals.outcomes[leader, SCORE] > rivals.reach * to_beat:
        return 0
    _run(model, geometry, rivals.race_stages, leader, leader + 1, deadline, rivals, work)
    return leader


_race_rivals = linked(race_rivals)


@entry
def track_frame(
    model: Model,
    last: Setting,
    deadline: Reals,
    frame: FramePlan,
    rivals: Rivals,
    work: Work,
    coefficients: Complexes,
    beamformers: Complexes,
    combiners: Complexes,
    ul_power: Reals,
) -> tuple[float, float]:
    """Fills one zeroed slot. Returns the value and its last steps."""
    points, on, outcomes, geometry = rivals.points, rivals.on, rivals.outcomes, frame.geometry
    _read_setting(model, last, frame.budgets, frame.controls, frame.power, points[0])
    _encode_powers(model, last.time_share, frame.power, on[0], points[0])
    copy(points[0], points[-1])  # the rivals start from the last answer too
    _run(model, geometry, frame.resume_stages, 0, 1, deadline, rivals, work)
    best = _race_rivals(model, geometry, outcomes[0, VALUE], deadline, rivals, work)
    if best:
        _run(model, geometry, frame.final_stages, best, best + 1, deadline, rivals, work)
        best *= outcomes[best, VALUE] > outcomes[0, VALUE]
    value, steps, q = outcomes[best, VALUE], outcomes[best, LAST_STEPS], work.surface.q[0]
    _run(model, geometry, frame.visit_stages, best, best + 1, deadline, rivals, work)
    _recover(model, on[best], points[best], work, beamformers, combiners, ul_power)
    for plane in range(2):
        for m in range(q.shape[1]):
            coefficients[0, plane, m] = complex(q[2 * plane, m], q[2 * plane + 1, m])
    return value, steps


@kernel
def _run(
    model: Model,
    geometry: Geometry,
    stages: Reals,
    first: int,
    stop: int,
    deadline: Reals,
    rivals: Rivals,
    work: Work,
) -> None:
    points, on, outcomes = rivals.points[first:stop], rivals.on[first:stop], rivals.outcomes[first:stop]
    candidates = Candidates(points, on, outcomes, rivals.traces, rivals.order)
    _race(model, geometry, stages, 0, deadline, candidates, work)
