"""Deals a band's subcarriers out among links that antennas cannot keep apart.

A climb cannot hand a subcarrier from one link to another, since sharing it on the way suits neither.
So, under a held surface, each subcarrier picks one of a few sets of links, and the surface then adapts.
"""

import itertools
from collections.abc import Callable

import numpy as np

from starris.model.arrays import Flags, Integers, Reals
from starris_service.solver.fast.engine.candidates import Batch
from starris_service.solver.fast.engine.plans import Breadth
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.geometries import held
from starris_service.solver.fast.model.goals import penalised
from starris_service.solver.kernels.evaluation.geometry import HELD
from starris_service.solver.kernels.evaluation.structures import RateGoal

COARSE_BAND = 8
"""On so few subcarriers, each that a link gains or loses makes an optimum of its own."""
_DEALS = 3
"""How often the subcarriers are dealt and the surface adapted to that, while it pays."""
_WORTH_ANOTHER_DEAL = 2e-3  # of the value
_MOST_PAIRS, _MOST_KEPT = 32, 8
"""Of the sets on offer: pairs of links, and the commonest sets that are in use."""
_MOST_RATES = 2**21
"""Of sets × subcarriers × links, which each step goes through."""
_MOST_STEPS = 40  # each moves any number of subcarriers, and ten are usual
_MOST_SWAPPED = 64
"""With more subcarriers, single ones are fine enough steps, and pairs of them too many to try."""
_UNUSED = 1e-2
"""In nats. A link that has less on a subcarrier has given it up."""


def redealt(search: Search, batch: Batch, adapt: Callable[[Batch], Batch]) -> Batch:
    """One candidate of one slot, or a better one that `adapt` makes from another deal."""
    model, usable = search.model, np.array(search.roles.usable)
    downlinks, uplinks = usable.reshape(2, -1).sum(1)
    compete = downlinks > model.tx_antennas or uplinks > model.rx_antennas or (downlinks and uplinks)
    is_contested = model.subcarriers <= COARSE_BAND and search.roles.breadth is not Breadth.PLAIN
    if model.subcarriers == 1 or not compete or not (is_contested or any(search.roles.required)):
        return batch
    for _ in range(_DEALS):
        if search.deadline.expired or (dealt := _dealt(search, batch)) is None:
            break
        before, better = batch.value, adapt(dealt)
        batch = better if better.value > before else batch
        if better.value <= before + _WORTH_ANOTHER_DEAL * abs(before):
            break
    return batch


def _dealt(search: Search, batch: Batch) -> Batch | None:
    """The candidate with its subcarriers dealt anew, unless they would stay as they are."""
    view, band, users = search.visit(batch), search.model.subcarriers, search.model.users
    rate, power, variables = view.links.rate.copy(), view.live_power(_UNUSED), search.surface_part(batch)[0]
    geometry = batch.geometry if batch.geometry.shape == HELD else held(view.coefficients)
    offers = _offers(search, power)
    if offers.size * band > _MOST_RATES:
        return None
    rates = np.empty((len(offers), band, 2 * users))
    for offer, offered in zip(offers, rates, strict=True):
        if search.deadline.expired:
            return None
        offered[:] = _rates_at(search, search.resume(geometry, variables, np.tile(offer, (band, 1))), power)
    nearest = np.abs(rates - rate).sum(2).argmin(0)
    chosen = offers[_choose(search, rates / band, nearest)]
    if np.array_equal(chosen > 0, power > 0):
        return None
    if search.model.subband > 1:
        chosen = chosen * _bursts(chosen)
    dealt = search.resume(batch.geometry, variables, chosen)
    dealt.traces, dealt.states = batch.traces, batch.states
    return dealt


def _offers(search: Search, power: Reals) -> Reals:
    """P×2U powers, in shares of each transmitter's: links alone, pairs, and the sets in use."""
    model, links = search.model, np.flatnonzero(search.roles.usable).tolist()
    antennas, users = (model.tx_antennas, model.rx_antennas), model.users
    pairs = [
        pair
        for pair in itertools.combinations(links, 2)
        if pair[0] // users != pair[1] // users or antennas[pair[0] // users] > 1
    ]
    if len(pairs) > _MOST_PAIRS:
        pairs = [pairs[index] for index in search.rng.permutation(len(pairs))[:_MOST_PAIRS]]
    alone = np.eye(2 * users)
    sets = np.concatenate((alone[links], alone[np.array(pairs, int).reshape(-1, 2)].sum(1)))
    sets[:, :users] /= np.maximum(sets[:, :users].sum(1, keepdims=True), 1)
    in_use, kind, counts = np.unique(power > 0, axis=0, return_inverse=True, return_counts=True)
    level = power / _bursts(power) if model.subband > 1 else power
    commonest = [index for index in np.argsort(-counts)[:_MOST_KEPT] if in_use[index].sum() > 1]
    return np.vstack([sets, *(level[kind.ravel() == index].mean(0) for index in commonest)])


def _sending(power: Reals) -> Flags:
    """F×2U: whether each link's transmitter sends."""
    sending, users = power > 0, power.shape[1] // 2
    sending[:, :users] = sending[:, :users].any(1, keepdims=True)
    return sending


def _bursts(power: Reals) -> Reals:
    """2U: how much a transmitter can exceed its mean power by, on the subcarriers that it uses."""
    return len(power) / np.maximum(_sending(power).sum(0), 1)


def _rates_at(search: Search, offer: Batch, power: Reals) -> Reals:
    """F×2U rates of an offer, if its transmitters were as concentrated as they are under `power`."""
    if search.model.subband == 1:
        return search.visit(offer).links.rate
    bursts = np.where(_sending(power).any(0), _bursts(power), 1)
    search.work.links.allowed[0] = bursts[search.model.users - 1 :]
    try:
        return search.visit(offer).links.rate
    finally:
        search.work.links.allowed[0] = 1


def _choose(search: Search, rates: Reals, choice: Integers) -> Integers:
    """Improves each subcarrier's choice among P×F×2U contributions to the links' rates."""
    goal, band = search.model.goal, np.arange(len(choice))
    for _ in range(_MOST_STEPS):
        now = rates[choice, band]
        total, changes = now.sum(0), rates - now
        value, values = penalised(goal, total), penalised(goal, total + changes)
        best, order = values.argmax(0), np.argsort(-values.max(0), kind="stable")
        # The subcarriers' own best moves are made together, as many of them as is best.
        together = penalised(goal, total + changes[best, band][order].cumsum(0))
        if together.max() > value + 1e-9 * abs(value):
            moved = order[: together.argmax() + 1]
            choice[moved] = best[moved]
        elif len(band) > _MOST_SWAPPED or not _swap(goal, total, changes, choice):
            break
        if search.deadline.expired:
            break
    return choice


def _swap(goal: RateGoal, total: Reals, changes: Reals, choice: Integers) -> bool:
    """Lets the two subcarriers that gain most by it exchange their choices, if any do."""
    taking = changes[choice]
    values = penalised(goal, total + taking + taking.swapaxes(0, 1))
    pair = list(np.unravel_index(values.argmax(), values.shape))
    choice[pair] = choice[pair[::-1]]
    return bool(values.max() > values[0, 0] + 1e-9 * abs(values[0, 0]))
