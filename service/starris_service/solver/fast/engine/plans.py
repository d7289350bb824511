"""What each effort does. The numbers were tuned on emulated draws of many layouts."""

import functools
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from starris.model.arrays import Reals
from starris.model.options import Effort
from starris_service.solver.kernels.search.climb import HARD
from starris_service.solver.sizes import FAVOURED_USERS, RACED_SUBCARRIERS

SOFT, FIRM = 2.0, 60.0
"""How strong a user-to-user channel may be, over the noise, early and late in the race."""


class Stage(NamedTuple):
    """How far to climb, and who goes on."""

    steps: int
    tolerance: float
    """Stop when the running mean of a step's gain falls below this share of the value."""
    softness: float = HARD
    """See `soften`."""
    survivors: int = 0
    """How many candidates go on from this stage; 0 for all, unranked."""
    for_nulls: bool = False
    """Whether to skip the climb if no candidate has a null to make."""


STAY = Stage(0, 0.0)
MEND_NULLS = Stage(20, 1e-4, SOFT, for_nulls=True), Stage(20, 1e-4, FIRM, for_nulls=True)
"""For a candidate that has been jolted: at full interference it would rather drop a link."""
MEND_NULLS_SLOWLY = tuple(stage._replace(steps=60, tolerance=3e-5) for stage in MEND_NULLS)
"""Minimum rates and max-min climb along a narrow ridge, where small steps do not yet mean the top."""
ALTERNATIVE_TRIAL = Stage(8, 1e-3, SOFT, survivors=1)
ALTERNATIVE_REACH = 0.98
"""The share of a tracked answer's value from which an alternative, after its trial, is worth a full race."""


@functools.cache
def stage_table(stages: tuple[Stage, ...]) -> Reals:
    """The stages as the kernels take them."""
    return np.array(stages, float)


class Plan(NamedTuple):
    kinds: int
    """How many of the kinds of start in `starts.py` to use."""
    favoured_users: int
    random_starts: int
    race: tuple[Stage, ...]
    subcarriers: int
    final: Stage
    switching_rounds: int
    """Rounds of switching single links on or off, where they compete."""
    mode_flips: int
    """Elements in a row whose change of mode may fail before MS gives up."""
    slot_starts: int
    """Starts for each link in TS."""
    pricing_rounds: int
    """Rounds of exchanging the slots of the best schedule that the quick effort finds."""
    reserves: int
    """Finalists to keep where the race's leader may be beyond the hardware or the minimum rates."""
    retries: int
    """Rounds of random starts while minimum rates are unmet, if there is no time limit to spend."""
    patience: int
    """Steps without a gain after which a tabu search ends."""
    shortlist: int
    """Moves that each of its steps evaluates exactly."""
    null_retries: int
    """Further tabu searches from finalists whose nulls the first did not find."""
    restarts: int
    """Further tabu searches, from random or scrambled states."""
    antenna_sets: int
    """Searches in which only some antennas send, under a strong echo."""
    second_search: int = 0
    """Random starts for a whole second search, where the first misses the best links too often."""
    swaps: int = 0
    """Exchanges of one link for another that a round of switching also tries."""
    long_walks: int = 0
    """Patient tabu searches from the best states found, if those lack a null that the race promised."""
    restart_patience: int | None = None
    """The steps without a gain after which a restart ends, if not as many as for any tabu search."""
    small_restarts: int = 4
    """A search with few moves is cheap, and is restarted this many times as often."""
    unsoftened_race: tuple[Stage, ...] = ()
    """A second race from the same starts, for when there are more nulls than the surface can make."""
    most_patience: int = 6
    """In steps for each element: the bound on the patience of a tabu search, which small surfaces raise."""
    confirmations: int = 0
    """If not 0, restarts may end once so many of them have reached the best value."""
    last_climb: Stage | None = None
    """For the winner alone, where links that must stay on make the climb slow."""
    realigns: bool = False
    """Whether each tracked frame also tries a surface aimed at each user, and each link switched."""


