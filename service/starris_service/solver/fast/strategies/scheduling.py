"""Schedules for ES and MS, by column generation: price the links, solve one slot at those prices, repeat.

It runs at the quick effort from three seeds: a slot for each link, a slot for each direction, and the best
single slot. The first matters at a low SNR, where every transmitter's energy is worth a slot. Higher
efforts try exchanging each of the winner's slots. The TS answer is taken if it is better and has few enough
slots.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from starris.model.arrays import Reals
from starris.model.options import Effort
from starris_service.solver.fast.engine.multipliers import polish, repriced
from starris_service.solver.fast.engine.plans import MEND_NULLS, Breadth, Stage, plan_for
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.engine.warm import Warm, warm_start
from starris_service.solver.fast.model.goals import sum_of
from starris_service.solver.fast.radios.antennas import Relaxation
from starris_service.solver.fast.radios.recovery import Answer, best_answer, conclude
from starris_service.solver.fast.strategies.columns import Schedule, SlotColumn, joined, split
from starris_service.solver.fast.strategies.shared_slot import SharedSlot
from starris_service.solver.fast.surface.tables import choose_elements
from starris_service.solver.kernels.evaluation.geometry import HELD
from starris_service.solver.sizes import SMALL_BAND

_ON_SHARES = Stage(40, 2e-4)
_ON_SURFACES = Stage(25, 2e-4)
_NEWCOMER = 0.5
"""A new slot's share of time, over the mean of the others'."""
_IDLE = 2e-3
"""A slot with less of the time, and of every link's rate, is dropped."""
_NOTHING = 1e-6
"""A link that need not be on, and earns less than this share of the whole, keeps no slot."""
_WORTH_A_SLOT = 1e-3
"""The share of the value that a round must gain."""
_REQUIRED_PRICE = 0.1
"""Added to the weight of a link that must be on, in the first slots."""
_TRACKING_ROUNDS = 1  # one new slot a frame keeps up with a drifting channel
_AS_GOOD = 1e-5  # of the value: a loss within the final tolerance is worth having fewer slots
_MOST_EXCHANGED, _MOST_MERGERS = 6, 10  # each is a climb or a search, so these bound a round among many slots
_REOPENED = 0.05
"""The share of its budget that a link gets in a slot which it may join."""
_ENERGY_COST = 0.5
"""About the share of a rate in a new slot that a busy transmitter loses in its others."""
_ANOTHER_OPTIMUM = 0.01  # of the value: a single slot that gains more on the quick one is a seed of its own
_SAME_OPTIMUM = 3e-3
"""Of the value. Where links do not compete, two seeds that end this close have left little to find."""
_CHEAP = 1e-3
"""A link whose price is below this share of the highest stays off in a new slot."""


def solve_schedule(search: Search, relaxation: Relaxation | None, warm: Warm | None) -> Answer:
    """The best of one slot and several, of which there are at most `max_slots`."""
    answers, shared = [], SharedSlot(search, relaxation)
    if warm is not None and len(warm.setting.time_share) > 1:
        columns = _resumed(search, warm)
        resumed = finish(search, columns, relaxation)
        # Relaxed surfaces stay in their optimum only while the channel does, so any effort renews them.
        if (search.plan.pricing_rounds or shared.elements.is_relaxed) and not search.deadline.expired:
            grown = _grown(search, columns, _TRACKING_ROUNDS)
            resumed = best_answer(resumed, finish(search, grown, relaxation))
        answers.append(resumed)
        if (not search.options.fresh_starts and answers[0].candidate.value > 0) or search.deadline.expired:
            return answers[0]
        warm = None
    if warm and not search.options.fresh_starts and (answer := shared.solve(warm)).candidate.value > 0:
        return answer
    return functools.reduce(best_answer, itertools.chain(answers, _searched(search, relaxation)))


def finish(search: Search, columns: list[SlotColumn], relaxation: Relaxation | None) -> Answer:
    schedule = _polished(search, columns)
    return conclude(schedule.search, schedule.batch, relaxation)


def _polished(search: Search, columns: list[SlotColumn]) -> Schedule:
    """Polishes the shares, the powers and any surfaces that can move, and drops idle slots."""
    schedule = joined(search, columns, movable=True)
    schedule = schedule._replace(batch=polish(schedule.search, schedule.batch))
    if not search.deadline.expired and len(busy := _busy(schedule)) < len(columns):
        fewer = joined(search, busy, movable=True)
        fewer = fewer._replace(batch=polish(fewer.search, fewer.batch))
        if fewer.value >= schedule.value - _AS_GOOD * abs(schedule.value):
            schedule = fewer
    return schedule


def has_room_for_turns(search: Search) -> bool:
    """Whether a slot for every link takes no more memory than the problem's own slots, or little anyway."""
    links, model = sum(search.roles.usable), search.model
    return (
        links <= search.problem.max_slots or links * model.subcarriers * len(model.layout.plane) <= SMALL_BAND
    )


