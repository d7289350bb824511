"""The checks of what a follower is told. A served one makes them before it tells a step's first report."""

import math
from typing import NamedTuple

import numpy as np

from starris.model.errors import InvalidInputError
from starris.model.schema import TIME, Field, as_numbers, check_field

_LEVEL = Field(float, low=-300, high=300, advice="; give it in dB or dBm")


class Report(NamedTuple):
    power_dbm: float
    """NaN if it was lost."""
    time_s: float


def check_time(time_s: float, earliest_s: float) -> float:
    checked: float = check_field("time_s", TIME, time_s, {})
    if earliest_s - checked > 4 * math.ulp(checked):  # as `k * period` may be from the last one plus a period
        raise InvalidInputError("time_s", f"runs backwards, by {earliest_s - checked:.3g} s")
    return max(checked, earliest_s)


def check_report(power_dbm: float, time_s: float, earliest_s: float) -> Report:
    value = as_numbers("power_dbm", power_dbm)
    is_lost = value.size == 1 and np.isnan(value).all()
    level = math.nan if is_lost else check_field("power_dbm", _LEVEL, value, {})
    return Report(level, check_time(time_s, earliest_s))
