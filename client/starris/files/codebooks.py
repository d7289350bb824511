"""Reads codebooks, and looks up the patterns that a measurement gives by number or by name."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from starris.files import pattern_text, tables, text, variables
from starris.files.formats import read_variables
from starris.files.naming import listing
from starris.files.pattern_text import ID_WORDS, PATTERN_WORDS, Row, label, read_patterns, rows, words
from starris.files.storage import PathLike, read_bytes
from starris.model.arrays import Array
from starris.model.errors import InvalidInputError, printable, quoted
from starris.model.schema import as_numbers

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".log")
_GRIDS = "grids"
"""A steering codebook's states in the device's order, which is also that of its CSV."""


class PatternList(NamedTuple):
    """A codebook's content."""

    fields: dict[str, Array]
    """`pattern_states`, or the coefficients. Each has a row or a grid for each pattern."""
    labels: list[str] | None = None
    """The number or name of each, if the codebook gives them."""
    has_known_axes: bool = True
    """False for a plain stack of grids, which may have its patterns on the first axis or the last."""


def read_codebook(source: PathLike | ArrayLike | PatternList) -> PatternList:
    """From a file, a folder with a CSV grid for each pattern, or the states themselves."""
    if isinstance(source, PatternList):
        return source
    if not isinstance(source, str | os.PathLike):
        return _from_variables({"pattern_states": as_numbers("codebook", source)})
    try:
        book = _from_folder(Path(source)) if Path(source).is_dir() else _from_file(Path(source))
    except InvalidInputError as error:
        raise InvalidInputError("codebook", error.cause if error.field == "file" else str(error)) from None
    places: dict[str, int] = {}
    for place, name in enumerate(book.labels or ()):
        if any((one[places.setdefault(name, place)] != one[place]).any() for one in book.fields.values()):
            raise InvalidInputError("codebook", f"has two different patterns called {quoted(name)}")
    return book


def look_up(book: PatternList, ids: Sequence[str], count_from: int | None = None) -> dict[str, Array]:
    """The fields of the patterns with these labels, T×M each.

    A codebook without labels counts from `count_from`, which is needed unless the ids span it.
    """
    if book.labels is None:
        book = _numbered(book, ids, count_from)
    elif count_from is not None:
        raise InvalidInputError("count_from", "is for a codebook with no numbers, and this one has its own")
    labels = book.labels or []
    places = {name: place for place, name in enumerate(labels)}
    for name in ids:
        if name not in places:
            span = f"its {len(labels):,} run from {quoted(labels[0])} to {quoted(labels[-1])}"
            raise InvalidInputError("codebook", f"has no pattern {quoted(name)}; {span}")
    chosen = [places[name] for name in ids]
    return {field: patterns[chosen].reshape(len(ids), -1) for field, patterns in book.fields.items()}


def file_labels(paths: Sequence[Path]) -> list[str]:
    """The one number that differs between the files' names, or failing that, the whole names."""
    parts = [re.split(r"([0-9]+)", path.stem.casefold()) for path in paths]
    if len({tuple(part[::2]) for part in parts}) == 1:
        numbers = [column for column in list(zip(*parts, strict=True))[1::2] if len(set(column)) > 1]
        if len(numbers) == 1:
            return [label(number) for number in numbers[0]]
    return [label(path.stem) for path in paths]


def in_order(paths: Sequence[Path]) -> list[Path]:
    """With 2 before 10, and without the hidden files that macOS leaves beside each."""
    shown = [path for path in paths if not path.name.startswith(".")]
    return sorted(shown, key=lambda path: re.sub(r"[0-9]+", lambda run: run[0].zfill(20), path.name))


def _numbered(book: PatternList, ids: Sequence[str], count_from: int | None) -> PatternList:
    for name in ids:
        if pattern_text.whole_number(name) is None:
            raise InvalidInputError("codebook", f"has no pattern {quoted(name)}, since it names none")
    low, high = min(map(int, ids)), max(map(int, ids))
    fields, shape = book.fields, next(iter(book.fields.values())).shape
    if not book.has_known_axes:
        first, last = (length - 1 <= high <= length for length in (shape[0], shape[-1]))
        if first == last:
            cause = (
                f"its {'×'.join(map(str, shape))} array could list the grids on its first axis or its last"
            )
            raise InvalidInputError("codebook", f"{cause}; save a row for each pattern")
        fields = {name: np.moveaxis(grids, -1 if last else 0, 0) for name, grids in fields.items()}
    patterns = next(iter(fields.values()))
    if count_from is None and not (low <= 1 and high - low + 1 == len(patterns)):
        raise InvalidInputError(
            "codebook",
            f"holds {len(patterns):,} patterns of {patterns[0].size:,} elements with no numbers, and the "
            f"readings are of {low:,} to {high:,}; if that is right, number it with count_from=0 or 1",
        )
    start = low if count_from is None else count_from
    return PatternList(fields, [str(start + place) for place in range(len(patterns))])