PLANS = {
    Effort.QUICK: Plan(
        kinds=4,
        favoured_users=FAVOURED_USERS[Effort.QUICK],
        random_starts=0,
        race=(Stage(6, 1e-3, SOFT, 2), Stage(12, 1e-3, SOFT, 1), Stage(10, 1e-3, FIRM, 1, True)),
        subcarriers=RACED_SUBCARRIERS[Effort.QUICK],
        final=Stage(100, 1e-4),
        switching_rounds=0,
        mode_flips=0,
        slot_starts=1,
        pricing_rounds=0,
        reserves=2,
        retries=1,
        patience=16,
        shortlist=2,
        null_retries=0,
        restarts=0,
        antenna_sets=0,
    ),
    Effort.DEFAULT: Plan(
        kinds=6,
        favoured_users=FAVOURED_USERS[Effort.DEFAULT],
        random_starts=0,
        race=(Stage(8, 1e-3, SOFT, 5), Stage(25, 1e-4, SOFT, 2), Stage(120, 3e-5, FIRM, 2, True)),
        subcarriers=RACED_SUBCARRIERS[Effort.DEFAULT],
        final=Stage(400, 1e-5),
        switching_rounds=2,
        mode_flips=2,
        slot_starts=4,
        pricing_rounds=1,
        reserves=6,
        retries=4,
        patience=64,
        shortlist=3,
        null_retries=8,
        restarts=0,
        antenna_sets=1,
        confirmations=2,
    ),
    Effort.THOROUGH: Plan(
        kinds=16,
        favoured_users=FAVOURED_USERS[Effort.THOROUGH],
        random_starts=40,
        race=(Stage(30, 1e-4, SOFT, 24), Stage(100, 1e-5, SOFT, 12), Stage(100, 1e-6, FIRM, 8, True)),
        subcarriers=RACED_SUBCARRIERS[Effort.THOROUGH],
        final=Stage(2000, 1e-8),
        switching_rounds=6,
        mode_flips=8,
        slot_starts=24,
        pricing_rounds=6,
        reserves=16,
        retries=12,
        patience=600,
        shortlist=8,
        null_retries=8,
        restarts=24,
        antenna_sets=3,
    ),
}


class Breadth(Enum):
    """How many local optima a problem is likely to have, and how cheap they are to visit."""

    PLAIN = auto()
    """One or two users of equal weight, with antennas and elements to spare."""
    LARGE = auto()
    """Links compete, but a start is dear, and with so many elements the optima lie close together."""
    CONTESTED = auto()
    """Links compete, and there are more sets of them than any list of starts covers."""
    SMALL = auto()
    """A small surface, where the choice of links matters most and a start costs least."""
    TINY = auto()
    """The same with two users at most, on so few elements that short tabu searches suffice."""


_SMALL_SURFACE, _LARGE_CASCADES = 32, 2**14  # in controls, and in rows × controls; see `Breadth`
_TINY_SURFACE = 16
_EXTRA = {Breadth.LARGE: 0, Breadth.CONTESTED: 1, Breadth.SMALL: 2, Breadth.TINY: 2}
"""How much each adds to the survivors, reserves and restarts of a plan."""
_RANDOM_STARTS = {Breadth.LARGE: 0.15, Breadth.CONTESTED: 0.6, Breadth.SMALL: 1.5, Breadth.TINY: 1.5}
"""Times U², as the sets of links grow in number, and times the effort's rounds of switching."""
_FEW_SETS = 4  # added to U², since one or two users have several sets of links too
_CROWD = 3
"""From this many users, an effort without restarts of its own searches twice."""
_MOST_USERS = 6
"""More users get no more random starts, each of which costs more."""
_MORE_KINDS, _MORE_STEPS, _MORE_SURVIVORS = 6, 4, 2  # for the first stage, where links compete
_NEARLY_HARD = 1e5
"""The softness of a last stage, whose scores have to tell the nulls that come from those that do not."""
_MOST_LONG_WALKS, _SWAPS = 6, 12  # each is a search of its own, so these bound the cost
_SHARED_RETRIES = 4  # about the number of searches that an echo brings
_FRAME_TOLERANCE = 5
_LAST_CLIMB = Stage(1500, 1e-7)
_SLOW_CLIMB = 3
"""Where links must stay on, a stage takes this many times the steps."""


