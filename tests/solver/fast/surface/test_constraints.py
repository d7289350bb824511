import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import exhaustive
import referee
from problems import gaussian, random_fields, random_table
from starris import InvalidInputError, Limit, Problem, Reason, evaluate
from starris.emulator import Scenario, draw_problem, measure
from starris.model.fields import CHANNELS, USER_ERROR_VARIANCES
from starris_service import solve
from strategies import constrained_problems

PROTOCOLS = ["ES", "MS", "TS"]


@settings(max_examples=300)
@given(constrained_problems(), st.sampled_from([{}, {"effort": "quick"}, {"time_limit_s": 1e-9}]))
def test_any_combination_of_constraints_holds(problem, options):
    solution = solve(problem, **options)
    referee.check(problem, solution)
    referee.check(problem, solve(problem, warm_start=solution, trace=True, effort="quick"))


@pytest.mark.parametrize("kind", exhaustive.KINDS)
def test_thorough_effort_finds_the_exhaustive_optimum(kind):
    share = np.array(
        [solve(p, effort="thorough").weighted_sum_rate / optimum for p, optimum in exhaustive.optima(kind)]
    )
    assert (share > 1 - 1e-6).mean() >= 0.95
    assert share.min() > 0.99


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("seed", range(4))
def test_one_single_antenna_user_is_exact_at_256_elements(protocol, seed):
    table = random_table(seed, 2 + 3 * seed)["state_reflection"]
    fields = random_fields(seed, users=1, elements=256, tx=1, rx=0, protocol=protocol)
    offers = fields["dl_cascade"][0] * table
    # Each element's best state changes only where two of its offers tie, so try every gap between ties.
    ties = [
        np.angle(offers[:, a] - offers[:, b]) + np.pi / 2
        for a, b in itertools.permutations(range(len(table)), 2)
    ]
    ties = np.sort(np.ravel(ties) % (2 * np.pi))
    choices = [(offers * np.exp(-1j * angle)).real.argmax(1) for angle in (ties + np.roll(ties, 1)) / 2]
    gain = max(abs(fields["dl_direct"].item() + offers[range(256), choice].sum()) for choice in choices) ** 2
    expected = np.log2(1 + gain * fields["bs_power_w"] / fields["dl_noise_w"][0])
    assert solve(Problem(**fields, state_reflection=table)).dl_rate[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("limits", [[1, 1, 1], [0.2, 3, 3], [1.5, 1.5, 1.5], [0, 9, 0.5]])
def test_per_antenna_limits_match_cvxpy_for_one_user(protocol, limits):
    problem = Problem(
        **random_fields(users=1, rx=0, dl_cascade=None, bs_antenna_power_w=limits, protocol=protocol)
    )
    beam = cp.Variable(3, complex=True)
    within = [cp.abs(beam) <= np.sqrt(limits), cp.sum_squares(beam) <= problem.bs_power_w]
    amplitude = cp.Problem(cp.Maximize(cp.real(problem.dl_direct[0] @ beam)), within).solve()
    assert solve(problem).dl_rate[0] == pytest.approx(
        np.log2(1 + amplitude**2 / problem.dl_noise_w[0]), rel=3e-4
    )


def test_per_antenna_limits_beat_scaling_down():
    for seed in range(10):
        free = draw_problem(seed=seed)
        limit, ideal = free.bs_power_w / 4, solve(free)
        scaled = solve(
            free.replace(bs_power_w=free.bs_power_w * limit / (abs(ideal.beamformers) ** 2).sum(1).max())
        )
        limited = solve(free.replace(bs_antenna_power_w=limit)).weighted_sum_rate
        assert scaled.weighted_sum_rate < limited <= ideal.weighted_sum_rate


@pytest.mark.parametrize("seed", range(6))
def test_time_switching_with_peaks_and_minimum_rates_matches_cvxpy(seed):
    no_surface = dict.fromkeys(CHANNELS[1::2])
    limits = {
        "bs_peak_power_w": 7,
        "ul_peak_power_w": [4, 20],
        "dl_min_rate": [0.3, 0.5],
        "ul_min_rate": [0.2, 0],
    }
    problem = Problem(**random_fields(seed, protocol="TS", **no_surface, **limits))
    dl, ul = (abs(problem.dl_direct) ** 2).sum(1), (abs(problem.ul_direct) ** 2).sum(1)
    gain = np.r_[dl / problem.dl_noise_w, ul / problem.ul_noise_w]
    share, energy = cp.Variable(4, nonneg=True), cp.Variable(4, nonneg=True)
    rate = -cp.rel_entr(share, share + cp.multiply(gain, energy)) / np.log(2)
    rules = [cp.sum(share) == 1, cp.sum(energy[:2]) <= problem.bs_power_w, energy[2:] <= problem.ul_power_w]
    rules += [energy <= cp.multiply([7, 7, 4, 20], share), rate >= [0.3, 0.5, 0.2, 0]]
    best = cp.Problem(cp.Maximize(np.r_[problem.dl_weight, problem.ul_weight] @ rate), rules).solve()
    solution = solve(problem)
    assert solution.feasible
    assert solution.weighted_sum_rate == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("hardware", [{}, {"phase_bits": 2}, {"bs_antenna_power_w": 1}])
def test_minimum_rates_keep_every_link_on(protocol, hardware):
    for seed in range(5):
        problem = Problem(
            **random_fields(seed, protocol=protocol, dl_min_rate=0.8, ul_min_rate=0.8, **hardware)
        )
        solution = solve(problem)
        assert min(solution.dl_rate.min(), solution.ul_rate.min()) >= 0.8


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("rate", [1e-6, 1e-3, 0.01])
def test_small_minimum_rates_are_met_by_users_who_drown_each_other(protocol, rate):
    for seed in range(10):
        assert solve(draw_problem(seed=seed, protocol=protocol, dl_min_rate=rate, ul_min_rate=rate)).feasible


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_unmet_minimum_rates_are_named_with_their_shortfall(client, protocol):
    problem = Problem(**random_fields(protocol=protocol, ul_min_rate=[0, 30]))
    solution = client.solve(problem)
    alone = solve(problem.replace(ul_min_rate=None, dl_weight=0, ul_weight=[0, 1])).ul_rate[1]
    assert (solution.termination.reason, solution.feasible) == (Reason.MIN_RATES_NOT_MET, False)
    assert solution.termination.shortfalls == ((1, True, pytest.approx(30 - alone, abs=0.02)),)
    assert evaluate(problem, solution).violations[0] in solution.termination.detail


def test_a_time_limit_is_spent_on_unmet_minimum_rates():
    problem = Problem(**random_fields(dl_min_rate=30))
    assert solve(problem).termination.limit is not Limit.TIME
    assert solve(problem, time_limit_s=0.3).termination.limit is Limit.TIME


def test_the_robust_sinr_has_the_mean_power_of_the_error_as_noise():
    rng, variance = np.random.default_rng(0), 0.02
    estimate = Problem(**random_fields(users=1, rx=0))
    robust = estimate.replace(dl_direct_error_variance=variance, dl_cascade_error_variance=variance)
    solution = solve(robust)
    q, beam = solution.coefficients[0, 0], solution.beamformers[0, 0]
    leaked = np.sqrt(variance) * (gaussian(rng, 50_000, 3) + q @ gaussian(rng, 50_000, 8, 3)) @ beam
    signal = abs((estimate.dl_direct[0] + q @ estimate.dl_cascade[0]) @ beam) ** 2
    expected = signal / (estimate.dl_noise_w[0] + np.mean(abs(leaked) ** 2))
    assert evaluate(robust, solution).dl_sinr.item() == pytest.approx(expected, rel=0.01)


def test_a_held_surface_leaves_only_the_radios_to_optimise(client):
    problem = draw_problem(Scenario(elements=128), 1, protocol="MS", phase_bits=1)
    first = client.solve(problem)
    reflection, transmission = first.coefficients[0]
    held = client.solve(problem.replace(fixed_reflection=reflection, fixed_transmission=transmission))
    np.testing.assert_array_equal(held.state_index, first.state_index)
    assert held.weighted_sum_rate == pytest.approx(first.weighted_sum_rate, rel=1e-4)
    assert measure(problem, held).weighted_sum_rate == pytest.approx(held.weighted_sum_rate, abs=0.1)


def test_every_constraint_crosses_the_wire(client):
    constraints = {
        name: 0.01 * (index + 1) for index, name in enumerate(USER_ERROR_VARIANCES)
    } | random_table(0, 4)
    constraints |= {"cross_direct_error_variance": [[0, 0.1], [0.5, 0]], "group": np.arange(8) // 2}
    constraints |= {"fixed_state": [3, *[-1] * 7], "bs_antenna_power_w": [1, 2, 1], "ul_peak_power_w": 1}
    problem = Problem(**random_fields(dl_min_rate=[0.5, 1], bs_peak_power_w=3, **constraints))
    remote, local = client.solve(problem), solve(problem)
    np.testing.assert_equal(vars(remote) | {"solve_seconds": 0}, vars(local) | {"solve_seconds": 0})
    assert remote.state_index[0, 0] == 3


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"phase_bits": 2, **random_table(0, 3)}, "phase_bits: cannot go with a state table"),
        ({"protocol": "MS", **random_table(0, 3)}, "protocol: state 0 both reflects and transmits"),
        ({"state_reflection": [1, 2]}, "state_reflection: state 1 gives out 4 times"),
        ({"phase_bits": 1, "coupled_phases": True}, "coupled_phases: needs phases 90° apart"),
        ({"protocol": "TS", "reflection_share": 1}, "reflection_share: has no meaning under TS"),
        ({"protocol": "MS", "reflection_share": 0.5}, "reflection_share: must be 0 or 1"),
        ({"group": [0] * 8, "reflection_share": np.arange(8) % 2}, "reflection_share: must be the same"),
        ({"fixed_state": [0] * 8}, "fixed_state: needs a state table"),
        ({"fixed_state": [2] * 8, "state_reflection": [1, -1]}, "fixed_state: the table's states are 0 to 1"),
        ({"fixed_elements": True}, "fixed_elements: needs fixed_reflection"),
        ({"rx": 0, "ul_min_rate": 1}, "ul_min_rate: needs uplink CSI"),
    ],
)
def test_a_meaningless_combination_is_refused_with_the_reason(fields, message):
    with pytest.raises(InvalidInputError, match=message):
        Problem(**random_fields(**fields))


