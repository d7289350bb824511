"""One sweep that a network analyser saved as CSV, with two columns for each S-parameter."""

import math
import re

import numpy as np

from starris.files import pattern_text, tables
from starris.files.pattern_text import Row, words
from starris.model.arrays import Complexes, Reals
from starris.model.errors import InvalidInputError, quoted

_PARAMETER = re.compile(r"(?<![a-z])s\(?(\d)[,_]?(\d)(?!\d)", re.IGNORECASE)
_NUMBER = re.compile(rf"[+-]?{tables.DECIMAL}", re.ASCII | re.IGNORECASE)
_HERTZ = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_PARTS = {
    "real": {"re", "real"},
    "imaginary": {"im", "imag", "imaginary"},
    "radians": {"rad", "radians"},
    "degrees": {"deg", "degree", "degrees", "ang"},
    "phase": {"phase", "angle", "arg"},
    "decibels": {"db", "log", "logmag"},
    "magnitude": {"mag", "magnitude", "lin", "linmag", "abs"},
}
"""By the words of a title. The first that fits is taken, so that `Log Mag` is in decibels."""


def read(content: str) -> tuple[Reals, dict[str, Complexes]]:
    """F frequencies in rising order, and the F values of each parameter, such as S21."""
    lines = tables.lines(content)
    for start, delimiter, titles in pattern_text.possible_headers(lines, pattern_text.DELIMITERS):
        has_frequency = titles and words(titles[0]) & {"f", "freq", "frequency", "stimulus", "hz", *_HERTZ}
        if has_frequency and not _PARAMETER.search(titles[0]) and any(map(_PARAMETER.search, titles)):
            numbers = _numbers(_sweep_rows(lines, start, delimiter, titles), titles, delimiter)
            numbers = numbers[np.argsort(numbers[:, 0])]
            if not np.diff(numbers[:, 0]).all():
                raise InvalidInputError("file", "repeats a frequency; save one sweep in each file")
            scale = math.prod(_HERTZ[unit] for unit in words(titles[0]) & _HERTZ.keys())
            return scale * numbers[:, 0], _parameters(titles, numbers)
    raise InvalidInputError("file", "has no header of a sweep, such as 'Freq(Hz),S21(DB),S21(DEG)'")


def _sweep_rows(lines: list[str], start: int, delimiter: str, titles: list[str]) -> list[Row]:
    """Keysight's files have remarks after `!`, and their rows between BEGIN and END."""
    rows = [row for row in pattern_text.rows(lines, start, delimiter, titles) if row[1][0][:1] != "!"]
    ends = [index for index, (_, cells) in enumerate(rows) if cells[0].upper() == "END"]
    if ends and any(cells[0].upper().startswith("BEGIN") for _, cells in rows[ends[0] :]):
        raise InvalidInputError("file", "holds several channels; save one sweep in each file")
    if not ends and any(line.lstrip('"').startswith("BEGIN") for line in lines[:start]):
        raise InvalidInputError("file", "is cut short, since it has BEGIN and no END")
    if not (rows := rows[: ends[0]] if ends else rows):
        raise InvalidInputError("file", "has a header, but no readings")
    return rows


def _numbers(rows: list[Row], titles: list[str], delimiter: str) -> Reals:
    """With 0 in the columns that are of no parameter."""
    used = [0, *(index for index, title in enumerate(titles) if _PARAMETER.search(title))]
    numbers = np.zeros((len(rows), len(titles)))
    for row, (number, cells) in zip(numbers, rows, strict=True):
        tables.check_row(number, cells, titles, delimiter)
        for index in used:
            if not _NUMBER.fullmatch(cell := "".join(cells[index : index + 1])):
                cause = f"line {number} has {quoted(cell)} in column {quoted(titles[index])}"
                raise InvalidInputError("file", f"{cause}; expected a number")
            row[index] = float(cell.replace(",", "."))
    return numbers


def _parameters(titles: list[str], numbers: Reals) -> dict[str, Complexes]:
    found: dict[str, dict[str, Reals]] = {}
    for title, column in zip(titles, numbers.T, strict=True):
        said = words(title.replace("°", " deg "))
        part = next((part for part, names in _PARTS.items() if said & names), None)
        if match := _PARAMETER.search(title):
            parts = found.setdefault(name := f"S{match[1]}{match[2]}", {})
            if part in parts:
                raise InvalidInputError("file", f"has two traces of {name}; keep one of them")
            parts |= {part: column} if part else {}
    values = {name: _complex(name, parts) for name, parts in found.items()}
    if not (whole := {name: value for name, value in values.items() if value is not None}):
        cause = f"needs two columns for {next(iter(found))}: dB and degrees, or its real and imaginary parts"
        raise InvalidInputError("file", cause)
    return whole


def _complex(name: str, parts: dict[str, Reals]) -> Complexes | None:
    if "real" in parts and "imaginary" in parts:
        return np.asarray(parts["real"] + 1j * parts["imaginary"])
    with np.errstate(over="ignore"):  # what is not finite is refused with the pilots
        size = 10 ** (parts["decibels"] / 20) if "decibels" in parts else parts.get("magnitude")
    if size is not None and (size < 0).any():
        raise InvalidInputError("file", f"the magnitude of {name} is negative; add [dB] to its title")
    if "phase" in parts and abs(parts["phase"]).max() <= 2 * np.pi:
        raise InvalidInputError("file", f"the phase of {name} has no unit; add [deg] or [rad] to its title")
    degrees = parts.get("degrees", parts.get("phase"))
    phase = parts.get("radians") if degrees is None else np.radians(degrees)
    return None if size is None or phase is None else np.asarray(size * np.exp(1j * phase))
