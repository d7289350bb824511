"""Checks named values against their declared type, range and shape."""

import cmath
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from starris.backports import StrEnum
from starris.model import limits
from starris.model.arrays import Array
from starris.model.errors import InvalidInputError, quoted

Choice = TypeVar("Choice", bound=StrEnum)

_AXES = {
    "U": ("users", 1, limits.MAX_USERS),
    "M": ("elements", 0, limits.MAX_ELEMENTS),
    "Nt": ("transmit antennas", 1, limits.MAX_ANTENNAS),
    "Nr": ("receive antennas", 0, limits.MAX_ANTENNAS),
    "T": ("patterns", 1, 2**16),
    "K": ("states", 1, limits.MAX_STATES),
    "S": ("slots", 1, limits.MAX_SLOTS),
    "F": ("subcarriers", 1, limits.MAX_SUBCARRIERS),
    "L": ("taps", 1, limits.MAX_SUBCARRIERS),
    "iterations": ("entries", 0, 2**24),
}
DTYPES = {
    complex: np.dtype(np.complex128),
    float: np.dtype(np.float64),
    int: np.dtype(np.int64),
    bool: np.dtype(np.bool_),
}
_SCALARS = {float: (float, np.float64), int: (int,), bool: (bool,)}
"""The types that need no conversion. A loop checks a dozen such numbers in every frame."""
SEVERAL_ANTENNAS = (
    "; if a user has several antennas, keep one of them and solve for that (see docs/problem.md)"
)
_SHORT = 100
"""Python finds the extremes of so few values sooner than NumPy."""


class Field(NamedTuple):
    """What one named value must be."""

    value_type: type
    """complex, float, int, bool, or the StrEnum of its choices."""
    axes: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    positive: bool = False
    broadcasts: bool = False
    """Whether one value may stand for all."""
    neutral: Any = None
    """A value that asks for no more than leaving the field out does."""
    advice: str = ""
    """Ends the complaint about a value out of range, where one mistake is the likely cause."""


DURATION = Field(float, low=0, high=1e6)
"""In seconds."""
TIME = Field(float, low=-1e12, high=1e12, advice="; times are in seconds")


def check_field(name: str, field: Field, value: Any, sizes: dict[str, int]) -> Any:
    """`value` as a plain scalar, or as a read-only array that the caller cannot change later.

    `sizes` holds the axis lengths known so far, and gains those that this value reveals.
    """
    value_type = field.value_type
    if value_type not in DTYPES:
        return check_choice(name, value_type, value)
    if not field.axes and type(value) in _SCALARS.get(value_type, ()):
        if not field.low < value < field.high or field.positive:
            check_range(name, field, [value])
        return value_type(value)
    array = as_numbers(name, value)
    if array.size == 1 and (field.broadcasts or not field.axes):
        shape = [sizes.get(axis, 0) for axis in field.axes]
        array = array.repeat(math.prod(shape)).reshape(shape)
    check_shape(name, field, array.shape, sizes)
    array = frozen(array if array.dtype == DTYPES[field.value_type] else _convert(name, field, array))
    if field.value_type is complex:
        energy(name, array)
        return array
    is_long = array.size > _SHORT and np.isfinite(array).all()
    check_range(name, field, [array.min().item(), array.max().item()] if is_long else array.ravel().tolist())
    return array if field.axes else array.item()


def frozen(array: Array) -> Array:
    """`array` in a `bytes` object, which nobody can change. What lives in one already is not copied.

    A read-only flag is not enough: the array behind a view may be writable, and an owner can lift it.
    """
    owner: object = array.base
    if type(owner) is bytes and not array.flags.writeable and array.flags.c_contiguous:
        return array
    return np.ndarray(array.shape, array.dtype, np.ascontiguousarray(array).tobytes())


def energy(name: str, array: Array) -> float:
    """Σ|array|², once that is known to be finite."""
    total = complex(np.vdot(array, array))
    if not cmath.isfinite(total):
        _check_finite(name, array)
        raise InvalidInputError(name, "holds values too large to square; check the units")
    return total.real


def check_fields(
    fields: Mapping[str, Field], values: Mapping[str, Any], sizes: dict[str, int], prefix: str = ""
) -> dict[str, Any]:
    """`check_field` for each of `fields`, all of which are required."""
    checked = {}
    for name, field in fields.items():
        if values.get(name) is None:
            raise InvalidInputError(prefix + name, "is required")
        checked[name] = check_field(prefix + name, field, values[name], sizes)
    return checked


def check_choice(name: str, choices: type[Choice], value: Any) -> Choice:
    """The member of `choices` that `value` names, in any letter case."""
    if isinstance(value, choices):
        return value
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    for choice in choices:
        if choice.lower() == text.strip().lower():
            return choice
    raise InvalidInputError(name, f"unknown value {quoted(text)}; choose from {', '.join(choices)}")


def check_shape(name: str, field: Field, shape: tuple[int, ...], sizes: dict[str, int]) -> None:
    """Refuses a shape that disagrees with `sizes` or passes a limit, and records new sizes."""
    if not fits(field.axes, shape, sizes):
        raise InvalidInputError(name, _shape_fault(field, shape, sizes))
    for axis, length in zip(field.axes, shape, strict=True):
        if axis not in sizes:
            noun, least, most = _AXES[axis]
            if not least <= length <= most:
                raise InvalidInputError(name, f"has {length:,} {noun}; the range is {least} to {most:,}")
            sizes[axis] = length


