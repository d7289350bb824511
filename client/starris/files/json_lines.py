"""JSON lines, with an object on each line, as the lines of a table."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from starris.files import text
from starris.model.errors import InvalidInputError

SUFFIXES = (".jsonl", ".ndjson")
_TWO_OBJECTS = re.compile(r'^\{\s*".*\}[ \t]*\n\s*\{', re.MULTILINE)
_KEY = re.compile(r'"\s*:')


def recognises(content: str) -> bool:
    return bool(_TWO_OBJECTS.search(content[: 16 * text.OPENING]))


def as_table(lines: list[str], is_needed: Callable[[str], bool]) -> tuple[list[str], int | None]:
    """A header and then a row for each line, and the number of the last line if it was cut short.

    A nested key has a title such as `ue.rsrp`. An object with no needed key gives a blank row.
    """
    records: list[dict[str, str]] = []
    cut = None
    for number, line in enumerate(lines, 1):
        try:
            records.append(dict(_cells(json.loads(line))) if _is_record(line) else {})
        except (ValueError, RecursionError):
            if any(map(str.strip, lines[number:])) or line.count("{") <= line.count("}"):
                raise InvalidInputError("file", f"line {number} is not one JSON object") from None
            cut = number
    needed = set(filter(is_needed, {title for record in records for title in record}))
    records = [record if not needed or record.keys() & needed else {} for record in records]
    stream = io.StringIO()
    titles = list(dict.fromkeys(title for record in records for title in record))
    writer = csv.DictWriter(stream, titles, delimiter=";", lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return stream.getvalue().split("\n"), cut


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
        yield title, "" if value is None else " ".join(str(value).split())
