"""Reads a log of patterns and the power received under each."""

import math
import re
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from starris.files import codebooks, log_clocks, pattern_text, tables
from starris.files.codebooks import PatternList
from starris.files.log_columns import DECIBELS, LINEAR, LOSS_WORDS, SNR_WORDS, Holds, Wanted
from starris.files.log_conditions import check_steady
from starris.files.log_rows import LogTable, read_table
from starris.files.log_times import read_times
from starris.files.naming import Names
from starris.files.pattern_text import PATTERN_WORDS, plain, words
from starris.files.storage import PathLike
from starris.model.arrays import Array, Reals
from starris.model.errors import InvalidInputError, quoted, unknown_name

Codes = float | str | Iterable[float | str]
"""What an instrument writes where it has no reading."""
COLUMN_FIELDS = ("pattern_states", "pattern_ids", "dl_power_dbm", "time", "pattern_time")
_BEAM_TITLES = ("beam", "azimuth_deg", "elevation_deg", "gain_dbi")
"""Those of a steering codebook, to which a log may add its readings. The angles are then the beam's."""
_VOLTS = {"v", "mv", "uv", "volt", "volts", "dbv", "dbmv", "dbuv"}
_MAX_SNR_DB = 100
"""More than a receiver measures, so such a ratio is linear."""
MAX_DBM = 300
"""Past this a reading is an instrument's code for an error, such as 9.91E37."""
_READING = re.compile(rf"([+-]?{tables.DECIMAL}) *([a-z]*)", re.ASCII)
LOST = {"nan", "-nan", "-inf", "na", "n/a", "#n/a", "none", "null"}
"""C prints -nan, and a receiver that gave only zeros has a power of -inf."""


class Measurement(NamedTuple):
    fields: dict[str, Any]
    notes: tuple[str, ...] = ()
    """What was assumed or undone in reading them."""
    warnings: tuple[str, ...] = ()


def load_power_log(
    path: PathLike,
    *,
    names: Names | None = None,
    codebook: PathLike | ArrayLike | PatternList | None = None,
    count_from: int | None = None,
    missing: Codes = (),
    patterns: PathLike | None = None,
) -> dict[str, Array]:
    """The fields `pattern_states` (T×M) and `dl_power_dbm` (T×1, NaN where lost) of a measurement.

    A pattern is 0x and hex digits, one bit to an element with the first on top; the state of each
    element, as digits, a list or a column each; or its number in the `codebook`, which counts from
    `count_from` if it has no numbers. `names` chooses columns, as in `{"dl_power_dbm": "rsrp"}`.
    Readings that equal a code in `missing` are lost. See docs/power.md.

    With `patterns`, a second log, the two are joined by their times, and each pattern gets the median of
    its readings. `estimate_problem` also reports what was assumed, such as an offset between their clocks.

    The file is JSON lines or a JSON array, or has semicolons, tabs, commas, bars or spaces.
    A last line that was cut short is left out, with a warning. Title lines, `#` remarks and
    repeated headers are skipped, and a file of just the two columns needs no header. A column named `hex`
    needs no `0x`, and a codebook's numbers may be named `beam`. A column for each element needs four or
    more elements, and `names` may name any one of them.

    A name with `tx`, `source` or `noise` is not taken for the power. Its unit may be dBm, dBW, W,
    mW, µW or nW, and dB and dBFS count as dBm. `-inf` is a lost reading. Voltages, positive powers with no
    unit, and patterns of unequal length are refused. So is a log whose device or cell changes, or its
    frequency by over 0.1%, an angle by over 2°, or the power sent or the receiver's gain by over 0.5 dB.
    """
    book = None if codebook is None else codebooks.read_codebook(codebook)
    log = read_power_log(path, names or {}, book, count_from, missing, patterns)
    for warning in log.warnings:
        warnings.warn(warning, stacklevel=2)
    return log.fields


