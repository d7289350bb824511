"""The alternatives of a tracked frame: the last answer's surface, with other links on."""

from starris.model.arrays import Reals
from starris_service.solver.kernels.compiler.arithmetic import copy
from starris_service.solver.kernels.compiler.jit import entry, kernel, linked
from starris_service.solver.kernels.compiler.struct import Flags2, Reals1, Reals2, Struct
from starris_service.solver.kernels.evaluation.structures import Geometry, Model, Work
from starris_service.solver.kernels.search.race import SCORE, Candidates, race

_race = linked(race)


class Alternatives(Struct):
    """Which there are, and how they are tried."""

    links: Flags2
    """K×2U."""
    backoff: float
    """The variable t of their transmitters."""
    trial_stages: Reals2
    """The best goes on to `race_stages` if these bring it within `reach` of the value to beat."""
    race_stages: Reals2
    reach: float


@entry
def race_alternatives(
    model: Model,
    geometry: Geometry,
    alternatives: Alternatives,
    to_beat: float,
    deadline: Reals1,
    candidates: Candidates,
    work: Work,
) -> int:
    """For one cell. Of K + 1 candidates the first is the last answer, and the others are filled in.

    Returns the place of the alternative that was worth a race, or 0.
    """
    (points, on, outcomes, _, order), count = candidates, 1
    for links in alternatives.links:
        differs = is_new = False
        for link in range(len(links)):
            on[count, 0, link] = links[link]
            differs |= links[link] != on[0, 0, link]
            is_new |= links[link] != on[count - 1, 0, link]
        copy(points[0], points[count])
        for i in range(model.layout.slot_start):
            points[count, i] = alternatives.backoff / model.cell_scale if i >= model.users else 0.0
        count += differs and is_new
    if count == 1:
        return 0
    _run(model, geometry, alternatives.trial_stages, 1, count, deadline, candidates, work)
    leader = 1 + order[0, 0]
    if not outcomes[leader, SCORE] > alternatives.reach * to_beat:
        return 0
    _run(model, geometry, alternatives.race_stages, leader, leader + 1, deadline, candidates, work)
    return leader


@kernel
def _run(
    model: Model,
    geometry: Geometry,
    stages: Reals,
    first: int,
    stop: int,
    deadline: Reals,
    candidates: Candidates,
    work: Work,
) -> None:
    points, on, outcomes, traces, order = candidates
    some = points[first:stop], on[first:stop], outcomes[first:stop], traces, order
    _race(model, geometry, stages, 0, deadline, some, work)