def as_numbers(name: str, value: Any) -> Array:
    """`value` as a numeric array, without a copy if it is one."""
    if type(value) is not np.ndarray and _is_masked(value):
        raise InvalidInputError(name, "has masked entries; say what they are, as with .filled(0) for no path")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InvalidInputError(name, "has rows of different lengths") from None
    if array.dtype.kind not in "biufc":
        raise InvalidInputError(name, f"must be numeric, got {quoted(value)}")
    return array


def _is_masked(value: Any, depth: int = 8) -> bool:
    """Whether `np.asarray` would uncover what lies under a mask, as it also does inside lists."""
    if isinstance(value, list | tuple):
        return depth > 0 and any(_is_masked(item, depth - 1) for item in value if type(item) not in DTYPES)
    return isinstance(value, np.ndarray) and type(value) is not np.ndarray and bool(np.ma.is_masked(value))


def fits(axes: tuple[str, ...], shape: tuple[int, ...], sizes: Mapping[str, int]) -> bool:
    if len(axes) != len(shape):
        return False
    for axis, length in zip(axes, shape, strict=True):  # noqa: SIM110 (on the request path)
        if sizes.get(axis, length) != length:
            return False
    return True


def _shape_fault(field: Field, shape: tuple[int, ...], sizes: Mapping[str, int]) -> str:
    expected = "a scalar"
    if field.axes:
        lengths = "×".join(str(sizes.get(axis, axis)) for axis in field.axes)
        symbols = "×".join(field.axes)
        expected = f"shape {symbols}" + (f" = {lengths}" if lengths != symbols else "")
        expected += " or a scalar" if field.broadcasts else ""
    fault = f"expected {expected}, got {'×'.join(map(str, shape[:8])) or 'a scalar'}"
    if len(shape) == len(field.axes) and any(
        fits(field.axes, order, sizes) for order in itertools.permutations(shape)
    ):
        return f"{fault}; it looks transposed"
    if field.axes[:1] in (("F",), ("L",)) and fits(field.axes[1:], shape, sizes):
        fault += f"; it lacks the axis of {_AXES[field.axes[0]][0]} in front"
    elif field.value_type is complex and "F" not in sizes and shape and fits(field.axes, shape[1:], sizes):
        fault += "; if its first axis is the band, set subcarriers"
    return fault + SEVERAL_ANTENNAS * _may_hold_user_antennas(field, shape, sizes)


def _may_hold_user_antennas(field: Field, shape: tuple[int, ...], sizes: Mapping[str, int]) -> bool:
    """Whether a channel or a reading would fit but for users' antennas, on an axis or as further rows."""
    is_channel = (field.value_type is complex and "S" not in field.axes) or "T" in field.axes
    if not is_channel or "U" not in field.axes:
        return False
    if field.axes[:2] == ("T", "F") and len(shape) == len(field.axes):  # a file's extra axis implies a band
        field = field._replace(axes=("T", *field.axes[2:]))
    if len(shape) == len(field.axes):
        users = sizes.get("U", 0)
        stacked = shape[field.axes.index("U")]
        return (
            0 < users < stacked and not stacked % users and fits(field.axes, shape, {**sizes, "U": stacked})
        )
    return len(field.axes) < len(shape) <= len(field.axes) + field.axes.count("U") and any(
        fits(field.axes, kept, sizes) for kept in itertools.combinations(shape, len(field.axes))
    )


def _convert(name: str, field: Field, array: Array) -> Array:
    _check_finite(name, array)
    if array.dtype.kind == "c" and field.value_type is not complex:
        if array.imag.any():
            raise InvalidInputError(name, "must be real, got complex values")
        array = array.real
    with np.errstate(invalid="ignore", over="ignore"):
        converted = array.astype(DTYPES[field.value_type], order="C")
    if field.value_type in (int, bool) and (lost := converted != array).any():
        wanted = "a whole number" if field.value_type is int else "true or false (1 or 0)"
        raise InvalidInputError(name, f"must be {wanted}, got {array[lost].flat[0]:g}")
    return converted


def _check_finite(name: str, array: Array) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(finite.argmin(), array.shape)
        what = "NaN" if np.isnan(array[index]) else "infinity"
        where = f" at index {[int(i) for i in index]}" if array.size > 1 else ""
        raise InvalidInputError(name, f"must be finite, got {what}{where}")


def check_range(name: str, field: Field, values: list[Any]) -> None:
    if not values or (len(values) == 1 and max(field.low, 0) < values[0] < field.high):
        return
    if field.value_type is float and not math.isfinite(sum(values)):
        _check_finite(name, np.array(values))
    least, most = min(values), max(values)
    if field.positive and least <= 0:
        raise InvalidInputError(name, f"must be positive, got {least:g}")
    if least < field.low:
        rule = "must not be negative" if field.low == 0 else f"must be at least {field.low:g}"
        raise InvalidInputError(name, f"{rule}, got {least}{field.advice}")
    if most > field.high:
        raise InvalidInputError(name, f"must be at most {field.high:g}, got {most}{field.advice}")
