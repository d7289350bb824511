"""Judges a configuration: its rates, and the constraints that it breaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from starris.arrays import Reals
from starris.errors import InvalidInputError
from starris.fields import Protocol
from starris.problem import Problem, require_problem
from starris.rates import rates
from starris.solution import Configuration, check_configuration

TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a configuration achieves: S×U linear SINRs, and time-averaged rates in bit/s/Hz."""

    dl_sinr: Reals
    ul_sinr: Reals
    dl_rate: Reals
    ul_rate: Reals
    weighted_sum_rate: float
    violations: tuple[str, ...]
    """One sentence for each broken constraint; empty if the configuration is feasible."""


def evaluate(problem: Problem, configuration: Configuration) -> Evaluation:
    """The rates of any configuration of the problem's sizes, feasible or not."""
    checked = check_configuration("configuration", configuration, require_problem(problem))
    with np.errstate(over="ignore", invalid="ignore"):
        achieved = rates(problem, checked)
        if not np.isfinite(achieved.weighted_sum_rate):
            raise InvalidInputError("configuration", "its powers overflow; check the units")
        return Evaluation(*achieved, tuple(violations(problem, checked)))


def violations(problem: Problem, configuration: Configuration) -> Iterator[str]:
    """A sentence for each limit of the hardware or the protocol that the configuration breaks."""
    yield from _slot_violations(problem, configuration)
    yield from _radio_violations(problem, configuration)
    yield from _element_violations(problem, configuration)


def _slot_violations(problem: Problem, configuration: Configuration) -> Iterator[str]:
    shares = configuration.time_share.tolist()
    if abs(sum(shares) - 1) > TOLERANCE:
        yield f"the time shares sum to {sum(shares):.6g}, not 1"
    if problem.protocol is Protocol.TS:
        links = configuration.beamformers.any(2).sum(1) + (configuration.ul_power_w > 0).sum(1)
        if links.max() > 1:
            yield f"slot {links.argmax()} carries {links.max()} links, and TS allows one"
    elif len(shares) > 1:
        yield f"there are {len(shares)} slots, and {problem.protocol} has one"


def _radio_violations(problem: Problem, configuration: Configuration) -> Iterator[str]:
    antenna_power = (np.abs(configuration.beamformers) ** 2).sum(1)
    bs_power, ul_power = antenna_power.sum(1), configuration.ul_power_w
    for name, power in (
        ("bs_power_w", configuration.time_share @ bs_power),
        ("ul_power_w", configuration.time_share @ ul_power),
    ):
        excess = power - getattr(problem, name) * (1 + TOLERANCE)
        if excess.max() > 0:
            yield f"{name} is exceeded by {excess.max():.3g} W"


def _element_violations(problem: Problem, configuration: Configuration) -> Iterator[str]:
    reflected, transmitted = configuration.reflection_amplitude, configuration.transmission_amplitude
    free = np.ones(problem.elements, bool) if problem.fixed_elements is None else ~problem.fixed_elements
    faults = {"does not conserve energy": reflected**2 + transmitted**2 - 1}
    if problem.protocol is not Protocol.ES:
        faults["both reflects and transmits"] = np.minimum(reflected, transmitted)
    if problem.protocol is Protocol.TS:
        faults["is not in the mode of its slot"] = (
            reflected - reflected[:, free][:, :1] if free.any() else 0 * reflected
        )
    if problem.reflection_share is not None:
        faults["does not reflect its given share"] = reflected**2 - problem.reflection_share
    if problem.fixed_elements is not None:
        faults = {fault: error * free for fault, error in faults.items()}
        moved = configuration.coefficients - np.array([problem.fixed_reflection, problem.fixed_transmission])
        faults["has moved from its fixed state"] = np.abs(moved).sum(1) * ~free
    for fault, error in faults.items():
        broken = np.abs(error) > TOLERANCE
        if broken.any():
            yield f"element {broken.any(0).argmax()} {fault}"
