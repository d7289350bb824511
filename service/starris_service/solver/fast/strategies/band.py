"""What a wide band adds to the search: a race on a few subcarriers, and a choice of who has which."""

import numpy as np

from starris.model.arrays import Complexes, Flags, Integers, Reals
from starris_service.solver.fast.engine.candidates import Batch, best_of
from starris_service.solver.fast.engine.plans import MEND_NULLS, Stage
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.geometries import held
from starris_service.solver.fast.model.layers import HOP_FIELDS, Layers, spread
from starris_service.solver.fast.strategies.dealing import redealt
from starris_service.solver.kernels.evaluation.structures import Hops
from starris_service.solver.kernels.search.race import SCORE
from starris_service.solver.sizes import affordable

_FIRST_STRIDE, _FINEST_STRIDE = 16, 64
"""The uplinks' part moves in steps of the band over these. Finer ones gain next to nothing."""
_ON_FULL_BAND = Stage(15, 2e-4)
_ON_NEW_DEAL = Stage(40, 2e-4)
_ON_POWERS = Stage(8, 1e-3)
_LIFT_REACH = 0.97
"""The share of the lead within which a finalist may turn out best on the full band."""
_UNUSED = 1e-3
"""In nats. A direction that has less on a subcarrier has given it up."""
_MOST_RACED = 3
"""A long channel is raced on up to this many times the plan's subcarriers."""
_REOPENED = 0.1
"""The power of a link on a subcarrier that it may take back, over the usual in its direction."""
_DIVISIONS = 2
"""How often the band is divided anew and the surface adapted to that."""


def thinned(search: Search) -> Search:
    """The search on as many subcarriers, spread over the band, as the plan races on."""
    model, paths = search.model, search.model.paths
    # On fewer subcarriers than the channel has taps, the surface would be fitted to those alone.
    planned = affordable(search.plan.subcarriers, paths.cascade[0].size // 2)
    count = max(planned, min(len(paths.direct), _MOST_RACED * search.plan.subcarriers))
    count = max(count, sum(search.roles.required))
    if model.subcarriers <= count:
        return search
    chosen = spread(model.subcarriers, count)
    thin = Layers.of(paths).at(chosen).paths(paths, model).replace(fixed_energy=paths.fixed_energy[chosen])
    for name in HOP_FIELDS.values():
        if len((hops := getattr(paths, name)).near):
            thin = thin.replace(
                **{name: Hops(near=hops.near[chosen], far=hops.far[chosen], adjoint=hops.adjoint[chosen])}
            )
    return search.laid_out(1, len(chosen), paths=thin)


def widened(thin: Search, search: Search, finalists: Batch) -> Batch:
    """The finalists of a race on `thin`, carried to the full band of `search` and ranked there."""
    band = search.model.subcarriers
    nearest, batches = np.arange(band) * thin.model.subcarriers // band, list[Batch]()
    for index in range(len(finalists)):
        finalist = finalists.take([index])
        is_reserve = not finalist.has_interference() and all(batch.has_interference() for batch in batches)
        if batches and (
            search.deadline.expired or (finalist.score < _LIFT_REACH * finalists.score and not is_reserve)
        ):
            continue
        power = thin.visit(finalist).live_power(_UNUSED)
        batch = search.resume(finalist.geometry, thin.surface_part(finalist)[0], power[nearest])
        batch.traces = finalist.traces
        batch = _divided(search, search.climb(batch, *MEND_NULLS, _ON_FULL_BAND))
        batches.append(redealt(search, batch, lambda dealt: search.climb(dealt, *MEND_NULLS, _ON_NEW_DEAL)))
    for batch in batches[1:]:
        batches[0] = batches[0].joined(batch)
    return batches[0].best(len(batches), SCORE)


def reopened(search: Search, warm: Batch) -> Batch:
    """A warm start in which links may take back subcarriers that they had given up, as the channel moves.

    A link that is off has no gradient, so each gets a little power wherever its direction is on.
    """
    power = reopened_powers(search, search.visit(warm).power)
    batch = search.resume(warm.geometry, search.surface_part(warm)[0], power)
    return _divided(search, search.climb(batch, *MEND_NULLS, _ON_FULL_BAND))


def reopened_powers(search: Search, power: Reals) -> Reals:
    """F×2U link powers, with that little added."""
    by_direction = power.reshape(len(power), 2, -1)
    typical = by_direction.mean(0).max(1, keepdims=True)
    is_open = by_direction.any(2, keepdims=True) | ~by_direction.any((1, 2), keepdims=True)
    floor = _REOPENED * typical * is_open
    return np.maximum(by_direction, floor).reshape(power.shape) * search.roles.usable


def _divided(search: Search, batch: Batch) -> Batch:
    """Uplinks that have subcarriers to themselves get those that suit them, and the right number."""
    users = search.model.users
    for _ in range(_DIVISIONS):
        if search.deadline.expired:
            break
        view = search.visit(batch)
        rate, prices = view.links.rate, view.links.rate_price.copy()
        theirs = (rate[:, :users].sum(1) < _UNUSED) & (rate[:, users:].sum(1) > _UNUSED)
        if theirs.all() or not theirs.any():
            break
        division = _BandDivision(search, batch, view.coefficients, view.live_power(_UNUSED), theirs)
        better = division.best(prices, int(theirs.sum()))
        better.geometry = batch.geometry
        if search.climb(better, _ON_FULL_BAND).value <= batch.value:
            break
        batch = better
    return batch


class _BandDivision:
    """Gives each subcarrier one of two sets of link powers, under a surface that is held."""

    def __init__(
        self, search: Search, batch: Batch, coefficients: Complexes, power: Reals, second: Flags
    ) -> None:
        self._search, self._traces, self._spent = search, batch.traces, power.mean(0)
        self._powers = np.array([power[~second].mean(0), power[second].mean(0)])
        self._geometry, self._variables = held(coefficients), search.surface_part(batch)[0]

    def best(self, prices: Reals, count: int) -> Batch:
        """By a search over how many get the second set, from `count`, taking those that gain most by it."""
        band = self._search.model.subcarriers
        first, second = (
            self._search.visit(self._batch(np.full(band, kind))).links.rate @ prices for kind in (0, 1)
        )
        place, tried = np.argsort(np.argsort(first - second)), dict[int, Batch]()
        stride = max(band // _FIRST_STRIDE, 1)
        while stride and not (tried and self._search.deadline.expired):
            nearby = [trial for trial in (count, count - stride, count + stride) if 0 < trial < band]
            for trial in set(nearby) - tried.keys():
                tried[trial] = self._search.climb(self._batch(1 * (place < trial)), _ON_POWERS)
            leader = max(nearby, key=lambda trial: tried[trial].value)
            count, stride = leader, stride // (2 if leader == count else 1)
            stride *= stride * _FINEST_STRIDE >= band
        return best_of(*tried.values())

    def _batch(self, kinds: Integers) -> Batch:
        power, users = self._powers[kinds], self._search.model.users
        if self._search.model.subband > 1:  # each transmitter spends what it did, on however many it has
            mean = power.mean(0)
            power[:, :users] *= self._spent[:users].sum() / max(mean[:users].sum(), 1e-100)
            power[:, users:] *= self._spent[users:] / np.maximum(mean[users:], 1e-100)
        batch = self._search.resume(self._geometry, self._variables, power)
        batch.traces = self._traces
        return batch
