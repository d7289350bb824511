"""Lets a package import its public names on first use, so that a program loads only what it calls."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def on_first_use(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The package's `__getattr__` and `__dir__`. `homes` gives each name's module, within the package.

    A name that is its own home stands for that module.
    """
    names = vars(sys.modules[package])

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{homes[name]}")
        names[name] = module if name == homes[name] else getattr(module, name)
        return names[name]

    return load, lambda: sorted({*names, *homes})
