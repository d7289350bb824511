"""Finds the header of a power log, and in it the columns of the patterns and of the power."""

import enum
import itertools
import re
from typing import NamedTuple

from starris.files import pattern_text, tables
from starris.files.naming import listing
from starris.files.pattern_text import DELIMITERS, DIGITS, HEX, ID_WORDS, PATTERN_WORDS, plain, rows, words
from starris.model.errors import InvalidInputError, quoted

POWER_WORDS = {"power", "pwr", "rssi", "rss", "rsrp", "prx", "dbm", "level", "s21", "s12"}
SENT_WORDS = {"tx", "ptx", "pt", "txpower", "transmit", "transmitted", "sent", "source", "generator"}
_NOT_RECEIVED = {*SENT_WORDS, "noise", "std", "loss", "attenuation"}
DECIBELS = {"dbm": 0.0, "db": 0.0, "dbfs": 0.0, "dbw": 30.0}
"""What to add for dBm. A relative unit only scales the channel."""
LINEAR = {"w": 30.0, "watt": 30.0, "watts": 30.0, "mw": 0.0, "uw": -30.0, "nw": -60.0, "pw": -90.0}
_MOST_LISTED = 30


class _Form(enum.Enum):
    """Of the cells in a column that may hold patterns."""

    HEX = enum.auto()
    TEXT = enum.auto()
    ELEMENTS = enum.auto()
    DIGIT = enum.auto()
    NUMBER = enum.auto()


_LIKELY_STATES = (_Form.HEX, _Form.TEXT, _Form.ELEMENTS, _Form.DIGIT, _Form.NUMBER)
_LIKELY_IDS = (_Form.NUMBER, _Form.DIGIT, _Form.TEXT, _Form.HEX)
"""With a codebook. Both list first the form that leaves least doubt."""


class Wanted(NamedTuple):
    """What the user has said of the columns."""

    pattern: str | None
    power: str | None
    has_ids: bool
    """Whether the patterns are numbers or names in a codebook."""


class Header(NamedTuple):
    start: int
    """The index of the first line below the header."""
    delimiter: str
    titles: list[str]
    pattern: list[int]
    """One column, or one for each element."""
    power: int


def find_header(lines: list[str], wanted: Wanted) -> Header:
    """The header is the first line that names both columns. Two columns alone need none."""
    for start, delimiter, titles in pattern_text.possible_headers(lines, DELIMITERS):
        if found := _named_header(lines, start, delimiter, titles, wanted):
            return found
    for delimiter in DELIMITERS if wanted.pattern is wanted.power is None else ():
        _, cells = next(rows(lines, 0, delimiter), (0, []))
        for pattern in (0, 1) if tables.width(cells) == 2 else ():
            is_pattern = HEX.fullmatch(cells[pattern]) or DIGITS.fullmatch(cells[pattern])
            if is_pattern and re.match(r"-\d", cells[1 - pattern]):
                return Header(0, delimiter, ["pattern", "power"][:: 1 - 2 * pattern], [pattern], 1 - pattern)
    raise _lack(lines, wanted)


def _named_header(
    lines: list[str], start: int, delimiter: str, titles: list[str], wanted: Wanted
) -> Header | None:
    """None unless `titles` name both columns and patterns follow, for a title may use the same words."""
    powers = _powers(titles, wanted.power)
    patterns = _patterns(titles, wanted) if powers else []
    if not patterns or patterns == [[index] for index in powers]:
        return None
    body = [
        (number, cells + [""] * (len(titles) - len(cells)), len(cells))
        for number, cells in rows(lines, start, delimiter, titles)
    ]
    if body:
        number, first, width = body[0]
        spelling = r"\w" if wanted.has_ids else r"\d|^[a-fA-F]{4,}$|^(?i:true|false)$"
        has_pattern = any(re.search(spelling, first[columns[0]]) for columns in patterns)
        units = {plain(first[index]).strip("[]()") for index in powers}
        if not has_pattern and units & {"-", *DECIBELS, *LINEAR}:
            titles = [
                title if unit.strip("[]()") == "-" else f"{title} {unit}".strip()
                for title, unit in zip(titles, first, strict=False)
            ]
            return _named_header(lines, number, delimiter, titles, wanted)
        if not has_pattern or (width == 1 and (delimiter == " " or wanted.has_ids)):
            return None
        columns = list(zip(*(cells for _, cells, _ in body), strict=False))
        powers = [index for index in powers if re.search(r"\d", "".join(columns[index]))] or powers
        if wanted.pattern is None and not (patterns := _likeliest(patterns, titles, columns, wanted.has_ids)):
            return None
    field = "pattern_ids" if wanted.has_ids else "pattern_states"
    for noun, name, choices in (
        ("pattern", field, [columns[0] for columns in patterns]),
        ("power received", "dl_power_dbm", powers),
    ):
        advice = f"choose with {_choice(name, quoted(titles[choices[0]]))}"
        pattern_text.check_sole(titles, choices, noun, advice)
    if len(patterns[0]) > 1:
        pattern_text.check_run([titles[index] for index in patterns[0]])
    return Header(start, delimiter, titles, patterns[0], powers[0])


