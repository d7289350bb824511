"""One problem of the crossed mix for each kind of optimum that a plain race misses."""

import itertools

import numpy as np
import pytest

import mix
from starris_service import solve


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_link_that_suits_the_states_beats_the_one_that_suits_their_relaxation(seed):
    _, problem = mix.crossed(222)
    signs = np.array(list(itertools.product([1, -1], repeat=problem.elements)))
    gains = (np.abs(problem.dl_direct[:, None] + signs @ problem.dl_cascade) ** 2).sum(2).max(1)
    best = (problem.dl_weight * np.log2(1 + gains)).max()
    assert solve(problem, seed=seed).objective_value > 0.999 * best


@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_surface_finds_the_links_that_suit_its_states(seed):
    best = 20.171  # `exhaustive.optimum`, which takes some seconds over the 256 patterns
    assert solve(mix.crossed(141)[1], seed=seed).objective_value > 0.97 * best


@pytest.mark.parametrize(
    ("draw", "best_known"),
    [
        pytest.param(74, 0.6731, id="five users crowd together, and leave an antenna to the sixth"),
        pytest.param(171, 2.553, id="a fair climb is slow"),
        pytest.param(130, 9.494e-4, id="minimum rates dwarf a tiny objective"),
        pytest.param(234, 4.381, id="eight links share a few subcarriers"),
        pytest.param(283, 10.306, id="three of four antennas send under an echo"),
    ],
)
def test_the_default_effort_reaches_what_the_thorough_one_found(draw, best_known):
    solution = solve(mix.crossed(draw)[1])
    assert solution.feasible
    assert solution.objective_value > 0.98 * best_known


@pytest.mark.parametrize(
    ("draw", "best_known"),
    [
        pytest.param(8000243, 56.7, id="the sum-rate gains by dealing the subcarriers"),
        pytest.param(8000056, 10.07, id="a discrete surface needs a second search"),
    ],
)
def test_a_coarse_band_reaches_what_the_thorough_effort_found(monkeypatch, draw, best_known):
    monkeypatch.setitem(mix.FEATURES, "band", (1, mix.FEATURES["band"][1]))
    assert solve(mix.crossed(draw)[1]).objective_value > 0.965 * best_known
