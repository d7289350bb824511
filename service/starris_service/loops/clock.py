"""Turns the times of a served loop's caller into times that only run forwards, and never wildly."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from starris.model.errors import InvalidInputError
from starris.model.schema import TIME, check_field
from starris.v1 import loop_pb2 as pb

_LEAP_S = 86_400.0
"""How far a caller's clock may gain on the server's between steps. An emulated one may well run fast."""
_LONGEST_SOUNDING_S, _LONGEST_SOUNDING_PERIODS = 600.0, 10_000
"""Past both, a time is wrong. A loop that took its patterns for so slow would never sound again."""
_PRECISE_S = 1e10
"""A first time past this counts as 0, so that later ones keep their microseconds and stay within `TIME`."""


class CallerClock:
    """A step whose time runs backwards or leaps is refused. If the next runs on from it, the clock was set.

    A local controller treats its clock likewise. But here a refused step must leave the loop as it was.
    """

    def __init__(self) -> None:
        self._offset_s, self._now_s, self._stepped_at = 0.0, -math.inf, math.inf
        self._refused_s = math.inf
        """On the caller's clock."""

    @contextmanager
    def steadied(self, request: Any, period_s: float | None) -> Iterator[None]:
        """Rewrites the request's times, which count only if the call inside succeeds.

        One period is taken to have passed while the clock was set.
        """
        if not (isinstance(request, pb.StepRequest) and request.HasField("time_s")):
            if isinstance(request, pb.AskRequest):
                _shift(request, self._offset_s)
            yield
            return
        given_s = check_field("time_s", TIME, request.time_s, {})
        longest_s = max(_LONGEST_SOUNDING_S, _LONGEST_SOUNDING_PERIODS * (period_s or math.inf))
        if request.HasField("began_s") and (took_s := given_s - request.began_s) > min(longest_s, _LEAP_S):
            raise InvalidInputError("time_s", f"is {took_s:.3g} s after began_s; one of them is wrong")
        offset_s, is_set = self._offset_s, False
        if self._now_s == -math.inf:
            offset_s = -given_s if abs(given_s) > _PRECISE_S else 0.0
        elif not self._can_pass(passed_s := given_s + offset_s - self._now_s):
            if not self._can_pass(given_s - self._refused_s):
                self._refused_s = given_s
                fault = "runs backwards" if passed_s < 0 else "leaps ahead"
                advice = "Send the step again: with the right time, or as it is if your clock was set"
                raise InvalidInputError("time_s", f"{fault}, by {abs(passed_s):.3g} s. {advice}")
            offset_s, is_set = self._now_s + (period_s or 0) - self._refused_s, True
        _shift(request, offset_s)
        if is_set:
            self._bridge(request)
        yield
        self._offset_s, self._now_s, self._stepped_at = offset_s, request.time_s, time.monotonic()
        self._refused_s = math.inf

    def _can_pass(self, seconds: float) -> bool:
        return 0 <= seconds <= _LEAP_S + time.monotonic() - self._stepped_at

    def _bridge(self, request: pb.StepRequest) -> None:
        """The step's other times may be from before the clock was set."""
        request.time_s = max(request.time_s, self._now_s)  # in spite of rounding
        request.ClearField("applied_s")
        if request.HasField("began_s") and request.began_s > request.time_s:
            request.began_s = self._now_s
        earliest_s = self._now_s
        for report in request.reports:
            if report.HasField("time_s"):
                is_between = earliest_s <= report.time_s <= request.time_s
                report.time_s = earliest_s = report.time_s if is_between else earliest_s


def _shift(request: pb.AskRequest | pb.StepRequest, offset_s: float) -> None:
    if offset_s:
        for message in (request, *getattr(request, "reports", ())):
            for field, value in message.ListFields():
                if field.name in ("time_s", "began_s", "applied_s"):
                    setattr(message, field.name, value + offset_s)
