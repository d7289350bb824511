"""The header and rows of a log, in CSV or JSON, without a last line that was cut short."""

import re
from typing import NamedTuple

from starris.files import json_lines, pattern_text, tables, text
from starris.files.log_columns import Header, Wanted, find_header, is_needed
from starris.files.pattern_text import Row
from starris.files.storage import PathLike, read_bytes
from starris.model.errors import InvalidInputError

_PRECISE = re.compile(r"-?[1-9]\d+[.,]\d+")
"""Further digits would hardly change such a reading, though an exponent or a unit would."""


class LogTable(NamedTuple):
    header: Header
    rows: list[Row]
    notes: list[str]
    warnings: list[str]

    def column(self, index: int) -> list[tuple[int, str]]:
        """Each line's number and its cell."""
        return [(number, cells[index] if index < len(cells) else "") for number, cells in self.rows]


def read_table(path: PathLike, wanted: Wanted) -> LogTable:
    content = text.decode(read_bytes(path)).replace("\0", "")
    if json_lines.recognises(content):
        lines, numbers, cut = json_lines.as_table(content, lambda title: is_needed(title, wanted))
    else:
        json_lines.check_not_object(content)
        lines, cut = tables.lines(content), None
        numbers = list(range(1, len(lines) + 1))
    header = find_header(lines, wanted)
    found = list(pattern_text.rows(lines, header.start, header.delimiter, header.titles))
    rows = [(numbers[number - 1], cells) for number, cells in found]
    if len(rows) > 1 and found[-1][0] == len(lines):  # it has no line end
        if _is_cut(rows, header):
            cut = rows.pop()[0]
        elif (last := len(rows[-1][1]) - 1) not in header.columns and _may_go_on(rows, last):
            rows[-1][1][last] = ""
    width, needed = tables.width(header.titles), max(header.columns)
    for number, cells in rows:
        tables.check_row(number, cells, header.titles, header.delimiter)
        if len(cells) <= needed or len(cells) - 1 == header.power < width - 1:
            raise InvalidInputError("file", f"line {number} is cut short; complete it or delete it")
    if not rows:
        raise InvalidInputError("file", "has a header, but no readings")
    return LogTable(header, rows, [], [f"Line {cut} seems to be cut short, and was left out."] if cut else [])


def _is_cut(rows: list[Row], header: Header) -> bool:
    """Whether the last row lacks cells, or ends within a cell that is needed."""
    cells = rows[-1][1]
    last = len(cells) - 1
    if len(cells) < min(tables.width(header.titles), len(rows[-2][1])):
        return True
    if last not in header.columns or not _may_go_on(rows, last):
        return False
    if last in header.pattern:
        return True
    above = [row[last] for _, row in rows[:-1] if row[last:]]
    if _PRECISE.fullmatch(cells[last]) and not any(
        re.search(r"\d(e| *[a-z]?w)", one.lower()) for one in above
    ):
        return False
    # Readings differ in length, so one that looks like others and lies among them is whole.
    alike = [cell for cell in above if _shape(cell) == _shape(cells[last])]
    return not any(cell[:2] == cells[last][:2] for cell in alike)


def _may_go_on(rows: list[Row], index: int) -> bool:
    """Whether the last row's cell has the shape of the start of one above it, as -7 has of -76."""
    *others, shape = (_shape(cells[index]) for _, cells in rows if index < len(cells))
    return any(other != shape and other.startswith(shape) for other in others)


def _shape(cell: str) -> str:
    return re.sub(r"[\da-f]", "0", cell.lower())
