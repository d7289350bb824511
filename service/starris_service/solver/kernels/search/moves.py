"""Changes of one element's state: what each does to the channels, and what it may be worth.

Every move is scored at once: to first order in the wanted channels, and in full in the
user-to-user channels and the echo, whose nulls no gradient describes.
"""

import math

from starris_service.solver.kernels.compiler.arithmetic import abs2, clear, scaled
from starris_service.solver.kernels.compiler.blas import multiply
from starris_service.solver.kernels.compiler.jit import expanded, kernel, linked, streamed
from starris_service.solver.kernels.compiler.struct import (
    Complexes2,
    Complexes3,
    Integers1,
    Integers2,
    Reals1,
    Reals2,
    Reals3,
    Struct,
)
from starris_service.solver.kernels.evaluation.channels import backpropagate
from starris_service.solver.kernels.evaluation.echo import hears_echo, sent_covariance
from starris_service.solver.kernels.evaluation.layout import CROSS, ECHO, UPLINK, row_of
from starris_service.solver.kernels.evaluation.structures import Model, Work


class StateSet(Struct):
    """Element m in state s has the coefficients `amplitude[:, m] · states[f, :, s]`."""

    states: Complexes3
    """1×2×K, or F×2×K for a dispersive surface, whose model has a layer for each subcarrier."""
    neighbours: Integers2
    """K×J: the states that one move can reach."""
    amplitude: Reals2
    """2×M."""


class TabuState(Struct):
    """The search's state and scratch space."""

    best: Integers1
    """M: the states to start from, and in the end the best found."""
    state: Integers1
    q: Reals3
    """1×4×M or F×4×M."""
    barred_until: Integers1
    """M: the step from which each element may move again."""
    change: Reals3
    """J×4×M: what each move adds to q."""
    score: Reals2
    """J×M."""
    step_cost: Reals3
    """2×3×M: what a step d in each plane costs one receiver to first order, by Re d, Im d and |d|²."""
    trial: Complexes2
    """Like `Channels.y`."""
    price: Reals1
    """F: what a rise in one user's noise costs on each subcarrier."""
    shortlist: Integers1
    """The moves, as j·M + m, that are evaluated exactly in each step."""


@linked
def set_state(alphabet: StateSet, m: int, state: int, tabu: TabuState) -> None:
    tabu.state[m] = state
    for f in range(len(tabu.q)):
        for plane in range(2):
            here = scaled(alphabet.states[f, plane, state], alphabet.amplitude[plane, m])
            tabu.q[f, 2 * plane, m], tabu.q[f, 2 * plane + 1, m] = here.real, here.imag
    _set_changes(alphabet, 0, m, tabu)


@kernel
def _set_changes(alphabet: StateSet, f: int, m: int, tabu: TabuState) -> None:
    for j in range(len(tabu.change)):
        for plane in range(2):
            step = _step(alphabet, tabu, f, plane, j, m)
            tabu.change[j, 2 * plane, m], tabu.change[j, 2 * plane + 1, m] = step.real, step.imag


@expanded
def _step(alphabet: StateSet, tabu: TabuState, f: int, plane: int, j: int, m: int) -> complex:
    states, now = alphabet.states[min(f, len(alphabet.states) - 1), plane], tabu.state[m]
    return scaled(states[alphabet.neighbours[now, j]] - states[now], alphabet.amplitude[plane, m])


