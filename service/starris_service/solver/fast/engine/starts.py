"""Chooses where the race starts.

Local optima differ mainly in which links are on, whom the surface favours, and whether it
nulls user-to-user interference. Each kind of start below is tried once per favoured user.
"""

import functools
from typing import NamedTuple

import numpy as np

from starris.model.arrays import Flags, Integers, Reals
from starris_service.solver.fast.engine.candidates import Batch
from starris_service.solver.fast.engine.plans import Breadth
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.geometries import ENERGY_SPLITTING
from starris_service.solver.fast.model.layers import spread
from starris_service.solver.kernels.evaluation.layout import DOWNLINK, UPLINK
from starris_service.solver.kernels.evaluation.structures import Model

FULL, MEDIUM, LOW, FAINT = 0.3, 1.2, 2.0, 3.0
"""Power variables t, for exp(-t²) of a budget. At exactly 0 the gradient would vanish."""
DITHER, SCATTERED = 0.01, 5.0
"""How far a start strays from the direct paths: only enough to have a direction, or wholly."""


class StartKind(NamedTuple):
    downlinks: str
    """Whose are on: "all", "none", the favoured user's "own", or the "others".
    A link with a minimum rate is on regardless."""
    uplinks: str
    bs_backoff: float
    ul_backoff: float
    nulled: bool = False
    favours: bool = True


# Roughly in the order in which they add most to those before. More users need more of them.
KINDS = (
    StartKind("all", "none", FULL, FAINT, nulled=True),
    StartKind("all", "all", FULL, LOW),
    StartKind("all", "own", FULL, FULL),
    StartKind("none", "all", FAINT, FULL),
    StartKind("all", "all", FULL, FULL, nulled=True),
    StartKind("all", "all", LOW, FULL),
    StartKind("own", "none", FULL, FAINT),
    StartKind("none", "own", FAINT, FULL),
    StartKind("own", "all", FULL, FULL, nulled=True, favours=False),
    StartKind("others", "own", FULL, FULL, nulled=True, favours=False),
    StartKind("all", "own", FULL, FULL, nulled=True, favours=False),
    StartKind("all", "own", FULL, LOW, favours=False),
    StartKind("others", "none", FULL, FAINT, favours=False),
    StartKind("all", "all", FULL, FULL),
    StartKind("own", "own", LOW, FULL, nulled=True),
    StartKind("all", "all", FULL, FULL, nulled=True, favours=False),
)


_FULLY_LOADED = 0.5
"""The chance that a direction of a random start has as many links on as antennas, as it does at high SNR."""
_RANDOM_BACKOFFS = FULL, FULL, MEDIUM, LOW, FAINT
_UNEVEN = 3.0
"""The spread of the logarithms of uneven powers, which is 13 dB."""
_PAIRINGS = 2
"""A downlink shares its subcarriers with its own user's uplink, or with the next user's."""
_UPLINK_SHARES = 1 / 8, 1 / 4, 1 / 2
"""Of a band, for the starts in which the uplinks have subcarriers to themselves."""
_PER_BUILT_CONTROL_S, _BRIEF_S = 3e-7, 0.2
"""Building starts cannot be interrupted, so a huge surface gets only as many as there is time for.
A brief spell is always allowed, which is enough for several on the largest surface."""


def usual_batch(search: Search) -> Batch:
    """The starts of the plan, on the sphere. The random ones come last."""
    model, plan, roles = search.model, search.plan, search.roles
    on, recipes = _structured_starts(
        roles.usable, roles.required, _favoured(search), plan.kinds, search.wiring.controls > 0
    )
    starts = [(on[:, None].repeat(model.subcarriers, 1), recipes)]
    if model.subcarriers > 1 and any(roles.usable[: model.users]) and any(roles.usable[model.users :]):
        starts.append(_divided_starts(search))
    if model.subcarriers >= sum(roles.usable) > 1 and (
        any(roles.required) or roles.breadth is not Breadth.PLAIN
    ):
        starts.append(_dealt_starts(search))
    first_random = sum(len(on) for on, _ in starts)
    if plan.random_starts:
        starts.append(_random_starts(search, plan.random_starts))
    on, recipes = starts[0] if len(starts) == 1 else map(np.concatenate, zip(*starts, strict=True))
    seconds = max(search.deadline.remaining, _BRIEF_S)
    if (building_s := _PER_BUILT_CONTROL_S * search.wiring.controls) * len(on) > seconds:
        count = int(seconds / building_s)
        on, recipes = on[:count], recipes[:count]
    batch = search.start(ENERGY_SPLITTING, on, recipes)
    _make_uneven(search, batch.points[first_random::2])
    return batch


