import numpy as np
import pytest

import starris
from starris.emulator import Scenario, draw_problem
from starris.model.options import Options
from starris.rpc import transport
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris_service import solve
from starris_service.server.decoding import decode_small


def narrowed(message):
    message.dl_direct.data = np.frombuffer(message.dl_direct.data, complex).astype(np.complex64).tobytes()
    message.dl_direct.type = pb.COMPLEX_TYPE_COMPLEX64


def with_variances(message):
    message.dl_direct_error_variance.append(abs(np.frombuffer(message.dl_direct.data)[0]) ** 2)
    message.cross_direct_error_variance.extend(np.frombuffer(message.cross_direct.data)[:4] ** 2)
    message.si_tx_residual, message.si_direct_error_variance = 1e-6, message.dl_direct_error_variance[0]


@pytest.mark.parametrize("change", [lambda message: None, narrowed, with_variances])
def test_messages_of_one_length_are_each_decoded_as_they_are_field_by_field(change):
    for seed in range(12):
        scenario = Scenario(
            tx_antennas=2 + seed // 2 % 2, rx_antennas=3 - seed // 2 % 2, dl_weight=1 + seed // 6
        )
        change(message := transport.solve_request(draw_problem(scenario, seed), {}).problem)
        quick, plain = decode_small(message, message.ByteSize())[0], codec.decode_problem(message)
        np.testing.assert_equal(dict(quick.fields), dict(plain.fields))


def test_a_known_setup_still_has_its_channels_checked():
    message = transport.solve_request(draw_problem(), {}).problem
    decode_small(message, message.ByteSize())
    message.dl_direct.data = np.full(8, np.nan, complex).tobytes()
    with pytest.raises(starris.InvalidInputError, match=r"^dl_direct"):
        decode_small(message, message.ByteSize())


@pytest.mark.parametrize("rx_antennas", [0, 4])
def test_answers_of_one_shape_each_keep_their_own_arrays(rx_antennas):
    sent, received = [solve(draw_problem(Scenario(rx_antennas=rx_antennas), seed)) for seed in range(3)], []
    for solution in sent:
        codec.encode_solution(solution, message := pb.Solution())
        received.append(codec.decode_solution(message))
    np.testing.assert_equal([*map(vars, received)], [*map(vars, sent)])


def test_options_that_repeat_are_each_read_as_they_were_sent():
    problem = draw_problem()
    choices = {}, {"seed": 1}, {"seed": 2}, {"effort": "quick", "time_limit_s": 0.5}, {"trace": True}
    for given in choices * 2:
        assert codec.decode_options(transport.solve_request(problem, given).options) == Options.check(given)
    for _ in range(2):
        with pytest.raises(starris.InvalidInputError, match=r"^time_limit_s"):
            codec.decode_options(pb.Options(time_limit_s=-1))
