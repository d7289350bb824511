"""The text that Octave's plain `save` writes, whatever the file is called. No library reads it."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from starris.files import text
from starris.files.allowance import Allowance
from starris.files.variables import attempt, cell
from starris.model.arrays import Array
from starris.model.errors import InvalidInputError, quoted

_NUMERIC = re.compile(r"(float |u?int\d+ |bool |null_)?(complex )?(diagonal )?(matrix|scalar)|bool")


def read(data: bytes) -> dict[str, Any]:
    blocks = iter(re.split(r"^# name: (?=.*\n\s*# type: )", text.decode(data), flags=re.MULTILINE)[1:])
    allowance = Allowance()
    return dict(_variable(block, blocks, allowance) for block in blocks)


def _variable(block: str, following: Iterator[str], allowance: Allowance) -> tuple[str, Any]:
    name, _, rest = block.partition("\n")
    name, keys = name.strip(), dict(re.findall(r"^# (\w+): (.*?) *$", rest, flags=re.MULTILINE))
    kind, body = keys["type"].removeprefix("global "), re.sub(r"^#.*\n", "", rest, flags=re.MULTILINE)
    # What a variable contains follows it, as variables of their own.
    parts = [_variable(next(following), following, allowance) for _ in range(_part_count(kind, keys, body))]
    if kind == "scalar struct":
        return name, dict(parts)
    if kind == "cell" and parts:
        return name, attempt(cell, name, _shape(keys, body, default=0), [value for _, value in parts])
    if kind == "lazy_index":  # what `find` returns
        return name, parts[0][1]
    return name, attempt(_value, name, kind, keys, body, allowance)


def _part_count(kind: str, keys: dict[str, str], body: str) -> int:
    if kind == "cell":
        return math.prod(_shape(keys, body, default=0))
    if kind in ("scalar struct", "struct", "class", "function handle"):
        return int(keys.get("length", 0))
    return int(kind == "lazy_index")


def _shape(keys: dict[str, str], body: str, default: int) -> tuple[int, ...]:
    if "ndims" in keys:
        return tuple(map(int, body.partition("\n")[0].split()))
    return int(keys.get("rows", default)), int(keys.get("columns", default))


def _value(name: str, kind: str, keys: dict[str, str], body: str, allowance: Allowance) -> Array | str:
    if kind.endswith("string"):
        return body.strip()
    if kind.endswith("range"):
        return _range(name, body, allowance)
    if not _NUMERIC.fullmatch(kind):
        raise InvalidInputError(name, f"has type {quoted(kind)}; save a full numeric array")
    return _array(name, kind, keys, body, allowance)


def _range(name: str, body: str, allowance: Allowance) -> Array:
    """With a step of zero, the length stands in place of the limit."""
    start, limit, step = map(float, body.split())
    count = math.floor((limit - start) / step + 1e-9) + 1 if step else int(limit)
    allowance.spend(name, count := max(count, 0))
    return (start + step * np.arange(count))[None]


def _array(name: str, kind: str, keys: dict[str, str], body: str, allowance: Allowance) -> Array:
    shape = _shape(keys, body, default=1)
    if "ndims" in keys:
        body = body.partition("\n")[2]
    allowance.spend(name, math.prod(shape))
    numbers: Array = np.array(re.sub(r"[(),]", " ", body).replace("NA", "NaN").split(), float)
    if "complex" in kind:
        numbers = numbers.view(complex)
    expected = min(shape) if "diagonal" in kind else math.prod(shape)
    if len(numbers) != expected or min(shape) < 0:
        raise InvalidInputError(name, f"should hold {expected:,} numbers, but holds {len(numbers):,}")
    if "diagonal" in kind:
        matrix = np.zeros(shape, numbers.dtype)
        np.fill_diagonal(matrix, numbers)
        return matrix
    return numbers.reshape(shape, order="F" if "ndims" in keys else "C")
