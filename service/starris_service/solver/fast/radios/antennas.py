"""What depends on each antenna's signal, and so breaks the duality: per-antenna limits, and the echo.

The search runs on a relaxation that has the duality, and its winner is finished on explicit beamformers.

Under an echo, the relaxation has all antennas send equal, uncorrelated power. That hides two ways to escape
a strong echo, so each gets its own search. Beams can steer away from the receivers, so one search leaves
out `si_rx_residual` until the beamformers are variables. Antennas can stay silent, so another sends from at
most half of them: those with the most downlink gain for their echo. If the downlinks outnumber those, one
more search has a further antenna.
"""

from typing import NamedTuple

import numpy as np

from starris.model.arrays import Complexes, Reals
from starris.model.fields import Protocol
from starris_service.solver.fast.engine.candidates import Batch
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.layers import scaled_rows
from starris_service.solver.kernels.evaluation.layout import DOWNLINK, ECHO, EXPLICIT
from starris_service.solver.kernels.evaluation.structures import Model, PathRows

_MOST_OVERLOAD = 4.0
"""Scaling all antennas alike keeps the beams' nulls, but is not worth more than this factor of power."""
_LOAD_RANGE = 1e-3, 0.98
"""Of an antenna's power over its limit at the start of the finish. At either end its gradient vanishes."""
_SILENT = 1e-12
"""The least under an echo, where the BS may have backed off by any amount, or silenced an antenna."""
_WEAK_ECHO = 3.0
"""Over the noise. Beams gain too little by escaping a weaker echo to be worth a search of their own."""
_HEADROOM = 2.0
"""Where antennas have no limits, each may send this many times the budget, or the busiest slot's power."""
_PATIENCE = 2, 20
"""More steps, and a finer tolerance: beams and surface must move together to keep the nulls."""


class Relaxation(NamedTuple):
    """A search that knows only one sum of the antennas' powers."""

    search: Search
    factors: Reals
    """Nt: what brings its beams back to the true antennas."""
    limits: Reals | None
    true: Model
    """For its paths and residuals."""
    to_beat: float = 0.0
    """The best value that other relaxations have led to."""


def echo_depends_on_beams(search: Search) -> bool:
    return search.model.layout.columns.item(ECHO) > 1 and search.problem.protocol is not Protocol.TS


def relaxations(search: Search, limits: Reals | None) -> list[Relaxation]:
    """The plain sum, and if the limits are uneven, one in which weak antennas cost more.

    The second suits a BS that runs into its limits. It also counts what the weak antennas do
    not send as self-interference, so the first suits one that backs off.
    """
    model = search.model
    plain = Relaxation(search, np.ones(model.tx_antennas), limits, model)
    if limits is None or (factors := np.sqrt(np.minimum(len(limits) * limits, 1))).min() > 1 - 1e-9:
        return [plain]
    return [_weighted(plain, factors, factors), plain]