@pytest.mark.parametrize(
    "constraint",
    [
        {"phase_bits": 1},
        {"coupled_phases": True},
        {"state_reflection": [0]},
        {"bs_antenna_power_w": 0},
        {"dl_min_rate": 1},
        {"ul_cascade_error_variance": 0.1},
    ],
)
def test_the_alternating_method_refuses_what_it_would_ignore(constraint):
    with pytest.raises(InvalidInputError, match=f"{next(iter(constraint))}: the alternating method does not"):
        solve(Problem(**random_fields(**constraint)), method="alternating")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_alternating_method_keeps_groups_stuck_elements_and_peaks(protocol):
    stuck = {"fixed_transmission": np.full(8, 0.5j), "fixed_elements": np.arange(8) == 2}
    problem = Problem(**random_fields(protocol=protocol, group=np.arange(8) // 2, bs_peak_power_w=3, **stuck))
    referee.check(problem, solve(problem, method="alternating", tolerances=[1e-2] * 4))


@pytest.mark.parametrize(
    ("constraint", "sentence"),
    [
        ({"phase_bits": 3}, "is in no state"),
        ({"state_reflection": [1, -1]}, "is in no state"),
        ({"coupled_phases": True}, "not coupled"),
        ({"group": [0] * 8}, "element 1 differs from its group"),
        ({"fixed_reflection": np.ones(8)}, "has moved"),
        ({"bs_antenna_power_w": 0.1}, "bs_antenna_power_w is exceeded"),
        ({"dl_min_rate": [0, 50]}, "downlink 1 is"),
    ],
)
def test_evaluate_notices_each_broken_constraint(constraint, sentence):
    problem = Problem(**random_fields())
    (violation,) = evaluate(problem.replace(**constraint), solve(problem)).violations
    assert sentence in violation