def _from_file(path: Path) -> PatternList:
    suffix = path.suffix.lower()
    if suffix in (*_TEXT_SUFFIXES, ".json"):
        content = text.decode(read_bytes(path)).replace("\0", "")
        if suffix == ".json" and (records := _records(content)):
            return _from_records(records)
        if suffix != ".json" and "# name: " not in content[: text.OPENING]:
            return _from_table(_lines(content))
    return _from_variables(variables.flattened(variables.unwrapped(read_variables(path, recording=True))))


def _from_variables(found: Mapping[str, Any]) -> PatternList:
    stacks = {name: value.stacked for name, value in found.items() if isinstance(value, variables.Cell)}
    arrays = {name: value for name, value in {**found, **stacks}.items() if isinstance(value, np.ndarray)}
    arrays = {name: array for name, array in arrays.items() if np.squeeze(array).ndim > 1 and array.size}
    names = [name for name in ("pattern_states", _GRIDS) if name in arrays][:1] or list(arrays)
    if len(names) > 1 and arrays.keys() == {"reflection", "transmission"}:
        return PatternList({f"pattern_{name}": array for name, array in arrays.items()})
    if len(names) != 1 or arrays[names[0]].ndim > 3:
        held = [variables.describe(name, value) for name, value in found.items()]
        raise listing("codebook", "needs one array of patterns, or one called pattern_states; it holds", held)
    name, labels = names[0], None
    states = arrays[name]
    if "pattern_ids" in found:
        labels = labels_of(variables.usable("pattern_ids", found["pattern_ids"]))
        if len(labels) != len(states):
            raise InvalidInputError("pattern_ids", f"has {len(labels):,} for {len(states):,} patterns")
    field = name if name in ("pattern_reflection", "pattern_transmission") else "pattern_states"
    return PatternList({field: states}, labels, states.ndim == 2 or name == _GRIDS or name in stacks)


def labels_of(ids: ArrayLike) -> list[str]:
    """The labels of patterns that an array gives by number."""
    numbers = np.squeeze(as_numbers("pattern_ids", ids))
    if numbers.ndim != 1 or not numbers.size or numbers.dtype.kind == "c":
        raise InvalidInputError("pattern_ids", "must be a vector, with the number of each pattern")
    return [label(f"{number:.12g}") for number in numbers.tolist()]


def _records(content: str) -> list[dict[str, Any]] | None:
    """A JSON list with an object for each pattern, which may be inside another object."""
    try:
        found = json.loads(content)
    except (ValueError, RecursionError) as error:
        if re.search(r"\[\s*\{", content):
            raise InvalidInputError("file", f"is not valid JSON ({printable(error, 100)})") from None
        return None
    lists = [
        one
        for one in (found.values() if isinstance(found, dict) else [found])
        if isinstance(one, list) and one and all(isinstance(record, dict) for record in one)
    ]
    return lists[0] if len(lists) == 1 else None


def _from_records(records: list[dict[str, Any]]) -> PatternList:
    titles = list(records[0])
    table = [
        (at, [str(record.get(key, "")).strip() for key in titles]) for at, record in enumerate(records, 1)
    ]
    try:
        book = _under_header(titles, table)
    except InvalidInputError as error:
        raise InvalidInputError("file", re.sub(r"^line ", "entry ", error.cause)) from None
    if book is None:
        raise InvalidInputError("file", "its entries have no key such as 'pattern' or 'hex'")
    return book


def _lines(content: str) -> list[str]:
    """A row that begins with a spreadsheet's error would pass for a remark, and move every later one."""
    lines = tables.lines(content)
    for number, line in enumerate(lines, 1):
        if error := re.match(r'"?(#N/A|#[A-Z/0]+[!?])', line):
            raise InvalidInputError("file", f"line {number} has {quoted(error[1])} in place of a value")
    return lines


def _from_table(lines: list[str]) -> PatternList:
    delimiters = (*pattern_text.DELIMITERS, tables.SINGLE)
    for start, delimiter, titles in pattern_text.possible_headers(lines, delimiters):
        if not ((len(titles) > 1 or delimiter == tables.SINGLE) and _is_header(titles)):
            continue
        table = list(rows(lines, start, delimiter, titles))
        if table and len(table[0][1]) >= tables.width(titles) and (book := _under_header(titles, table)):
            for number, cells in table:
                tables.check_row(number, cells, titles, delimiter)
            return book
    return _without_header(_bare_rows(lines))


def _without_header(table: list[Row]) -> PatternList:
    columns = list(range(len(table[0][1])))
    first = [label(cells[0]) for _, cells in table]
    if len(columns) == 2 and len(table[0][1][1]) > 1:
        return PatternList({"pattern_states": read_patterns(table, [1])}, first)
    states = read_patterns(table, columns)
    if len(columns) > 1 and len(set(first)) == len(table) > 2:
        cause = "its first column could number the patterns or be an element"
        raise InvalidInputError("file", f"{cause}; add a header, as in 'id,e0,e1,e2,e3'")
    if len(columns) > 2 and (np.diff(states[0]) == 1).all() and states[0, -1] > states[1:].max(initial=0):
        raise InvalidInputError("file", "its first line could be a header; call the columns e0, e1 and so on")
    return PatternList({"pattern_states": states})