def random_batch(search: Search, count: int) -> Batch:
    """So many random starts, on the sphere."""
    batch = search.start(ENERGY_SPLITTING, *_random_starts(search, count))
    _make_uneven(search, batch.points[::2])
    return batch


def lone_batch(search: Search, links: Integers) -> Batch:
    """A start for each of these links alone, on the sphere."""
    on = np.eye(2 * search.model.users, dtype=bool)[links, None].repeat(search.model.subcarriers, 1)
    return search.start(ENERGY_SPLITTING, on, np.tile([0.0, 0.0, False, DITHER, -1], (len(links), 1)))


def _make_uneven(search: Search, points: Reals) -> None:
    """Gives links that must stay on powers that are far apart, and differ between subcarriers.

    Where they outnumber the antennas, even powers lead to an optimum in which all drown each other. Often
    it is better for most to crowd together at low power, and leave an antenna to each of the rest.
    """
    if not len(points) or not any(search.roles.required):
        return
    model, users, rng = search.model, search.model.users, search.rng
    cells = points[:, : model.layout.slot_start].reshape(len(points), model.subcarriers, -1)
    shape = len(points), model.subcarriers, users
    cells[..., :users] = rng.normal(0, _UNEVEN, shape) / model.cell_scale
    if model.subband == 1:
        cells[..., users + 1 :] = rng.uniform(FULL, FAINT, shape) / model.cell_scale
    else:
        levels = rng.normal(0, _UNEVEN, shape)
        levels -= np.log(np.exp(levels).mean(1, keepdims=True))
        cells[..., users + 1 :] += levels / model.cell_scale


def realigned_starts(search: Search, last: Batch) -> tuple[Flags, Reals]:
    """For one cell: a candidate's links with the surface aimed at each user, and all links with nulls.

    A user that the candidate does not serve in every direction is also tried alone.
    """
    roles, users, nulled = search.roles, search.model.users, last.has_interference()
    on, recipes = [np.array([roles.usable])], [[FULL, FULL, True, DITHER, -1]]
    for user in _favoured(search):
        own = (np.arange(2 * users)[None] % users == user) & roles.usable
        sets = [last.on[0], own | roles.required] if (own & ~last.on[0]).any() else [last.on[0]]
        on += sets
        recipes += [[FULL, FULL, nulled, DITHER, user]] * len(sets)
    return np.array(on), np.array(recipes)


def _random_starts(search: Search, count: int) -> tuple[Flags, Reals]:
    rng, users = search.rng, search.model.users
    usable = np.reshape(search.roles.usable, (2, users))
    most = np.minimum(usable.sum(1), (search.model.tx_antennas, search.model.rx_antennas))
    wanted = np.where(rng.random((count, 2)) < _FULLY_LOADED, most, rng.integers(most + 1, size=(count, 2)))
    wanted[~wanted.any(1)] = most
    place = (rng.random((count, 2, users)) - usable).argsort().argsort()
    on = (place < wanted[..., None]).reshape(count, -1) | search.roles.required
    backoffs = rng.choice(_RANDOM_BACKOFFS, (count, 2))
    nulled, favoured = rng.integers(2, size=count), rng.integers(-1, users, count)
    recipes = np.column_stack((backoffs, nulled, np.full(count, SCATTERED), favoured))
    cells = on[:, None].repeat(search.model.subcarriers, 1)
    if search.model.subcarriers > 1 and any(search.roles.required):
        cells[1::2] = _dealt_at_random(search, np.maximum(wanted[1::2], 1))
    return cells, recipes


