"""Decodes small problems. All of one but its CSI is checked once, and shared by those that follow."""

from typing import Any, NamedTuple

import numpy as np

from starris.model.fields import CHANNEL_TENSORS, CSI_FIELDS
from starris.model.problem import Problem, coefficient_count, setup_of, with_csi
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from starris.wire.stencils import Stencils
from starris.wire.tensors import REAL_TYPE, WIDE_TYPE, decode_tensor
from starris_service.server.footprint import Sizes
from starris_service.solver.cache import LARGEST_KEPT

_MOST_BYTES = 16 * LARGEST_KEPT


class _Template(NamedTuple):
    blank: Problem
    """With zeros for its CSI."""
    sizes: Sizes
    forms: list[tuple[str, tuple[int, ...], np.dtype[Any]]]
    """The name of each field of CSI, its shape, and its type on the wire."""


def decode_small(message: pb.Problem, size: int) -> tuple[Problem | None, Sizes]:
    """As `codec.decode_problem`, or None if memory must be reserved first. `size` is that of the request."""
    template, values = _TEMPLATES.read(message.SerializeToString()) if size <= _MOST_BYTES else (None, ())
    if template is None:
        return None, Sizes.of(message)
    csi = {
        name: np.ndarray(shape, dtype, value) if dtype is WIDE_TYPE else _converted(shape, dtype, value)
        for (name, shape, dtype), value in zip(template.forms, values, strict=True)
    }
    return with_csi(template.blank, csi), template.sizes


def _converted(shape: tuple[int, ...], dtype: np.dtype[Any], value: bytes) -> Any:
    """A channel in single precision, or error variances, of which one may stand for all."""
    numbers = np.frombuffer(value, dtype)
    if not shape:
        return numbers.item()
    array = np.empty(shape, complex if dtype.kind == "c" else float)
    array.reshape(-1)[:] = numbers
    array.setflags(write=False)
    return array


def _template(message: pb.Problem, names: list[str]) -> _Template | None:
    """None for a problem that is too large to keep."""
    blank = codec.decode_problem(message)
    if coefficient_count(blank) > LARGEST_KEPT:
        return None
    types = {
        name: decode_tensor(name, getattr(message, name)).dtype
        for name in CHANNEL_TENSORS.intersection(names)
    }
    forms = [(name, setup_of(blank).csi[name], types.get(name, REAL_TYPE)) for name in names]
    return _Template(blank, Sizes.of(message), forms)


_TEMPLATES = Stencils(pb.Problem, CSI_FIELDS, _template)
