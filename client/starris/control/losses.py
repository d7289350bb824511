"""What the errors of the CSI cost, in rate."""

from typing import NamedTuple

import numpy as np

from starris.estimation.learning.answers import links_on
from starris.model.arrays import Reals
from starris.model.channel_kinds import LINK_KINDS, UPLINK, ChannelKind
from starris.model.problem import Problem, without_errors
from starris.model.rates import rates
from starris.model.solution import Solution

_BEAM_EFFICIENCY = 0.7
"""The amplitude of a real surface's beam over an ideal one's, roughly."""
FADING_LOSS = 0.56
"""A Rayleigh channel has the mean rate of a steady one with this share of its power, at high SNR."""
_LEAK_WEIGHT = {False: 1.0, True: 0.5}
"""Of what leaks through a null. With a layout the waves are soon known, and more patterns mend less of it."""
_NOTHING_KNOWN = 0.1
"""The marginal loss where no rate is promised at all."""


class Losses(NamedTuple):
    """What the errors cost, as shares of the rate."""

    marginal: float
    """The slope along the logarithm of the errors."""
    total: float
    has_links_off: bool
    blind: float = 0.0
    """The share of the rate that any pattern at all would give, to the best link alone."""
    surface_gain: float = 1.0
    """The most power that a link can have, over what it has under a random pattern."""


class Beams(NamedTuple):
    """U figures each, for the links of one kind."""

    slope: Reals
    """Of a beam's gain along the logarithm of the errors, in nats."""
    missed: Reals
    """The gain that the errors cost, in nats."""
    power: Reals
    """Of the channel under its beam."""
    unsteered: Reals
    """The same under a random pattern."""


def losses(predicted: Problem, posed: Problem, solution: Solution, drift: float, has_panel: bool) -> Losses:
    """For a solution of the problem as `posed`. No reading lessens a share `drift` of the errors."""
    if not solution.weighted_sum_rate > 0:
        return Losses(_NOTHING_KNOWN, 1.0, True)
    on, marginal, total, has_links_off = links_on(solution), 0.0, 0.0, False
    blind, gain = 0.0, 1.0
    promised = exact = solution.dl_rate, solution.ul_rate
    if sum(int(on[kind].sum(1).max()) for kind in LINK_KINDS) > 1:
        exact = rates(without_errors(posed), solution)[2:4]
    for kind, rate, clean in zip(LINK_KINDS, promised, exact, strict=True):
        if kind is UPLINK and not predicted.rx_antennas:
            continue
        weight, time = getattr(predicted, f"{kind.name}_weight"), solution.time_share @ on[kind]
        has_links_off |= bool(weight[time == 0].any())
        slope, missed, steered, unsteered = beam_figures(predicted, kind)
        gain = max(gain, float((steered / unsteered).max()))
        snr = unsteered * getattr(predicted, kind.sender.power) / getattr(predicted, kind.receiver.noise)
        blind = max(blind, float((weight * np.log1p(FADING_LOSS * snr)).max()))
        scale = np.log(2) / np.maximum(time, 1e-9)
        leaked, heard = np.maximum(clean - rate, 0) * scale, -np.expm1(-rate * scale)
        marginal += (
            (weight * time) @ (heard * slope - _LEAK_WEIGHT[has_panel] * np.expm1(-leaked)) * (1 - drift)
        )
        total += (weight * time) @ (heard * missed + leaked) * (1 - drift)
    nats = solution.weighted_sum_rate * np.log(2)
    return Losses(marginal / nats, total / nats, has_links_off, blind / nats, gain)


def beam_figures(problem: Problem, kind: ChannelKind) -> Beams:
    scale = _BEAM_EFFICIENCY**2 * problem.elements**2, 1.0
    known, unknown = [], []
    grouping = 1 if problem.group is None else len(np.unique(problem.group)) / problem.elements
    for name, variance, gain in zip(
        (kind.cascade, kind.direct), kind.error_variances[::-1], scale, strict=True
    ):
        power = np.abs(getattr(problem, name)) ** 2
        if problem.subcarriers:
            power = power.sum(0) if problem.taps else power[problem.active_subcarriers].mean(0)
        known.append(gain * power.reshape(problem.users, -1).mean(1) + 1e-300)
        unknown.append(gain * getattr(problem, variance) * (grouping if name == kind.cascade else 1))
    beam, direct = np.sqrt(known)
    beam_error, direct_error = np.divide(unknown, np.add(known, unknown))
    power = (beam + direct) ** 2 + unknown[0] / problem.elements + unknown[1]
    slope = (beam_error * beam + direct_error * np.minimum(beam, direct)) * (beam + direct) / power
    through, around = np.add(known, unknown)
    missed = np.maximum(np.log((np.sqrt(through) + np.sqrt(around)) ** 2 / power), 0)
    return Beams(slope, missed, power, around + through / problem.elements)