@streamed
def moved_channels(
    model: Model, alphabet: StateSet, j: int, m: int, work: Work, tabu: TabuState, out: Complexes2
) -> None:
    """Sets `out`, which may be `tabu.trial`, to the selected channels after element m's move j."""
    paths, y, added = model.paths, work.channels.y, tabu.trial
    layers = work.channels.layers[: len(paths.direct)] if len(paths.transform) else added
    for layer in range(len(layers)):
        steps = _step(alphabet, tabu, layer, 0, j, m), _step(alphabet, tabu, layer, 1, j, m)
        for row in work.selection.rows[0]:
            if row < 0:
                break
            gain = complex(paths.cascade[layer, row, 0, m], paths.cascade[layer, row, 1, m])
            layers[layer, row] = gain * (steps[1] if model.layout.plane[row] else steps[0])
    if len(paths.transform):
        multiply(paths.transform, layers, added)
    for f in range(len(y)):
        for row in work.selection.rows[0]:
            if row < 0:
                break
            out[f, row] = y[f, row] + added[f, row]
    for f in range(len(y)):
        energy, q = y[f, -1], tabu.q[min(f, len(tabu.q) - 1)]
        for plane in range(2 if len(model.multiplicity) else 0):
            now = complex(q[2 * plane, m], q[2 * plane + 1, m])
            more = model.multiplicity[m] * (abs2(now + _step(alphabet, tabu, f, plane, j, m)) - abs2(now))
            energy += complex(0.0, more) if plane else complex(more, 0.0)
        out[f, -1] = energy


@kernel
def _echo_curvature(model: Model, f: int, a: int, b: int, work: Work) -> complex:
    """H[a, b], such that the echo's entries g cost `gᴴ H g` on subcarrier f, with filters and beams held."""
    (r, t), (s, u) = divmod(a, model.tx_antennas), divmod(b, model.tx_antennas)
    share = model.tx_residual * (t == u) + model.rx_residual * (r == s)
    sent = sent_covariance(model, work.selection, f, u, t, work.links)
    return scaled(work.links.echo.price[f, r, s] * sent, share)


@expanded
def _clear_costs(tabu: TabuState) -> None:
    for plane in range(2):
        for part in range(3):
            clear(len(tabu.state), tabu.step_cost[plane, part])


@streamed
def _charge_moves(slope: float, tabu: TabuState) -> None:
    """Takes `tabu.step_cost` off the scores. `slope` is what a rise in the logarithm of the noise costs.

    With r the noise after a move over that before, (r - 1) / √r is log r near 1. It is steeper far from 1,
    which keeps a null in reach.
    """
    by = tabu.step_cost
    for j in range(len(tabu.score)):
        d, score = tabu.change[j], tabu.score[j]
        for m in range(len(score)):
            cost = 0.0
            for plane in range(2):
                real, imag, by_square = d[2 * plane, m], d[2 * plane + 1, m], by[plane, 2, m]
                cost += real * (by[plane, 0, m] + by_square * real) + imag * (
                    by[plane, 1, m] + by_square * imag
                )
            ratio = max(1 + cost / slope, 1e-12)
            score[m] -= slope * (ratio - 1) / math.sqrt(ratio)


@streamed
def _echo_costs(model: Model, first: int, last: int, work: Work, tabu: TabuState) -> float:
    """As `_noise_costs`, for what the uplinks' combiners let through."""
    paths, start, antennas = model.paths, model.layout.first_row[ECHO], model.tx_antennas
    by_real, by_imag, by_square = tabu.step_cost[0, 0], tabu.step_cost[0, 1], tabu.step_cost[0, 2]
    slope, mixes = 0.0, len(paths.transform) > 0
    for f in range(first, last):
        for user in work.selection.users[f, UPLINK, : work.selection.count[f, UPLINK]]:
            slope += work.links.slope[f, model.users + user] * hears_echo(model, work.selection, f)
    if not slope > 0:
        return 0.0
    _clear_costs(tabu)
    for layer in range(0 if mixes else first, len(paths.cascade) if mixes else last):
        for a in range(model.rx_antennas * antennas):
            a_re, a_im = paths.cascade[layer, start + a, 0], paths.cascade[layer, start + a, 1]
            for b in range(a + 1):
                if a // antennas != b // antennas and a % antennas != b % antennas:
                    continue
                now = weight = 0j
                for f in range(first if mixes else layer, last if mixes else layer + 1):
                    if hears_echo(model, work.selection, f):
                        mixing = paths.transform[f, layer] if mixes else 1 + 0j
                        now -= mixing.conjugate() * work.channels.gradient[f, start + a]
                        weight += scaled(_echo_curvature(model, f, a, b, work), abs2(mixing) * (1 + (a != b)))
                b_re, b_im = paths.cascade[layer, start + b, 0], paths.cascade[layer, start + b, 1]
                for m in range(len(by_square) if abs2(weight) > 0 else 0):
                    real, imag = a_re[m] * b_re[m] + a_im[m] * b_im[m], a_re[m] * b_im[m] - a_im[m] * b_re[m]
                    by_square[m] += weight.real * real - weight.imag * imag
                for m in range(len(by_square) if a == b else 0):
                    by_real[m] += now.real * a_re[m] + now.imag * a_im[m]
                    by_imag[m] += now.imag * a_re[m] - now.real * a_im[m]
    return slope


