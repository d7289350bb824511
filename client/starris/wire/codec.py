"""Translates between the library's objects and the messages of starris.v1."""

import functools
import weakref
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message
from google.protobuf.unknown_fields import UnknownFieldSet

from starris.model.errors import InvalidInputError
from starris.model.evaluation import Evaluation
from starris.model.fields import PROBLEM_FIELDS, Objective, Protocol
from starris.model.options import Effort, Method, Options
from starris.model.problem import Problem, setup_of
from starris.model.schema import Choice, Field
from starris.model.setup import Setup
from starris.model.si_levels import SelfInterference
from starris.model.solution import (
    CONFIGURATION_FIELDS,
    Configuration,
    Limit,
    Reason,
    Shortfall,
    Solution,
    Termination,
    assemble,
)
from starris.v1 import solver_pb2 as pb
from starris.wire.stencils import Stencils
from starris.wire.tensors import REAL_TYPE, WIDE_TYPE, decode_tensor, encode_tensor

Request = TypeVar("Request", bound=Message)

_CONFIGURATION_TYPES = {
    name: WIDE_TYPE if field.value_type is complex else REAL_TYPE
    for name, field in CONFIGURATION_FIELDS.items()
}
_SKELETONS: "weakref.WeakKeyDictionary[Setup, bytes]" = weakref.WeakKeyDictionary()
_SMALL_OPTIONS_BYTES = 128
_MAX_LIST = 2**17
_SMALL_ANSWER_BYTES = 2**16
"""Past this, the copies that a stencil makes cost more than it saves."""

_NUMBERS: dict[type, dict[Any, Any]] = {
    choices: {choice: getattr(pb, f"{choices.__name__.upper()}_{choice.name}") for choice in choices}
    for choices in (Protocol, Objective, Method, Effort, Reason, Limit)
}
_CHOICES = {enum: {number: choice for choice, number in table.items()} for enum, table in _NUMBERS.items()}


def parse(message_type: type[Request], data: bytes, max_bytes: int) -> Request:
    """A request from its bytes."""
    if len(data) > max_bytes:
        raise InvalidInputError("request", f"has {len(data):,} bytes; the limit is {max_bytes:,}")
    try:
        request = message_type.FromString(data)
    except DecodeError:
        raise InvalidInputError("request", f"is not a valid {message_type.DESCRIPTOR.full_name}") from None
    refuse_unknown_fields("request", request)
    return request


def encode_fields(fields: Mapping[str, Any], message: pb.Problem) -> None:
    for name, value in fields.items():
        field = PROBLEM_FIELDS[name]
        if field.value_type is complex:
            encode_tensor(value, getattr(message, name))
        elif field.axes:
            getattr(message, name).extend(value.ravel().tolist())
        else:
            setattr(
                message, name, _NUMBERS[field.value_type][value] if field.value_type in _NUMBERS else value
            )


def encode_problem(problem: Problem, message: pb.Problem) -> None:
    """Only the CSI is encoded afresh, if an earlier problem had the same setup."""
    setup, fields = setup_of(problem), problem.fields
    if (skeleton := _SKELETONS.get(setup)) is None:
        blank = pb.Problem()
        encode_fields(setup.rest, blank)
        for name in setup.tensors:
            tensor = pb.ComplexTensor(shape=setup.csi[name], type=pb.COMPLEX_TYPE_COMPLEX128)
            getattr(blank, name).CopyFrom(tensor)
        _SKELETONS[setup] = skeleton = blank.SerializeToString()
    message.MergeFromString(skeleton)
    for name in setup.tensors:
        getattr(message, name).data = fields[name].astype(WIDE_TYPE, copy=False).tobytes()
    for name in setup.variances:
        if setup.csi[name]:
            getattr(message, name).extend(fields[name].ravel().tolist())
        else:
            setattr(message, name, fields[name])


def decode_problem(message: pb.Problem) -> Problem:
    return Problem(**decode_fields("problem", message))


def decode_fields(title: str, message: pb.Problem) -> dict[str, Any]:
    """Those that are set, unchecked."""
    refuse_unknown_fields(title, message)
    users = len(message.side)
    given = {descriptor.name: value for descriptor, value in message.ListFields()}
    for name in given.keys() - PROBLEM_FIELDS.keys():
        raise InvalidInputError(name, "is unknown to this server")
    return {name: decode_field(name, PROBLEM_FIELDS[name], given[name], users) for name in given}


