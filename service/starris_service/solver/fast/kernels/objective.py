"""The weighted sum-rate and its gradient, with beamformers and combiners eliminated."""

from starris.arrays import Complexes, Reals
from starris_service.solver.fast.kernels.channels import (
    abs2,
    backpropagate,
    cross_row,
    propagate,
    scaled,
)
from starris_service.solver.fast.kernels.geometry import HELD, place, pull_back
from starris_service.solver.fast.kernels.jit import expanded, inlined, kernel
from starris_service.solver.fast.kernels.mmse import mmse_gradient, mmse_rates
from starris_service.solver.fast.kernels.powers import pull_back_powers, set_powers
from starris_service.solver.fast.kernels.structures import Geometry, Links, Model, Work


@expanded
def objective(model: Model, geometry: Geometry, work: Work, x: Reals, gradient: Reals) -> float:
    """The value at point `x` for the selected links. Fills `gradient`."""
    size = model.radio_size
    if geometry.shape != HELD:
        place(geometry, x[size:], work)
        propagate(model, work.q, work.rows, work.y)
    value = link_objective(model, work.links, work.y, x, work.y_gradient, gradient)
    if geometry.shape != HELD:
        backpropagate(model, work.y_gradient, work.rows, work.q_gradient)
        pull_back(geometry, x[size:], work, gradient[size:])
    return value


@kernel
def link_objective(
    model: Model, links: Links, y: Complexes, x: Reals, y_gradient: Complexes, gradient: Reals
) -> float:
    """The value for effective channels `y`, with its gradients by `y` and by the radio variables."""
    total = set_powers(model, x, links)
    _set_noise(model, links, y, total)
    value = 0.0
    for direction in range(2):
        mmse_rates(model, y, links, direction)
        mmse_gradient(model, y, links, direction, model.weight, y_gradient)
    for link in range(2 * model.users):
        value += model.weight[link] * links.rate[link]
    _power_gradient(model, links, y, total, y_gradient, gradient)
    pull_back_powers(model, x, links, total, gradient)
    return value


@kernel
def soften(model: Model, links: Links, softness: float) -> None:
    """Weakens the user-to-user channels that the surface can null, to `softness` times the noise.

    At full strength a null is a valley too narrow to travel along. A softened one leads to
    the same place, and the last few steps at full strength only have to deepen it.
    """
    for i in range(links.active_count[0]):
        for j in range(links.active_count[1]):
            receiver, sender = links.active[0, i], links.active[1, j]
            row, gain = cross_row(model, receiver, sender), 1.0
            strength = model.strength[row]
            if strength > softness and abs2(model.direct[row]) < 0.7 * strength * model.cascade.shape[2]:
                gain = softness / strength
            links.cross_gain[receiver, sender] = gain


@inlined
def _set_noise(model: Model, links: Links, y: Complexes, total: float) -> None:
    users = model.users
    for i in range(links.active_count[0]):
        receiver, noise = links.active[0, i], 1.0
        for j in range(links.active_count[1]):
            sender = links.active[1, j]
            cross = abs2(y[cross_row(model, receiver, sender)]) * links.cross_gain[receiver, sender]
            noise += links.power[users + sender] * cross
        links.noise[receiver] = noise
    for j in range(links.active_count[1]):
        links.noise[users + links.active[1, j]] = 1 + model.rsi * total


@inlined
def _power_gradient(
    model: Model, links: Links, y: Complexes, total: float, y_gradient: Complexes, gradient: Reals
) -> None:
    """Derivatives by log-powers, as `pull_back_powers` takes them, and by the cross channels."""
    users = model.users
    for i in range(model.radio_size):
        gradient[i] = 0.0
    for j in range(links.active_count[1]):
        link = users + links.active[1, j]
        gradient[link + 1] = links.slope[link]
        gradient[users] -= links.slope[link] / links.noise[link] * model.rsi * total
    for i in range(links.active_count[0]):
        receiver = links.active[0, i]
        gradient[receiver] = links.slope[receiver]
        price = links.slope[receiver] / links.noise[receiver]
        for j in range(links.active_count[1]):
            sender = links.active[1, j]
            row = cross_row(model, receiver, sender)
            cost = price * links.power[users + sender] * links.cross_gain[receiver, sender]
            gradient[users + 1 + sender] -= cost * abs2(y[row])
            y_gradient[row] = scaled(y[row], -2 * cost)
