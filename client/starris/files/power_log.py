"""Reads a CSV log of patterns and the power received under each."""

import itertools
import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from starris.files import codebooks, pattern_text, tables, text
from starris.files.codebooks import PatternList
from starris.files.log_columns import DECIBELS, LINEAR, POWER_WORDS, SENT_WORDS, Header, Wanted, find_header
from starris.files.naming import Names
from starris.files.pattern_text import PATTERN_WORDS, Row, plain, words
from starris.files.storage import PathLike, read_bytes
from starris.model.arrays import Array
from starris.model.errors import InvalidInputError, quoted, unknown_name

Codes = float | str | Iterable[float | str]
"""What an instrument writes where it has no reading."""
COLUMN_FIELDS = ("pattern_states", "pattern_ids", "dl_power_dbm")
_BEAM_TITLES = ("beam", "azimuth_deg", "elevation_deg", "gain_dbi")
"""Those of a steering codebook, to which a log may add its readings. The angles are then the beam's."""
_VOLTS = {"v", "mv", "uv", "volt", "volts", "dbv", "dbmv", "dbuv"}
_CONDITIONS = {
    "freq frequency carrier ghz mhz": (0.0, 1e-3),
    "angle azimuth elevation": (2.0, 0.0),
    "user ue receiver": (0.0, 0.0),
}
"""Titles of what changes the channel, and how far it may wander as it is read: absolutely, or as a share."""
_SENT_WANDER_DB = 0.5
"""About a reading's own noise. More would be fitted as if the surface had caused it."""
MAX_DBM = 300
"""Past this a reading is an instrument's code for an error, such as 9.91E37."""
_READING = re.compile(rf"([+-]?{tables.DECIMAL}) *([a-z]*)", re.ASCII)
LOST = {"nan", "-nan", "-inf", "na", "n/a", "#n/a", "none", "null"}
"""C prints -nan, and a receiver that gave only zeros has a power of -inf."""


def load_power_log(
    path: PathLike,
    *,
    names: Names | None = None,
    codebook: PathLike | ArrayLike | PatternList | None = None,
    count_from: int | None = None,
    missing: Codes = (),
) -> dict[str, Array]:
    """The fields `pattern_states` (T×M) and `dl_power_dbm` (T×1, NaN where lost) of a measurement.

    A pattern is 0x and hex digits, one bit to an element with the first on top; the state of each
    element, as digits, a list or a column each; or its number in the `codebook`, which counts from
    `count_from` if it has no numbers. `names` chooses columns, as in `{"dl_power_dbm": "rsrp"}`.
    Readings that equal a code in `missing` are lost. See docs/power.md.

    Cells may be separated by semicolons, tabs, commas, bars or spaces. Title lines, `#` remarks and
    repeated headers are skipped, and a file of just the two columns needs no header. A column named `hex`
    needs no `0x`, and a codebook's numbers may be named `beam`. A column for each element needs four or
    more elements, and `names` may name any one of them.

    A name with `tx`, `source`, `loss` or `noise` is not taken for the power. Its unit may be dBm, dBW, W,
    mW, µW or nW, and dB and dBFS count as dBm. `-inf` is a lost reading. Voltages, positive powers with no
    unit, and patterns of unequal length are refused. So is a log whose user changes, or its frequency by
    over 0.1%, an angle by over 2°, or the power sent by over 0.5 dB.
    """
    wanted = _wanted(names or {}, codebook is not None)
    lines = tables.lines(text.decode(read_bytes(path)).replace("\0", ""))
    header = find_header(lines, wanted)
    rows, title, codes = _readings_rows(lines, header), header.titles[header.power], missing_codes(missing)
    if codebook is None:
        patterns = {"pattern_states": _spelt_patterns(rows, header, wanted)}
    else:
        ids = [pattern_text.label(cells[header.pattern[0]]) for _, cells in rows]
        patterns = codebooks.look_up(codebooks.read_codebook(codebook), ids, count_from)
    unit = _unit(title) or "dbm"
    readings = np.array([_dbm(number, cells[header.power], title, unit, codes) for number, cells in rows])
    _check_unit(title, [cells[header.power] for _, cells in rows], readings)
    skipped = _BEAM_TITLES if set(_BEAM_TITLES) <= set(header.titles) else ()
    for index in sorted(set(range(len(header.titles))) - {*header.pattern, header.power}):
        if header.titles[index] not in skipped:
            column = [(number, cells[index]) for number, cells in rows if any(cells[index:][:1])]
            _check_steady(header.titles[index], column)
    return patterns | {"dl_power_dbm": readings[:, None]}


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


