"""Tells whether a function, or anything that it uses, has changed since an earlier run."""

import contextlib
import dis
import functools
import hashlib
import inspect
import io
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

_CODE_PARTS = (
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_exceptiontable"),
    *("co_argcount", "co_kwonlyargcount", "co_flags"),
)
"""All but the name, the file and the lines, which change whenever a notebook's cell is run again."""


class Fingerprint(NamedTuple):
    digest: str | None
    """None if the function uses something that cannot be compared, such as an open connection."""
    modules: tuple[ModuleType, ...]
    """The researcher's own modules that it reaches."""


def fingerprint(function: object) -> Fingerprint:
    """Follows defaults, closures, globals, classes and imports, up to the installed libraries."""
    stream = io.BytesIO()
    walker = _Walker(stream)
    try:
        walker.dump(function)
        digest = hashlib.sha256(stream.getbuffer()).hexdigest()
    except Exception:  # an object's own way of pickling may raise anything
        digest = None
    return Fingerprint(digest, tuple(walker.modules.values()))


class _Walker(pickle.Pickler):
    """Pickles code by what it does, and not by its name, in bytes that every process agrees on."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=5)
        self.modules: dict[str, ModuleType] = {}
        self._seen: dict[int, tuple[int, object]] = {}

    def persistent_id(self, value: Any) -> object:
        if type(value) is str:  # or the bytes would depend on which equal strings are one object
            return value.encode(errors="surrogatepass")
        if type(value) in (set, frozenset):
            return ["set", sorted(value, key=repr)]
        if isinstance(value, MappingProxyType):
            return ["mapping", dict(value)]
        if isinstance(value, CodeType):
            return [getattr(value, part) for part in _CODE_PARTS]
        if isinstance(value, classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, FunctionType | ModuleType | type):
            if id(value) in self._seen:
                return self._seen[id(value)][0]
            self._seen[id(value)] = len(self._seen), value
            return self._definition(value)
        if callable(value) and "__wrapped__" in dir(value) and not inspect.ismethod(value):
            return [type(value), value.__wrapped__]  # as from `functools.cache` or `numba.njit`
        return None

    def _definition(self, value: FunctionType | ModuleType | type) -> list[object]:
        if isinstance(value, FunctionType):
            home = value.__globals__
        else:
            module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
            home = vars(module) if module else {}
        if _is_library(home):
            return [value.__name__, _stamp(home), _enclosed(value) if _is_nested(value) else None]
        if (name := home.get("__name__")) in sys.modules and name != "__main__":
            self.modules[name] = sys.modules[name]
        if isinstance(value, FunctionType):
            uses = list(_uses(value.__code__, value.__globals__))
            return [value.__code__, _enclosed(value), vars(value), uses]
        members = {
            name: member
            for name, member in vars(value).items()
            if not name.startswith(("__", "_abc_")) or inspect.isfunction(member)
        }
        return [members, value.__bases__ if isinstance(value, type) else _stamp(home)]


def _is_library(home: Mapping[str, Any]) -> bool:
    package = str(home.get("__name__")).partition(".")[0]
    if package in ("starris", "starris_service", *sys.builtin_module_names):
        return True
    path = Path(home.get("__file__") or "")
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return package != "__main__" and (is_installed or path.is_relative_to(sysconfig.get_path("stdlib")))


def _stamp(home: Mapping[str, Any]) -> list[object]:
    """A module's name and file, so that an upgrade or a rebuilt extension counts as a change."""
    with contextlib.suppress(OSError, KeyError, TypeError):
        return [home["__name__"], hashlib.sha256(Path(home["__file__"]).read_bytes()).digest()]
    return [home.get("__name__")]


def _is_nested(value: object) -> bool:
    """Whether it was made by a call, as a library's decorator makes a function around the researcher's."""
    return isinstance(value, FunctionType) and "<locals>" in value.__code__.co_qualname


def _enclosed(function: Any) -> list[object]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__defaults__, function.__kwdefaults__, cells]


def _uses(code: CodeType, namespace: dict[str, Any]) -> Iterator[object]:
    """The globals that this code reads, and the modules that it imports as it runs."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
            yield namespace[step.argval]
        elif step.opname == "IMPORT_NAME":
            level, names = (earlier.argval for earlier in steps[index - 2 : index])
            with contextlib.suppress(ImportError):
                yield __import__(step.argval, namespace, None, names, level)
        elif isinstance(step.argval, CodeType):
            yield from _uses(step.argval, namespace)
