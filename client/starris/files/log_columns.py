"""Finds the header of a power log, and in it the columns of the patterns, the power and the times."""

import enum
import itertools
import re
from typing import NamedTuple

from starris.files import pattern_text, tables
from starris.files.naming import listing
from starris.files.pattern_text import DELIMITERS, DIGITS, HEX, ID_WORDS, PATTERN_WORDS, plain, rows, words
from starris.model.errors import InvalidInputError, quoted

POWER_WORDS = {"power", "pwr", "rssi", "rss", "rsrp", "prx", "dbm", "level", "s21", "s12"}
SENT_WORDS = {"tx", "ptx", "pt", "transmit", "transmitted", "sent", "source", "generator"}
LOSS_WORDS = {"loss", "pl", "attenuation"}
SNR_WORDS = {"snr", "sinr", "cnr"}
TIME_WORDS = {"time", "timestamp", "datetime", "epoch", "elapsed", "utc", "millis", "seconds"}
_NOT_A_READING = {*SENT_WORDS, "noise", "std", "headroom", "battery", "neighbor", "neighbour", "target"}
_PANELS = [{word} for word in ("ris", "irs", "panel", "surface", "tile")]
_WHICH_PANEL = re.compile(r"\d+|(?<![a-z])([a-h]|left|right|top|bottom)(?![a-z])")
_FEWEST_CONSTANT = 8
"""Fewer readings may all be the same by chance."""
DECIBELS = {"dbm": 0.0, "db": 0.0, "dbfs": 0.0, "dbw": 30.0}
"""What to add for dBm. A relative unit only scales the channel."""
LINEAR = {"w": 30.0, "watt": 30.0, "watts": 30.0, "mw": 0.0, "uw": -30.0, "nw": -60.0, "pw": -90.0}
_MOST_LISTED = 30
_NUMBER = re.compile(rf"[+-]?{tables.DECIMAL}", re.ASCII | re.IGNORECASE)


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


class Holds(enum.Enum):
    """What a log has on each line."""

    BOTH = enum.auto()
    TIMED_POWER = enum.auto()
    TIMED_PATTERNS = enum.auto()


class Wanted(NamedTuple):
    """What the user has said of the columns."""

    pattern: str | None
    power: str | None
    has_ids: bool
    """Whether the patterns are numbers or names in a codebook."""
    holds: Holds = Holds.BOTH
    time: str | None = None


class Header(NamedTuple):
    start: int
    """The index of the first line below the header."""
    delimiter: str
    titles: list[str]
    pattern: list[int]
    """One column, or one for each element or panel. A log of power alone has none."""
    power: int = -1
    time: int = -1
    """Each is -1 unless it is wanted."""
    has_panels: bool = False

    @property
    def columns(self) -> list[int]:
        """Those that are read."""
        return [index for index in (*self.pattern, self.power, self.time) if index >= 0]


def find_header(lines: list[str], wanted: Wanted) -> Header:
    """The header is the first line that names both columns. A pattern and a power alone need none."""
    for start, delimiter, titles in pattern_text.possible_headers(lines, DELIMITERS):
        if found := _named_header(lines, start, delimiter, titles, wanted):
            return found
    is_plain = wanted.pattern is wanted.power is None and wanted.holds is Holds.BOTH
    for delimiter in DELIMITERS if is_plain else ():
        _, cells = next(rows(lines, 0, delimiter), (0, []))
        for pattern in (0, 1) if tables.width(cells) == 2 else ():
            is_pattern = HEX.fullmatch(cells[pattern]) or DIGITS.fullmatch(cells[pattern])
            if is_pattern and re.match(r"-\d", cells[1 - pattern]):
                return Header(0, delimiter, ["pattern", "power"][:: 1 - 2 * pattern], [pattern], 1 - pattern)
    raise _lack(lines, wanted)


def is_needed(title: str, wanted: Wanted) -> bool:
    """Whether a column of this title could hold the patterns or the readings."""
    has_power = wanted.holds is not Holds.TIMED_PATTERNS and _powers([title], wanted.power)
    return bool(has_power or (wanted.holds is not Holds.TIMED_POWER and _patterns([title], wanted)))


