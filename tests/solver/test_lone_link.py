"""One link on a discrete surface is solved without the kernels, and no worse than with them."""

import itertools
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

from problems import random_configuration, random_fields, random_table, si_fields, wideband_fields
from starris import InvalidInputError, Limit, Problem, evaluate
from starris.emulator import Room
from starris.model.options import Options
from starris.model.states import mode_states, state_table
from starris_service import Solver, solve
from starris_service.solver import Deadline, needs_kernels
from starris_service.solver.lone_link.alphabet import Alphabet
from starris_service.solver.lone_link.method import LoneLinkMethod
from starris_service.solver.prepared import Prepared
from starris_service.solver.water_filling import water_fill, water_fill_quickly

LINKS = {
    "downlink": {"dl_weight": [1.5, 0], "ul_weight": 0},
    "downlink behind": {"dl_weight": [0, 1], "ul_weight": 0},
    "uplink behind": {"dl_weight": 0, "ul_weight": [0, 0.7]},
}
ERRORS = {
    f"{kind}_{path}_error_variance": variance
    for kind in ("dl", "ul")
    for path, variance in (("direct", 0.1), ("cascade", 0.01))
}
TABLE = random_table(1, 4)
SURFACES = {
    "table": TABLE,
    "table, CSI error": TABLE | ERRORS,
    "MS": {"protocol": "MS", "phase_bits": 2},
    "MS, CSI error": {"protocol": "MS", "phase_bits": 1} | ERRORS,
    "ES": {"phase_bits": 2, "objective": "max_min"},
    "ES at a given split": {"phase_bits": 1, "reflection_share": 0.3} | ERRORS,
    "groups": TABLE | {"group": np.arange(96) // 2},
    "stuck elements": TABLE | ERRORS | {"fixed_state": np.where(np.arange(96) % 7, -1, 2)},
    "stuck off the grid": {
        "phase_bits": 1,
        "fixed_reflection": np.full(96, 0.3 + 0.4j),
        "fixed_elements": np.arange(96) < 9,
    },
}
BANDS = {
    "one carrier": None,
    "water-filling": {},
    "flat": {"flat_power": True},
    "guards": {"active_subcarriers": np.arange(8) % 4 > 0},
    "one active": {"active_subcarriers": np.arange(8) == 3},
}


def lone(seed=0, band=None, elements=96, **changes):
    fields = {"elements": elements, "tx": 1, "rx": 1} | LINKS["downlink"] | changes
    return Problem(
        **(random_fields(seed, **fields) if band is None else wideband_fields(seed, **fields | band))
    )


def in_general(problem):
    return Prepared(problem).solve(problem, Options(), Deadline(), 0)


def assert_honest(problem, solution):
    judged = evaluate(problem, solution)
    assert not judged.violations
    for name in ("dl_rate", "ul_rate", "weighted_sum_rate", "objective_value"):
        np.testing.assert_allclose(getattr(solution, name), getattr(judged, name), rtol=1e-9)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("surface", [TABLE, SURFACES["MS"] | {"phase_bits": 1}])
@pytest.mark.parametrize("seed", range(4))
def test_on_one_carrier_it_finds_what_trying_every_state_does(link, surface, seed):
    problem = lone(seed, elements=6, **surface, **LINKS[link])
    kind, user = "ul" if "uplink" in link else "dl", int("behind" in link)
    table = mode_states(1) if problem.phase_bits else state_table(problem)
    every = table[user][list(itertools.product(range(4), repeat=6))].reshape(-1, 6)
    direct, cascade = (getattr(problem, f"{kind}_{path}")[user, ..., 0] for path in ("direct", "cascade"))
    snr = problem.bs_power_w / problem.dl_noise_w if kind == "dl" else problem.ul_power_w / problem.ul_noise_w
    assert not needs_kernels(problem)
    best = np.log2(1 + snr[user] * abs(direct + every @ cascade).max() ** 2)
    assert getattr(solve(problem), f"{kind}_rate")[user] == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize(("seed", "surface"), list(enumerate(SURFACES)))
def test_it_is_honest_and_as_good_as_the_general_method(seed, surface, band):
    for link in LINKS.values():
        problem = lone(seed, BANDS[band], **SURFACES[surface], **link)
        assert not needs_kernels(problem)
        solution, general = solve(problem), in_general(problem)
        assert_honest(problem, solution)
        assert solution.objective_value >= 0.998 * general.objective_value
        assert solution.termination.reason is general.termination.reason
        assert all(np.shape(value) == np.shape(vars(general)[name]) for name, value in vars(solution).items())


@pytest.mark.parametrize("active", [True, np.arange(8) % 4 > 0])
def test_subcarriers_get_the_answer_of_their_taps(active):
    taps = lone(band={"active_subcarriers": active}, **TABLE)
    channels = {name: np.fft.fft(taps.fields[name], 8, axis=0) for name in taps.fields if "_direct" in name}
    channels |= {name: np.fft.fft(taps.fields[name], 8, axis=0) for name in taps.fields if "_cascade" in name}
    spread = Problem(**{**taps.fields, **channels, "taps": None})
    assert_honest(spread, solve(spread))
    assert solve(spread).objective_value == pytest.approx(solve(taps).objective_value)


@pytest.mark.parametrize("link", LINKS)
def test_a_lone_link_hears_no_echo(link):
    problem = Problem(**si_fields(lone(**TABLE, **LINKS[link]).fields, evm=None))
    assert not needs_kernels(problem)
    assert_honest(problem, solve(problem))


@pytest.mark.parametrize(
    "changes",
    [
        {"dl_weight": 1},
        {"tx": 2},
        {"dl_min_rate": [0, 1]},
        {"evm": 0.1},
        {"bs_peak_power_w": 1},
        {"max_slots": 2},
        {"protocol": "TS"},
        {"phase_bits": 0},
        {"phase_bits": 8},
        {"coupled_phases": True},
        {"reflection_share": np.arange(96) % 2},
        {"band": {}, "elements": 8},
        ERRORS,
    ],
)
def test_anything_else_is_left_to_the_general_method(changes):
    assert needs_kernels(lone(**{"phase_bits": 2} | changes))


def test_a_thorough_search_is_left_to_it_unless_the_answer_is_exact():
    assert needs_kernels(lone(band={}, **TABLE), effort="thorough")
    assert not needs_kernels(lone(**TABLE), effort="thorough")
    assert needs_kernels(lone(**TABLE), method="alternating")


@pytest.mark.parametrize("band", [None, {}, {"flat_power": True}])
@pytest.mark.parametrize("cause", ["no power", "no path"])
def test_a_dead_link_is_switched_off(band, cause):
    problem = lone(band=band, **TABLE)
    blocked = {"dl_direct": 0 * problem.dl_direct, "dl_cascade": 0 * problem.dl_cascade}
    problem = problem.replace(**blocked if cause == "no path" else {"bs_power_w": 0})
    solution = solve(problem, trace=True)
    assert_honest(problem, solution)
    assert not solution.beamformers.any()
    assert cause in solution.termination.detail


@pytest.mark.parametrize("error", [0, 0.1, 30])
@pytest.mark.parametrize("snr", [0.01, 1, 1e4])
def test_quick_water_filling_is_all_but_exact(snr, error):
    gains = snr * np.random.default_rng(0).exponential(size=(5, 64))
    for gain, power in zip(gains, water_fill_quickly(gains, error), strict=True):
        exact = water_fill(gain, np.full(64, error), 1.0)
        rate, best = (np.log1p(gain * one / (1 + error * one)).sum() for one in (power, exact))
        assert power.mean() == pytest.approx(1)
        assert rate == pytest.approx(best, rel=1e-3)


def test_the_options_keep_their_meaning():
    problem = lone(band={}, **TABLE)
    hurried, traced = solve(problem, time_limit_s=1e-9), solve(problem, trace=True, seed=3)
    assert hurried.termination.limit is Limit.TIME
    assert_honest(problem, hurried)
    assert traced.trace[-1] == traced.objective_value
    assert (np.diff(traced.trace) >= 0).all()
    np.testing.assert_array_equal(traced.state_index, solve(problem, seed=3).state_index)
    best = solve(problem, effort="thorough")
    kept = solve(problem, warm_start=best, time_limit_s=1e-9)
    assert kept.objective_value >= best.objective_value * (1 - 1e-12)
    assert_honest(problem, solve(problem, warm_start=random_configuration(problem)))
    with pytest.raises(InvalidInputError, match="warm_start"):
        solve(lone(**TABLE), warm_start=best)


@pytest.mark.parametrize("subcarriers", [None, 16])
def test_a_stream_keeps_up_with_cold_solves(subcarriers):
    room, tracker = Room(subcarriers=subcarriers, jump_at_s=0.2), Solver()
    for frame in range(40):
        problem = room(frame / 100).replace(state_reflection=[1, -1])
        solution = tracker.track(problem)
        assert_honest(problem, solution)
        assert solution.objective_value >= 0.99 * solve(problem).objective_value


def test_a_wrong_answer_is_never_returned():
    problem, radios, fields = lone(**TABLE), LoneLinkMethod._radios, Alphabet.fields
    too_loud = mock.patch.object(
        LoneLinkMethod, "_radios", lambda *args: {name: 2 * part for name, part in radios(*args).items()}
    )
    off_table = mock.patch.object(
        Alphabet, "fields", lambda *args: fields(*args) | {"reflection_phase": np.zeros((1, 96))}
    )
    for fault, words in ((too_loud, "bs_power_w is exceeded"), (off_table, "is in no state")):
        with fault, pytest.raises(RuntimeError, match=words):
            Solver().solve(problem)


def test_it_does_not_import_numba():
    program = """
import sys, starris_service
from starris.emulator import Room
for band in (None, 16):
    problem, tracker = Room(subcarriers=band)(0.0).replace(state_reflection=[1, -1]), starris_service.Solver()
    starris_service.solve(problem)
    for _ in range(20):
        tracker.track(problem)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("band", ["one carrier", "water-filling", "flat"])
def test_a_minimum_rate_that_can_be_met_changes_nothing(band):
    free = solve(problem := lone(0, BANDS[band], **TABLE))
    bound = solve(problem.replace(dl_min_rate=[0.9999 * free.dl_rate[0], 0]))
    assert bound.feasible
    assert bound.dl_rate[0] == free.dl_rate[0]


def test_a_minimum_rate_out_of_reach_is_reported_without_advice_to_share_time():
    solution = solve(lone(**TABLE, dl_min_rate=[40, 0]))
    assert not solution.feasible
    assert "max_slots" not in solution.termination.detail


def test_only_an_exact_answer_claims_the_global_optimum():
    def detail(**fields):
        return solve(lone(0, BANDS["one carrier"], **TABLE, **LINKS["downlink"], **fields)).termination.detail

    assert detail() == "Found the global optimum."
    assert detail(**ERRORS) == "Converged to a local optimum."