def _searched(search: Search, relaxation: Relaxation | None) -> Iterator[Answer]:
    """Answers until time is up: first those of the quick effort, and then those that more effort adds."""
    scout, rounds = search.at_effort(Effort.QUICK), search.plan.pricing_rounds
    search.reseed()
    shared = SharedSlot(scout, relaxation)
    single = shared.best()
    seed = [] if search.deadline.expired else split(scout, single)
    yield shared.conclude(single)
    if search.deadline.expired or not any(search.roles.usable):
        return
    best, columns, is_confirmed = -np.inf, seed, False
    for start in _seeds(scout, seed):
        if best > -np.inf and search.deadline.expired:
            return
        value, grown, answer = _from_seed(search, scout, start, relaxation)
        is_confirmed = search.roles.breadth is Breadth.PLAIN and abs(value - best) < _SAME_OPTIMUM * value
        best, columns = (value, grown) if value > best else (best, columns)
        yield answer
        if is_confirmed:
            break
    if not rounds or search.deadline.expired:
        return
    shared, first = SharedSlot(search, relaxation), single.value
    single = shared.best()
    seed = split(search, single)
    yield shared.conclude(single)
    if single.value > first + _ANOTHER_OPTIMUM * abs(first) and not search.deadline.expired:
        value, grown, answer = _from_seed(search, scout, seed, relaxation)
        columns = grown if value > best else columns
        yield answer
    if not search.deadline.expired:
        columns = columns if is_confirmed and rounds == 1 else _exchanged(scout, columns, rounds)
        yield finish(search, _grown(search, columns, rounds), relaxation)


def _from_seed(
    search: Search, scout: Search, seed: list[SlotColumn], relaxation: Relaxation | None
) -> tuple[float, list[SlotColumn], Answer]:
    """The value and the slots that a seed leads to in the search, and their answer."""
    schedule = _polished(search, _grown(scout, seed, search.problem.max_slots - len(seed) + 1))
    return schedule.value, schedule.split(), conclude(schedule.search, schedule.batch, relaxation)


def _seeds(search: Search, single: list[SlotColumn]) -> Iterator[list[SlotColumn]]:
    """Every link in turn, as under TS; the two directions in turn; and the best single slot."""
    prices = search.model.goal.weight + _REQUIRED_PRICE * np.array(search.roles.required)
    downlinks, links = np.arange(len(prices)) < search.model.users, np.flatnonzero(prices)
    turns = (
        [list(np.eye(len(prices), dtype=bool)[links])]
        if has_room_for_turns(search) and len(links) > 1
        else []
    )
    if prices[downlinks].any() and prices[~downlinks].any() and len(links) > 2:
        turns.append([downlinks, ~downlinks])
    for sets in turns:
        columns = [_priced(search, prices * on) for on in sets if not search.deadline.expired]
        if len(columns) == len(sets):
            yield _fitted(search, _improved(search, columns)).split()
    yield single


def _grown(search: Search, columns: list[SlotColumn], rounds: int) -> list[SlotColumn]:
    """Adds slots, under a smooth goal whose multipliers move along."""
    search = search.changed()
    best, failures = _improved(search, columns), 0
    for _ in range(rounds):
        if search.deadline.expired or failures > search.roles.has_multipliers:
            break
        if search.roles.has_multipliers:
            goal = repriced(search.model.goal, best.search.visit(best.batch).links)
            search.model = search.model.replace(goal=goal)
            best = _improved(search, best.split())
        trial = _fitted(search, _with_newcomer(search, best))
        failures += trial.value <= best.value + _WORTH_A_SLOT * abs(best.value)
        best = max(best, trial, key=_value)
    return best.split()


def _exchanged(search: Search, columns: list[SlotColumn], rounds: int) -> list[SlotColumn]:
    """Gives up each slot in turn for the one that the others lack most."""
    best = _improved(search, columns)
    for _ in range(rounds):
        before = best.value
        best = max(best, _fitted(search, _improved(search, _reopened(search, best.split()))), key=_value)
        for index in range(min(len(best.columns), _MOST_EXCHANGED)):
            if search.deadline.expired or not index < len(best.columns) > 1:
                break
            others = sorted(best.split(), key=lambda column: -column.share)
            del others[index]
            best = max(best, _with_newcomer(search, _shared_out(search, others)), key=_value)
        if search.deadline.expired or best.value <= before + _WORTH_A_SLOT * abs(before):
            break
    return best.split()


def _reopened(search: Search, columns: list[SlotColumn]) -> list[SlotColumn]:
    """A link that is off has no gradient, so each gets a little power in every slot."""
    floor = _REOPENED * np.array(search.roles.usable)
    return [column._replace(power=np.maximum(column.power, floor)) for column in columns]


def _with_newcomer(search: Search, schedule: Schedule) -> Schedule:
    """With one more slot, at the prices of the links' rates.

    A transmitter that already sends takes the energy for it from its other slots, and an idle one need not.
    """
    columns, links = schedule.split(), schedule.search.work.links
    prices, busy = links.rate_price.copy(), links.share @ [column.power.any(0) for column in columns]
    if not any(search.roles.required):
        prices *= 1 - _ENERGY_COST * (busy > 0)
    return _improved(search, [*columns, _priced(search, prices)._replace(share=_NEWCOMER / len(columns))])


