"""Self-interference as a channel, and distortion: the fields, their formulas, files and the wire."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from hypothesis import given, settings

import referee
import starris
from problems import gaussian, random_configuration, random_fields, si_fields, wideband_fields
from starris import InvalidInputError, Problem
from starris.files.formats import read_values
from starris.files.measurements import gather
from starris.model.fields import IMPAIRMENT_FIELDS
from starris.model.problem import coefficient_count, setup_of
from starris.schemes import SCHEMES, restrict
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris_service.server.footprint import Sizes, footprint
from strategies import impaired_problems

ERRORS = {"si_direct_error_variance": 40.0, "si_cascade_error_variance": 3.0}


def hops_fields(users=2, elements=8, tx=3, rx=2):
    rng = np.random.default_rng(0)
    shapes = {
        "surface_to_user": (users, elements),
        "user_to_surface": (users, elements),
        "bs_to_surface": (elements, tx),
        "surface_to_bs": (elements, rx),
    }
    no_cascades = dict.fromkeys(("dl_cascade", "ul_cascade", "cross_cascade"))
    hops = {name: gaussian(rng, *shape) for name, shape in shapes.items()}
    return random_fields(0, users, 1, tx, rx, **no_cascades, **hops)


@settings(max_examples=40)
@given(impaired_problems())
def test_sinrs_are_those_of_the_definition(problem):
    configuration = random_configuration(problem)
    found, radios = starris.evaluate(problem, configuration), referee.radios(problem, configuration)
    for f, narrow in referee.subcarriers(problem).items():
        q = configuration.coefficients[0]
        if np.ndim(problem.state_reflection) == 2:
            q = np.array([narrow.state_reflection, narrow.state_transmission])[
                :, configuration.state_index[0]
            ]
        expected = referee.slot_sinr(narrow, q, *(radio[0, f] for radio in radios))
        sinr = np.reshape([found.dl_sinr, found.ul_sinr], (2, -1, problem.users))[:, f]
        np.testing.assert_allclose(sinr, expected, rtol=1e-7)
        assert (sinr * problem.evm**2 <= 1).all()


def test_csi_error_counts_as_the_mean_of_the_residual_over_that_error():
    exact, rng = Problem(**si_fields(random_fields(users=1), evm=None)), np.random.default_rng(1)
    configuration = random_configuration(exact)

    def disturbance(**changes):
        return 1 / starris.evaluate(exact.replace(**changes), configuration).ul_sinr.item()

    drawn = [
        disturbance(
            si_direct=exact.si_direct + 60 * gaussian(rng, 2, 3),
            si_cascade=exact.si_cascade + 30 * gaussian(rng, 8, 2, 3),
        )
        for _ in range(800)
    ]
    stated = disturbance(si_direct_error_variance=60.0**2, si_cascade_error_variance=30.0**2)
    assert np.mean(drawn) == pytest.approx(stated, rel=0.06)
    assert stated > 2 * disturbance()


@pytest.mark.parametrize("remote", [False, True])
def test_levels_of_one_antenna_each_way(client, remote):
    fields = random_fields(users=1, elements=1, tx=1, rx=1, ul_noise_w=0.5, rsi_gain=0)
    problem = Problem(**fields, si_direct=[[100]], si_cascade=[[[-90]]], si_tx_residual_db=-30)
    configuration = replace(
        random_configuration(problem),
        beamformers=np.full((1, 1, 1), 0.5**0.5),
        reflection_amplitude=np.ones((1, 1)),
        reflection_phase=np.zeros((1, 1)),
    )
    evaluate = client.evaluate if remote else starris.evaluate
    np.testing.assert_allclose(evaluate(problem, configuration).self_interference, [[40], [20], [-10]])
    unsure = evaluate(problem.replace(si_cascade_error_variance=900), configuration).self_interference
    np.testing.assert_allclose(unsure, [[40], [30], [0]], atol=1e-9)
    silent = replace(configuration, beamformers=np.zeros((1, 1, 1)))
    assert np.isneginf(evaluate(problem, silent).self_interference).all()
    assert evaluate(Problem(**fields), configuration).self_interference is None


def test_levels_across_a_band_are_the_mean_of_its_active_subcarriers():
    problem = Problem(**si_fields(wideband_fields(subcarriers=4)), active_subcarriers=[1, 0, 1, 1])
    configuration, left = random_configuration(problem), []
    for f, narrow in referee.subcarriers(problem).items():
        covariance = referee.bs_covariance(
            narrow, configuration.coefficients[0], configuration.beamformers[0, f]
        )
        left.append(np.diag(covariance).real / problem.ul_noise_w - 1)
    after_db = starris.evaluate(problem, configuration).self_interference.after_db
    np.testing.assert_allclose(10 ** (after_db / 10), np.mean(left))


def test_the_cascade_comes_from_the_hops_only_with_a_residual_and_only_if_absent():
    plain = Problem(**hops_fields())
    assert plain.si_direct is plain.si_cascade is plain.replace(si_tx_residual=0).si_cascade is None
    problem = plain.replace(si_rx_residual=0.01)
    product = np.einsum("mr,mt->mrt", plain.fields["surface_to_bs"], plain.fields["bs_to_surface"])
    np.testing.assert_allclose(problem.si_cascade, product)
    assert not problem.si_direct.any()
    assert coefficient_count(problem) - coefficient_count(plain) == 2 * 3 * (8 + 1)
    np.testing.assert_allclose(
        problem.replace(bs_to_surface=2 * plain.fields["bs_to_surface"]).si_cascade, 2 * product
    )
    np.testing.assert_allclose(problem.replace(dl_cascade=plain.dl_cascade).si_cascade, product)
    np.testing.assert_allclose(problem.replace(si_cascade=3 * product).si_cascade, 3 * product)
    assert problem.replace(si_rx_residual=None).fields.keys() == plain.fields.keys()


def test_decibels():
    problem = Problem(**hops_fields(), si_tx_residual_db=-30, si_rx_residual_db=-50, evm_db=-40)
    assert (problem.si_tx_residual, problem.si_rx_residual, problem.evm) == pytest.approx((1e-3, 1e-5, 0.01))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"si_tx_residual": None, "si_rx_residual": 0}, "si_direct: needs si_tx_residual or si_rx_residual"),
        ({"si_direct": None, "si_cascade": None}, "si_tx_residual: needs a channel"),
        ({"si_rx_residual": 1.5}, "si_rx_residual: must be at most 1, got 1.5"),
        ({"si_tx_residual": -60}, "si_tx_residual: must not be negative.* -60 dB is 1e-6"),
        ({"si_tx_residual": None, "si_tx_residual_db": 60}, "si_tx_residual_db: must be negative"),
        ({"evm": 3}, "evm: .* 3% is 0.03"),
        ({"evm": 1}, "evm: .* 3% is 0.03"),
        ({"evm": None, "evm_db": 30}, "evm_db: must be negative"),
        ({"evm": None, "evm_db": -0.01}, "evm_db: must be below -0.0873"),
        ({"si_direct": np.ones((3, 2))}, "si_direct: expected shape Nr×Nt = 2×3.* transposed"),
        ({"si_direct": np.full((2, 3), 1e14)}, "si_direct: at full power it arrives"),
        ({"si_direct_error_variance": -1.0}, "si_direct_error_variance: must not be negative"),
        ({"ul_direct": None, "ul_cascade": None}, "si_direct: needs uplink CSI"),
        ({"dl_direct": None, "dl_cascade": None}, "dl_cascade: no downlink CSI"),
    ],
)
def test_mistakes_name_their_field(changes, message):
    with pytest.raises(InvalidInputError, match=message):
        Problem(**si_fields(random_fields(), **changes))


def test_a_downlink_takes_evm_and_none_of_the_rest():
    assert Problem(**random_fields(rx=0, evm=0.1)).evm == 0.1
    for name in ("si_rx_residual", "si_cascade_error_variance"):
        with pytest.raises(InvalidInputError, match=f"{name}: needs uplink CSI"):
            Problem(**random_fields(rx=0), **{name: 0.1})


def test_limits_and_admission_count_a_cascade_that_hops_imply():
    large = Problem(**hops_fields(1, 1100, 64, 64))
    with pytest.raises(InvalidInputError, match=r"si_cascade: the cascades hold 4,647,500"):
        large.replace(si_tx_residual=1e-3)
    codec.encode_problem(Problem(**hops_fields(1, 1, 200, 200), si_tx_residual=1e-3), message := pb.Problem())
    assert message.ByteSize() < 2**14
    assert footprint(Sizes.of(message), message.ByteSize()) > 500 * 200 * 200


def test_a_frame_with_other_error_variances_shares_its_setup():
    problem = Problem(**si_fields(random_fields(), **ERRORS))
    for value in (2.0, np.float64(2), np.array(2.0)):
        frame = problem.replace(si_direct_error_variance=value)
        assert setup_of(frame) is setup_of(problem)
        assert type(frame.si_direct_error_variance) is float
    assert pickle.loads(pickle.dumps(frame)).si_direct_error_variance == 2
    with pytest.raises(InvalidInputError, match="si_direct_error_variance: must be finite"):
        problem.replace(si_direct_error_variance=np.nan)


@pytest.mark.parametrize(
    "fields", [si_fields(random_fields()), hops_fields() | {"si_tx_residual": 0.1, "evm": 0.1}]
)
def test_schemes(fields):
    problem = Problem(**fields)
    for scheme in SCHEMES:
        restricted = restrict(problem, scheme)
        assert restricted.evm == 0.1
        if scheme == "upper-bound":
            assert restricted.si_direct is None
        else:
            np.testing.assert_array_equal(restricted.si_direct, problem.si_direct)
            assert len(restricted.si_cascade) == (0 if scheme == "no-surface" else 8)


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
@pytest.mark.parametrize("draw", [random_fields, wideband_fields])
@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (3, 1), (1, 2), (3, 2)])
def test_files_keep_the_fields(tmp_path, suffix, draw, tx, rx):
    problem, path = Problem(**si_fields(draw(tx=tx, rx=rx), **ERRORS)), tmp_path / f"bench.{suffix}"
    starris.save_problem(problem, path)
    np.testing.assert_equal(starris.load_problem(path).fields, problem.fields)
    assert read_values(path)["format_version"] == 3


@pytest.mark.parametrize("name", sorted(IMPAIRMENT_FIELDS))
def test_the_contract_of_an_older_server_has_no_place_to_lose_a_field(name):
    contract = Path(__file__).parents[1] / "released/7859741/contract.binpb"
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString(contract.read_bytes()).file:
        pool.Add(file)
    older = message_factory.GetMessageClass(pool.FindMessageTypeByName("starris.v1.Problem"))
    value = Problem(**si_fields(random_fields(), **ERRORS)).fields[name]
    codec.encode_fields({name: value}, message := pb.Problem())
    number = pb.Problem.DESCRIPTOR.fields_by_name[name].number
    with pytest.raises(InvalidInputError, match=f"has field number {number}, unknown to this server"):
        codec.refuse_unknown_fields("problem", older.FromString(message.SerializeToString()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"si": None}, "si: is required, since si_rx_residual_db is given"),
        ({"ul": None}, "si: needs ul"),
        ({"si_rx_residual_db": None}, "si: needs si_tx_residual or si_rx_residual"),
    ],
)
def test_a_measurement_names_what_its_self_interference_lacks(changes, message):
    pilots = dict.fromkeys(("dl", "ul", "si"), np.ones((4, 1, 1)))
    measured = pilots | {"pattern_states": np.eye(4, 3), "side": [0], "si_rx_residual_db": -30}
    assert gather(measured, {})["si"].shape == (4, 1, 1)
    with pytest.raises(InvalidInputError, match=message):
        gather(measured | changes, {})


def test_frames_through_a_server_keep_their_own_error_variances(client):
    problem = Problem(**si_fields(random_fields(), **ERRORS))
    configuration = random_configuration(problem)
    for variance in (0.0, 500.0):
        frame = problem.replace(si_cascade_error_variance=variance)
        expected = starris.evaluate(frame, configuration).ul_sinr
        np.testing.assert_array_equal(client.evaluate(frame, configuration).ul_sinr, expected)
        referee.check(frame, client.solve(frame))
