from unittest import mock

import numpy as np
import pytest

import referee
from problems import gaussian, random_configuration, random_fields, wideband_fields
from starris import Problem, evaluate
from starris.model.fields import USER_ERROR_VARIANCES
from starris.model.options import Options
from starris_service import solve
from starris_service.solver import Deadline, verification
from starris_service.solver.csi import CsiBuffer
from starris_service.solver.kernels import audit, scene
from starris_service.solver.kernels.search import beams, climb, race, resume, schedule, starts, tabu
from starris_service.solver.outcome import Outcome, Slots
from starris_service.solver.prepared import Prepared
from starris_service.solver.verification import Verifier


def verified_fields(problem, slots):
    """The answer that would be given if the search had found these slots."""
    with mock.patch.object(Prepared, "_search", return_value=Outcome(slots, None, 0, 0, [])):
        return vars(Prepared(problem).solve(problem, Options(), Deadline(), 0))


def feasible_slots(rng, problem):
    users = problem.users
    q, w = gaussian(rng, 1, 2, problem.elements), gaussian(rng, 1, users, problem.tx_antennas)
    q, w = q / np.linalg.norm(q, axis=1), w / np.linalg.norm(w)
    return Slots(np.ones(1), q, w, gaussian(rng, 1, users, problem.rx_antennas), np.full((1, users), 0.9))


@pytest.mark.parametrize("with_errors", [False, True])
def test_the_rates_of_arbitrary_slots_match_the_definition(with_errors):
    rng = np.random.default_rng(0)
    errors = {name: rng.random((3, 3) if "cross" in name else 3) / 10 for name in USER_ERROR_VARIANCES}
    problem = Problem(**random_fields(users=3), **(errors if with_errors else {}))
    slots = feasible_slots(rng, problem)
    fields = verified_fields(problem, slots)
    radios = (fields[name][0] for name in ("beamformers", "combiners", "ul_power_w"))
    expected = np.log2(1 + np.array(referee.slot_sinr(problem, slots.coefficients[0], *radios)))
    np.testing.assert_allclose([fields["dl_rate"], fields["ul_rate"]], expected)
    transmission = fields["transmission_amplitude"] * np.exp(1j * fields["transmission_phase"])
    np.testing.assert_allclose(transmission, slots.coefficients[:, 1])


@pytest.mark.parametrize("taps", [{"subcarriers": 16}, {"taps": None}])
@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(
    "error", [{}, {"dl_cascade_error_variance": 0.1, "cross_direct_error_variance": 0.2}]
)
def test_the_audit_of_a_band_agrees_with_evaluate(taps, has_gaps, error):
    fields = wideband_fields(taps=8) | taps | error
    problem = Problem(**fields, active_subcarriers=np.arange(fields["subcarriers"]) % 3 >= has_gaps)
    csi, configuration = CsiBuffer(problem), random_configuration(problem)
    csi.load(problem)
    verifier, expected = Verifier(problem, csi.scene), evaluate(problem, configuration)
    with mock.patch.object(verification, "rates", side_effect=AssertionError):
        rates, is_audited = verifier.rates(problem, verifier.setting_of(configuration), None)
    np.testing.assert_allclose(rates.reshape(2, -1), [expected.dl_rate, expected.ul_rate])
    assert not is_audited


@pytest.mark.parametrize(
    ("name", "factor", "fault"),
    [
        ("time_share", 0.99, "time shares"),
        ("coefficients", 0.999, "does not conserve energy"),
        ("beamformers", 1.001, "bs_power_w"),
        ("ul_power", 1.2, "ul_power_w"),
        *((name, np.nan, "NaN") for name in Slots._fields[:5]),
    ],
)
def test_an_invalid_point_is_never_returned(name, factor, fault):
    problem = Problem(**random_fields())
    slots = feasible_slots(np.random.default_rng(0), problem)
    with pytest.raises(RuntimeError, match=fault):
        verified_fields(problem, slots._replace(**{name: factor * getattr(slots, name)}))


@pytest.mark.parametrize("constraint", [{"protocol": "MS"}, {"phase_bits": 1}, {"bs_antenna_power_w": 0.1}])
def test_nor_is_one_that_ignores_a_constraint(constraint):
    problem = Problem(**random_fields(**constraint))
    with pytest.raises(RuntimeError, match="invalid point"):
        verified_fields(problem, feasible_slots(np.random.default_rng(0), problem))


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("beamformers", lambda beams: 1.001 * beams, "bs_power_w"),
        ("ul_power", lambda power: np.full_like(power, 1.001), "ul_power_w"),
        ("coefficients", lambda q: q * np.exp(0.01j), "is in no state"),
        ("coefficients", lambda q: 0.8 * q + 0.6 * q[:, ::-1], "both reflects and transmits"),
    ],
)
def test_nor_is_an_invalid_one_for_states_on_a_band_with_gaps(name, change, fault):
    fields = wideband_fields(protocol="MS", phase_bits=1, ul_weight=0)
    problem = Problem(**fields, active_subcarriers=np.arange(fields["subcarriers"]) % 3 > 0)
    with mock.patch.object(Verifier, "in_watts", autospec=True, side_effect=Verifier.in_watts) as spy:
        Prepared(problem).solve(problem, Options(), Deadline(), 0)
    slots = spy.call_args.args[1]
    with mock.patch.object(verification, "violations", side_effect=AssertionError):
        verified_fields(problem, slots)
    with pytest.raises(RuntimeError, match=fault):
        verified_fields(problem, slots._replace(**{name: change(getattr(slots, name))}))


def test_a_phase_just_below_zero_does_not_become_two_pi():
    problem = Problem(**random_fields(elements=1))
    slots = feasible_slots(np.random.default_rng(0), problem)
    fields = verified_fields(problem, slots._replace(coefficients=np.array([[[1 - 1e-17j], [0]]])))
    assert fields["reflection_phase"].item() == fields["transmission_phase"].item() == 0


def test_no_request_makes_a_warm_server_compile_again():
    for sizes in ({}, {"rx": 0}, {"users": 1, "tx": 1, "rx": 1, "elements": 1}, {"group": [0, 1] * 4}):
        for protocol in ("ES", "MS", "TS"):
            problem = Problem(**random_fields(protocol=protocol, **sizes))
            solve(problem, warm_start=solve(problem, method="alternating", tolerances=[1] * 4), trace=True)
            solve(problem.replace(phase_bits=2, dl_cascade_error_variance=0.1, bs_antenna_power_w=1))
    for changes in ({}, {"protocol": "TS"}, {"max_slots": 2, "objective": "max_min", "phase_bits": 2}):
        problem = Problem(**wideband_fields(active_subcarriers=np.arange(8) > 0, **changes))
        solve(problem, warm_start=solve(problem))
    entries = (
        audit.audit,
        audit.to_setting,
        beams.recover,
        scene.load_rows,
        race.race,
        race.rank,
        climb.visit,
        tabu.tabu_search,
    )
    for entry in (
        *entries,
        schedule.solve_schedule,
        starts.build_starts,
        resume.encode_powers,
        resume.read_setting,
    ):
        assert len(entry.signatures) == 1, entry


def test_states_that_a_method_claims_wrongly_are_not_passed_on():
    problem = Problem(**random_fields(elements=16), protocol="MS", phase_bits=2)
    solution, verifier = solve(problem), Verifier(problem, CsiBuffer(problem).scene)
    for claimed in (solution.state_index, solution.state_index + 1, None):
        fields = verifier.fields(problem, verifier.setting_of(solution), claimed)
        assert (fields["state_index"] == solution.state_index).all()
