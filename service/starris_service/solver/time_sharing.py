"""Turns the channels of links that take turns into a TS configuration. Both methods use it."""

import numpy as np

from starris.arrays import Complexes, Integers, Reals
from starris.problem import Problem
from starris_service.solver.fast.kernels.schedule import Simplex, SlotLinks, solve_schedule
from starris_service.solver.outcome import Slots


def share_time(problem: Problem, links: list[int], gains: Reals) -> tuple[Reals, Reals]:
    """The best share of time and slot power for links with these SNRs at power 1."""
    weight = np.concatenate((problem.dl_weight, problem.ul_weight))[links]
    energy_row: Integers = np.array([max(link - problem.users + 2, 1) for link in links], np.int64)
    size = 2 + problem.users
    simplex = Simplex(
        inverse=np.eye(size),
        amount=np.ones(size),
        earning=np.zeros(size),
        link=np.full(size, -1),
        power=np.zeros(size),
        prices=np.zeros(size),
        column=np.zeros(size),
    )
    share, energy = np.zeros((2, len(links)))
    solve_schedule(SlotLinks(weight / weight.max(initial=1e-300), gains, energy_row), simplex, share, energy)
    used = share > 1e-9
    # Rounding may leave a budget overdrawn by a hair. Time left over can only help.
    energy = energy * used / np.maximum(np.bincount(energy_row, energy)[energy_row], 1)
    share = share * used / (share @ used or 1)
    return share, energy / np.where(used, share, 1)


def time_switched_slots(
    problem: Problem, links: list[int], coefficients: Complexes, channels: list[Complexes]
) -> Slots:
    """One slot for each link that earns time, given its 2×M coefficients and normalised channel."""
    users = problem.users
    gains = np.array([np.vdot(channel, channel).real for channel in channels], float)
    share, power = share_time(problem, links, gains)
    kept = np.flatnonzero(share)
    count = max(len(kept), 1)
    slots = Slots(
        time_share=share[kept] if len(kept) else np.ones(1),
        coefficients=coefficients[kept] if len(kept) else _idle(coefficients.shape[2]),
        beamformers=np.zeros((count, users, problem.tx_antennas), complex),
        combiners=np.zeros((count, users, problem.rx_antennas), complex),
        ul_power=np.zeros((count, users)),
    )
    for slot, index in enumerate(kept.tolist()):
        link, direction = links[index], channels[index] / np.sqrt(gains[index])
        if link < users:
            slots.beamformers[slot, link] = np.sqrt(power[index]) * direction.conj()
        else:
            slots.combiners[slot, link - users] = direction
            slots.ul_power[slot, link - users] = power[index]
    return slots


def _idle(elements: int) -> Complexes:
    """The surface in the one empty slot that is returned when no link can earn anything."""
    return np.array([[np.ones(elements), np.zeros(elements)]], complex)
