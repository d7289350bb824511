"""Translates between a control loop's objects and the messages of LoopService."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from starris.estimation.patterns.matching import as_patterns
from starris.estimation.patterns.patterns import Patterns, check_range, surface_of
from starris.estimation.pilots.sounding import Sounding, sounded
from starris.files.measurements import NOISE_FIELDS
from starris.hardware.panel import Panel, given_fields
from starris.model.arrays import Complexes
from starris.model.channel_kinds import KINDS
from starris.model.errors import InvalidInputError
from starris.model.fields import Protocol
from starris.model.options import Options
from starris.model.problem import Problem
from starris.model.schema import as_numbers
from starris.model.states import mode_states, state_table
from starris.v1 import loop_pb2 as pb
from starris.wire import codec
from starris.wire.tensors import decode_tensor, encode_tensor

SERVICE = "starris.v1.LoopService"
_SETTINGS: dict[str, type] = {
    "elements": int,
    "period_s": float,
    "pattern_s": float,
    "delay_s": float,
    "coherent": bool,
    "predict": bool,
}
"""The arguments of `LoopCore` that an `OpenLoopRequest` may leave out."""
_MOST_COUNT = 2**32 - 1


def encode_opening(setup: Mapping[str, Any], settings: Mapping[str, Any]) -> pb.OpenLoopRequest:
    """From a checked setup in linear units, and the checked keywords of a `LoopCore`."""
    given = {name: kind(settings[name]) for name, kind in _SETTINGS.items() if settings.get(name) is not None}
    request = pb.OpenLoopRequest(**given, seed=Options.check({"seed": int(settings.get("seed", 0))}).seed)
    codec.encode_fields(setup, request.setup)
    if (panel := settings.get("panel")) is not None:
        request.panel.CopyFrom(encode_panel(panel))
    return request


def decode_opening(request: pb.OpenLoopRequest) -> tuple[dict[str, Any], dict[str, Any]]:
    """The setup and the keywords for a `LoopCore`, which checks them."""
    if not request.HasField("setup"):
        raise InvalidInputError("setup", "is required, unless you give by_power or a codebook_shape")
    settings = {name: getattr(request, name) for name in _SETTINGS if request.HasField(name)}
    if request.HasField("panel"):
        settings["panel"] = decode_panel(request.panel)
    return codec.decode_fields("setup", request.setup), settings | {"seed": request.seed}


def encode_panel(panel: Panel) -> pb.Panel:
    known = pb.Panel.DESCRIPTOR.fields_by_name
    return pb.Panel(**{name: value for name, value in given_fields(panel).items() if name in known})


def decode_panel(message: pb.Panel) -> Panel:
    codec.refuse_unknown_fields("panel", message)
    given: dict[str, Any] = {"rows": 0, "columns": 0}
    return Panel(**given | {field.name: value for field, value in message.ListFields()})


def encode_limit(most: int | None) -> int | None:
    """A checked limit on patterns, as `max_patterns` can hold it."""
    return None if most is None else min(most, _MOST_COUNT)


@contextmanager
def limit_named(name: str) -> Iterator[None]:
    """A refused limit gets the name that its caller knows: `patterns` in Python, or `max_patterns`."""
    try:
        yield
    except InvalidInputError as error:
        if error.field in ("patterns", "max_patterns"):
            raise InvalidInputError(name, error.cause) from None
        raise


def encode_ask(most: int | None, time_s: float, applied_s: float | None) -> pb.AskRequest:
    return pb.AskRequest(max_patterns=encode_limit(most), time_s=time_s, applied_s=applied_s)


def encode_step(step: int, sounding: Sounding | None, began_s: float, time_s: float) -> pb.StepRequest:
    request = pb.StepRequest(step=step, began_s=began_s, time_s=time_s)
    if sounding is not None:
        encode_sounding(sounding, request.sounding)
    return request


def encode_patterns(step: int, patterns: Patterns | None, message: pb.Patterns) -> None:
    message.step = step
    if patterns is None:
        return
    if patterns.state_index is not None:
        message.state_index.extend(patterns.state_index.ravel().tolist())
    if patterns.state_index is None or _states(surface_of(patterns)) is None:
        encode_tensor(patterns.coefficients, message.coefficients)


def decode_patterns(message: pb.Patterns, surface: Problem) -> Patterns | None:
    """`surface` is that of the loop's setup."""
    states = None
    if message.state_index:
        if len(message.state_index) % surface.elements:
            raise InvalidInputError("state_index", f"is not a whole number of patterns of {surface.elements}")
        states = np.array(message.state_index[:]).reshape(-1, surface.elements)
    if message.HasField("coefficients"):
        return as_patterns(surface, decode_tensor("coefficients", message.coefficients), states)
    if states is None:
        return None
    if (table := _states(surface)) is None:
        raise InvalidInputError("coefficients", "are missing, and this surface's states do not give them")
    check_range("state_index", states, table)
    return as_patterns(surface, table[:, states].swapaxes(0, 1), states)


def encode_sounding(sounding: Sounding, message: pb.Sounding) -> None:
    if not isinstance(sounding, Sounding):
        cause = f"must be a starris.estimation.Sounding, got {type(sounding).__name__}"
        raise InvalidInputError("sounding", cause)
    message.SetInParent()
    for kind, readings in sounded(sounding).items():
        encode_tensor(as_numbers(kind.name, readings), getattr(message, kind.name))
    for name, field in NOISE_FIELDS.items():
        if (given := getattr(sounding, name)) is None:
            continue
        values = as_numbers(name, given)
        if values.dtype.kind == "c" or not values.size or (values.size > 1 and not field.axes):
            raise InvalidInputError(name, "must be real, and one number for each link or for all")
        if field.axes:
            getattr(message, name).extend(values.astype(float).ravel().tolist())
        else:
            setattr(message, name, float(values.item()))


def decode_sounding(message: pb.Sounding, users: int) -> Sounding:
    """As it was sent. The loop checks it against its setup."""
    codec.refuse_unknown_fields("sounding", message)
    fields: dict[str, Any] = {KINDS[0].name: None}
    for descriptor, value in message.ListFields():
        if (field := NOISE_FIELDS.get(name := descriptor.name)) is None:
            fields[name] = decode_tensor(name, value)
        else:
            is_one = field.axes and len(value) == 1
            fields[name] = value[0] if is_one else codec.decode_field(name, field, value, users)
    return Sounding(**fields)


def _states(surface: Problem) -> Complexes | None:
    """2×K, if an element's state says all that it does."""
    if surface.fixed_elements is not None:
        return None
    if surface.phase_bits and surface.protocol is not Protocol.ES:
        return mode_states(surface.phase_bits)
    return state_table(surface)
