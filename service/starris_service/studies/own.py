"""A researcher's own scheme: its checks, its way to other processes, and its way in from the command."""

import functools
import importlib
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import cloudpickle

from starris import Configuration, Problem
from starris.model.errors import InvalidInputError, quoted
from starris.schemes import SCHEMES
from starris_service.studies.fingerprint import fingerprint

OwnScheme = Callable[[Problem], Configuration]


def check_own(own: Mapping[str, OwnScheme] | None) -> dict[str, OwnScheme]:
    if not isinstance(own, Mapping | None):
        raise InvalidInputError("own", 'must map names to functions, as in {"mine": solve_my_way}')
    for name, function in (own or {}).items():
        # A spreadsheet takes a leading sign for a formula, and a legend hides a leading underscore.
        if not (isinstance(name, str) and name[:1].isalnum() and name.isprintable() and len(name) <= 40):
            raise InvalidInputError(
                "own", f"a name is up to 40 characters, the first a letter or digit; got {quoted(name)}"
            )
        if name in SCHEMES:
            raise InvalidInputError("own", f"{name} is one of the paper's schemes; give yours another name")
        if not callable(function):
            raise InvalidInputError("own", f"{name} must be a function, got {type(function).__name__}")
    return dict(own or {})


class Packed:
    """An own scheme as bytes, which only the worker that calls it unpacks.

    The researcher's modules go by value if they can. A worker then needs none of their files, and runs
    the code that this process holds, even if a file was edited since.
    """

    def __init__(self, name: str, function: OwnScheme) -> None:
        self._name = name
        for modules in (fingerprint(function).modules, ()):
            try:
                self._code = _pack(function, modules)
                return
            except Exception as error:  # an object's own way of pickling may raise anything
                cause = error
        raise InvalidInputError(
            name, f"cannot be sent to other processes ({cause}); make that inside the function, or use 1 job"
        )

    def __call__(self, problem: Problem) -> Configuration:
        try:
            function = _unpack(self._code)
        except (ImportError, AttributeError) as error:
            raise InvalidInputError(self._name, f"a worker cannot load it ({error})") from None
        return function(problem)


def _pack(function: OwnScheme, modules: Iterable[ModuleType]) -> bytes:
    with ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(function)


@functools.lru_cache(maxsize=16)
def _unpack(code: bytes) -> OwnScheme:
    return pickle.loads(code)


def load_own(references: Iterable[str]) -> dict[str, OwnScheme]:
    """The functions that `[NAME=]FILE.py:FUNCTION` or `[NAME=]MODULE:FUNCTION` name."""
    own = {}
    for reference in references:
        name, _, target = reference.partition("=") if "=" in reference else ("", "", reference)
        source, _, attribute = target.rpartition(":")
        is_file = source.endswith(".py")
        if not (attribute.isidentifier() and (is_file or all(map(str.isidentifier, source.split("."))))):
            raise InvalidInputError(
                "own", f"expected FILE.py:FUNCTION or MODULE:FUNCTION, got {quoted(reference)}"
            )
        module = _run_file(Path(source)) if is_file else _import(source)
        if not hasattr(module, attribute):
            raise InvalidInputError("own", f"{source} has no function {attribute}")
        if (name := name or attribute) in own:
            raise InvalidInputError("own", f"two are called {name}; name one, as in other={target}")
        own[name] = getattr(module, attribute)
    return own


def _import(name: str) -> ModuleType:
    sys.path.insert(0, os.getcwd())  # as `python -m` does
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise InvalidInputError("own", f"cannot import {name}: {error}") from None


def _run_file(path: Path) -> ModuleType:
    """From its source, since Python's cache misses an edit that keeps the size and the second."""
    source, path = path.read_bytes(), path.resolve()
    sys.path.insert(0, str(path.parent))  # as `python FILE` does
    name = path.stem
    while name in sys.modules:
        name += "_"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec"), vars(module))
    return module