def echo_relaxations(search: Search, limits: Reals | None) -> list[Relaxation]:
    """Further ones, for the two ways in which true beams escape a strong echo and even ones cannot.

    They steer away from the receivers, as if those left no residual. Or they leave some antennas
    silent, whose residual then takes up none of the combiners' dimensions.
    """
    model, users = search.model, search.model.users
    senders = sum(search.roles.usable[:users])
    if not (echo_depends_on_beams(search) and senders and any(search.roles.usable[users:])):
        return []
    echo, downlink = (_power_by_antenna(model, kind) for kind in (ECHO, DOWNLINK))
    if echo.max() < _WEAK_ECHO:
        return []
    plain, found = Relaxation(search, np.ones(model.tx_antennas), limits, model), []
    if model.rx_residual:
        found.append(plain._replace(search=search.changed(rx_residual=0.0)))
    worth = downlink * (1 if limits is None else np.minimum(limits, 1)) / (1 + echo)
    place, usual = np.argsort(np.argsort(-worth)), min(senders, len(echo) // 2)
    counts = sorted(range(1, len(echo)), key=lambda count: (abs(count - usual), abs(count - senders)))
    sets = search.plan.antenna_sets if model.tx_residual else 0
    for count in counts[: sets + (sets > 0 and senders > usual)]:
        sending = np.where(place < count, 1.0, 0.0)
        found.append(_weighted(plain, sending, sending * np.sqrt(len(echo) / count)))
    return found


def _power_by_antenna(model: Model, kind: int) -> Reals:
    """Nt: what arrives of each antenna's full power under random phases, in the mean over the receivers."""
    rows, paths = model.layout.rows(kind), model.paths
    direct = (np.abs(paths.direct[:, rows]) ** 2).sum(0) / (1 if len(paths.transform) else len(paths.direct))
    return (direct + paths.strength[rows]).reshape(-1, model.tx_antennas).mean(0)


def _weighted(plain: Relaxation, factors: Reals, echo_factors: Reals) -> Relaxation:
    model = plain.search.model
    by_row = np.ones(len(model.layout.plane))
    by_row[model.layout.rows(DOWNLINK)].reshape(-1, len(factors))[:] = factors
    by_row[model.layout.rows(ECHO)].reshape(-1, len(factors))[:] = echo_factors
    return plain._replace(search=plain.search.changed(paths=scaled_rows(model, by_row)), factors=factors)


def with_explicit_beams(search: Search, limits: Reals, paths: PathRows) -> Search:
    """A search whose points also hold the beamformers. See `explicit.py` among the kernels."""
    cells, final = (search.model.slots, search.model.subcarriers), search.plan.final
    explicit = search.laid_out(*cells, EXPLICIT, antenna_limit=limits, paths=paths)
    final = final._replace(steps=_PATIENCE[0] * final.steps, tolerance=final.tolerance / _PATIENCE[1])
    explicit.plan = search.plan._replace(final=final)
    return explicit


def are_true(relaxation: Relaxation, batch: Batch, beams: Complexes) -> bool:
    """Whether a candidate's S×F×U×Nt beams keep the limits, and give the rates that the relaxation says."""
    if not beams.any():
        return True
    if relaxation.factors.min() < 1 or (
        echo_depends_on_beams(relaxation.search) and batch.has_interference()
    ):
        return False
    return relaxation.limits is None or _load(beams, relaxation.limits).max() <= 1


def with_beams(
    relaxation: Relaxation, search: Search, batch: Batch, beams: Complexes
) -> tuple[Search, Batch]:
    """The true problem's search, and the candidate in it with these S×F×U×Nt beams, or nearly."""
    model, limits, true = search.model, relaxation.limits, relaxation.true
    if limits is None:
        busiest = (np.abs(beams) ** 2).sum((2, 3)).mean(1).max()
        limits = np.full(model.tx_antennas, _HEADROOM * np.clip(busiest, 1, model.peak[0]))
    load, (least, most) = _load(beams, limits), _LOAD_RANGE
    load /= np.clip(load.max(1, keepdims=True), 1, _MOST_OVERLOAD)
    least = _SILENT if model.layout.columns[ECHO] else least
    backoff = np.sqrt(-np.log(np.clip(load * most, least, most)))
    directions = beams + 1e-9
    directions /= np.sqrt((np.abs(directions) ** 2).sum((1, 2), keepdims=True))
    extra = np.concatenate((backoff, directions.view(float)), axis=None) / model.radio_scale

    explicit = with_explicit_beams(search.changed(rx_residual=true.rx_residual), limits, true.paths)
    point = np.zeros((1, explicit.model.layout.size))
    first = model.layout.beam_start
    point[0, : first + len(extra)] = np.concatenate((batch.points[0, :first], extra))
    point[0, explicit.model.layout.surface_start :] = batch.points[0, model.layout.surface_start :]
    start = Batch.fresh(batch.geometry, point, batch.on[:1].copy())
    start.traces, start.states = batch.traces[:1], batch.states
    return explicit, start


def _load(beams: Complexes, limits: Reals) -> Reals:
    """S×Nt: each antenna's power over its limit."""
    return (np.abs(beams) ** 2).sum(2).mean(1) / np.maximum(limits, 1e-100)
