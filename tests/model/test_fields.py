"""The table of fields, the table of channel kinds, the .proto and `Problem` say the same thing."""

import numpy as np
import pytest
from google.protobuf.descriptor import FieldDescriptor

import starris
from problems import gaussian, random_fields
from released.record import plain, problems
from starris import Configuration, InvalidInputError, Problem
from starris.emulator import measure
from starris.model import band, states
from starris.model.channel_kinds import CROSS, DOWNLINK, KINDS, SELF_INTERFERENCE
from starris.model.fields import PROBLEM_FIELDS
from starris.model.options import Options
from starris.model.problem import fields_in_use
from starris.model.schema import Field
from starris.model.solution import CONFIGURATION_FIELDS, surface_fields
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris_service.server.admission import is_long

WIRE_TYPES = {
    float: {FieldDescriptor.TYPE_DOUBLE},
    int: {FieldDescriptor.TYPE_INT32, FieldDescriptor.TYPE_SINT32, FieldDescriptor.TYPE_UINT32},
    bool: {FieldDescriptor.TYPE_BOOL},
}


def silence(problem):
    band = (problem.subcarriers,) if problem.subcarriers else ()
    return Configuration(
        time_share=np.ones(1),
        beamformers=np.zeros((1, *band, problem.users, problem.tx_antennas)),
        combiners=np.zeros((1, *band, problem.users, problem.rx_antennas)),
        ul_power_w=np.zeros((1, *band, problem.users)),
        state_index=np.zeros((1, problem.elements), int),
        **surface_fields(np.zeros((1, 2, problem.elements), complex)),
    )


def test_the_proto_has_each_field_with_its_type():
    described = pb.Problem.DESCRIPTOR.fields_by_name
    assert set(described) == set(PROBLEM_FIELDS)
    for name, field in PROBLEM_FIELDS.items():
        if field.value_type is complex:
            assert described[name].message_type is pb.ComplexTensor.DESCRIPTOR, name
        elif field.value_type in WIRE_TYPES:
            assert described[name].type in WIRE_TYPES[field.value_type], name
            assert described[name].has_presence == (not field.axes), name  # else a 0 would be lost
        else:
            assert len(described[name].enum_type.values) == len(field.value_type) + 1, name
    assert set(pb.Configuration.DESCRIPTOR.fields_by_name) == {*CONFIGURATION_FIELDS, "state_index"}


def test_a_problem_has_an_attribute_for_each_field_but_the_hops():
    declared = {name for name in (*Problem.__annotations__, *vars(Problem)) if not name.startswith("_")}
    others = {"fields", "replace", "users", "elements", "tx_antennas", "rx_antennas"}
    assert declared - others == PROBLEM_FIELDS.keys() - {hop for kind in KINDS for hop in kind.hops}
    for name, field in PROBLEM_FIELDS.items():
        assert field.neutral is None or getattr(Problem, name) in (field.neutral, None), name


def test_every_field_crosses_the_wire_and_is_accepted():
    seen = set()
    for problem in problems().values():
        codec.encode_problem(problem, message := pb.Problem())
        decoded = codec.decode_problem(message)
        assert [(name, plain(value)) for name, value in decoded.fields.items()] == [
            (name, plain(value)) for name, value in problem.fields.items()
        ]
        assert starris.evaluate(problem, silence(problem)).weighted_sum_rate == 0
        assert measure(problem, silence(problem), 2).weighted_sum_rate == 0
        seen |= fields_in_use(problem)
    assert seen == PROBLEM_FIELDS.keys()


def test_a_new_field_is_refused_by_each_path_that_has_not_learnt_it(monkeypatch):
    monkeypatch.setitem(PROBLEM_FIELDS, "novelty", Field(float, neutral=0))
    neutral, problem = (Problem(**random_fields(novelty=value)) for value in (0, 0.1))
    for judge in (starris.evaluate, measure):
        assert judge(neutral, silence(neutral)).weighted_sum_rate == 0
        with pytest.raises(InvalidInputError, match=r"novelty: .* does not support this"):
            judge(problem, silence(problem))
    with pytest.raises(AttributeError, match="novelty"):
        codec.encode_problem(problem, pb.Problem())
    assert (is_long(neutral, Options()), is_long(problem, Options())) == (False, True)


def test_a_field_on_the_wire_that_the_table_lacks_is_refused(monkeypatch):
    codec.encode_problem(Problem(**random_fields(phase_bits=2)), message := pb.Problem())
    monkeypatch.delitem(PROBLEM_FIELDS, "phase_bits")
    with pytest.raises(InvalidInputError, match="phase_bits: is unknown to this server"):
        codec.decode_problem(message)


def test_neutral_values_are_not_in_use_but_zero_limits_and_csi_are():
    problem = Problem(**random_fields())
    neutral = problem.replace(protocol="ES", phase_bits=0, max_slots=1, dl_min_rate=0, flat_power=False)
    assert fields_in_use(neutral) == fields_in_use(problem) == problem.fields.keys()
    asked = {"bs_peak_power_w": 0, "dl_direct_error_variance": 0, "ul_min_rate": [0, 1]}
    assert fields_in_use(problem.replace(**asked)) - fields_in_use(problem) == asked.keys()


def test_planes_and_shapes_of_kinds():
    side = np.array([0, 1, 1])
    assert DOWNLINK.plane(side).tolist() == [[0], [1], [1]]
    assert CROSS.plane(side).tolist() == [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    assert [kind.shape(3, 4, 0) for kind in KINDS] == [(3, 4), (3, 0), (3, 0), (0, 0)]
    echo = SELF_INTERFERENCE
    assert (echo.cascade_axes, echo.user_axes, echo.plane(side).tolist()) == (("M", "Nr", "Nt"), (), [[0]])


@pytest.mark.parametrize("bits", [1, 3])
def test_states_are_numbered_as_they_are_listed(bits):
    for protocol, listed in (("MS", states.mode_states(bits)), ("ES", states.pair_states(bits) / 2**0.5)):
        problem = Problem(**random_fields(protocol=protocol, phase_bits=bits))
        assert states.state_index(problem, listed[None])[0].tolist() == list(range(listed.shape[1]))
    assert states.phase_grid(2).tolist() == [1, 1j, -1, -1j]


def test_the_matrix_of_taps_is_their_transform():
    taps, active = gaussian(np.random.default_rng(0), 3, 2), np.array([1, 2, 7])
    np.testing.assert_allclose(band.tap_response(8, active, 3) @ taps, band.to_subcarriers(taps, 8)[active])
