"""JSON lines, with an object on each line, or a JSON array of readings, as the lines of a table."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from starris.files import tables, text
from starris.model.errors import InvalidInputError

SUFFIXES = (".jsonl", ".ndjson")
_TWO_OBJECTS = re.compile(r'^\{\s*".*\}[ \t]*\n\s*\{', re.MULTILINE)
_KEY = re.compile(r'"\s*:')
_ARRAY = re.compile(r'[ \t]*\[(?=\s*(\{\s*"|\[\s*["\[]))')
_OBJECT = re.compile(r'\s*\{\s*"')
_ENTRY = re.compile(r"[^\s,]")
_NEXT = re.compile(r'\}\s*,\s*\{|\]\s*,\s*\[\s*"')
_CUT = object()


def recognises(content: str) -> bool:
    return bool(_array(content) or _TWO_OBJECTS.search(content[: 16 * text.OPENING]))


def check_not_object(content: str) -> None:
    if _OBJECT.match(content):
        cause = "holds one JSON object; a log is an array of readings, or has an object on each line"
        raise InvalidInputError("file", cause)


def as_table(content: str, is_needed: Callable[[str], bool]) -> tuple[list[str], list[int], int | None]:
    """The lines of a table, the number of each in the file, and that of a last entry that was cut short.

    A nested key has a title such as `ue.rsrp`. An object with no needed key gives a blank row.
    If an array is all on one line, its entries are numbered instead.
    """
    array = _array(content)
    entries = list(_entries(content, array.end()) if array else _lines(tables.lines(content)))
    if len({number for number, _ in entries}) == 1:
        entries = list(enumerate((entry for _, entry in entries), 1))
    cut = entries.pop()[0] if entries and entries[-1][1] is _CUT else None
    numbers, stream = [number for number, _ in entries], io.StringIO()
    writer = csv.writer(stream, delimiter=";", lineterminator="\n")
    if all(isinstance(entry, list) for _, entry in entries):
        writer.writerows(map(_text, entry) for _, entry in entries)
        return stream.getvalue().split("\n"), numbers, cut
    for number, entry in entries:
        if not isinstance(entry, dict):
            raise InvalidInputError("file", f"line {number} is not one JSON object")
    records = [dict(_cells(entry)) for _, entry in entries]
    needed = set(filter(is_needed, {title for record in records for title in record}))
    records = [record if not needed or record.keys() & needed else {} for record in records]
    titles = list(dict.fromkeys(title for record in records for title in record))
    writer.writerows([titles, *([record.get(title, "") for title in titles] for record in records)])
    return stream.getvalue().split("\n"), [0, *numbers], cut


def _lines(lines: list[str]) -> Iterator[tuple[int, Any]]:
    """Each line's number and its object, or `_CUT`."""
    for number, line in enumerate(lines, 1):
        try:
            yield number, json.loads(line) if _is_record(line) else {}
        except (ValueError, RecursionError):
            if any(map(str.strip, lines[number:])) or line.count("{") <= line.count("}"):
                raise InvalidInputError("file", f"line {number} is not one JSON object") from None
            yield number, _CUT
            return


def _array(content: str) -> re.Match[str] | None:
    """The bracket that opens an array of objects or of rows, after any lines of title."""
    opening = content[: 16 * text.OPENING]
    first = re.search(r"^[ \t]*[\[{]", opening, re.MULTILINE)
    return _ARRAY.match(opening, first.start()) if first else None


def _entries(content: str, end: int) -> Iterator[tuple[int, Any]]:
    """The same for the entries of an array, which a logger that was stopped leaves open."""
    decoder, number, start = json.JSONDecoder(), 1, 0
    while (found := _ENTRY.search(content, end)) and found[0] != "]":
        number, start = number + content.count("\n", start, found.start()), found.start()
        try:
            entry, end = decoder.raw_decode(content, start)
        except (ValueError, RecursionError):
            rest = content[start:]
            if rest.count("{") + rest.count("[") <= rest.count("}") + rest.count("]") or _NEXT.search(rest):
                raise InvalidInputError("file", f"the entry on line {number} is not valid JSON") from None
            entry, end = _CUT, len(content)
        yield number, entry
    if found and content[found.end() :].strip():
        raise InvalidInputError("file", f"goes on after its JSON array, whose last entry is on line {number}")


def _is_record(line: str) -> bool:
    """Whole or damaged. Other lines are titles and remarks."""
    return line.lstrip().startswith("{") or bool(_KEY.search(line) and not line.lstrip().startswith("#"))


def _cells(value: Any, title: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and any(isinstance(item, dict | str) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _cells(item, " ".join(f"{title}.{key}".lstrip(".").split()))
    else:
        yield title, _text(value)


def _text(value: Any) -> str:
    return "" if value is None else " ".join(str(value).split())
