"""The last step: from a point to explicit beamformers and combiners."""

import math

from starris.model.arrays import Complexes, Flags, Reals
from starris_service.solver.kernels.compiler.arithmetic import abs2, copy, scaled
from starris_service.solver.kernels.compiler.jit import entry, expanded, kernel, linked
from starris_service.solver.kernels.compiler.struct import Complexes3, Complexes4, Flags2, Reals1, Reals3
from starris_service.solver.kernels.evaluation.echo import whitened
from starris_service.solver.kernels.evaluation.geometry import HELD
from starris_service.solver.kernels.evaluation.layout import DOWNLINK, EXPLICIT, UPLINK, rows_of
from starris_service.solver.kernels.evaluation.objective import link_value
from starris_service.solver.kernels.evaluation.rows import select_links
from starris_service.solver.kernels.evaluation.structures import Geometry, LinkState, Model, Selection, Work
from starris_service.solver.kernels.search.climb import visit

_visit = linked(visit)

_NEARLY_FULL = 0.2
"""A transmitter whose variable t is below this may do better at full power."""
_FAINT, _ALIVE = 1e-5, 1e-2
"""In nats: a rate that has died away, and a mean rate whose link can spare such subcarriers."""
_MOST_PRUNED, _MOST_PRODUCTS = 2**12, 2**27
"""Of slots × cells, and of the products that all trials take. Each trial evaluates every cell, and none
looks at the deadline, so more would outlast the search."""


@entry
def recover(
    model: Model,
    geometry: Geometry,
    on: Flags2,
    x: Reals1,
    work: Work,
    slots: tuple[Reals1, Complexes3, Complexes4, Complexes4, Reals3],
) -> None:
    """Fills the zeroed arrays of a point's `Slots`. A dispersive surface's are of its first subcarrier."""
    time_share, coefficients, beamformers, combiners, ul_power = slots
    _visit(model, geometry, on, x, work)
    _prune(model, on, x, work)
    selection, links, size = work.selection, work.links, coefficients.shape[2]
    q = geometry.held[0] if geometry.shape == HELD else work.surface.q[0]
    copy(links.share, time_share)
    for slot in range(model.slots):
        for plane in range(2):
            real, imag = q[2 * plane, slot * size :], q[2 * plane + 1, slot * size :]
            for m in range(size):
                coefficients[slot, plane, m] = complex(real[m], imag[m])
    for cell in range(len(on)):
        y, at = work.channels.y[cell], divmod(cell, model.subcarriers)
        uplinks = whitened(model, selection, cell, UPLINK, y, links)
        _mmse_filters(model, selection, cell, UPLINK, uplinks, links, combiners[at])
        if model.layout.beamforming == EXPLICIT:
            for user in selection.users[cell, DOWNLINK, : selection.count[cell, DOWNLINK]]:
                for n in range(model.tx_antennas):
                    beamformers[at][user, n] = links.beams[cell, user, n]
        else:
            _mmse_filters(model, selection, cell, DOWNLINK, y, links, beamformers[at])
            _downlink_powers(model, selection, cell, y, links, beamformers[at])
        copy(links.power[cell, model.users + 1 :], ul_power[at])


@expanded
def _prune(model: Model, on: Flags, x: Reals, work: Work) -> None:
    """Switches off links that have died away, and takes powers that are nearly full to full.

    The search only approaches both. Each change is kept if it loses nothing. Minimum rates, and a
    balance of rates, are kept with too little to spare for any change but dropping what is faint.
    """
    users, band, links, width = model.users, model.subcarriers, work.links, model.layout.cell_size
    guarded, changes = model.goal.exponent < 0, 3 * users + 1
    for link in range(2 * users):
        guarded |= model.goal.min_rate[link] > 0
        for cell in range(len(on) if links.mean_rate[link] > _ALIVE else 0):
            on[cell, link] &= links.rate[cell, link] > _FAINT
    saved, best = work.undo, -math.inf
    antennas, receivers = model.tx_antennas + model.rx_antennas, model.rx_antennas
    products = len(links.echo.sent) * receivers * receivers * antennas
    for cell in range(len(on)):
        count = work.selection.count[cell, DOWNLINK] + work.selection.count[cell, UPLINK]
        products += count * count * (count + antennas) // 2
    is_cheap = (model.slots - 1) * len(
        on
    ) <= _MOST_PRUNED and model.slots * changes * products <= _MOST_PRODUCTS
    tried, is_stale = model.slots if is_cheap else 0, False
    for index in range(-1, tried * changes + 1):
        slot, change = index // changes, index % changes
        column, changed = change - users, not 0 <= slot < tried
        cells = range(0) if changed else range(slot * band, (slot + 1) * band)
        if is_stale and not changed and (guarded or change >= 2 * users):  # these changes go by `links`
            select_links(model, on, work.selection, links)
            link_value(model, work.selection, work.channels.y, x, links)
            is_stale = False
        for cell in cells:
            if change < 2 * users:
                saved[cell] = on[cell, change]
                if on[cell, change] and _may_go(model, links, change, guarded):
                    on[cell, change], changed = False, True
            else:
                saved[cell] = x[cell * width + column]
                t = links.level[cell - cell % model.subband, column - users]
                if work.selection.sending[cell, column - users] and abs(t) < _NEARLY_FULL and not guarded:
                    x[cell * width + column] -= t / model.cell_scale
                    changed = True
        if changed:
            select_links(model, on, work.selection, links)
            value = link_value(model, work.selection, work.channels.y, x, links)
            is_stale = not value >= best - 1e-12 * abs(best)
            if not is_stale:
                best = value
                continue
            for cell in cells:
                if change < 2 * users:
                    on[cell, change] = saved[cell] > 0
                else:
                    x[cell * width + column] = saved[cell]