def breadth(users: int, antennas: int, rows: int, controls: int, has_even_weights: bool) -> Breadth:
    is_small = 0 < controls <= _SMALL_SURFACE
    if not is_small and users <= 2 and users < antennas and has_even_weights:
        return Breadth.PLAIN
    if rows * controls > _LARGE_CASCADES:
        return Breadth.LARGE
    if is_small and controls <= _TINY_SURFACE and users <= 2:
        return Breadth.TINY
    return Breadth.SMALL if is_small else Breadth.CONTESTED


def _widened(plan: Plan, breadth: Breadth, users: int) -> Plan:
    (first, second, third), rounds = plan.race, plan.switching_rounds
    extra = _EXTRA[breadth] * bool(rounds)
    more = _MORE_SURVIVORS * extra
    first = first._replace(
        steps=first.steps + _MORE_STEPS, survivors=first.survivors + max(2 * more, _MORE_SURVIVORS)
    )
    extra_starts = round(_RANDOM_STARTS[breadth] * (min(users, _MOST_USERS) ** 2 + _FEW_SETS) * rounds)
    plan = plan._replace(kinds=plan.kinds + _MORE_KINDS, random_starts=plan.random_starts + extra_starts)
    if not extra:
        return plan._replace(race=(first, second, third))
    second = second._replace(survivors=second.survivors + more)
    last = third._replace(steps=third.steps // 2, softness=_NEARLY_HARD)
    return plan._replace(
        race=(first, second, last._replace(softness=FIRM, survivors=third.survivors + extra), last),
        unsoftened_race=(
            first._replace(softness=HARD, survivors=second.survivors),
            last._replace(for_nulls=False),
        ),
        switching_rounds=rounds + extra,
        second_search=plan.random_starts if users >= _CROWD and not plan.restarts else 0,
        swaps=_SWAPS,
        realigns=True,
        reserves=plan.reserves + more,
        long_walks=min(2 * rounds, _MOST_LONG_WALKS),
        restarts=max(plan.restarts, rounds * extra),
    )


def _with_short_walks(plan: Plan, required_links: bool) -> Plan:
    """On a tiny surface, more and longer walks take several times as long, for under 0.5% of the rate.

    Links that must stay on cannot do without their nulls, so the search for those keeps its patience.
    """
    plan = plan._replace(patience=16, null_retries=3, long_walks=1, restarts=1, restart_patience=4)
    return plan if required_links else plan._replace(most_patience=2, small_restarts=2)


def _for_required_links(plan: Plan) -> Plan:
    """Every required link is on in every start, so more kinds are needed, and they climb slowly."""
    race = tuple(stage._replace(steps=_SLOW_CLIMB * stage.steps) for stage in plan.race)
    last_climb = _LAST_CLIMB if plan.switching_rounds and plan.final.steps < _LAST_CLIMB.steps else None
    return plan._replace(kinds=2 * plan.kinds, race=race, last_climb=last_climb)


@functools.cache
def for_a_frame(final: Stage) -> Stage:
    """The next frame climbs on from where this one stops, and the channel drifts by more than is left."""
    return final._replace(tolerance=_FRAME_TOLERANCE * final.tolerance)


def without_second_tries(plan: Plan) -> Plan:
    """With one tabu search from each finalist."""
    return plan._replace(null_retries=0, long_walks=0, restarts=0)


def for_several_searches(plan: Plan) -> Plan:
    """Each relaxation of an echo is a fresh try at the nulls, so none needs to try as hard by itself."""
    return plan._replace(
        null_retries=plan.null_retries // _SHARED_RETRIES,
        long_walks=plan.long_walks // _SHARED_RETRIES,
        mode_flips=plan.mode_flips // _SHARED_RETRIES,
    )


@functools.cache
def plan_for(effort: Effort, breadth: Breadth, users: int, required_links: bool) -> Plan:
    plan = PLANS[effort]
    plan = plan._replace(switching_rounds=0) if breadth is Breadth.PLAIN else _widened(plan, breadth, users)
    if breadth is Breadth.TINY and effort is Effort.DEFAULT:
        plan = _with_short_walks(plan, required_links)
    if effort is not Effort.QUICK and breadth is Breadth.PLAIN and required_links:
        plan = plan._replace(realigns=True)  # which stand in for the alternatives that may drop no link
    return _for_required_links(plan) if required_links else plan
