"""Problems small enough to enumerate, and their optimum."""

import itertools

import numpy as np

from problems import random_fields, random_table
from starris import Problem
from starris.emulator import Scenario, draw_problem
from starris_service import solve

KINDS = {
    "table": lambda seed: Problem(**random_fields(seed, elements=5), **random_table(seed, 3)),
    "groups": lambda seed: draw_problem(
        Scenario(elements=48, bs_power_dbm=20), seed, group=np.arange(48) % 4, **random_table(seed, 4)
    ),
    "1-bit MS": lambda seed: draw_problem(
        Scenario(elements=4, bs_power_dbm=15), seed, protocol="MS", phase_bits=1
    ),
    "1-bit MS, Rayleigh": lambda seed: Problem(
        **random_fields(seed, elements=4, protocol="MS", phase_bits=1)
    ),
}


def optimum(problem):
    """Holds the surface in every combination of states, and optimises the radios for each."""
    table = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    if problem.state_reflection is not None:
        table = np.array([problem.state_reflection, problem.state_transmission])
    group = np.arange(problem.elements) if problem.group is None else problem.group
    best = 0.0
    for states in itertools.product(range(table.shape[1]), repeat=group.max() + 1):
        reflection, transmission = table[:, np.array(states)[group]]
        held = problem.replace(fixed_reflection=reflection, fixed_transmission=transmission)
        best = max(best, solve(held).weighted_sum_rate)
    return best
