"""Arrays on the wire."""

import math
from typing import Any

import numpy as np

from starris.model.arrays import Array
from starris.model.errors import InvalidInputError
from starris.v1 import solver_pb2 as pb

_COMPLEX_TYPES: "dict[int, np.dtype[Any]]" = {
    pb.COMPLEX_TYPE_COMPLEX64: np.dtype("<c8"),
    pb.COMPLEX_TYPE_COMPLEX128: np.dtype("<c16"),
}
REAL_TYPE = np.dtype("<f8")
WIDE_TYPE = _COMPLEX_TYPES[pb.COMPLEX_TYPE_COMPLEX128]
_MAX_RANK = 8


def encode_tensor(array: Array, message: pb.ComplexTensor | pb.RealTensor) -> None:
    dtype = REAL_TYPE
    if isinstance(message, pb.ComplexTensor):
        message.type, dtype = pb.COMPLEX_TYPE_COMPLEX128, WIDE_TYPE
    message.shape.extend(array.shape)
    message.data = array.astype(dtype, copy=False).tobytes()


def decode_tensor(name: str, message: Any) -> Array:
    """A read-only view of a real or complex tensor's bytes, so a declared shape alone allocates nothing."""
    dtype = REAL_TYPE if type(message) is pb.RealTensor else _COMPLEX_TYPES.get(message.type)
    if dtype is None:
        raise InvalidInputError(name, "its type must be COMPLEX64 or COMPLEX128")
    shape, data = message.shape[: _MAX_RANK + 1], message.data
    if len(shape) > _MAX_RANK:
        raise InvalidInputError(name, f"has {len(message.shape)} axes")
    needed = math.prod(shape) * dtype.itemsize
    if needed != len(data):
        described = "×".join(map(str, shape)) or "()"
        raise InvalidInputError(
            name, f"shape {described} of {dtype.name} needs {needed:,} bytes, got {len(data):,}"
        )
    try:
        return np.ndarray(shape, dtype, data)
    except ValueError:  # a zero beside lengths whose product overflows
        raise InvalidInputError(name, "its shape is too large") from None