def _is_header(titles: list[str]) -> bool:
    """Bare numbers are titles only after that of an index, which pandas leaves blank."""
    is_first_numbered = re.search(r"\d", titles[0])
    if is_first_numbered and not any(map(str.isalpha, set("".join(titles)))):
        return False
    runs = pattern_text.element_runs(titles)
    has_index = bool(runs) and words(titles[0]) <= ID_WORDS and not is_first_numbered
    is_named = any(titles[run[0]][0].isalpha() for run in runs)
    return has_index or is_named or any(words(title) & PATTERN_WORDS for title in titles)


def _under_header(titles: list[str], table: list[Row]) -> PatternList | None:
    """None unless patterns follow, for a title may use the same words."""
    runs = pattern_text.element_runs(titles)
    lone = {
        index: [cells[index] if index < len(cells) else "" for _, cells in table]
        for index in range(tables.width(titles))
        if not any(index in run for run in runs)
    }
    ids, named = [], []
    for index, cells in lone.items():
        title = words(titles[index])
        is_named, is_hex = bool(title & PATTERN_WORDS), "hex" in title
        counts = not is_hex and (pattern_text.are_ids(cells) or max(map(len, cells)) == 1)
        if (title & ID_WORDS and title <= ID_WORDS | PATTERN_WORDS) or (is_named and counts):
            ids.append(index)
        elif is_named and re.fullmatch(r"[!#]?[\da-fx,;.+ ()\[\]]+", cells[0], re.IGNORECASE):
            named.append([index])
    if not (choices := named or runs):
        return None
    ids = ids or [index for index in lone if words(titles[index]) & {"name", "label"} or not titles[index]]
    pattern_text.check_sole(titles, [run[0] for run in choices], "pattern", "rename one")
    pattern_text.check_sole(titles, ids, "pattern's number", "rename one")
    if len(columns := choices[0]) > 1:
        pattern_text.check_run([titles[index] for index in columns])
    states = read_patterns(table, columns, "hex" in words(titles[columns[0]]))
    return PatternList({"pattern_states": states}, [label(cell) for cell in lone[ids[0]]] if ids else None)


def _bare_rows(lines: list[str]) -> list[Row]:
    """The rows of a table with no header, below any title, and all of one width."""
    is_data = re.compile(r"[\s\"'=!#(\[]*(\d[\da-fx.+\s,;|\"'=!#()\[\]-]*|(true|false)\b.*)", re.IGNORECASE)
    start = next((index for index, line in enumerate(lines) if is_data.fullmatch(line)), None)
    if start is None or any(re.match(r"\W*0x|\W*\d+\W+\d", line) for line in lines[:start]):
        cause = "has no column of patterns; name it, as in 'id,pattern', or give a folder of grids"
        raise InvalidInputError("file", cause)
    is_list = lines[start].lstrip('" ').startswith(("[", "("))
    splitting = (one for one in pattern_text.DELIMITERS if len(pattern_text.cells(lines[start], one)) > 1)
    delimiter = tables.SINGLE if is_list else next(splitting, tables.SINGLE)
    table = [(number, cells[: tables.width(cells)]) for number, cells in rows(lines, start, delimiter)]
    if not table:
        raise InvalidInputError("file", "has no patterns")
    # What looks like a row above the first is a damaged row, and no title.
    for number, cells in rows(lines[:start], 0, delimiter):
        if len(cells) == len(table[0][1]) and any(cell.isdecimal() for cell in cells):
            raise InvalidInputError("file", f"line {number} is neither a pattern nor a header")
    for number, cells in table:
        if len(cells) != len(table[0][1]):
            cause = f"line {number} has {len(cells):,} cells, and the first has {len(table[0][1]):,}"
            raise InvalidInputError("file", cause)
    return table


def _from_folder(folder: Path) -> PatternList:
    paths = in_order([path for path in folder.iterdir() if path.suffix.lower() == ".csv"])
    if not (paths := [path for path in paths if path.name != "index.csv"]):
        raise InvalidInputError("file", "is a folder with no CSV grid in it")
    grids: list[Array] = []
    for path in paths:
        try:
            table = _bare_rows(_lines(text.decode(read_bytes(path))))
            grids.append(read_patterns(table, range(len(table[0][1]))))
        except InvalidInputError as error:
            raise InvalidInputError(path.name, error.cause) from None
        if grids[-1].shape != grids[0].shape:
            raise InvalidInputError(path.name, f"has another shape than {printable(paths[0].name)}")
    return PatternList({"pattern_states": np.array(grids)}, file_labels(paths))