def _choice(field: str, title: str) -> str:
    return f"names={{'{field}': {title}}}"


def _called(titles: list[str], name: str) -> list[int]:
    """The columns with this title, or failing that, with this title and a unit."""
    name = plain(name).strip()
    with_unit = re.compile(rf"{re.escape(name)} *([(\[].*|{'|'.join(DECIBELS | LINEAR)})")
    exact = [index for index, title in enumerate(titles) if plain(title) == name]
    return exact or [index for index, title in enumerate(titles) if with_unit.fullmatch(plain(title))]


def _powers(titles: list[str], name: str | None) -> list[int]:
    if name is not None:
        return _called(titles, name)
    return [index for index, title in enumerate(titles) if _is_power(title)]


def _is_power(title: str) -> bool:
    return bool(words(title) & POWER_WORDS) and not words(title) & _NOT_RECEIVED


def _patterns(titles: list[str], wanted: Wanted) -> list[list[int]]:
    """The columns, and runs of columns, whose titles could be those of patterns."""
    runs = [run for run in pattern_text.element_runs(titles) if not _is_power(titles[run[0]])]
    if wanted.pattern is not None:
        chosen = _called(titles, wanted.pattern)
        return [next((run for run in runs if index in run), [index]) for index in chosen]
    lone = {index: words(title) for index, title in enumerate(titles)}
    for index in itertools.chain(*runs):
        del lone[index]
    named = [[index] for index in lone if lone[index] & PATTERN_WORDS]
    beams = [[index] for index in lone if "beam" in lone[index] and lone[index] <= ID_WORDS]
    return (named or beams) + runs * (not wanted.has_ids)


def _likeliest(
    patterns: list[list[int]], titles: list[str], columns: list[tuple[str, ...]], has_ids: bool
) -> list[list[int]]:
    """Of the columns whose cells could be patterns, those of the kind that leaves least doubt."""
    order = _LIKELY_IDS if has_ids else _LIKELY_STATES
    ranked: dict[int, list[list[int]]] = {}
    for run in patterns:
        if (form := _form(titles[run[0]], [columns[index] for index in run])) in order:
            ranked.setdefault(order.index(form), []).append(run)
    return ranked[min(ranked)] if ranked else []


def _form(title: str, columns: list[tuple[str, ...]]) -> _Form | None:
    """None for what cannot be patterns, such as a radio's own status or its samples."""
    cells = columns[0]
    if len(columns) > 1:
        firsts = [column[0] for column in columns]
        return (
            _Form.ELEMENTS
            if all(one == "-1" or pattern_text.state(one) is not None for one in firsts)
            else None
        )
    is_digit = max(map(len, cells)) <= 1
    if is_digit and (words(title) & {"rx", "tx"} or (len(cells) > 1 and len(set(cells)) == 1)):
        return None
    if HEX.fullmatch(cells[0]):
        return _Form.HEX
    if words(title) & ID_WORDS or pattern_text.are_ids(cells):
        return _Form.NUMBER
    return _Form.DIGIT if is_digit else _Form.TEXT


def _lack(lines: list[str], wanted: Wanted) -> InvalidInputError:
    """The error for a log with no header of both columns, which says what is lacking if it can."""
    for start, delimiter, titles in pattern_text.possible_headers(lines, DELIMITERS):
        if not (powers := _powers(titles, wanted.power) or _powers(titles, None)):
            continue
        _, first = next(rows(lines, start, delimiter), (0, []))
        if len(first) < len(titles) - 1 or not any(
            re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)? *\w*", cell)
            for at in powers
            for cell in first[at : at + 1]
        ):
            continue
        if len(titles) == 1 and delimiter != DELIMITERS[-1]:
            continue
        listed = [quoted(title) for title in titles[:_MOST_LISTED]] + ["…"] * (len(titles) > _MOST_LISTED)
        for name in (wanted.power, wanted.pattern):
            if name is not None and not _called(titles, name):
                return listing("file", f"has no column {quoted(name)}; it has", listed)
        choice = _choice("pattern_ids" if wanted.has_ids else "pattern_states", "'TITLE'")
        advice = f". Log the surface's pattern with each reading, or say which column it is with {choice}"
        return listing("file", "has no column of patterns; it has", listed, advice)
    names = "".join(f" with {quoted(name)}" for name in wanted[:2] if name is not None)
    cause = f"has no header{names} above rows of readings; name the columns, as in 'pattern; power [dBm]'"
    return InvalidInputError("file", cause)