def _named_header(
    lines: list[str], start: int, delimiter: str, titles: list[str], wanted: Wanted
) -> Header | None:
    """None unless `titles` name both columns and patterns follow, for a title may use the same words."""
    powers = [] if wanted.holds is Holds.TIMED_PATTERNS else _powers(titles, wanted.power)
    times = [] if wanted.holds is Holds.BOTH else _times(titles, wanted.time)
    patterns = (
        _patterns(titles, wanted) if (powers or times) and wanted.holds is not Holds.TIMED_POWER else []
    )
    if sum(map(bool, (powers, times, patterns))) < 2 or len({*itertools.chain(powers, times, *patterns)}) < 2:
        return None
    has_panels = False
    body = [
        (number, cells + [""] * (len(titles) - len(cells)), len(cells))
        for number, cells in rows(lines, start, delimiter, titles)
    ]
    if body:
        number, first, width = body[0]
        spelling = r"\w" if wanted.has_ids else r"\d|^[a-fA-F]{4,}$|^(?i:true|false)$"
        keys = [columns[0] for columns in patterns] or times
        has_pattern = any(re.search(spelling if patterns else r"\d", first[index]) for index in keys)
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
        if panels := _panels(patterns, titles, columns, wanted):
            patterns, has_panels = [panels], True
        elif patterns and wanted.pattern is None:
            patterns = _likeliest(patterns, titles, columns, wanted.has_ids)
            if not patterns:
                return None
        if len(powers) == 1 and wanted.power is None:
            _check_varies(titles, columns, powers[0], list(itertools.chain(*patterns)))
    for noun, name, choices in (
        ("pattern", _pattern_field(wanted), [columns[0] for columns in patterns]),
        ("power received", "dl_power_dbm", powers),
        ("time", _time_field(wanted), times),
    ):
        if choices:
            advice = f"choose with {_choice(name, quoted(titles[choices[0]]))}"
            pattern_text.check_sole(titles, choices, noun, advice)
    pattern = patterns[0] if patterns else []
    if len(pattern) > 1 and not has_panels:
        pattern_text.check_run([titles[index] for index in pattern])
    return Header(start, delimiter, titles, pattern, [*powers, -1][0], [*times, -1][0], has_panels)


def _pattern_field(wanted: Wanted) -> str:
    return "pattern_ids" if wanted.has_ids else "pattern_states"


def _time_field(wanted: Wanted) -> str:
    return "pattern_time" if wanted.holds is Holds.TIMED_PATTERNS else "time"


def _check_varies(titles: list[str], columns: list[tuple[str, ...]], power: int, pattern: list[int]) -> None:
    """An analyser's script may log the power that it sends as `Power`, and its reading under any name."""
    cells = [cell for cell in columns[power][:-1] if cell]
    if len(cells) >= _FEWEST_CONSTANT and len(set(cells)) == 1:
        for index in _other_readings(titles, columns, [power, *pattern]):
            cause = f"column {quoted(titles[power])} is constant, as the power sent would be"
            advice = f"choose the power received, as with {_choice('dl_power_dbm', quoted(titles[index]))}"
            raise InvalidInputError("file", f"{cause}; {advice}")


def _other_readings(titles: list[str], columns: list[tuple[str, ...]], taken: list[int]) -> list[int]:
    """The columns of numbers that both rise and fall, as a time or a counter does not."""
    found = []
    for index, cells in enumerate(columns[: len(titles)]):
        numbers = [float(cell.replace(",", ".")) for cell in cells if _NUMBER.fullmatch(cell)]
        if index not in taken and numbers not in (sorted(numbers), sorted(numbers, reverse=True)):
            found.append(index)
    return found


def _choice(field: str, title: str) -> str:
    return f"names={{'{field}': {title}}}"


def _called(titles: list[str], name: str) -> list[int]:
    """The columns with this title, or failing that, with this title and a unit."""
    name = plain(name).strip()
    with_unit = re.compile(rf"{re.escape(name)} *([(\[].*|{'|'.join(DECIBELS | LINEAR)})")
    exact = [index for index, title in enumerate(titles) if plain(title) == name]
    return exact or [index for index, title in enumerate(titles) if with_unit.fullmatch(plain(title))]


def _powers(titles: list[str], name: str | None) -> list[int]:
    """The columns of received power, or failing that, of what rises and falls with it."""
    if name is not None:
        return _called(titles, name)
    if powers := [index for index, title in enumerate(titles) if _is_power(title)]:
        return powers
    return [
        index
        for index, said in enumerate(map(words, titles))
        if (said & {*SNR_WORDS, "pl"} or said >= {"path", "loss"} or said - {"strength", "db"} == {"signal"})
        and not said & _NOT_A_READING
    ]


def _is_power(title: str) -> bool:
    said = words(title)
    return bool(said & POWER_WORDS) and not said & (_NOT_A_READING | LOSS_WORDS | SNR_WORDS)


