"""The request that opened a recorded loop, with other settings."""

from collections.abc import Mapping
from typing import Any

from starris.control import LoopCore
from starris.estimation.patterns.patterns import SURFACE_NAMES
from starris.model.completion import in_linear_units
from starris.model.errors import InvalidInputError, unknown_name
from starris.model.options import Options
from starris.v1 import loop_pb2 as pb
from starris.v1 import solver_pb2
from starris.wire import codec
from starris.wire import loop as wire

_OF_THE_CORE = ("panel", "period_s", "pattern_s", "delay_s", "coherent", "predict", "seed")
_NAMES = (*_OF_THE_CORE, "effort", "setup")


def changed_opening(recorded: pb.OpenLoopRequest, changes: Mapping[str, Any]) -> pb.OpenLoopRequest:
    """It has no time limit, so that no answer depends on a clock."""
    for name in sorted(changes.keys() - set(_NAMES)):
        raise unknown_name(name, _NAMES)
    setup, settings = wire.decode_opening(recorded)
    settings["elements"] = LoopCore(setup, **settings).setup.surface.elements
    settings |= {name: changes[name] for name in _OF_THE_CORE if name in changes}
    checked = LoopCore(setup | _setup_changes(changes.get("setup", {})), **settings).setup
    request = wire.encode_opening(checked.fields if "setup" in changes else setup, settings)
    options = solver_pb2.Options(effort=recorded.effort)
    if "effort" in changes:
        codec.encode_options(Options.check({"effort": changes["effort"]}), options)
    request.effort = options.effort
    return request


def _setup_changes(fields: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(fields, Mapping):
        raise InvalidInputError("setup", "must be a dict of the fields to change")
    for name in sorted(fields.keys() & SURFACE_NAMES):
        raise InvalidInputError(name, "cannot change in a replay, since the recorded patterns depend on it")
    return in_linear_units(fields)