@kernel
def _may_go(model: Model, links: LinkState, link: int, guarded: bool) -> bool:
    """Whether to try a link off. A fair objective needs every link, though a slight weight hides that."""
    if guarded:
        return links.mean_rate[link] <= _FAINT and model.goal.min_rate[link] == 0 and model.goal.exponent == 1
    return model.goal.exponent == 1


@kernel
def _mmse_filters(
    model: Model,
    selection: Selection,
    cell: int,
    direction: int,
    y: Complexes,
    links: LinkState,
    filters: Complexes,
) -> None:
    """The rows of E A, scaled to unit length."""
    count, active = selection.count[cell, direction], selection.users[cell, direction]
    for i in range(count):
        out, norm = filters[active[i]], 0.0
        for j in range(count):
            other = y[rows_of(model.layout, direction, active[j])]
            factor = scaled(links.error[cell, direction, i, j], links.amplitude[cell, direction, j])
            for n in range(len(out)):
                out[n] += factor * other[n]
        for n in range(len(out)):
            norm += abs2(out[n])
        for n in range(len(out)):
            out[n] = scaled(out[n], 1 / math.sqrt(norm)) if 0 < norm < math.inf else 0j


@kernel
def _downlink_powers(
    model: Model, selection: Selection, cell: int, y: Complexes, links: LinkState, beams: Complexes
) -> None:
    """Turns the dual filters into beamformers that give each user its dual SINR.

    With `G[k, j]` the gain of beam j at user k over that user's noise, the powers p solve
    `λ[k] (1 + Σ G[k, j] p[j]) = p[k] (1 + Σ G[j, k] λ[j])`, summing over j ≠ k. The matrix is
    dominated by its diagonal, column by column, so it needs no pivoting.
    """
    count, active = selection.count[cell, DOWNLINK], selection.users[cell, DOWNLINK]
    matrix, powers = links.coupling, links.dl_power
    budget = spent = 0.0
    for j in range(count):
        beam, diagonal = beams[active[j]], 1.0
        for n in range(len(beam)):
            beam[n] = beam[n].conjugate()
        for k in range(count):
            if k != j:
                heard, gain = y[rows_of(model.layout, DOWNLINK, active[k])], 0j
                for n in range(len(beam)):
                    gain += heard[n] * beam[n]
                matrix[k, j] = -abs2(gain) * links.power[cell, active[k]] / links.noise[cell, active[k]]
                diagonal -= matrix[k, j]
        matrix[j, j] = diagonal
        powers[j] = links.power[cell, active[j]]
        budget += powers[j]
    for p in range(count):
        matrix[p, p] = max(matrix[p, p], 1.0)
        for i in range(p + 1, count):
            factor = matrix[i, p] / matrix[p, p]
            powers[i] -= factor * powers[p]
            for j in range(p + 1, count):
                matrix[i, j] -= matrix[p, j] * factor
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            powers[i] -= matrix[i, j] * powers[j]
        powers[i] /= matrix[i, i]
        spent += powers[i]
    for i in range(count):
        beam = beams[active[i]]
        for n in range(len(beam)):
            beam[n] = scaled(beam[n], math.sqrt(powers[i] * budget / spent))
