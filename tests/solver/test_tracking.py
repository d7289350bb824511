"""Streams: the wide search in slices, and frames under a time limit."""

import gc
import math
import threading

import numpy as np
import pytest

from problems import random_fields
from starris import Problem, evaluate
from starris.emulator import Fading, Scenario, draw_problem
from starris.model.fields import CHANNEL_TENSORS
from starris.model.options import Options
from starris_service import Solver, solve
from starris_service.solver import Deadline, Track, overtime
from starris_service.solver.fast.strategies.alternatives import downlink_bound
from starris_service.solver.prepared import Prepared
from starris_service.solver.wide_search import WideSearch

ONE_BIT = {"protocol": "MS", "phase_bits": 1}
SMALL, BAND = Scenario(elements=16), Scenario(elements=16, subcarriers=16)
ECHO = {"si_direct": 1e-3 * np.exp(1j * np.arange(16) ** 2).reshape(4, 4), "si_tx_residual": 1e-6}
DISPERSIVE = {"state_reflection": np.exp(1j * np.linspace(0, 1, 16)[:, None] * [1, 2]) * [1, -1]}
KINDS = {
    "ideal": (SMALL, {}),
    "one bit": (SMALL, ONE_BIT),
    "fair": (SMALL, {"objective": "proportional_fair"}),
    "schedule": (SMALL, {"objective": "max_min", "max_slots": 3}),
    "TS": (SMALL, {"objective": "max_min", "protocol": "TS"}),
    "band": (BAND, ONE_BIT | {"group": np.arange(16) // 2}),
    "dispersive": (BAND, DISPERSIVE),
    "echo": (SMALL, ECHO),
    "antennas": (SMALL, {"bs_antenna_power_w": [0.2, 0.5, 1, 1]}),
}


def frames(scenario, fields, count, seed=0):
    channels = Fading(scenario, seed)
    return [channels(0.005 * frame).replace(**fields) for frame in range(count)]


def drifting(count, **fields):
    """Rayleigh channels that turn evenly from one draw into another."""
    start, end = (random_fields(seed, elements=32, tx=2, rx=2, **fields) for seed in (0, 1))
    names, angles = start.keys() & CHANNEL_TENSORS, 0.025 * np.arange(count)
    return [
        Problem(**start | {name: np.cos(angle) * start[name] + np.sin(angle) * end[name] for name in names})
        for angle in angles
    ]


def shares_of_cold(stream):
    solver = Solver()
    return [solver.track(frame).objective_value / solve(frame).objective_value for frame in stream]


def limited(track, frame, limit_s):
    return track.solve(frame, Options(time_limit_s=limit_s), Deadline())


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_in_slices_is_the_cold_solve(kind):
    (problem,) = frames(*KINDS[kind], 1)
    search, slices = WideSearch(Prepared(problem), problem, Options()), []
    while not search.is_over:
        slices.append(search.advance(20, math.inf, Deadline()))
    cold = solve(problem)
    assert search.solution.objective_value == cold.objective_value
    assert sum(slices) == cold.evaluations
    assert np.median(slices) <= 40


def test_no_frame_of_a_still_channel_bears_a_whole_search():
    problem, solver = draw_problem(Scenario(user_centres_m=((120, 5), (120, -5)) * 2)), Solver()
    cold, *later = (solver.track(problem).evaluations for _ in range(50))
    assert max(later) < cold / 4
    assert sum(later) > cold


def test_a_stream_leaves_a_poor_optimum_although_every_frame_is_cut_short():
    problem, track = draw_problem(SMALL).replace(objective="proportional_fair", max_slots=3), Track()
    best, values = solve(problem).objective_value, [limited(track, problem, 1e-6).objective_value]
    assert values[0] < 0.9 * best
    while values[-1] < 0.97 * best and len(values) < 2000:
        values.append(limited(track, problem, 5e-4).objective_value)
    assert values[-1] > 0.97 * best


def test_a_stream_that_is_dropped_in_mid_search_leaves_no_thread():
    def searching():
        return {thread for thread in threading.enumerate() if thread.name == "wide-search"}

    others, solver, problem = searching(), Solver(), draw_problem(Scenario(elements=256))
    for _ in range(17):
        solver.track(problem)
    assert searching() - others
    del solver
    gc.collect()
    assert not searching() - others


def test_a_problem_too_large_to_keep_is_searched_whole_now_and_then():
    track, problem = Track(largest=0), draw_problem()
    work = [limited(track, problem, None).evaluations for _ in range(18)]
    assert [frame for frame, count in enumerate(work) if count > work[0] / 2] == [0, 16]


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_without_time_gives_the_last_surface_with_its_radios_redone(kind, monkeypatch):
    monkeypatch.setattr("starris_service.solver.deadline.OVERTIME_S", 60)  # however slow the machine
    track, (first, *later) = Track(), frames(*KINDS[kind], 4)
    last = limited(track, first, None)
    for frame in later:
        answer = limited(track, frame, 1e-9)
        assert answer.objective_value >= evaluate(frame, last).objective_value
        if kind in ("ideal", "fair"):
            reflection, transmission = last.coefficients[0]
            held = frame.replace(
                fixed_reflection=reflection,
                fixed_transmission=transmission,
                dl_weight=0.5 * (last.dl_rate > 0),
                ul_weight=0.5 * (last.ul_rate > 0),
            )
            assert answer.objective_value > 0.98 * solve(held, effort="quick").objective_value
        last = answer


@pytest.mark.parametrize("surface", [{}, ONE_BIT])
def test_the_surface_follows_the_channel_although_no_frame_has_time(surface, monkeypatch):
    monkeypatch.setattr("starris_service.solver.deadline.OVERTIME_S", 60)
    track, stream = Track(), frames(Scenario(elements=64, subcarriers=32), surface | {"ul_weight": 0}, 40)
    *_, last = (limited(track, frame, 1e-9) for frame in stream)
    assert last.objective_value > 0.95 * solve(stream[-1]).objective_value
    assert last.evaluations < 60


@pytest.mark.parametrize(
    "fields",
    [
        {"protocol": "MS"},
        {"protocol": "TS", "ul_min_rate": 0.5},
        {"protocol": "TS", "phase_bits": 1, "objective": "proportional_fair"},
        {"max_slots": 3, "objective": "proportional_fair"},
        ONE_BIT | {"objective": "max_min"},
    ],
)
def test_so_does_that_of_every_slot_and_under_multipliers(fields, monkeypatch):
    monkeypatch.setattr("starris_service.solver.deadline.OVERTIME_S", 60)
    track, (first, *later) = Track(), drifting(60, **fields)
    limited(track, first, None)
    *_, last = (limited(track, frame, 1e-9) for frame in later)
    assert last.objective_value > 0.85 * solve(later[-1]).objective_value


def test_a_frame_without_time_is_no_worse_than_a_last_answer_that_still_meets_the_minimum_rates():
    track, problem = Track(), Problem(**random_fields(users=3, elements=32, tx=2, rx=2))
    least = 0.5 * solve(problem.replace(objective="max_min")).objective_value
    problem = problem.replace(dl_min_rate=least, ul_min_rate=least)
    values = [limited(track, problem, limit_s).objective_value for limit_s in (None, *[1e-9] * 10)]
    assert (np.diff(values) > -1e-9).all()


@pytest.mark.parametrize("fields", [{}, {"bs_antenna_power_w": [0.2, 0.6]}])
def test_tight_minimum_rates_are_kept_from_a_callers_warm_start_on(fields, monkeypatch):
    monkeypatch.setattr("starris_service.solver.deadline.OVERTIME_S", 60)
    track, stream = Track(), drifting(12, **fields)
    least = 0.85 * min(solve(frame.replace(objective="max_min")).objective_value for frame in stream)
    first, second, *later = (frame.replace(dl_min_rate=least, ul_min_rate=least) for frame in stream)
    assert track.solve(second, Options(time_limit_s=1e-9, warm_start=solve(first)), Deadline()).feasible
    assert all(limited(track, frame, 1e-9).feasible for frame in later)


@pytest.mark.parametrize("extension", [overtime.Overtime, overtime.MinimumWork])
def test_overtime_is_cancelled_with_its_deadline(extension):
    before, after = Deadline(60), Deadline(60)
    before.cancel()
    extended = extension(before), extension(after)
    running = extended[1].for_kernel()
    assert not extended[1].expired
    after.cancel()
    assert all(deadline.cancelled and deadline.expired for deadline in extended)
    assert running[0] == extended[0].for_kernel()[0] == -math.inf


@pytest.mark.parametrize("fields", [{}, ONE_BIT, {"max_slots": 2}])
def test_minimum_rates_once_met_are_kept_under_any_limit(fields, monkeypatch):
    monkeypatch.setattr("starris_service.solver.deadline.OVERTIME_S", 60)
    track = Track()
    first, *later = frames(Scenario(), fields | {"dl_min_rate": 0.5, "ul_min_rate": 0.3}, 8)
    assert limited(track, first, None).feasible
    assert all(limited(track, frame, 1e-9).feasible for frame in later)


def test_a_one_bit_max_min_stream_keeps_its_nulls():
    kept = shares_of_cold(frames(Scenario(), ONE_BIT | {"objective": "max_min"}, 24, seed=4))
    assert np.mean(kept) > 0.98
    assert min(kept) > 0.9


@pytest.mark.parametrize(
    ("scenario", "fields"),
    [
        (Scenario(elements=24), {}),
        (Scenario(), {"ul_min_rate": 0.3}),
        (Scenario(), {"objective": "proportional_fair", "max_slots": 3}),
    ],
)
def test_a_stream_follows_the_lead_from_one_optimum_to_another(scenario, fields):
    """In some of these frames the lead passes to another user, and in others a null goes out of reach."""
    for seed in range(103, 107):
        assert min(shares_of_cold(frames(scenario, fields, 22, seed))) > 0.97


def test_so_does_a_one_bit_stream_at_a_low_snr():
    kept = shares_of_cold(drifting(120, bs_power_w=0.01, ul_power_w=0.01, **ONE_BIT)[::2])
    assert min(kept) > 0.98


@pytest.mark.parametrize("surface", [{}, ONE_BIT])
@pytest.mark.parametrize("change", [{"dl_weight": [0, 1]}, {"dl_weight": 1, "objective": "max_min"}])
def test_a_limited_stream_serves_a_link_that_is_newly_wanted(surface, change):
    track, (first, second) = Track(), frames(SMALL, surface | {"dl_weight": [1, 0], "ul_weight": 0}, 2)
    limited(track, first, None)
    changed = second.replace(**change)
    cold = solve(changed, time_limit_s=1e-9).objective_value
    assert limited(track, changed, 1e-9).objective_value > 0.99 * cold > 0


def test_wide_searches_that_find_nothing_better_grow_rare_on_a_large_surface():
    problem, track = draw_problem(Scenario(elements=256)).replace(**ONE_BIT), Track()
    for _ in range(140):
        limited(track, problem, None)
    assert 2 <= track._searches <= 4


def test_a_large_one_bit_stream_keeps_its_nulls_with_short_walks():
    kept = shares_of_cold(frames(Scenario(elements=256), ONE_BIT, 20))
    assert np.mean(kept) > 0.99


@pytest.mark.parametrize("objective", ["sum_rate", "max_min"])
def test_a_stream_notices_a_link_that_loses_its_paths_and_regains_them(objective):
    solver, whole = Solver(), Problem(**random_fields(elements=16), objective=objective)
    cut = whole.replace(dl_direct=whole.dl_direct * [[0], [1]], dl_cascade=whole.dl_cascade * [[[0]], [[1]]])
    details = [solver.track(frame).termination.detail for frame in (whole, cut, whole)]
    assert ["no path" in detail for detail in details] == [False, True, False]


@pytest.mark.parametrize("fields", [{}, ONE_BIT, {"group": np.arange(16) // 4}, {"evm": 0.1}])
def test_the_downlinks_alone_stay_below_their_bound(fields):
    problem = Problem(**random_fields(elements=16) | fields | {"dl_weight": [1, 0], "ul_weight": 0})
    prepared = Prepared(problem)
    nats = prepared.solve(problem, Options(), Deadline(), 0).objective_value * math.log(2)
    assert nats <= downlink_bound(prepared._fast.search.model) < nats + 3
