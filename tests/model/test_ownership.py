"""What has been checked cannot be changed through an array that the caller still holds."""

import pickle

import numpy as np
import pytest

from problems import random_fields
from starris import Configuration, Problem
from starris.estimation import Patterns
from starris.model.solution import CONFIGURATION_FIELDS, check_configuration
from starris.rpc.frames import Frames
from starris.rpc.replicas import Replicas
from starris.v1 import solver_pb2 as pb
from starris.wire import codec


def locked(array):
    array.setflags(write=False)
    return array


DISGUISES = {
    "view": lambda array: locked(array.view()),
    "broadcast": lambda array: np.broadcast_to(array, array.shape),
    "buffer": lambda array: np.frombuffer(array.data.toreadonly(), array.dtype).reshape(array.shape),
    "locked for now": locked,
}
each_disguise = pytest.mark.parametrize("disguise", DISGUISES.values(), ids=DISGUISES)


def spoil(array):
    array.setflags(write=True)
    array[...] = -1


def configuration_arrays():
    sizes = {"S": 1, "U": 2, "M": 8, "Nt": 3, "Nr": 2}
    return {
        name: np.ones([sizes[axis] for axis in field.axes], field.value_type)
        for name, field in CONFIGURATION_FIELDS.items()
    }


@each_disguise
@pytest.mark.parametrize("name", ["dl_cascade", "dl_noise_w", "side"])
def test_a_problem_keeps_its_own_arrays(disguise, name):
    array = random_fields()[name]
    given = {name: disguise(array)}
    problems = Problem(**random_fields(**given)), Problem(**random_fields(1)).replace(**given)
    spoil(array)
    for problem in problems:
        np.testing.assert_array_equal(getattr(problem, name), random_fields()[name])


def test_an_unpickled_array_is_copied_though_it_lives_in_bytes():
    array = pickle.loads(pickle.dumps(np.ones((2, 400, 3), complex), protocol=4))
    problem = Problem(**random_fields(elements=400, dl_cascade=locked(array.view())))
    array[...] = np.nan
    assert (problem.dl_cascade == 1).all()


@each_disguise
def test_patterns_keep_their_own_coefficients(disguise):
    array = np.full((3, 2, 4), 0.5 + 0.5j)
    patterns = Patterns(disguise(array))
    spoil(array)
    assert (patterns.coefficients == 0.5 + 0.5j).all()


@each_disguise
def test_a_checked_configuration_keeps_its_own_arrays(disguise):
    arrays = configuration_arrays()
    given = Configuration(**{name: disguise(array) for name, array in arrays.items()})
    checked = check_configuration("configuration", given, Problem(**random_fields()))
    for name, array in arrays.items():
        spoil(array)
        assert (getattr(checked, name) == 1).all()


def test_a_stream_keeps_its_own_warm_start():
    arrays, replicas = configuration_arrays(), Replicas.__new__(Replicas)
    replicas.address, replicas.closed = "nowhere", False
    frames = Frames(replicas, {"warm_start": Configuration(**arrays)})
    spoil(arrays["beamformers"])
    request = frames.next_request(Problem(**random_fields()))
    assert (codec.decode_options(request.options).warm_start.beamformers == 1).all()


def test_what_cannot_change_is_shared():
    problem, message = Problem(**random_fields()), pb.Problem()
    assert problem.replace(bs_power_w=1).dl_cascade is problem.dl_cascade
    codec.encode_problem(problem, message)
    assert type(codec.decode_problem(message).dl_cascade.base) is bytes
