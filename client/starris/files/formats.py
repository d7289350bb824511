"""Chooses a file's format: by its content when reading, by its suffix when writing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from starris.errors import InvalidInputError, printable, quoted
from starris.files import npz
from starris.files.storage import PathLike, read_bytes, replacing

_WRITERS = {".npz": npz.write}


def read_values(path: PathLike) -> dict[str, Any]:
    """The named values in a file."""
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InvalidInputError("file", "is not a .npz archive")
    try:
        return npz.read(data)
    except InvalidInputError:
        raise
    except Exception as error:  # the parsers raise nearly every built-in type on damaged input
        raise InvalidInputError("file", f"is a damaged .npz archive ({printable(error, 100)})") from None


def write_values(values: Mapping[str, Any], path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InvalidInputError("file", f"cannot write {quoted(suffix)}; choose from {', '.join(_WRITERS)}")
    with replacing(path) as stream:
        _WRITERS[suffix](values, stream)
