"""Normalises a problem for the kernels, and allocates their scratch space."""

import math

import numpy as np

from starris.problem import Problem
from starris_service.solver.deadline import Deadline
from starris_service.solver.fast.kernels.channels import load_rows
from starris_service.solver.fast.kernels.structures import MEMORY, Links, Model, Run, Work
from starris_service.solver.wiring import Wiring


def normalise(problem: Problem, wiring: Wiring) -> Model:
    """The problem with every noise power and budget scaled to 1, and the largest weight too."""
    users, elements, uplink = problem.users, problem.elements, problem.rx_antennas > 0
    rows = users * (problem.tx_antennas + problem.rx_antennas + users * uplink)
    weight = np.concatenate((problem.dl_weight, problem.ul_weight))
    model = Model(
        users=users,
        tx_antennas=problem.tx_antennas,
        rx_antennas=problem.rx_antennas,
        direct=np.empty(rows, complex),
        cascade=np.empty((rows, 2, elements)),
        plane=np.empty(rows, np.int64),
        strength=np.empty(rows),
        weight=weight / max(weight.tolist()),
        rsi=problem.rsi_gain * problem.bs_power_w / problem.ul_noise_w,
        radio_size=2 * users + 1,
        radio_scale=1 / math.sqrt(max(elements, 1)),
    )
    snr = np.empty((3, users, users))
    snr[0, :, 0] = problem.bs_power_w / problem.dl_noise_w
    snr[1, :, 0] = problem.ul_power_w / problem.ul_noise_w
    snr[2] = problem.ul_power_w / problem.dl_noise_w[:, None]
    load_rows(
        model,
        problem.side,
        (problem.dl_direct, problem.ul_direct, problem.cross_direct),
        (problem.dl_cascade, problem.ul_cascade, problem.cross_cascade),
        snr,
    )
    return model if wiring.is_plain else _rewired(model, wiring)


def _rewired(model: Model, wiring: Wiring) -> Model:
    """The model with one column for each control, and fixed elements taken into the direct paths."""
    direct, cascade = wiring.reduce(model.direct, model.cascade[:, 0] + 1j * model.cascade[:, 1], model.plane)
    return model._replace(
        direct=direct,
        cascade=np.ascontiguousarray(np.stack((cascade.real, cascade.imag), axis=1)),
        strength=(np.abs(cascade) ** 2).sum(1),
        radio_scale=1 / math.sqrt(max(wiring.controls, 1)),
    )


def allocate_work(model: Model) -> Work:
    users, (rows, _, elements) = model.users, model.cascade.shape
    per_link, per_element = np.zeros((4, 2 * users)), np.zeros((16, elements))
    links = Links(
        active=np.empty((2, users), np.int64),
        active_count=np.empty(2, np.int64),
        power=per_link[0],
        noise=per_link[1],
        rate=per_link[2],
        slope=per_link[3],
        cross_gain=np.empty((users, users)),
        error=np.empty((users, users), complex),
        amplitude=np.empty(users),
    )
    return Work(
        q=per_element[:4],
        q_gradient=per_element[4:8],
        unit=per_element[8:12],
        inverse_norm=per_element[12:14],
        radial=per_element[14:],
        y=np.zeros(rows, complex),
        y_gradient=np.zeros(rows, complex),
        rows=np.empty(rows + 1, np.int64),
        links=links,
    )


def start_run(model: Model, seed: int, deadline: Deadline) -> Run:
    return Run(
        deadline=deadline.cell,
        counters=np.zeros(2, np.int64),
        random_state=np.array([seed - 2**63]),
        vectors=np.empty((4 + 2 * MEMORY, model.radio_size + 4 * model.cascade.shape[2])),
        scalars=np.empty((2, MEMORY)),
    )