def _dealt_at_random(search: Search, wanted: Integers) -> Flags:
    """K×F×2U links: K×2 downlinks and uplinks on each subcarrier, taking those with fewest so far."""
    usable, band = np.reshape(search.roles.usable, (2, -1)), search.model.subcarriers
    had, cells = np.where(usable, 0.0, np.inf) * np.ones((len(wanted), 1, 1)), []
    for _ in range(band):
        place = (had + search.rng.random(had.shape)).argsort().argsort()
        cells.append((place < wanted[..., None]) & usable)
        had += cells[-1]
    on = np.stack(cells, 1).reshape(len(wanted), band, usable.size)
    return on | (np.array(search.roles.required) & ~on.any(1, keepdims=True))


def _dealt_starts(search: Search) -> tuple[Flags, Reals]:
    """For when antennas cannot keep links apart: a subcarrier has one link, or one of each direction."""
    usable, band = np.array(search.roles.usable), search.model.subcarriers
    numbers, users = np.arange(len(usable)), search.model.users

    def dealt(links: Flags, shift: int = 0) -> Flags:
        return np.resize(np.roll(numbers[links], shift), band)[:, None] == numbers

    on, recipes = [dealt(usable)], [[FULL, FULL, False, DITHER, -1]]
    for shift in range(_PAIRINGS if usable[:users].any() and usable[users:].any() else 0):
        on.append(dealt(usable & (numbers < users)) | dealt(usable & (numbers >= users), shift))
        recipes.append([FULL, FULL, True, DITHER, -1])
    return np.array(on), np.array(recipes)


def _divided_starts(search: Search) -> tuple[Flags, Reals]:
    """Starts that need no null, since the two directions divide the band."""
    band, users = search.model.subcarriers, search.model.users
    counts = sorted({max(round(share * band), 1) for share in _UPLINK_SHARES})
    on = np.empty((len(counts), band, 2 * users), bool)
    for start, count in zip(on, counts, strict=True):
        start[:, :users], start[:, users:] = True, False
        start[spread(band, count)] ^= True
    return on & search.roles.usable, np.tile([FULL, FULL, False, DITHER, -1], (len(counts), 1))


@functools.lru_cache(maxsize=256)
def _structured_starts(
    usable: tuple[bool, ...],
    required: tuple[bool, ...],
    favoured: tuple[int, ...],
    kinds: int,
    can_move: bool,
) -> tuple[Flags, Reals]:
    users = len(usable) // 2
    starts: dict[tuple[float, ...], None] = {}
    for kind in KINDS[:kinds]:
        for user in favoured:
            own = np.arange(users) == user
            groups = {"all": own | ~own, "none": own & ~own, "own": own, "others": ~own}
            on = np.concatenate((groups[kind.downlinks], groups[kind.uplinks])) & usable | required
            recipe: tuple[float, ...] = (kind.bs_backoff, kind.ul_backoff, kind.nulled and can_move)
            if not (on[:users].any() and on[users:].any()):  # one direction: these would repeat
                recipe = (0.0, FULL * (on[users:].sum() > 1), False)
            if on.any() or not any(usable):
                starts[*on, *recipe, DITHER, user if kind.favours and can_move else -1] = None
    table = np.array(list(starts), np.float64)
    return table[:, : 2 * users] > 0, table[:, 2 * users :].copy()


def _favoured(search: Search) -> tuple[int, ...]:
    users, most = search.model.users, search.plan.favoured_users
    return tuple(range(users) if users <= most else _most_promising(search.model)[:most])


def _most_promising(model: Model) -> list[int]:
    """The users by the weighted rate that each might get from the whole surface, best first."""
    users, paths, promise = model.users, model.paths, np.zeros(model.users)
    gain = (np.abs(paths.direct) ** 2).mean(0) + paths.strength * paths.cascade.shape[3]
    for direction in (DOWNLINK, UPLINK):
        snr = gain[model.layout.rows(direction)].reshape(users, model.layout.columns[direction]).sum(1)
        promise += model.goal.weight[direction * users :][:users] * np.log1p(snr)
    return np.argsort(-promise, kind="stable").tolist()
