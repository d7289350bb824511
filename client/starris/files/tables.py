"""Splits the text of a table into lines and cells, however it was typed or exported."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

from starris.model.errors import InvalidInputError

ALIGNED, SINGLE = "  ", "\n"
"""Stand for columns that two spaces or more keep apart, and for a lone column."""
DELIMITERS = (";", "\t", ",", "|", ALIGNED, " ", SINGLE)
"""In the order to try them. Commas and spaces also occur within cells."""
DECIMAL = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
"""A number without its sign, with a decimal point or comma."""

_UNIT = r"[(\[][A-Za-z°]"
_MAX_LINE_LENGTH = 2**19
"""A title with design variables for each part of each of the most states, or the longest pattern."""


def lines(content: str) -> list[str]:
    found = content.split("\n")
    if max(map(len, found)) > _MAX_LINE_LENGTH:
        raise InvalidInputError(
            "file", f"has a line of over {_MAX_LINE_LENGTH:,} characters, too long for a table"
        )
    return found


def cells(line: str, delimiter: str) -> list[str]:
    """Where spaces delimit, a unit stays with the title before it."""
    if delimiter == SINGLE:
        return [line.strip().strip('"')]
    if delimiter == ALIGNED:
        return [cell.strip('"') for cell in re.split(rf"\s\s+(?!{_UNIT})", line.strip())]
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(rf'"[^"]*"|\S+(?: +{_UNIT}\S*| / \w+)*', line)]
    if line and '"' not in line:  # the csv module has a limit on the length of a cell
        return list(map(str.strip, line.split(delimiter)))
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def header_places(lines: list[str], delimiters: Sequence[str], most: int) -> Iterator[tuple[int, str]]:
    """Where a header may be, in the order to try: each of the first `most` lines, with each delimiter."""
    return itertools.product(range(min(len(lines), most)), delimiters)


def width(header: list[str]) -> int:
    """The cells up to the last that has a title."""
    for count in range(len(header), 0, -1):
        if header[count - 1]:
            return count
    return len(header)


def check_row(number: int, row: list[str], header: list[str], delimiter: str) -> None:
    """Refuses the line of this number if its cells may be under the wrong titles."""
    if any(row[width(header) :]):
        cause = "has more cells than the header; decimal commas need semicolons between cells"
        raise InvalidInputError("file", f"line {number} {cause}")
    if delimiter in (" ", ALIGNED) and len(row) < width(header):
        cause = "lacks a cell, and spaces do not show which; write NaN for a missing value"
        raise InvalidInputError("file", f"line {number} {cause}")