def _wanted(names: Names, has_codebook: bool) -> Wanted:
    for name in sorted(names.keys() - COLUMN_FIELDS):
        raise unknown_name(name, COLUMN_FIELDS)
    states, ids, power = (None if names.get(name) == name else names.get(name) for name in COLUMN_FIELDS)
    if ids is not None and not has_codebook:
        raise InvalidInputError("pattern_ids", "are numbers in a codebook; give it with codebook=")
    if states is not None and has_codebook:
        raise InvalidInputError("pattern_states", "come from the codebook; name the column as pattern_ids")
    return Wanted(ids or states, power, has_codebook)


def _readings_rows(lines: list[str], header: Header) -> list[Row]:
    rows, width, last = [], tables.width(header.titles), max(*header.pattern, header.power)
    for number, cells in pattern_text.rows(lines, header.start, header.delimiter, header.titles):
        tables.check_row(number, cells, header.titles, header.delimiter)
        if len(cells) <= last or len(cells) == header.power + 1 < width:
            raise InvalidInputError("file", f"line {number} is cut short; complete it or delete it")
        rows.append((number, cells))
    if not rows:
        raise InvalidInputError("file", "has a header, but no readings")
    return rows


def _spelt_patterns(rows: list[Row], header: Header, wanted: Wanted) -> Array:
    title, column = header.titles[header.pattern[0]], [cells[header.pattern[0]] for _, cells in rows]
    is_hex, is_guess = "hex" in words(title), len(header.pattern) == 1 and wanted.pattern is None
    if is_guess and not is_hex and (pattern_text.are_ids(column) or not words(title) & PATTERN_WORDS):
        raise InvalidInputError(
            "file",
            f"column {quoted(title)} numbers the patterns, and does not spell them out; give their codebook "
            "with codebook=. If its digits are states, write all of them, with any leading zeros",
        )
    return pattern_text.read_patterns(rows, header.pattern, is_hex)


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


def _check_steady(title: str, cells: list[tuple[int, str]]) -> None:
    """Refuses a column by which the readings are of several channels, or of several powers sent."""
    said, cells = words(title), [(number, cell) for number, cell in cells if cell.lower() not in LOST]
    limits = [limit for names, limit in _CONDITIONS.items() if said & set(names.split())]
    if said & SENT_WORDS and said & {*POWER_WORDS, "txpower", "ptx", "gain"}:
        limits = [(_SENT_WANDER_DB, 0.0)]
    elif said & {"time", "timestamp", "temp", "temperature", "offset", "noise"}:
        limits = []
    for (absolute, share), (number, cell) in itertools.product(limits[:1], cells):
        first, value = (_leading_number(one) for one in (cells[0][1], cell))
        if cell != cells[0][1] and not abs(value - first) <= absolute + share * abs(first):
            raise InvalidInputError(
                "file",
                f"column {quoted(title)} changes from {quoted(cells[0][1])} to {quoted(cell)} on line "
                f"{number}; give each value a log of its own, or delete the column if it plays no part",
            )


def _leading_number(cell: str) -> float:
    match = _READING.match(cell.lower())
    return float(match[1].replace(",", ".")) if match else math.nan
