"""Imports what only some users need, and says how to get it if it is missing."""

import importlib
from types import ModuleType

from starris.model.errors import StarrisError

_PACKAGES = {"matlab": "scipy h5py", "serial": "pyserial", "srsran": "websockets"}
"""What each extra installs."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """The imported module. `purpose` begins the error's sentence, as in "reading a MAT-file"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise StarrisError(
            f"{purpose} needs the `{extra}` extra ({error}); install starris with [{extra}], "
            f"or run `pip install {_PACKAGES[extra]}`"
        ) from error
