"""The signal model: from a configuration to SINRs and rates. See docs/problem.md."""

from typing import NamedTuple

import numpy as np

from starris.arrays import Complexes, Reals
from starris.problem import Problem
from starris.solution import Configuration


class EffectiveChannels(NamedTuple):
    """The channels that the radios see in each of S slots, surface included."""

    downlink: Complexes
    """S×U×Nt."""
    uplink: Complexes
    """S×U×Nr."""
    cross: Complexes
    """S×U×U; entry [s, k, l] is from user l to user k."""


class Rates(NamedTuple):
    """What a configuration achieves: S×U linear SINRs, and time-averaged rates in bit/s/Hz."""

    dl_sinr: Reals
    ul_sinr: Reals
    dl_rate: Reals
    ul_rate: Reals
    weighted_sum_rate: float


def effective_channels(problem: Problem, coefficients: Complexes) -> EffectiveChannels:
    """Direct plus cascaded paths, for S×2×M surface coefficients."""
    side = problem.side
    towards_bs = coefficients.take(side, axis=1)[:, :, None]
    both_planes = problem.cross_cascade @ coefficients.transpose(0, 2, 1)[:, None]
    return EffectiveChannels(
        problem.dl_direct + (towards_bs @ problem.dl_cascade)[:, :, 0],
        problem.ul_direct + (towards_bs @ problem.ul_cascade)[:, :, 0],
        problem.cross_direct + np.where(side[:, None] ^ side, both_planes[..., 1], both_planes[..., 0]),
    )


def rates(problem: Problem, configuration: Configuration) -> Rates:
    """The SINRs and rates of a configuration whose shapes fit the problem."""
    downlink, uplink, cross = effective_channels(problem, configuration.coefficients)
    beamformers, combiners = configuration.beamformers, configuration.combiners
    ul_power = configuration.ul_power_w[:, None]
    bs_power = _power(beamformers).sum((1, 2))[:, None]

    dl_floor = problem.dl_noise_w + (_power(cross) * ul_power).sum(2)
    ul_floor = problem.ul_noise_w + problem.rsi_gain * bs_power
    dl_sinr = _sinr(_power(downlink @ beamformers.transpose(0, 2, 1)), dl_floor)
    ul_sinr = _sinr(
        _power(combiners.conj() @ uplink.transpose(0, 2, 1)) * ul_power, ul_floor * _power(combiners).sum(2)
    )
    return rates_from_sinr(problem, configuration.time_share, dl_sinr, ul_sinr)


def rates_from_sinr(problem: Problem, time_share: Reals, dl_sinr: Reals, ul_sinr: Reals) -> Rates:
    """Shannon rates, averaged over the slots and weighted."""
    dl_rate = time_share @ np.log2(1 + dl_sinr)
    ul_rate = time_share @ np.log2(1 + ul_sinr)
    total = float(problem.dl_weight @ dl_rate + problem.ul_weight @ ul_rate)
    return Rates(dl_sinr, ul_sinr, dl_rate, ul_rate, total)


def _power(amplitudes: Complexes) -> Reals:
    return np.abs(amplitudes) ** 2


def _sinr(heard: Reals, floor: Reals) -> Reals:
    """`heard[s, k, j]` is the power of stream j at receiver k. It is overwritten."""
    wanted = np.einsum("skk->sk", heard)
    signal = wanted.copy()
    wanted[:] = 0  # subtracting the signal from the total would lose the interference to rounding
    return signal / np.maximum(heard.sum(2) + floor, 1e-300)
