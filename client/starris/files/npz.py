"""NumPy's .npz archives, without pickles."""

import io
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from starris.errors import InvalidInputError, printable
from starris.files.allowance import Allowance


def read(data: bytes) -> dict[str, Any]:
    values, allowance = {}, Allowance()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            with archive.open(member) as stream:
                first_version = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
                shape, _, dtype = read_header(stream)
                if dtype.hasobject:
                    raise InvalidInputError(printable(name), "is a pickled object; save a plain array")
                allowance.spend(name, math.prod(shape), dtype.itemsize)
                stream.seek(0)
                values[name] = npy.read_array(stream, allow_pickle=False)
    return values


def write(values: Mapping[str, Any], stream: IO[bytes]) -> None:
    plain: dict[str, Any] = {
        name: str(value) if isinstance(value, str) else value for name, value in values.items()
    }
    np.savez(stream, **plain)