def read_power_log(
    path: PathLike,
    names: Names,
    book: PatternList | None,
    count_from: int | None,
    missing: Codes,
    patterns: PathLike | None,
) -> Measurement:
    """As `load_power_log`, with its notes."""
    wanted, pattern_wanted = _wanted(names, book is not None, patterns is not None)
    log = read_table(path, wanted)
    if patterns is None:
        fields = _patterns(log, wanted, book, count_from)
    dbm = _readings(log, missing_codes(missing))
    _check_conditions(log)
    if patterns is None:
        return Measurement(fields | {"dl_power_dbm": dbm[:, None]}, tuple(log.notes), tuple(log.warnings))
    try:
        shown = read_table(patterns, pattern_wanted)
        fields, starts = _patterns(shown, pattern_wanted, book, count_from), _times(shown)
        _check_conditions(shown)
    except InvalidInputError as error:
        raise InvalidInputError("patterns" if error.field == "file" else error.field, error.cause) from None
    joined = log_clocks.join(starts, _coefficients(fields), _times(log), dbm)
    fields = {name: value[joined.shown] for name, value in fields.items()}
    notes = (*log.notes, *(f"In the log of patterns: {note}" for note in shown.notes), *joined.notes)
    doubts = (*log.warnings, *(f"In the log of patterns: {one}" for one in shown.warnings), *joined.warnings)
    return Measurement(fields | {"dl_power_dbm": joined.dbm[:, None]}, notes, doubts)


def missing_codes(missing: Codes) -> set[float | str]:
    """Each code as a number if it is one, and otherwise as lower-case text."""
    codes = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    return {_as_code(str(code)) for code in codes}


def parse_dbm(cell: str, unit: str = "dbm") -> float:
    """A reading such as "-45.3", "-45,3 dBm" or "2e-5 mW", in dBm. Raises `ValueError` with the cause."""
    match = _READING.fullmatch(plain(cell.lstrip("'").strip()))
    if not match or (unit := match[2] or unit) not in DECIBELS | LINEAR:
        raise ValueError("is not a power")
    value = float(match[1].replace(",", "."))
    if unit in LINEAR and value <= 0:
        raise ValueError("is linear, and not positive")
    dbm = value + DECIBELS[unit] if unit in DECIBELS else 10 * math.log10(value) + LINEAR[unit]
    if not abs(dbm) <= MAX_DBM:
        raise ValueError(f"is not within ±{MAX_DBM} dBm")
    return dbm


def _wanted(names: Names, has_codebook: bool, is_joined: bool) -> tuple[Wanted, Wanted]:
    """Of the log of power, and of the log of patterns, which may be the same."""
    for name in sorted(names.keys() - COLUMN_FIELDS):
        raise unknown_name(name, COLUMN_FIELDS)
    states, ids, power = (None if names.get(name) == name else names.get(name) for name in COLUMN_FIELDS[:3])
    if ids is not None and not has_codebook:
        raise InvalidInputError("pattern_ids", "are numbers in a codebook; give it with codebook=")
    if states is not None and has_codebook:
        raise InvalidInputError("pattern_states", "come from the codebook; name the column as pattern_ids")
    if is_joined:
        return (
            Wanted(None, power, False, Holds.TIMED_POWER, names.get("time")),
            Wanted(ids or states, None, has_codebook, Holds.TIMED_PATTERNS, names.get("pattern_time")),
        )
    for name in sorted(names.keys() & COLUMN_FIELDS[3:]):
        raise InvalidInputError(name, "is read only to join two logs; give the other with patterns=")
    both = Wanted(ids or states, power, has_codebook)
    return both, both


def _patterns(
    log: LogTable, wanted: Wanted, book: PatternList | None, count_from: int | None
) -> dict[str, Array]:
    header = log.header
    if book is not None:
        ids = [pattern_text.label(cell) for _, cell in log.column(header.pattern[0])]
        return codebooks.look_up(book, ids, count_from)
    if not header.has_panels:
        return {"pattern_states": _spelt_patterns(log, header.pattern, wanted.pattern is None)}
    panels = [_spelt_patterns(log, [index], False) for index in header.pattern]
    sizes = (
        f"{panel.shape[1]:,} of {quoted(header.titles[index])}"
        for index, panel in zip(header.pattern, panels, strict=True)
    )
    log.notes.append(f"The panels are taken as one surface, whose elements are {', then '.join(sizes)}.")
    return {"pattern_states": np.hstack(panels)}


