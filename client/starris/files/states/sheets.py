"""Finds the blocks of titled columns in a text file, among its preambles, units and remarks."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

from starris.files import tables
from starris.files.states import titles
from starris.files.states.columns import is_number
from starris.files.tables import ALIGNED, DELIMITERS, SINGLE
from starris.model.errors import InvalidInputError, quoted

_END = re.compile(r"\W*END\b")
_OTHER_UNIT = re.compile(r"[(\[]?(-|lin|linear|[munpfµ]?[VAFHm])?[)\]]?")
_SUMMARY = re.compile(r"((grand |sub)?total|sum|(?P<middle>mean|average|avg|median)|std|stdev)\W*", re.I)
_FRAMING = re.compile(r"""[-=_:|\s#,;`]*|[\s",;]*(BEGIN\b[^,;\t]*|END\b\D*|sep=.)[\s",;]*""")
"""Rules, empty rows, and the lines with which analysers and spreadsheets frame their data."""
_MISSING = re.compile(r"-|nan|#?n/?a", re.IGNORECASE)
_MAX_LINES = 2**20
"""A sweep of a thousand frequencies for each of the most states."""
_MAX_PREAMBLE = 2000
"""Lines, several times the settings that any instrument lists."""

Namer = Callable[[list[str]], list[titles.Title]]


class Block(NamedTuple):
    header: list[str]
    remarks: str
    """The text between the block before and this one's first row."""
    lines: list[int]
    """The number of each row's line, from 1."""
    rows: list[list[str]]


def _is_comment(line: str) -> bool:
    return line.lstrip('" ').startswith(("#", "%", "!"))


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, or marks the lack of one."""
    return is_number(cell) or bool(_MISSING.fullmatch(cell))


def _is_outside(cell: str, others: list[str]) -> bool:
    """Whether a plain number lies outside the range of some others."""
    try:
        value, *values = (float(one.replace(",", ".")) for one in (cell, *others))
        return not min(values) <= value <= max(values)
    except ValueError:
        return False


def split(content: str, name: Namer) -> list[Block]:
    """The blocks of a file. `name` says what a header's titles mean, and so which line is a header."""
    if content.count("\n") >= _MAX_LINES:
        raise InvalidInputError("file", "is too long for a table of states")
    lines = tables.lines(content)
    for start, delimiter in tables.header_places(lines, DELIMITERS, _MAX_PREAMBLE):
        sheet = _Sheet(lines, delimiter, name)
        if found := sheet.header_at(start):
            sheet.check_preamble(start, found[0])
            return sheet.blocks(start)
    for start, delimiter in tables.header_places(lines, DELIMITERS, _MAX_PREAMBLE):
        cells = tables.cells(lines[start], delimiter)
        if len(cells) > 1 and _is_value(cells[-1]) and not _is_comment(lines[start]):
            sheet, untitled = _Sheet(lines, delimiter, name), [""] * len(cells)
            if (measured := sheet.measured(untitled)) and _is_value(cells[measured[0]]):
                return sheet.blocks(start, untitled)
    raise InvalidInputError(
        "columns",
        "the file has no header above rows of numbers that names a phase, a magnitude or real and imaginary "
        "parts; say what its columns are, as in columns={2: 'magnitude dB', 3: 'phase deg'}",
    )


class _Sheet(NamedTuple):
    lines: list[str]
    delimiter: str
    name: Namer

    def measured(self, header: list[str]) -> list[int]:
        """The places of the columns that hold a part of a coefficient."""
        return [place for place, title in enumerate(self.name(header)) if title.kind == "coefficient"]

    def header_at(self, start: int) -> tuple[list[str], int] | None:
        """The header that begins on a line, if one does, and the line after its last."""
        header = _titles(self.lines[start], self.delimiter)
        if (len(header) < 2) != (self.delimiter == SINGLE) or not any(header):
            return None
        if self.delimiter == SINGLE and re.search(r"[;\t]", header[0]):
            return None
        below, end = self._below(start), start + 1
        if below and (joined := _joined(header, below[0][1])):
            header, end, below = joined, below[0][0] + 1, below[1:]
        measured = self.measured(header)
        if not (below and measured) or any(_is_value(header[place]) for place in measured):
            return None
        first = below[0][1]
        if self.delimiter in (" ", ALIGNED) and len(first) != len(header):
            return None  # a title of two words would shift the rest
        holds_numbers = any(_is_value(first[place]) for place in measured if place < len(first))
        return (header, end) if holds_numbers and (len(first) > 1 or len(header) == 1) else None

    def check_preamble(self, start: int, header: list[str]) -> None:
        for number, line in enumerate(self.lines[:start], 1):
            cells = tables.cells(line, self.delimiter)
            if len(cells) == len(header) and all(map(is_number, cells)):
                cause = f"line {number} looks like a state, but line {start + 1} like the header; fix either"
                raise InvalidInputError("file", cause)

    def blocks(self, start: int, untitled: list[str] | None = None) -> list[Block]:
        blocks: list[Block] = []
        header, remarks, fresh, ended, skip_to = untitled or [], self.lines[:start], True, False, start
        measured = self.measured(header)
        for index, line in enumerate(self.lines):
            if index < skip_to:
                continue
            cells = tables.cells(line, self.delimiter)
            numbers = [place for place in measured if place < len(cells) and is_number(cells[place])]
            is_comment = _is_comment(line)
            if is_comment and numbers and not titles.variables(line):
                if sum(map(is_number, cells[1:])) > (len(header) > 2):
                    cause = "is a comment or a state; skipping a state would renumber the rest, so fix it"
                    raise InvalidInputError("file", f"line {index + 1} {cause}")
                numbers = []
            if numbers and not is_comment:
                above = [] if fresh else blocks[-1].rows
                if (ended and not fresh) or self._sums_up(index, cells, numbers, above):
                    cause = "follows END, or sums up other rows; remove it, or make it a state like them"
                    raise InvalidInputError("file", f"line {index + 1} {cause}")
                if fresh or (remarks and titles.remarked("\n".join(remarks))):
                    blocks.append(Block(header, "\n".join(remarks), [], []))
                blocks[-1].lines.append(index + 1)
                tables.check_row(index + 1, cells, header, self.delimiter)
                blocks[-1].rows.append(cells + [""] * (len(header) - len(cells)))
                remarks, fresh, ended = [], False, False
            elif not any(cells) or (_FRAMING.fullmatch(line) and (fresh or cells.count("-") < 2)):
                ended = bool(_END.match(line)) or (ended and "BEGIN" not in line)
                remarks += [line] * line.startswith("BEGIN")
            elif (found := self.header_at(index)) and _may_follow(header, found[0]):
                (header, skip_to), fresh = found, True
                measured = self.measured(header)
            elif ended or is_comment or self._is_caption(index, cells):
                remarks.append(line)
            else:
                cause = f"{quoted(line)} is no row of numbers; fix it, or begin it with # if it is a remark"
                raise InvalidInputError("file", f"line {index + 1}: {cause}")
        return blocks

    def _sums_up(self, index: int, cells: list[str], numbers: list[int], above: list[list[str]]) -> bool:
        """An "average" is a state if it stands between named states, and is no average of those above."""
        for place, cell in enumerate(cells[: numbers[0]] or cells):
            if cell[:1].isalpha() and (summary := _SUMMARY.fullmatch(cell)):
                below = [row for _, row in self._below(index)[:1] if len(row) == len(cells)]
                names = [row[place] for row in above[-1:] + below if place < len(row)]
                is_between = sum(name[:1].isalpha() and not _SUMMARY.fullmatch(name) for name in names) == 2
                is_outside = any(_is_outside(cells[one], [row[one] for row in above]) for one in numbers)
                return not (summary["middle"] and is_between and is_outside)
        return False

    def _is_caption(self, index: int, cells: list[str]) -> bool:
        """Whether a line of text introduces the next block, and is no state that lost its values."""
        if sum(map(bool, cells)) > 1 and self.delimiter != " ":
            return False
        nearby = range(index + 1, min(index + 4, len(self.lines)))
        return bool(titles.remarked(self.lines[index])) or any(map(self.header_at, nearby))

    def _below(self, start: int) -> list[tuple[int, list[str]]]:
        """The next two rows, or fewer if a comment between may be the header itself."""
        rows: list[tuple[int, list[str]]] = []
        for index in range(start + 1, min(start + _MAX_PREAMBLE, len(self.lines))):
            line = self.lines[index]
            if _is_comment(line):
                names = _titles(line, self.delimiter)
                if not rows and _joined(_titles(self.lines[start], self.delimiter), names):
                    rows.append((index, names))
                elif _is_comment(self.lines[start]) and len(names) > 1 and self.measured(names):
                    break
            elif not _FRAMING.fullmatch(line) and any(cells := tables.cells(line, self.delimiter)):
                rows.append((index, cells))
            if len(rows) == 2:
                break
        return rows


def _may_follow(header: list[str], other: list[str]) -> bool:
    """Where the caller names columns by number, a row that lost its values would pass for a header."""
    return not header or other == header or any(titles.parse(title).quantity for title in other)


def _joined(header: list[str], second: list[str]) -> list[str] | None:
    """A header of two rows as one: titles over their units, or sides over what is measured of them."""
    if any(map(is_number, second)) or not any(second):
        return None
    upper, lower = ([titles.parse(title) for title in row] for row in (header, second))
    if any(title.side or title.path for title in lower):
        return None
    spans = [title.kind == "coefficient" and not (title.quantity or title.unknown_words) for title in upper]
    words = {word for cell in second for word in re.findall(r"[a-z]+|°", cell.lower())}
    units = words & (titles.UNITS.keys() | titles.HERTZ.keys()) and words.isdisjoint(titles.QUANTITIES)
    units = units or all(map(_OTHER_UNIT.fullmatch, second))
    titled = sum(map(bool, header)) >= sum(map(bool, second)) and any(
        title.kind != "unknown" for title in upper
    )
    if not ((units and titled) or (any(spans) and not any(title.quantity for title in upper))):
        return None
    joined, span = [], ""
    for title, below, is_span in itertools.zip_longest(header, second, spans, fillvalue=""):
        span = str(title) if is_span else "" if title else span  # a merged cell is saved as its first
        is_part = titles.parse(str(below)).quantity or not below
        joined.append(f"{(span if is_part else '') if span else title} {below}".strip())
    return joined


def _titles(line: str, delimiter: str) -> list[str]:
    """The cells of a header, in which the commas of S(2,1) and S2,1 need not be quoted."""
    line = f"index{line[1:]}" if re.match(r"#[,;\t]", line) else line.lstrip("#%!")
    header: list[str] = []
    for cell in tables.cells(line, delimiter):
        last = header[-1] if header else ""
        unclosed = sum(map(last.count, "([{")) > sum(map(last.count, ")]}"))
        is_open = unclosed or re.search(r"\bS(\d|Zm..\(\d+\)|\d\(\d+\))$", last)
        if is_open and delimiter in ",;" and re.match(r"[\w.:]+\)|\d|Zm", cell):
            header[-1] += f",{cell}"
        else:
            header.append(cell)
    return header
