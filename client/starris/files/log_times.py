"""Reads a log's column of times."""

import re
from datetime import datetime, timezone

import numpy as np

from starris.files import tables
from starris.files.pattern_text import words
from starris.model.arrays import Reals
from starris.model.errors import InvalidInputError, quoted

_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
_UNITS |= dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3)
_UNITS |= dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6)
_UNITS |= dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1e-9)
_NUMBER = re.compile(rf"[+-]?{tables.DECIMAL}", re.ASCII)
_CLOCK = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[t _]+|.*\s)?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d(?:[.,]\d+)?) *(?P<half>[ap]m)? *"
    r"(?:z|utc|(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.ASCII,
)
_DAY_S = 86_400
_SPREADSHEET_DAYS = (36_526, 73_051)
"""From 2000 to 2100, as a spreadsheet counts."""
_UNIX_S = (1e9, 4e9)
"""From 2001 to 2096. A thousand times as much is a Unix time in milliseconds, and so on."""


def read_times(title: str, cells: list[tuple[int, str]]) -> Reals:
    """Seconds, from numbers or times of day. Only a date with its year first is read, as no other is sure."""
    is_number = bool(_NUMBER.fullmatch(cells[0][1].lower()))
    times = np.array([_time(title, number, cell, is_number) for number, cell in cells])
    if is_number:
        times *= _unit(title, times)
    elif times.max() <= 2 * _DAY_S:
        times[1:] += _DAY_S * np.cumsum(np.diff(times) < -_DAY_S / 2)
    for index in np.flatnonzero(np.diff(times) < 0):
        cause = f"column {quoted(title)} goes back in time on line {cells[index + 1][0]}"
        raise InvalidInputError("file", f"{cause}; give each run a log of its own, in the order of time")
    return times


def _unit(title: str, times: Reals) -> float:
    named = [_UNITS[word] for word in sorted(words(title) & _UNITS.keys())]
    unix = [scale for scale in (1e-3, 1e-6, 1e-9) if _UNIX_S[0] < times[0] * scale < _UNIX_S[1]]
    is_days = _SPREADSHEET_DAYS[0] < times[0] < _SPREADSHEET_DAYS[1] and np.ptp(times) < 1
    return [*named, *unix, _DAY_S if is_days else 1.0][0]


def _time(title: str, number: int, cell: str, is_number: bool) -> float:
    match = (_NUMBER if is_number else _CLOCK).fullmatch(cell.lower())
    try:
        if match and np.isfinite(time := float(cell.replace(",", ".")) if is_number else _seconds(match)):
            return time
    except ValueError:  # no such date
        pass
    cause = f"line {number} has {quoted(cell)} in column {quoted(title)}"
    raise InvalidInputError("file", f"{cause}; write all times as seconds, or as in 2025-03-01 14:05:09.25")


def _seconds(clock: re.Match[str]) -> float:
    hour = int(clock["hour"]) % 12 + 12 * (clock["half"] == "pm") if clock["half"] else int(clock["hour"])
    seconds = 3600 * hour + 60 * int(clock["minute"]) + float(clock["second"].replace(",", "."))
    if not clock["year"]:
        return seconds
    zone = 3600 * int(clock["hours"] or 0) + 60 * int(clock["minutes"] or 0)
    date = datetime(int(clock["year"]), int(clock["month"]), int(clock["day"]), tzinfo=timezone.utc)
    return date.timestamp() + seconds + (zone if clock["sign"] == "-" else -zone)