@streamed
def score_moves(model: Model, alphabet: StateSet, work: Work, tabu: TabuState) -> None:
    """Sets `tabu.score`, after `link_gradient`. A dispersive surface is scored a subcarrier at a time."""
    moves, size = tabu.score.shape
    channels, g, dispersive = work.channels, work.surface.gradient, len(tabu.q) > 1
    for j in range(moves):
        for m in range(size):
            tabu.score[j, m] = 0.0
    for piece in range(len(tabu.q)):
        first, last = (piece, piece + 1) if dispersive else (0, len(channels.y))
        for m in range(size if dispersive else 0):
            _set_changes(alphabet, piece, m, tabu)
        for receiver in range(model.layout.columns[CROSS] + (model.layout.columns[ECHO] > 0)):
            if receiver < model.users:
                slope = _noise_costs(model, receiver, first, last, work, tabu)
            else:
                slope = _echo_costs(model, first, last, work, tabu)
            if slope > 0:
                _charge_moves(slope, tabu)
        for f in range(first, last):
            channels.gradient[f, -1] = 0
            for row in range(model.layout.first_row[CROSS], model.layout.first_row[ECHO + 1]):
                channels.gradient[f, row] = 0
        backpropagate(model, work.selection, tabu.q[piece], piece if dispersive else -1, channels, g)
        for j in range(moves):
            change, score = tabu.change[j], tabu.score[j]
            for m in range(size):
                score[m] += (
                    change[0, m] * g[0, m]
                    + change[1, m] * g[1, m]
                    + change[2, m] * g[2, m]
                    + change[3, m] * g[3, m]
                )
    for j in range(moves):
        for m in range(size):
            tabu.score[j, m] = tabu.score[j, m] if tabu.score[j, m] != 0 else -1e300  # no link notices it


@expanded
def _noise_costs(model: Model, receiver: int, first: int, last: int, work: Work, tabu: TabuState) -> float:
    """Sets `tabu.step_cost` for one user, over some subcarriers. Returns the slope for `_charge_moves`."""
    paths, links, slope = model.paths, work.links, 0.0
    for f in range(first, last):
        tabu.price[f] = 0.0
        if work.selection.count[f, UPLINK] and links.rate[f, receiver] > 0:
            tabu.price[f] = links.slope[f, receiver] / links.noise[f, receiver]
            slope += links.slope[f, receiver]
    if not slope > 0:
        return 0.0
    _clear_costs(tabu)
    for sender in range(model.users):
        row, mixes = row_of(model.layout, CROSS, receiver, sender), len(paths.transform) > 0
        by = tabu.step_cost[model.layout.plane[row]]
        by_real, by_imag, by_square = by[0], by[1], by[2]
        for layer in range(0 if mixes else first, len(paths.cascade) if mixes else last):
            weight, now = 0.0, 0j
            for f in range(first if mixes else layer, last if mixes else layer + 1):
                mixing = paths.transform[f, layer] if mixes else 1 + 0j
                cost = tabu.price[f] * links.power[f, model.users + 1 + sender]
                if cost > 0:
                    weight += cost * abs2(mixing)
                    now += scaled(mixing.conjugate() * work.channels.y[f, row], 2 * cost)
            c_re, c_im = paths.cascade[layer, row, 0], paths.cascade[layer, row, 1]
            for m in range(len(by_real) if weight > 0 and paths.strength[row] > 0 else 0):
                by_real[m] += now.real * c_re[m] + now.imag * c_im[m]
                by_imag[m] += now.imag * c_re[m] - now.real * c_im[m]
                by_square[m] += weight * (c_re[m] * c_re[m] + c_im[m] * c_im[m])
    return slope
