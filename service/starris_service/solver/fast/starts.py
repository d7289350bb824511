"""Chooses where the race starts.

Local optima differ mainly in which links are on, whom the surface favours, and whether it
nulls user-to-user interference. Each kind of start below is tried once per favoured user.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from starris.arrays import Flags, Reals
from starris.problem import Problem
from starris.solution import Configuration
from starris_service.solver.fast.kernels.structures import Model
from starris_service.solver.fast.plans import Plan

FULL, LOW = 0.3, 2.0
"""Power variables t, for exp(-t²) of a budget. At exactly 0 the gradient would vanish."""


class Kind(NamedTuple):
    downlinks: str
    """Whose are on: "all", "none", the favoured user's "own", or the "others"."""
    uplinks: str
    bs_backoff: float
    ul_backoff: float
    nulled: bool = False
    favours: bool = True


# In the order in which they add most to the ones before.
KINDS = (
    Kind("all", "all", FULL, LOW),
    Kind("all", "none", 0.0, 0.0),
    Kind("all", "own", FULL, FULL),
    Kind("none", "all", 0.0, FULL),
    Kind("all", "all", FULL, FULL, nulled=True),
    Kind("all", "all", LOW, FULL),
    Kind("all", "all", FULL, FULL),
    Kind("all", "own", FULL, LOW, favours=False),
    Kind("own", "own", LOW, FULL, nulled=True),
    Kind("others", "none", 0.0, 0.0, favours=False),
    Kind("others", "own", FULL, FULL, nulled=True, favours=False),
    Kind("all", "all", FULL, FULL, nulled=True, favours=False),
)


def usable_links(problem: Problem) -> tuple[bool, ...]:
    """The 2U links that may be on: those that count for something and have a budget."""
    budgets = [problem.bs_power_w] * problem.users + problem.ul_power_w.tolist()
    weights = problem.dl_weight.tolist() + problem.ul_weight.tolist()
    return tuple(weight > 0 and budget > 0 for weight, budget in zip(weights, budgets, strict=True))


def choose_starts(model: Model, usable: tuple[bool, ...], plan: Plan, seed: int) -> tuple[Flags, Reals]:
    """K×2U links that are on, and K×5 recipes for `build_starts`."""
    favoured = tuple(range(model.users))
    if model.users > plan.favoured_users:
        favoured = tuple(_most_promising(model)[: plan.favoured_users])
    on, recipes = _structured_starts(usable, favoured, plan.kinds)
    if plan.random_starts:
        random_on, random_recipes = random_starts(usable, plan.random_starts, np.random.default_rng(seed))
        return np.vstack((on, random_on)), np.vstack((recipes, random_recipes))
    return on.copy(), recipes


def random_starts(usable: tuple[bool, ...], count: int, rng: np.random.Generator) -> tuple[Flags, Reals]:
    on = (rng.random((count, len(usable))) < 0.75) & usable
    backoffs = rng.choice([FULL, FULL, 1.2, LOW, 3.0], (count, 2))
    nulled, favoured = rng.integers(2, size=count), rng.integers(-1, len(usable) // 2, count)
    return on, np.column_stack((backoffs, nulled, np.full(count, 5.0), favoured))


def warm_radio(problem: Problem, model: Model, warm: Configuration) -> tuple[Flags, Reals]:
    """The links that a configuration has on, and power variables near its powers."""
    dl_power = warm.time_share @ (np.abs(warm.beamformers) ** 2).sum(2) / (problem.bs_power_w or 1)
    ul_power = warm.time_share @ warm.ul_power_w / np.maximum(problem.ul_power_w, 1e-100)
    powers = [*dl_power.tolist(), *ul_power.tolist()]
    logits = [math.log(min(max(power, 1e-30), 1.0)) for power in powers[: model.users]]
    totals = [sum(powers[: model.users]), *powers[model.users :]]
    backoffs = [math.sqrt(-math.log(min(max(power, 1e-30), 0.998))) for power in totals]
    return np.array(powers) > 0, np.array(logits + backoffs) / model.radio_scale


@functools.lru_cache(maxsize=256)
def _structured_starts(
    usable: tuple[bool, ...], favoured: tuple[int, ...], kinds: int
) -> tuple[Flags, Reals]:
    users = len(usable) // 2
    starts: dict[tuple[float, ...], None] = {}
    for kind in KINDS[:kinds]:
        for user in favoured:
            own = np.arange(users) == user
            groups = {"all": own | ~own, "none": own & ~own, "own": own, "others": ~own}
            on = np.concatenate((groups[kind.downlinks], groups[kind.uplinks])) & usable
            recipe: tuple[float, ...] = (kind.bs_backoff, kind.ul_backoff, kind.nulled)
            if not (on[:users].any() and on[users:].any()):  # one direction: these would repeat
                recipe = (0.0, FULL * (on[users:].sum() > 1), False)
            if on.any() or not any(usable):
                starts[*on, *recipe, 0.01, user if kind.favours else -1] = None
    table = np.array(list(starts), np.float64)
    return table[:, : 2 * users] > 0, table[:, 2 * users :].copy()


def _most_promising(model: Model) -> list[int]:
    """The users by the weighted rate that each might get from the whole surface, best first."""
    users, promise, start = model.users, np.zeros(model.users), 0
    gain = np.abs(model.direct) ** 2 + model.strength * model.cascade.shape[2]
    for direction, antennas in enumerate((model.tx_antennas, model.rx_antennas)):
        snr = gain[start : start + users * antennas].reshape(users, antennas).sum(1)
        promise += model.weight[direction * users :][:users] * np.log1p(snr)
        start += users * antennas
    return np.argsort(-promise, kind="stable").tolist()
