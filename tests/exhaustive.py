"""Problems small enough to enumerate, and their optimum.

Enumerating them all takes a minute, so exhaustive.jsonl keeps each one's best states and their rate.
`python tests/exhaustive.py` writes it again, which is needed only if the problems change.
"""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from problems import random_fields, random_table
from starris import Problem
from starris.emulator import Scenario, draw_problem
from starris_service import solve

RECORD, SEEDS = Path(__file__).with_suffix(".jsonl"), range(20)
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


def _states_and_groups(problem):
    table = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    if problem.state_reflection is not None:
        table = np.array([problem.state_reflection, problem.state_transmission])
    return table, np.arange(problem.elements) if problem.group is None else problem.group


def _held_rate(problem, states):
    """Holds the surface in these states, one for each group, and optimises the radios."""
    table, group = _states_and_groups(problem)
    reflection, transmission = table[:, np.array(states)[group]]
    held = problem.replace(fixed_reflection=reflection, fixed_transmission=transmission)
    return solve(held).weighted_sum_rate


def _enumerate(problem):
    table, group = _states_and_groups(problem)
    combinations = itertools.product(range(table.shape[1]), repeat=group.max() + 1)
    return max((_held_rate(problem, states), states) for states in combinations)


def optima(kind):
    """Each problem of this kind, with today's rate under the best of all combinations of states."""
    rows = [row for row in map(json.loads, RECORD.read_text().splitlines()) if row[0] == kind]
    for seed, (_, recorded, states) in zip(SEEDS, rows, strict=True):
        problem = KINDS[kind](seed)
        rate = _held_rate(problem, states)
        assert rate == pytest.approx(recorded, rel=1e-4), f"{RECORD.name} is not of today's problems"
        yield problem, rate


if __name__ == "__main__":
    rows = [[kind, *_enumerate(draw(seed))] for kind, draw in KINDS.items() for seed in SEEDS]
    RECORD.write_text("".join(json.dumps(row) + "\n" for row in rows))
