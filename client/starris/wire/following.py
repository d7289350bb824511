"""Translates between a follower's objects and the messages of LoopService."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from google.protobuf.message import Message

from starris.estimation import BeamFollower, FollowMode, FollowStatus, PowerFollower
from starris.estimation.following.inputs import Report, check_report, check_time
from starris.estimation.patterns.patterns import NARROWBAND_NAMES
from starris.estimation.prediction.predictor import PERIOD
from starris.hardware.panel import Panel
from starris.model.arrays import Integers
from starris.model.errors import InvalidInputError
from starris.model.fields import PROBLEM_FIELDS
from starris.model.options import Options
from starris.model.schema import check_field
from starris.v1 import loop_pb2 as pb
from starris.wire import codec
from starris.wire.loop import decode_panel, encode_panel

MOST_REPORTS = 1000
"""In one step. They were all made under one pattern, so more would teach nothing."""
SETUP_NAMES = NARROWBAND_NAMES | {"side"}
"""The fields of a problem that a follower takes."""
_OPENS_ANY = {"name", "period_s", "seed", "record", "by_power", "codebook_shape"}
_OPENS_PANEL = _OPENS_ANY | {"panel", "elements", "setup"}
_STEPS = {"loop", "step", "time_s", "reports"}
_MODE_NUMBERS = {mode: getattr(pb, f"FOLLOW_MODE_{mode.name}") for mode in FollowMode}
_MODES = {number: mode for mode, number in _MODE_NUMBERS.items()}


def opens_follower(request: pb.OpenLoopRequest) -> bool:
    return request.by_power or bool(request.codebook_shape)


def make_follower(settings: Mapping[str, Any]) -> PowerFollower | BeamFollower:
    """From `codebook_shape` and `seed`, or else from the keywords of a `PowerFollower`."""
    given = dict(settings)
    if (shape := given.pop("codebook_shape", None)) is not None:
        for name in sorted(given.keys() - {"seed"}):
            raise InvalidInputError(name, "means nothing beside a codebook_shape")
        try:
            return BeamFollower(shape, **given)
        except InvalidInputError as error:
            raise InvalidInputError(
                {"shape": "codebook_shape"}.get(error.field, error.field), error.cause
            ) from None
    if not isinstance(panel := given.get("panel"), Panel):
        cause = "is required, as the layout of the elements; for numbered beams give a codebook_shape"
        raise InvalidInputError("panel", cause)
    return PowerFollower(given.pop("elements", panel.rows * panel.columns), **given)


def encode_opening(settings: Mapping[str, Any], period_s: float | None) -> pb.OpenLoopRequest:
    """From settings that `make_follower` has taken."""
    request = pb.OpenLoopRequest(
        by_power=True,
        period_s=None if period_s is None else check_field("period_s", PERIOD, period_s, {}),
        seed=Options.check({"seed": int(settings.get("seed", 0))}).seed,
    )
    if "codebook_shape" in settings:
        request.codebook_shape.extend(np.ravel(settings["codebook_shape"]).astype(int).tolist())
        return request
    request.panel.CopyFrom(encode_panel(panel := settings["panel"]))
    sizes, names = {"M": panel.rows * panel.columns}, settings.keys() & NARROWBAND_NAMES
    surface = {name: check_field(name, PROBLEM_FIELDS[name], settings[name], sizes) for name in names}
    codec.encode_fields(surface, request.setup)
    request.setup.side.extend(np.ravel(settings.get("side", [])).astype(int).tolist())
    return request


def decode_opening(request: pb.OpenLoopRequest) -> tuple[dict[str, Any], float | None]:
    """The settings for `make_follower`, which checks them, and the period."""
    period_s = check_field("period_s", PERIOD, request.period_s, {}) if request.HasField("period_s") else None
    if request.codebook_shape:
        _refuse_others(request, _OPENS_ANY, "a follower of a codebook")
        return {"codebook_shape": request.codebook_shape[:4], "seed": request.seed}, period_s
    _refuse_others(request, _OPENS_PANEL, "a follower of power")
    settings = codec.decode_fields("setup", request.setup)
    for name in sorted(settings.keys() - SETUP_NAMES):
        raise InvalidInputError(
            name, "means nothing to a follower, whose setup holds only the surface and a side"
        )
    if request.HasField("panel"):
        settings["panel"] = decode_panel(request.panel)
    if request.HasField("elements"):
        settings["elements"] = request.elements
    return settings | {"seed": request.seed}, period_s


def encode_step(step: int, reports: Collection[Report], time_s: float) -> pb.StepRequest:
    return pb.StepRequest(
        step=step, time_s=time_s, reports=[pb.PowerReport(**one._asdict()) for one in reports]
    )


def decode_step(request: pb.StepRequest, earliest_s: float) -> tuple[list[Report], float]:
    """The reports and the time, checked. `earliest_s` is the time of the last step."""
    _refuse_others(request, _STEPS, "a follower, which takes reports of power")
    if not request.HasField("time_s"):
        raise InvalidInputError("time_s", "is required: the time now, on your clock")
    if (count := len(request.reports)) > MOST_REPORTS:
        raise InvalidInputError("reports", f"there are {count:,}, and a step takes at most {MOST_REPORTS:,}")
    time_s, reports = check_time(request.time_s, earliest_s), list[Report]()
    for place, message in enumerate(request.reports):
        codec.refuse_unknown_fields(name := f"reports[{place}]", message)
        power_dbm = message.power_dbm if message.HasField("power_dbm") else math.nan
        try:
            report = check_report(
                power_dbm, message.time_s if message.HasField("time_s") else time_s, earliest_s
            )
        except InvalidInputError as error:
            raise InvalidInputError(f"{name}.{error.field}", error.cause) from None
        if (earliest_s := report.time_s) > time_s:
            raise InvalidInputError(
                f"{name}.time_s", f"is {earliest_s - time_s:.3g} s after the step's time_s"
            )
        reports.append(report)
    return reports, time_s


def encode_following(shown: Integers | int, status: FollowStatus) -> pb.Following:
    fields: dict[str, Any] = status._asdict() | {"mode": _MODE_NUMBERS[status.mode]}
    if isinstance(shown, np.ndarray):
        return pb.Following(state_index=shown.tolist(), status=pb.FollowStatus(**fields))
    return pb.Following(beam=shown, status=pb.FollowStatus(**fields))


def decode_shown(message: pb.Following) -> Integers | int:
    return message.beam if message.HasField("beam") else np.array(message.state_index[:])


def decode_status(message: pb.FollowStatus) -> FollowStatus:
    if message.mode not in _MODES:
        raise InvalidInputError("mode", f"is number {message.mode}, which needs a later starris")
    late_s = message.late_s if message.HasField("late_s") else None
    return FollowStatus(_MODES[message.mode], message.gain_db, late_s, message.searches, tuple(message.notes))


def _refuse_others(request: Message, names: Collection[str], loop: str) -> None:
    for field, _ in request.ListFields():
        if field.name not in names:
            raise InvalidInputError(field.name, f"means nothing to {loop}")