def _times(titles: list[str], name: str | None) -> list[int]:
    if name is not None:
        return _called(titles, name)
    return [index for index, title in enumerate(titles) if _is_time(title)]


def _is_time(title: str) -> bool:
    said = words(title)
    return bool(said & TIME_WORDS) or said - {"s", "ms", "us", "ns"} in ({"t"}, {"ts"})


def _panels(
    patterns: list[list[int]], titles: list[str], columns: list[tuple[str, ...]], wanted: Wanted
) -> list[int]:
    """The columns that each spell a panel's pattern, if their titles differ only in which panel it is."""
    spelt = [index for index in itertools.chain(*patterns) if _spells(titles[index], columns[index])]
    stems = {_WHICH_PANEL.sub("", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", titles[at]))) for at in spelt}
    if wanted.has_ids or len(stems) != 1 or not 1 < len({titles[index] for index in spelt}) == len(spelt):
        return []
    return sorted(spelt, key=lambda index: list(map(int, re.findall(r"\d{1,6}", titles[index]))))


def _spells(title: str, cells: tuple[str, ...]) -> bool:
    """Whether cells hold several elements each, and not one state or a number."""
    if HEX.fullmatch(cells[0]) or "hex" in words(title) or re.match(r"[(\[]|\d+ \d", cells[0]):
        return True
    is_digits = len(cells[0]) > 3 and DIGITS.fullmatch(cells[0])
    return bool(is_digits) and not words(title) & ID_WORDS and not pattern_text.are_ids(cells[:-1] or cells)


def _patterns(titles: list[str], wanted: Wanted) -> list[list[int]]:
    """The columns, and runs of columns, whose titles could be those of patterns."""
    runs = [run for run in pattern_text.element_runs(titles) if not _is_power(titles[run[0]])]
    if wanted.pattern is not None:
        chosen = _called(titles, wanted.pattern)
        return [next((run for run in runs if index in run), [index]) for index in chosen]
    lone = {index: words(title) for index, title in enumerate(titles)}
    for index in itertools.chain(*runs):
        del lone[index]
    named = [[index] for index in lone if lone[index] & PATTERN_WORDS and not lone[index] & TIME_WORDS]
    panels = [[index] for index in lone if words(_WHICH_PANEL.sub("", plain(titles[index]))) in _PANELS]
    beams = [[index] for index in lone if "beam" in lone[index] and lone[index] <= ID_WORDS]
    return (named or beams or panels) + runs * (not wanted.has_ids)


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
        powers, patterns = _powers(titles, wanted.power) or _powers(titles, None), _patterns(titles, wanted)
        if not (known := [*powers, *(run[0] for run in patterns), *_times(titles, None)]):
            continue
        body = [cells for _, cells in itertools.islice(rows(lines, start, delimiter), _MOST_LISTED)]
        if not body or len(body[0]) < len(titles) - 1 or (len(titles) == 1 and delimiter != DELIMITERS[-1]):
            continue
        if not any(re.fullmatch(r"[!#+-]?\d[\w.,:+ -]*", cell) for at in known for cell in body[0][at:][:1]):
            continue
        listed = [quoted(title) for title in titles[:_MOST_LISTED]] + ["…"] * (len(titles) > _MOST_LISTED)
        for name in (wanted.power, wanted.pattern, wanted.time):
            if name is not None and not _called(titles, name):
                return listing("file", f"has no column {quoted(name)}; it has", listed)
        noun, field, title, advice = "patterns", _pattern_field(wanted), "TITLE", "Say"
        if not powers and wanted.holds is not Holds.TIMED_PATTERNS:
            others = _other_readings(titles, list(zip(*body, strict=False)), known)
            noun, field, title = "received power", "dl_power_dbm", titles[others[0]] if others else title
        elif wanted.holds is Holds.BOTH:
            advice = "Log the surface's pattern with each reading, give a log of them with patterns=, or say"
        elif not _times(titles, wanted.time):
            noun, field = "times", _time_field(wanted)
        advice = f". {advice} which column it is, as with {_choice(field, quoted(title))}"
        return listing("file", f"has no column of {noun}; it has", listed, advice)
    names = "".join(f" with {quoted(name)}" for name in wanted[:2] if name is not None)
    example = {Holds.TIMED_POWER: "time; power [dBm]", Holds.TIMED_PATTERNS: "time; pattern"}.get(
        wanted.holds, "pattern; power [dBm]"
    )
    cause = f"has no header{names} above rows of readings; name the columns, as in '{example}'"
    return InvalidInputError("file", cause)