def encode_options(options: Options, message: pb.Options) -> None:
    message.method = _NUMBERS[Method][options.method]
    message.effort = _NUMBERS[Effort][options.effort]
    message.seed = options.seed
    message.trace = options.trace
    message.plain_start = options.plain_start
    message.tolerances.extend(options.tolerances or ())
    if options.time_limit_s is not None:
        message.time_limit_s = options.time_limit_s
    if options.warm_start is not None:
        encode_configuration(options.warm_start, message.warm_start)


def decode_options(message: pb.Options) -> Options:
    """Those without a warm start are checked once, since each frame of a stream repeats them."""
    if message.ByteSize() > _SMALL_OPTIONS_BYTES or message.HasField("warm_start"):
        return _decode_options(message)
    return _repeated_options(message.SerializeToString())


@functools.lru_cache(maxsize=64)
def _repeated_options(data: bytes) -> Options:
    return _decode_options(pb.Options.FromString(data))


def _decode_options(message: pb.Options) -> Options:
    refuse_unknown_fields("options", message)
    warm = message.HasField("warm_start")
    return Options.check(
        {
            "method": _decode_choice("method", Method, message.method or pb.METHOD_FAST),
            "effort": _decode_choice("effort", Effort, message.effort or pb.EFFORT_DEFAULT),
            "seed": message.seed,
            "time_limit_s": message.time_limit_s if message.HasField("time_limit_s") else None,
            "warm_start": decode_configuration("warm_start", message.warm_start) if warm else None,
            "trace": message.trace,
            "plain_start": message.plain_start,
            "tolerances": message.tolerances[:5] or None,
        }
    )


def encode_configuration(configuration: Configuration, message: pb.Configuration) -> None:
    arrays = [np.asarray(getattr(configuration, name), dtype) for name, dtype in _CONFIGURATION_TYPES.items()]
    message.MergeFromString(_configuration_skeleton(*[array.shape for array in arrays]))
    for name, array in zip(_CONFIGURATION_TYPES, arrays, strict=True):
        getattr(message, name).data = array.tobytes()
    if configuration.state_index is not None:
        message.state_index.extend(configuration.state_index.ravel().tolist())


@functools.lru_cache(maxsize=64)
def _configuration_skeleton(*shapes: tuple[int, ...]) -> bytes:
    """An encoded configuration of these shapes, without its data."""
    message = pb.Configuration()
    for (name, dtype), shape in zip(_CONFIGURATION_TYPES.items(), shapes, strict=True):
        tensor = getattr(message, name)
        tensor.shape.extend(shape)
        if dtype is WIDE_TYPE:
            tensor.type = pb.COMPLEX_TYPE_COMPLEX128
    return message.SerializeToString()


def decode_configuration(name: str, message: pb.Configuration) -> Configuration:
    """The configuration as it was sent. Its user checks it against the problem."""
    for key in CONFIGURATION_FIELDS:
        if not message.HasField(key):
            raise InvalidInputError(f"{name}.{key}", "is required")
    return Configuration(**_configuration_arrays(f"{name}.", message))


def encode_solution(solution: Solution, message: pb.Solution) -> None:
    encode_configuration(solution, message.configuration)
    message.dl_rate.extend(solution.dl_rate.tolist())
    message.ul_rate.extend(solution.ul_rate.tolist())
    message.weighted_sum_rate = solution.weighted_sum_rate
    message.objective_value = solution.objective_value
    message.solve_seconds = solution.solve_seconds
    message.iterations = solution.iterations
    message.evaluations = solution.evaluations
    if len(solution.trace):
        message.trace.extend(solution.trace.tolist())
    message.termination.MergeFromString(_encode_termination(solution.termination))


@functools.lru_cache(maxsize=64)
def _encode_termination(termination: Termination) -> bytes:
    return pb.Termination(
        reason=_NUMBERS[Reason][termination.reason],
        limit=_NUMBERS[Limit].get(termination.limit, pb.LIMIT_UNSPECIFIED),
        detail=termination.detail,
        shortfalls=[pb.Shortfall(**shortfall._asdict()) for shortfall in termination.shortfalls],
    ).SerializeToString()