def _fitted(search: Search, schedule: Schedule) -> Schedule:
    """Without idle slots, and cut down to `max_slots` by dropping or merging the shortest."""
    most = search.problem.max_slots
    if len(columns := _busy(schedule)) < len(schedule.columns):
        schedule = _improved(search, columns)
    while len(schedule.columns) > most:
        columns = sorted(schedule.split(), key=lambda column: column.share)
        if search.deadline.expired:
            return _shared_out(search, columns[-most:])
        prices = schedule.search.work.links.rate_price.copy()
        best = max((_shared_out(search, rest) for rest in _one_fewer(columns)), key=_value)
        merged = _priced(search, prices * best.columns[0].power.any(0))._replace(share=best.columns[0].share)
        trials = [best.split(), [merged, *best.columns[1:]], columns[1:]]
        schedule = max((_improved(search, trial) for trial in trials), key=_value)
    return schedule


def _one_fewer(columns: list[SlotColumn]) -> Iterator[list[SlotColumn]]:
    """For slots from the shortest up: the ways to merge two of them. The merged one comes first."""
    pairs = itertools.combinations(range(len(columns)), 2)
    for short, long in itertools.islice(pairs, _MOST_MERGERS):
        gone, host = columns[short], columns[long]
        share = gone.share + host.share
        power = (gone.share * gone.power + host.share * host.power) / share
        rest = [column for index, column in enumerate(columns) if index not in (short, long)]
        yield [host._replace(power=power, share=share), *rest]


def _value(schedule: Schedule) -> float:
    return schedule.value


def _priced(search: Search, prices: Reals) -> SlotColumn:
    """The one slot that earns most at 2U prices."""
    pricing = search.aimed_at(sum_of(prices * (prices > _CHEAP * prices.max())))
    if search.roles.breadth is Breadth.PLAIN:  # uneven prices would widen it, and another round is cheaper
        pricing.plan = plan_for(search.options.effort, Breadth.PLAIN, search.model.users, False)
    return split(pricing, SharedSlot(pricing).best())[0]


def _shared_out(search: Search, columns: list[SlotColumn]) -> Schedule:
    """With the shares and powers that suit these surfaces."""
    schedule = joined(search, columns)
    schedule.search.climb(schedule.batch, _ON_SHARES)
    return schedule


def _improved(search: Search, columns: list[SlotColumn]) -> Schedule:
    schedule = _shared_out(search, columns)
    movable = joined(search, schedule.split(), movable=True)
    if movable.batch.geometry.shape == HELD:
        return schedule
    movable.search.climb(movable.batch, _ON_SURFACES)
    return movable


def _busy(schedule: Schedule) -> list[SlotColumn]:
    columns, links = schedule.split(), schedule.search.work.links
    rate = links.rate.reshape(len(columns), -1, len(links.rate_price)).mean(1)
    earned = links.share[:, None] * rate * links.rate_price
    floor = np.where(schedule.search.roles.required, 0, _NOTHING * earned.sum())
    matters = (earned > _IDLE * np.maximum(earned.sum(0), floor)).any(1)
    matters[links.share.argmax()] = True
    return [column for column, kept in zip(columns, matters, strict=True) if kept]


def _resumed(search: Search, warm: Warm) -> list[SlotColumn]:
    """The longest slots of an earlier schedule, each put right for the hardware and the channel."""
    shares, columns = warm.setting.time_share, []
    kept = np.argsort(-shares, kind="stable")[: search.problem.max_slots].tolist()
    prices = _prices_of(search, warm, kept)
    sends = np.array([warm.sent_by(link) > 0 for link in range(len(prices))])
    for slot in kept:
        on = sends[:, slot] & search.roles.usable
        own = search.aimed_at(sum_of(prices * on))
        start = warm_start(own, warm.slot(slot))
        elements = choose_elements(own)
        resumed = elements.resume(start)
        (column,) = split(own, elements.adapt(resumed) if elements.is_relaxed else resumed)
        columns.append(column._replace(share=shares[slot] + 1e-9))
    missing = np.array(search.roles.required) & ~np.any([column.power.any(0) for column in columns], axis=0)
    columns[0].power[:, missing] = _NEWCOMER
    return columns


def _prices_of(search: Search, warm: Warm, slots: list[int]) -> Reals:
    """What each link's rate is worth in an earlier schedule, once its shares suit the channel."""
    plain, columns = search.aimed_at(sum_of(1.0 * np.array(search.roles.usable))), []
    for slot in slots:
        (column,) = split(plain, warm_start(plain, warm.slot(slot)))
        columns.append(column._replace(share=warm.setting.time_share[slot] + 1e-9, states=None))
    schedule = joined(search, columns, movable=True)
    schedule.search.climb(schedule.batch, *MEND_NULLS, _ON_SHARES)
    return schedule.search.visit(schedule.batch).links.rate_price + 1e-9
