"""What a skilled user would write instead: general optimisers on an analytic NumPy gradient.

They are given the fast method's normalisation, its reduced objective, its power variables and
its starts, all free of charge. What is compared is the search and its implementation.
"""

import math
from collections.abc import Iterator

import numpy as np
import pymanopt
from scipy.optimize import minimize

from searches import search_for
from starris import Problem
from starris.model.options import Effort, Options
from starris_service.solver.fast.engine.starts import usual_batch
from starris_service.solver.fast.model.layers import Layers
from starris_service.solver.kernels.evaluation.layout import CROSS


class Objective:
    """Minus the weighted sum-rate of an ES problem with Nr = Nt, in bit/s/Hz. Both directions are batched."""

    def __init__(self, problem: Problem) -> None:
        self._search = search_for(problem, Options(effort=Effort.THOROUGH))
        model = self._search.model
        self.users, self.elements, self.radio_size = model.users, problem.elements, model.layout.slot_start
        (self._direct,), (cascade,), _ = Layers.of(model.paths)
        self._rsi, self._scale = model.rsi, model.radio_scale
        planes = model.layout.plane[:, None, None] == np.arange(2)[:, None]
        self._matrix = (planes * cascade[:, None]).reshape(len(cascade), -1)
        self._adjoint = 2 * self._matrix.conj().T.copy()
        self._weight = np.array([problem.dl_weight, problem.ul_weight]) / math.log(2)
        self._identity, self._split = np.eye(model.users), model.layout.rows(CROSS).start
        self.on = np.ones((2, model.users))

    def starts(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Radio variables and 2×M coefficients. Each also selects its links."""
        batch = usual_batch(self._search)
        for on, point, q in zip(batch.on, batch.points, self._search.variables(batch), strict=True):
            self.on = on.reshape(2, -1).astype(float)
            yield point[: self.radio_size], q / np.linalg.norm(q, axis=0)

    def __call__(self, radio: np.ndarray, q: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The loss, and its gradients by the radio variables and by the 2×M coefficients."""
        users, t = self.users, radio * self._scale
        y = self._direct + self._matrix @ q.ravel()
        channels, cross = y[: self._split].reshape(2, users, -1), y[self._split :].reshape(users, users)
        share, level = np.exp(t[:users] - t[:users].max()) * self.on[0], np.exp(-(t[users:] ** 2))
        share /= share.sum() or 1
        total, rho, leak = level[0] * self.on[0].max(), level[1:] * self.on[1], np.abs(cross) ** 2
        dl_noise, ul_noise = 1 + leak @ rho, 1 + self._rsi * total
        amplitude = np.sqrt([share * total / dl_noise, rho / ul_noise])[:, :, None]
        rows = amplitude * channels
        error = np.linalg.inv(rows @ rows.conj().swapaxes(1, 2) + self._identity)
        mse = error.diagonal(0, 1, 2).real
        mixing = (error * (self._weight / mse)[:, None]) @ error
        dl_slope, ul_slope = self._weight - mixing.diagonal(0, 1, 2).real
        price, together = dl_slope / dl_noise, dl_slope.sum()
        by_y = np.concatenate((-amplitude * (mixing @ rows), price[:, None] * rho * cross), axis=None)
        by_total = together - ul_slope.sum() * self._rsi * total / ul_noise
        by_t = np.concatenate((together * share - dl_slope, [by_total], ul_slope - price @ leak * rho))
        by_t[users:] *= 2 * t[users:]
        return np.vdot(self._weight, np.log(mse)), by_t * self._scale, (self._adjoint @ by_y).reshape(2, -1)


def scipy_lbfgs(objective: Objective, radio: np.ndarray, q: np.ndarray) -> float:
    """The sum-rate that L-BFGS-B reaches, on unnormalised elements."""

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        free = x[len(radio) :].view(complex).reshape(2, -1)
        inverse_norm = (np.abs(free) ** 2).sum(0) ** -0.5
        q = free * inverse_norm
        value, by_radio, by_q = objective(x[: len(radio)], q)
        tangent = (by_q - q * (q.conj() * by_q).real.sum(0)) * inverse_norm
        return value, np.concatenate((by_radio, tangent.view(float)), axis=None)

    start = np.concatenate((radio, q.view(float)), axis=None)
    return -minimize(
        loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-5, "maxcor": 6, "maxiter": 400}
    ).fun


def pymanopt_cg(objective: Objective, radio: np.ndarray, q: np.ndarray) -> float:
    """The sum-rate that Riemannian conjugate gradient reaches, on a product of spheres."""
    parts = pymanopt.manifolds.Euclidean(len(radio)), pymanopt.manifolds.Oblique(4, objective.elements)
    manifold, last = pymanopt.manifolds.Product(parts), [None, None]

    def evaluated(radio: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        if last[0] is not x:  # the cost and the gradient are asked for apart
            last[:] = x, objective(radio, x[:2] + 1j * x[2:])
        return last[1]

    @pymanopt.function.numpy(manifold)
    def cost(radio: np.ndarray, x: np.ndarray) -> float:
        return evaluated(radio, x)[0]

    @pymanopt.function.numpy(manifold)
    def gradient(radio: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        _, by_radio, by_q = evaluated(radio, x)
        return [by_radio, np.concatenate((by_q.real, by_q.imag))]

    optimizer = pymanopt.optimizers.ConjugateGradient(max_iterations=400, min_gradient_norm=3e-3, verbosity=0)
    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    return -optimizer.run(problem, initial_point=[radio, np.concatenate((q.real, q.imag))]).cost
