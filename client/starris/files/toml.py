"""TOML, for scenarios."""

import tomllib
from typing import Any

from starris.errors import InvalidInputError, printable


def read(data: bytes) -> dict[str, Any]:
    try:
        return tomllib.loads(data.decode("utf-8-sig"))
    except ValueError as error:
        raise InvalidInputError("file", f"is not valid TOML: {printable(error, 100)}") from None
