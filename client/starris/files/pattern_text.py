"""Patterns in a text table: in one cell, as a column for each element, or as a codebook's numbers."""

import functools
import math
import operator
import re
from collections.abc import Iterator, Sequence

import numpy as np

from starris.files import tables
from starris.model.arrays import Integers
from starris.model.errors import InvalidInputError, quoted

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""

PATTERN_WORDS = {"pattern", "patterns", "state", "states", "hex", "config", "configuration", "codeword"}
ID_WORDS = {"id", "idx", "index", "n", "no", "nr", "num", "number", "beam"}
DELIMITERS = [one for one in tables.DELIMITERS if one not in (tables.ALIGNED, tables.SINGLE)]
_MAX_TITLE_LINES = 200
"""Above the header: several times the settings that a script would list."""
HEX = re.compile(r"[!#]?0x([0-9a-f]+)", re.IGNORECASE)
DIGITS = re.compile(r"(?:0b(?=[01]+$))?([0-9]+)")
_LIST = re.compile(r"[(\[ ]*([0-9]{1,6}(?:[,; ()\[\]]+[0-9]{1,6})+)[)\] ]*")
_WHOLE = re.compile(rf"\+?{tables.DECIMAL}", re.ASCII | re.IGNORECASE)
_REMARK = re.compile(r'[\s"]*(%|#(?!0[xX]))')
_NUMBER = re.compile(r"[0-9]{1,6}")
_COLUMN_FIRST = re.compile(r"(c|col|column|x)[\W_]*\d+[\W_]*(r|row|y)[\W_]*\d+")
_CAMEL = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z][A-Za-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_RUN_TOGETHER = re.compile(
    r"(rx|tx|cell|path|ue|user|device)(?=power|pwr|gain|loss|id\b)|(?=rsrp|rssi|sinr|snr)"
)
_FEWEST_ELEMENTS = 4
"""Fewer numbered columns are more likely antennas or markers."""


def possible_headers(lines: list[str], delimiters: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each way to read a line as the header: the index of the line below, the delimiter, and the titles."""
    for index, delimiter in tables.header_places(lines, delimiters, _MAX_TITLE_LINES):
        yield index + 1, delimiter, cells(lines[index].lstrip("#%"), delimiter)


def check_sole(titles: list[str], columns: list[int], noun: str, advice: str) -> None:
    """Refuses a header in which several columns could be the same thing."""
    if len(columns) > 1:
        both = " and ".join(quoted(titles[index]) for index in columns[:2])
        raise InvalidInputError("file", f"columns {both} could both be the {noun}; {advice}")


def rows(lines: list[str], start: int, delimiter: str, titles: list[str] | None = None) -> Iterator[Row]:
    """Each line but blanks, remarks and repeats of the `titles`, which each run that appends may write."""
    for number, line in enumerate(lines[start:], start + 1):
        if not _REMARK.match(line) and any(found := cells(line, delimiter)) and found != titles:
            yield number, found


def cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r" +(?=[(\[]|dBm\b)", "", line)  # in a log, a unit may also follow a reading
    found = tables.cells(line, delimiter)
    # Spreadsheets keep leading zeros behind an apostrophe, or as ="0101".
    is_marked = "=" in line or "'" in line or '"' in line
    return [cell.lstrip("='").strip('"') for cell in found] if is_marked else found


def plain(title: str) -> str:
    return title.lower().replace("µ", "u").replace("μ", "u")


def words(title: str) -> set[str]:
    """In lower case, however they are joined: `rx_power`, `RxPower`, `CellID` or `SSRSRP`."""
    spaced = _CAMEL.sub(" ", re.sub(r"(?=dB)|\bw/", " ", title))
    joined = re.sub(r"\b([munp])[ _]w\b", r"\1w", plain(spaced))  # else "m W" would pass for watts
    return set(re.findall(r"s21|s12|[a-z]+", _RUN_TOGETHER.sub(r"\g<0> ", joined)))


def whole_number(cell: str) -> int | None:
    """7, 007, 7.0 or 7e0. Not 7.000 or 7,000, which may be thousands."""
    if not _WHOLE.fullmatch(cell) or re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        return None
    value = float(cell.replace(",", "."))
    return int(value) if value.is_integer() and value < 2**31 else None


def label(cell: str) -> str:
    """A pattern's number or name, spelt as a codebook looks it up."""
    number = whole_number(cell.strip())
    return cell.strip().casefold() if number is None else str(number)


def element_runs(titles: Sequence[str]) -> list[list[int]]:
    """Each run of titles that differ only in their numbers, as e0, e1 or r0c0, r0c1, in rising order."""
    runs: dict[str, list[int]] = {}
    for index, title in enumerate(titles):
        if 1 <= len(_NUMBER.findall(title)) <= 2 and not HEX.fullmatch(title):
            runs.setdefault(_NUMBER.sub("0", plain(title)), []).append(index)
    return [
        sorted(run, key=lambda index: _place(titles[index]))
        for run in runs.values()
        if len(run) >= _FEWEST_ELEMENTS
    ]


def check_run(titles: Sequence[str]) -> None:
    """Refuses numbered titles with a gap or a repeat, which would move every later element."""
    places = [_place(title) for title in titles]
    if (
        not len(set(places))
        == len(places)
        == math.prod(max(n) - min(n) + 1 for n in zip(*places, strict=True))
    ):
        cause = f"columns {quoted(titles[0])} to {quoted(titles[-1])} skip or repeat a number"
        raise InvalidInputError("file", f"{cause}; give each element one column")


def read_patterns(table: Sequence[Row], columns: Sequence[int], is_hex: bool = False) -> Integers:
    """T×M states, from one column of patterns or from a column for each element."""
    patterns: list[Integers] = []
    last, chosen = max(columns), operator.itemgetter(*columns)
    state_of = functools.cache(_state)  # a table spells only a few states
    for number, row in table:
        try:
            if len(row) <= last:
                raise ValueError("is cut short; complete it or delete it")
            if len(columns) > 1:
                patterns.append(np.fromiter(map(state_of, chosen(row)), np.int64, len(columns)))
            else:
                patterns.append(parse_pattern(row[columns[0]], is_hex))
            if len(patterns[-1]) != len(patterns[0]):
                raise ValueError(
                    f"has a pattern of {len(patterns[-1]):,} elements, and the first has "
                    f"{len(patterns[0]):,}; were leading zeros dropped?"
                )
        except ValueError as error:
            raise InvalidInputError("file", f"line {number} {error}") from None
    return np.array(patterns, np.int64)


def parse_pattern(cell: str, is_hex: bool = False) -> Integers:
    """M states. With `is_hex`, hex digits need no 0x. Raises `ValueError` with the cause."""
    if match := HEX.fullmatch(cell) or (is_hex and re.fullmatch(r"([0-9a-fA-F]+)", cell)):
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(match[1] + "0" * (len(match[1]) % 2)), np.uint8))
        return bits[: 4 * len(match[1])].astype(np.int64)
    if match := DIGITS.fullmatch(cell):
        return np.frombuffer(match[1].encode(), np.uint8).astype(np.int64) - ord("0")
    if match := _LIST.fullmatch(cell):
        return np.array([int(state) for state in re.findall(r"\d+", match[1])])
    raise ValueError(
        f"has the pattern {quoted(cell)}; expected 0x and hex digits, or the state of each element"
    )


def are_ids(column: Sequence[str]) -> bool:
    """Whether cells count patterns, and do not spell them: digits of unequal length, or that count up."""
    if not all(_NUMBER.fullmatch(cell) for cell in column) or set("".join(column)) <= {"0", "1"}:
        return False
    numbers = set(map(int, column))
    carries = len(numbers) == max(numbers) - min(numbers) + 1 > 10
    return carries or len(set(map(len, column))) > 1


def state(cell: str) -> int | None:
    """One element's, if the cell holds one."""
    if _NUMBER.fullmatch(cell):
        return int(cell)
    return {"false": 0, "true": 1}.get(cell.lower(), whole_number(cell))


def _state(cell: str) -> int:
    if (found := state(cell)) is None:
        raise ValueError(f"has {quoted(cell)} for an element; expected its state, counted from 0")
    return found


def _place(title: str) -> tuple[int, ...]:
    numbers = tuple(map(int, _NUMBER.findall(title)))
    return numbers[::-1] if _COLUMN_FIRST.fullmatch(plain(title)) else numbers
