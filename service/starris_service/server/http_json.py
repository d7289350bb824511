"""Protobuf's JSON. `json_format` writes a step's reply five times slower, and lets bad base64 through."""

import binascii
import json
import math
import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message

from starris.model import limits
from starris.model.errors import InvalidInputError, printable, unknown_name

_MAX_CONTAINERS = 10_000
_MAX_VALUES = 2 * limits.MAX_COEFFICIENTS
"""Both are beyond any valid request. They bound the time for which parsing holds the GIL."""
_NUMBER = re.compile(r"-?[0-9]{1,400}(\.[0-9]{1,400})?([eE][+-]?[0-9]{1,4})?")
_NOT_FINITE = ("NaN", "Infinity", "-Infinity")
_URL_SAFE = str.maketrans("-_", "+/")


class _Object(list[tuple[str, Any]]):
    """The members of a JSON object, with any duplicates."""


def from_json(text: bytes, message: Message) -> Message:
    """Fills `message`. An error names the field by its path, as the caller spelt it."""
    if text.count(b"[") + text.count(b"{") > _MAX_CONTAINERS:
        raise InvalidInputError("request", "is nested too deeply, or has too many lists and objects")
    if text.count(b",") > _MAX_VALUES:
        raise InvalidInputError("request", f"has over {_MAX_VALUES:,} values; a tensor's data is base64")
    try:
        members = json.loads(text or b"{}", object_pairs_hook=_Object)
    except RecursionError:
        raise InvalidInputError("request", "is nested too deeply") from None
    except ValueError as error:
        raise InvalidInputError("request", f"is not JSON, nor a form with the field json: {error}") from None
    _fill(message, members, "")
    return message


def parsing_bytes(text: bytes) -> int:
    """About the memory that this part of a body, which may be a form, takes on its way to a message."""
    return 6 * len(text) + 80 * sum(map(text.count, (b",", b"%2C", b"%2c")))


def to_json(message: Message) -> bytes:
    return json.dumps(_members(message), separators=(",", ":"), check_circular=False).encode()


def _fill(message: Any, members: Any, path: str) -> None:
    if not isinstance(members, _Object):
        raise InvalidInputError(path or "request", f"must be an object, got {_shown(members)}")
    fields, seen = _fields(message.DESCRIPTOR), set()
    for name, value in members:
        place = f"{path}.{name}" if path else name
        if (field := fields.get(name)) is None:
            spellings = {one.name if "_" in name else one.json_name for one in fields.values()}
            raise InvalidInputError(place, unknown_name(name, spellings).cause)
        if field.number in seen:
            raise InvalidInputError(place, "is given twice")
        seen.add(field.number)
        if value is None:
            continue
        if field.is_repeated:  # Octave and MATLAB write a list of one as a scalar
            items = value if type(value) is list else [value]
            if field.message_type:
                for index, item in enumerate(items):
                    _fill(getattr(message, field.name).add(), item, f"{place}[{index}]")
            else:
                getattr(message, field.name).extend([_scalar(field, item, place) for item in items])
        elif field.message_type:
            getattr(message, field.name).SetInParent()
            _fill(getattr(message, field.name), value, place)
        else:
            setattr(message, field.name, _scalar(field, value, place))


@cache
def _fields(descriptor: Descriptor) -> dict[str, Any]:
    return {name: field for field in descriptor.fields for name in (field.name, field.json_name)}


def _scalar(field: Any, value: Any, place: str) -> Any:
    read, wanted = _reader(field)
    try:
        return read(value)
    except (ValueError, OverflowError):
        wanted = f"a flat list, each item {wanted}" if field.is_repeated else wanted
        raise InvalidInputError(place, f"must be {wanted}; got {_shown(value)}") from None


@cache
def _reader(field: Any) -> tuple[Callable[[Any], Any], str]:
    """What reads one value of a field or raises `ValueError`, and what it takes, in words."""
    if field.enum_type:
        numbers = {value.name: value.number for value in field.enum_type.values}
        names = ", ".join(name for name, number in numbers.items() if number)
        return lambda value: _choice(numbers, value), f"one of {names}"
    if field.cpp_type in _RANGES:
        low, high = _RANGES[field.cpp_type]
        return lambda value: _whole(value, low, high), f"a whole number from {low} to {high}"
    return _READERS[field.type]


def _of_type(value: Any, *types: type) -> Any:
    if type(value) not in types:
        raise ValueError
    return value


def _number(value: Any) -> Any:
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return Decimal(value)
    return _of_type(value, int, float)


def _double(value: Any) -> float:
    return float(value if value in _NOT_FINITE else _number(value))


def _whole(value: Any, low: int, high: int) -> int:
    if not (low <= (number := _number(value)) <= high and number == int(number)):
        raise ValueError
    return int(number)


def _choice(numbers: dict[str, int], value: Any) -> int:
    if (number := numbers.get(_of_type(value, str, int), value)) not in numbers.values():
        raise ValueError
    return number


def _base64(value: Any) -> bytes:
    """In either alphabet, with or without padding."""
    text = _of_type(value, str)
    if "-" in text or "_" in text:
        text = text.translate(_URL_SAFE)
    return binascii.a2b_base64(text + "=" * (-len(text) % 4), strict_mode=True)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "an object" if isinstance(value, _Object) else "a list"
    return printable(json.dumps(value[:50] if isinstance(value, str) else value))


_RANGES = {
    FieldDescriptor.CPPTYPE_INT32: (-(2**31), 2**31 - 1),
    FieldDescriptor.CPPTYPE_UINT32: (0, 2**32 - 1),
    FieldDescriptor.CPPTYPE_UINT64: (0, 2**64 - 1),
}
_READERS: dict[int, tuple[Callable[[Any], Any], str]] = {
    FieldDescriptor.TYPE_DOUBLE: (_double, "a number"),
    FieldDescriptor.TYPE_BOOL: (lambda value: _of_type(value, bool), "true or false"),
    FieldDescriptor.TYPE_STRING: (lambda value: _of_type(value, str).encode(), "a string"),
    FieldDescriptor.TYPE_BYTES: (_base64, "base64, without spaces or line breaks"),
}


def _members(message: Message) -> dict[str, Any]:
    members = {}
    for field, value in message.ListFields():
        name, write = _writer(field)
        members[name] = write(value)
    return members


@cache
def _writer(field: Any) -> tuple[str, Callable[[Any], Any]]:
    """A field's name in JSON, and what turns its value into one that `json` can write."""
    write = _WRITERS.get(field.type)
    if field.enum_type:
        write = {value.number: value.name for value in field.enum_type.values}.__getitem__
    if not field.is_repeated:
        return field.json_name, write or (lambda value: value)
    return field.json_name, (lambda values: list(map(write, values))) if write else (lambda values: values[:])


_WRITERS: dict[int, Callable[[Any], Any]] = {
    FieldDescriptor.TYPE_MESSAGE: _members,
    FieldDescriptor.TYPE_DOUBLE: lambda value: value if math.isfinite(value) else json.dumps(value),
    FieldDescriptor.TYPE_UINT64: str,
    FieldDescriptor.TYPE_BYTES: lambda value: binascii.b2a_base64(value, newline=False).decode(),
}