def _spelt_patterns(log: LogTable, columns: list[int], is_guess: bool) -> Array:
    title, cells = log.header.titles[columns[0]], [cell for _, cell in log.column(columns[0])]
    is_hex = "hex" in words(title)
    is_bare = is_guess and len(columns) == 1 and not is_hex and not pattern_text.HEX.fullmatch(cells[0])
    if is_bare and (pattern_text.are_ids(cells) or not words(title) & PATTERN_WORDS):
        raise InvalidInputError(
            "file",
            f"column {quoted(title)} numbers the patterns, and does not spell them out; give their codebook "
            "with codebook=. If its digits are states, write all of them, with any leading zeros",
        )
    return pattern_text.read_patterns(log.rows, columns, is_hex)


def _coefficients(fields: dict[str, Array]) -> Array:
    """Near enough to tell like patterns from unlike: states count as equal steps of phase."""
    if (states := fields.get("pattern_states")) is None:
        return np.hstack(list(fields.values()))
    return np.asarray(np.exp(2j * np.pi * states / (states.real.max() + 1)))


def _times(log: LogTable) -> Reals:
    return read_times(log.header.titles[log.header.time], log.column(log.header.time))


def _readings(log: LogTable, codes: set[float | str]) -> Reals:
    """In dBm. A loss or a ratio is that but for a constant, which only scales the channel."""
    title, cells = log.header.titles[log.header.power], log.column(log.header.power)
    said = words(title)
    is_linear = bool(said & {"lin", "linear"} and said & (SNR_WORDS | LOSS_WORDS))
    unit = _unit(title) or ("mw" if is_linear else "dbm")
    readings = np.array([_dbm(number, cell, title, unit, codes) for number, cell in cells])
    if said & LOSS_WORDS:
        # A channel has no gain, so a loss that is written as negative has the sign of a power already.
        sign = -1 if (readings > 0).sum() > (readings < 0).sum() else 1
        log.notes.append(f"Column {quoted(title)} is a loss, and was read as the power for 0 dBm sent.")
        return sign * readings
    if not said & SNR_WORDS:
        _check_unit(title, [cell for _, cell in cells], readings)
    elif not is_linear and not _unit(title) and (readings > _MAX_SNR_DB).mean() > 0.1:
        raise InvalidInputError("file", f"column {quoted(title)} could be linear; add [dB] or [linear] to it")
    else:
        log.notes.append(f"Column {quoted(title)} is an SNR, and was read as the power over 0 dBm of noise.")
    return readings


def _check_conditions(log: LogTable) -> None:
    titles = log.header.titles
    skipped = _BEAM_TITLES if set(_BEAM_TITLES) <= set(titles) else ()
    for index in sorted(set(range(len(titles))) - set(log.header.columns)):
        if titles[index] not in skipped:
            check_steady(
                titles[index], [one for one in log.column(index) if one[1].lower() not in LOST and one[1]]
            )


def _unit(title: str) -> str | None:
    return next((unit for unit in DECIBELS | LINEAR if unit in words(title)), None)


def _as_code(cell: str) -> float | str:
    match = _READING.fullmatch(plain(cell).strip())
    if match:
        return float(match[1].replace(",", "."))
    return float(cell) if re.fullmatch(r" *[+-]?inf *", plain(cell)) else plain(cell).strip()


def _dbm(number: int, cell: str, title: str, unit: str, codes: set[float | str]) -> float:
    if not cell or cell.lower() in LOST or (codes and _as_code(cell) in codes):
        return math.nan
    try:
        return parse_dbm(cell, unit)
    except ValueError as error:
        cause = f"line {number} has {quoted(cell)} in column {quoted(title)}, which {error}"
        raise InvalidInputError(
            "file", f"{cause}; if it marks a lost reading, say so with missing="
        ) from None


def _check_unit(title: str, cells: list[str], readings: Array) -> None:
    """Received powers are nearly always below 0 dBm, so bare numbers above it may well be linear."""
    has_unit = _unit(title) or any(re.search(r"\d ?(db\w*|\w?w)$", plain(cell)) for cell in cells)
    if not has_unit and words(title) & _VOLTS:
        raise InvalidInputError("file", f"column {quoted(title)} is a voltage; convert it to dBm")
    if not has_unit and (readings > 0).any() and not (readings < 0).any():
        raise InvalidInputError(
            "file", f"column {quoted(title)} could be linear or in decibels; add [dBm] or [mW] to its name"
        )
