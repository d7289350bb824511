"""A column of a table, and its cells as numbers."""

import contextlib
import functools
import re
from typing import NamedTuple

import numpy as np

from starris.files import tables, text
from starris.files.states import titles
from starris.files.states.titles import Title
from starris.model.arrays import Array
from starris.model.errors import InvalidInputError, printable, quoted

_NUMBER = rf"[+-]?(?:{tables.DECIMAL}|inf)"
_NUMERIC = re.compile(
    rf"'?{_NUMBER} ?(?:°|deg|rad|dB|\w?Hz)?|\(?(?:{_NUMBER} ?[+-]{{1,2}} ?)?{_NUMBER}[ij]\)?", re.A | re.I
)
_WITH_UNIT = re.compile(rf"'?({_NUMBER}) ?([a-zµ°]*)", re.IGNORECASE)
_BARE = re.compile(r"[0-9eE.+-]*")
_SHORT_TITLE = 24
"""A longer title is easier to refer to by its number."""


class Column(NamedTuple):
    text: str
    """The title as it is written."""
    number: int
    """From 1, or 0 for a variable that holds throughout its block."""
    title: Title
    lines: list[int]
    cells: list[str]
    chosen: bool = False
    """Whether the caller said what it is."""
    kept: str | None = None
    """The value that the caller wants its rows to have."""

    @property
    def place(self) -> tuple[str, int]:
        """The same for a column that recurs in several blocks."""
        return self.text, self.number

    def __str__(self) -> str:
        return f"'{printable(self.text, 60)}'" if self.text else str(self.number)

    def argument_for(self, role: str | float) -> str:
        """The argument that gives this column a role."""
        if self.title.path and (role in titles.UNITS or role in titles.SIDES):
            return f"columns={{{printable(self.title.path.name, 60)!r}: {role!r}}}"
        by_name = not self.number or (0 < len(self.text) <= _SHORT_TITLE and not self.title.variables)
        return f"columns={{{printable(self.text) if by_name else self.number!r}: {role!r}}}"


def is_pair(columns: list[Column]) -> bool:
    have = {column.title.quantity for column in columns}
    polar = "phase" in have and not have.isdisjoint(("magnitude", "loss"))
    return polar or "complex" in have or have >= {"real", "imaginary"}


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


@functools.lru_cache(maxsize=4096)
def canonical(cell: str) -> str:
    """The same for two spellings of one value, such as 0.50 and 0,5."""
    match = _WITH_UNIT.fullmatch(cell)
    return f"{float(match[1].replace(',', '.')) + 0:.12g}{match[2]}" if match else cell


def same(cell: str, wanted: str) -> bool:
    have, want = canonical(cell).lower(), canonical(wanted).lower()
    return want in (have, re.sub(r"(?<=\d)[a-zµ°]+$", "", have))


def unit_of(column: Column) -> str:
    """The unit in the title, or else the one that follows the first number."""
    match = _WITH_UNIT.fullmatch(column.cells[0])
    suffix = match[2].lower() if match else ""
    return column.title.unit or titles.UNITS.get(suffix, suffix if suffix in titles.HERTZ else "")


def numbers(column: Column) -> Array:
    """The column's values; a frequency in Hz, if it has a unit."""
    unit, values = unit_of(column), []
    if column.title.quantity != "complex" and _BARE.fullmatch("".join(column.cells)):
        with contextlib.suppress(ValueError):  # the loop below names the cell
            return np.array(list(map(float, column.cells))) * titles.HERTZ.get(unit, 1)
    for line, cell in zip(column.lines, column.cells, strict=True):
        match = _WITH_UNIT.fullmatch(cell)
        suffix = (match[2].lower() if match else "") or unit
        if (
            column.title.quantity == "complex"
            and is_number(cell)
            and not re.search(r"[°bgdz]$", cell.lower())
        ):
            values.append(_complex(column, line, cell))
        elif match and (titles.UNITS.get(suffix, suffix) == unit or {suffix, unit} <= titles.HERTZ.keys()):
            values.append(float(match[1].replace(",", ".")) * titles.HERTZ.get(suffix, 1))
        else:
            raise _not_a_number(column, line, cell)
    return np.array(values)


def _complex(column: Column, line: int, cell: str) -> complex:
    try:
        return text.complex_number(cell.lstrip("'"))
    except ValueError:
        raise _not_a_number(column, line, cell) from None


def _not_a_number(column: Column, line: int, cell: str) -> InvalidInputError:
    return InvalidInputError("file", f"line {line}: {quoted(cell)} in column {column} is not a number")
