"""TS, where each link has the surface to itself and only has to maximise its own gain."""

import numpy as np

from starris.arrays import Complexes
from starris_service.solver.fast.geometries import FREE_PHASES, phasors
from starris_service.solver.fast.kernels.starts import SCATTER
from starris_service.solver.fast.search import Pool, Search
from starris_service.solver.outcome import Slots
from starris_service.solver.time_sharing import time_switched_slots


def solve_time_switching(search: Search) -> tuple[Slots, list[float]]:
    """The configuration, and the trace."""
    model = search.model
    links = [link for link, usable in enumerate(search.usable) if usable]
    coefficients = np.zeros((len(links), 2, search.work.q.shape[1]), complex)
    channels, traces = [], []
    for index, link in enumerate(links):
        side = search.problem.side[link % model.users]
        best = _align(search, link)
        coefficients[index, side] = search.visit(best)[side]
        traces.append(best.traces[0] or [best.value])
        channels.append(_channel(search, link))
    slots = time_switched_slots(search.problem, links, coefficients, channels)
    return slots, _joint_trace(search, slots, links, traces) if search.options.trace else []


def _joint_trace(search: Search, slots: Slots, links: list[int], traces: list[list[float]]) -> list[float]:
    """The sum-rate as the links' phases improve side by side, at the final shares and powers."""
    powers = np.hstack(((np.abs(slots.beamformers) ** 2).sum(2), slots.ul_power))
    total = np.zeros(max(map(len, traces), default=0))
    for link, trace in zip(links, traces, strict=True):
        weight = search.model.weight[link]
        snr = np.expm1(np.pad(trace, (0, len(total) - len(trace)), "edge") / weight)
        total += weight * slots.time_share @ np.log1p(powers[:, link, None] * snr)
    return total.tolist()


def _align(search: Search, link: int) -> Pool:
    """The phases that serve one link best. It sees one plane only, so the other is left to chance."""
    count = search.plan.slot_starts
    on = np.zeros((count, len(search.usable)), bool)
    on[:, link] = True
    recipes = np.zeros((count, 5))
    recipes[:, SCATTER] = 5.0
    recipes[0, SCATTER] = 0.01
    pool = search.start(FREE_PHASES, on, recipes)
    if (warm := search.options.warm_start) is not None:
        users = search.model.users
        power = (
            warm.ul_power_w[:, link - users] if link >= users else np.abs(warm.beamformers[:, link]).sum(1)
        )
        if power.any():
            warm_phases = phasors(search.wiring.of_controls(warm.coefficients[power.argmax()]))
            pool = search.moved(pool.take([0]), FREE_PHASES, warm_phases).joined(pool)
    return search.climb(pool, search.plan.final._replace(tolerance=search.plan.final.tolerance / 10)).best()


def _channel(search: Search, link: int) -> Complexes:
    model = search.model
    if link < model.users:
        return search.work.y[link * model.tx_antennas :][: model.tx_antennas].copy()
    start = model.users * model.tx_antennas + (link - model.users) * model.rx_antennas
    return search.work.y[start : start + model.rx_antennas].copy()
