"""Describes what programs may rely on: names, parameters, flags and metrics."""

import argparse
import dataclasses
import enum
import importlib
import inspect
import typing
from unittest import mock

import starris
from starris_service import cli
from starris_service.server.metrics import Metrics

MODULES = [
    "starris",
    "starris.control",
    "starris.emulator",
    "starris.estimation",
    "starris.files",
    "starris.hardware",
    "starris.schemes",
    "starris.steering",
    "starris.testbed",
    "starris_service",
]


def describe():
    return {"python": python_surface(), "commands": commands(), "metrics": metrics()}


def python_surface():
    """Each public name, with its parameters if it can be called and its value if it is a choice."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            found |= _describe(f"{module.__name__}.{name}", getattr(module, name))
    for client in (starris.Client, starris.AsyncClient):
        name = f"starris.{client.__name__}.track()"
        # Only `track` makes a tracker, from internal parts. Its methods are public, and its constructor not.
        found |= _describe(name, typing.get_type_hints(client.track)["return"]) | {name: None}
    return found


def _describe(name, thing):
    found = {name: _parameters(thing)}
    if isinstance(thing, enum.EnumType):
        return {name: None} | {f"{name}.{choice.name}={choice.value}": None for choice in thing}
    if inspect.isclass(thing):
        ours = [base for base in thing.__mro__ if base.__module__.startswith("starris")]
        found |= {
            f"{name} is a {base.__name__}": None for base in thing.__mro__ if issubclass(base, Exception)
        }
        members = {
            member for base in ours for member in [*vars(base), *vars(base).get("__annotations__", ())]
        }
        for member in members:
            if not member.startswith("_") or member in ("__enter__", "__aenter__", "__iter__", "__aiter__"):
                found[f"{name}.{member}"] = _parameters(getattr(thing, member, None))
        if dataclasses.is_dataclass(thing):
            fields = [field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")]
            found |= {f"{name}.{field}": None for field in fields}
        if hasattr(thing, "_fields"):  # callers unpack these, so their length is fixed too
            found[f"{name} unpacks to {', '.join(thing._fields)}"] = None
    return found


def _parameters(thing):
    if not (inspect.isfunction(thing) or inspect.ismethod(thing) or inspect.isclass(thing)):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception that keeps the built-in constructor
        return None
    return [
        f"{one.name} {one.kind.name} {'optional' if _is_optional(one) else 'required'}" for one in parameters
    ]


def _is_optional(parameter):
    return parameter.default is not parameter.empty or parameter.kind.name.startswith("VAR_")


def commands():
    """Each command's flags and positional arguments, and the choices that they take."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        cli.main([])
    (parsers,) = [action.choices for action in parse.call_args.args[0]._actions if action.choices]
    return sorted(
        f"{command} {flag} {choice}".strip()
        for command, parser in parsers.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
        for choice in ["", *(action.choices or ())]
    )


def metrics():
    ours = [one for one in vars(Metrics().registry)["_collector_to_names"] if hasattr(one, "_labelnames")]
    return sorted(f"{one._type} {one._name} {' '.join(one._labelnames)}".strip() for one in ours)