@functools.lru_cache(maxsize=64)
def _decode_termination(data: bytes) -> Termination:
    message = pb.Termination.FromString(data)
    return Termination(
        _decode_choice("termination", Reason, message.reason),
        _CHOICES[Limit].get(message.limit),
        message.detail,
        tuple(Shortfall(item.user, item.uplink, item.rate) for item in message.shortfalls),
    )


def decode_solution(message: pb.Solution) -> Solution:
    return assemble(
        **_answer_arrays(message.configuration),
        objective_value=message.objective_value,
        dl_rate=np.array(message.dl_rate[:]),
        ul_rate=np.array(message.ul_rate[:]),
        weighted_sum_rate=message.weighted_sum_rate,
        termination=_decode_termination(message.termination.SerializeToString()),
        solve_seconds=message.solve_seconds,
        iterations=message.iterations,
        evaluations=message.evaluations,
        trace=np.array(message.trace[:]),
    )


def encode_evaluation(evaluation: Evaluation) -> pb.EvaluateResponse:
    message = pb.EvaluateResponse(
        dl_rate=evaluation.dl_rate.tolist(),
        ul_rate=evaluation.ul_rate.tolist(),
        weighted_sum_rate=evaluation.weighted_sum_rate,
        violations=evaluation.violations,
        objective_value=evaluation.objective_value,
    )
    encode_tensor(evaluation.dl_sinr, message.dl_sinr)
    encode_tensor(evaluation.ul_sinr, message.ul_sinr)
    if evaluation.self_interference is not None:
        for name, levels in evaluation.self_interference._asdict().items():
            getattr(message.self_interference, name).extend(levels.tolist())
    return message


def decode_evaluation(message: pb.EvaluateResponse) -> Evaluation:
    levels = (np.array(getattr(message.self_interference, name)[:]) for name in SelfInterference._fields)
    return Evaluation(
        decode_tensor("dl_sinr", message.dl_sinr),
        decode_tensor("ul_sinr", message.ul_sinr),
        np.array(message.dl_rate[:]),
        np.array(message.ul_rate[:]),
        message.weighted_sum_rate,
        tuple(message.violations),
        message.objective_value,
        SelfInterference(*levels) if message.HasField("self_interference") else None,
    )


def refuse_unknown_fields(name: str, message: Message) -> None:
    """A field from a newer client may be a constraint, and a constraint is never ignored."""
    unknown = UnknownFieldSet(message)
    if len(unknown):
        raise InvalidInputError(name, f"has field number {unknown[0].field_number}, unknown to this server")


def decode_field(name: str, field: Field, value: Any, users: int) -> Any:
    if field.value_type is complex:
        return decode_tensor(name, value)
    if field.value_type in _CHOICES:
        return _decode_choice(name, field.value_type, value)
    if not field.axes:
        return value
    if len(value) > _MAX_LIST:
        raise InvalidInputError(name, f"has {len(value):,} entries, more than any problem needs")
    array = np.array(value[:])
    return array.reshape(users, users) if field.axes == ("U", "U") and array.size == users**2 else array


def _decode_choice(name: str, choices: type[Choice], number: int) -> Choice:
    if number not in _CHOICES[choices]:
        raise InvalidInputError(name, f"unknown value '{number}'; choose from {', '.join(choices)}")
    return _CHOICES[choices][number]


def _configuration_arrays(prefix: str, message: pb.Configuration) -> dict[str, Any]:
    arrays = {name: decode_tensor(prefix + name, getattr(message, name)) for name in CONFIGURATION_FIELDS}
    states, phases = message.state_index, arrays["reflection_phase"]
    return arrays | {
        "state_index": np.array(states[:]).reshape(phases.shape) if 0 < len(states) == phases.size else None
    }


def _answer_arrays(message: pb.Configuration) -> dict[str, Any]:
    """State numbers are encoded in varying lengths, so a stencil cannot hold them."""
    if message.state_index or len(data := message.SerializeToString()) > _SMALL_ANSWER_BYTES:
        return _configuration_arrays("", message)
    (blank, names), values = _ANSWERS.read(data)
    arrays = blank.copy()
    for name, value in zip(names, values, strict=True):
        arrays[name] = np.ndarray(blank[name].shape, blank[name].dtype, value)
    return arrays


_ANSWERS: Stencils[pb.Configuration, tuple[dict[str, Any], list[str]]] = Stencils(
    pb.Configuration, CONFIGURATION_FIELDS, lambda blank, names: (_configuration_arrays("", blank), names)
)
