"""Touchstone 1.0 to 2.1, as S-parameters. scikit-rf misreads Y, G, H and triangular matrices silently."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from starris.model.arrays import Complexes, Reals
from starris.model.errors import InvalidInputError, quoted

SUFFIX = re.compile(r"\.(?:[syzgh](\d{1,4})p|ts)", re.IGNORECASE)
_OPENING = re.compile(
    r"^[ \t]*(\[Version\]|#(?=.*\b([SYZGH]|R[ \t]+\d+)\b)"
    r"([ \t]*([kMG]?Hz|[SYZGH]|MA|DB|RI|R([ \t]+[\d.]+)+)\b){3})",
    re.MULTILINE | re.IGNORECASE,
)
_PORT_NAME = re.compile(r"! *Port *\[?(\d+)\]? *[=:][ \t]*(.*\S)", re.IGNORECASE)
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_GIVES_VOLTAGE = {"z": (1,), "y": (-1,), "h": (1, -1), "g": (-1, 1)}
"""For each port, 1 if the matrix gives its voltage from its current, and -1 for the other way round."""
_OPTIONS = (
    dict.fromkeys(_HERTZ, "unit")
    | dict.fromkeys(("s", *_GIVES_VOLTAGE), "parameter")
    | dict.fromkeys(("ma", "db", "ri"), "form")
)
_KEYWORDS = {
    name.lower(): name
    for name in (
        *("Version", "Number of Ports", "Two-Port Data Order", "Number of Frequencies", "Reference"),
        *("Matrix Format", "Network Data", "Number of Noise Frequencies", "Noise Data", "End"),
    )
}
_MAX_PORTS = 32
"""Far more Floquet modes than a cell is simulated with."""
_NOISE_WIDTH = 5
_ENOUGH_ALIKE = 10
"""Numbers of one length, which show that a program wrote them all so."""


class Network(NamedTuple):
    frequencies_hz: Reals
    scattering: Complexes
    """F×N×N, by the port where the wave leaves and then that where it enters."""
    lines: list[int]
    """Where each frequency begins, from 1."""
    port_names: list[str]
    """From the comments. Empty for a port that has none."""


class _Options(NamedTuple):
    unit: str = "ghz"
    parameter: str = "s"
    form: str = "ma"
    ohms: tuple[str, ...] = ("50",)


class _Row(NamedTuple):
    line: int
    words: tuple[str, ...]


_Sections = dict[str, list[_Row]]
"""What follows each keyword. Version 1 has none, so its rows are under the empty one."""


def recognises(content: str, suffix: str) -> bool:
    return bool(SUFFIX.fullmatch(suffix) or _OPENING.search(content))


def read(content: str, suffix: str) -> Network:
    """Other parameters become S-parameters at the file's own reference resistances."""
    options, sections = _split(content)
    if has_keywords := len(sections) > 1:
        ports, rows = _version_2(sections, is_ended=content.rstrip(" \t").endswith("\n"))
    else:
        ports, rows = _version_1(sections[""], suffix)
    if not rows or not 1 <= ports <= _MAX_PORTS:
        raise _refusal(f"must hold parameters of 1 to {_MAX_PORTS} ports")
    layout = _choice(sections, "Matrix Format", "full", "lower", "upper")
    lines, numbers = _records(rows, ports, ports**2 if layout == "full" else ports * (ports + 1) // 2)
    if has_keywords and len(lines) != (count := _count(sections, "Number of Frequencies")):
        cause = "is cut short" if len(lines) < count else "is too long"
        raise _refusal(f"{cause}: [Number of Frequencies] is {count:,}, but it holds {len(lines):,}")
    if not has_keywords and tuple(content.rpartition("\n")[2].split()) == rows[-1].words:
        _check_last_number(rows, numbers.shape[1])
    with np.errstate(all="ignore"):  # whoever uses a value that is not finite refuses it, or takes it as lost
        matrices = _matrices(_complex(numbers[:, 1:], options.form, lines), ports, layout)
        if ports == 2 and _is_by_columns(sections, matrices):
            matrices = matrices.transpose(0, 2, 1)
        if options.parameter != "s":  # version 1 has normalised them already
            ohms = _references(sections, options, ports) if has_keywords else np.ones(ports)
            matrices = _scattering(matrices, options.parameter, ohms)
        frequencies_hz = _frequencies(numbers[:, 0] * _HERTZ[options.unit], lines)
    names = dict(_PORT_NAME.findall(content))
    return Network(frequencies_hz, matrices, lines, [names.get(str(n + 1), "") for n in range(ports)])


def _refusal(cause: str, line: int = 0) -> InvalidInputError:
    return InvalidInputError("file", f"line {line}: {cause}" if line else cause)


def _split(content: str) -> tuple[_Options, _Sections]:
    options, is_information, rows = None, False, list[_Row]()
    sections = {"": rows}
    for line, whole in enumerate(content.lower().split("\n"), 1):
        text = whole.partition("!")[0].strip()
        if is_information or text.startswith("[begin information]"):
            is_information = not text.startswith("[end information]")
            continue
        if text.startswith("#"):
            options = options or _options(text[1:], line)  # the specification ignores any later one
            continue
        if text.startswith("["):
            name, _, text = text[1:].partition("]")
            if name == "mixed-mode order":
                raise _refusal("mixed-mode parameters are not read; export single-ended ones", line)
            if name not in _KEYWORDS or _KEYWORDS[name] in sections:
                raise _refusal(f"the keyword {quoted(name)} is unknown, or is given twice", line)
            rows = sections[_KEYWORDS[name]] = []
        if text:
            rows.append(_Row(line, tuple(text.split())))
    if options is None:
        raise _refusal("lacks the line that gives its units, such as '# GHz S MA R 50'")
    if is_information:
        raise _refusal("has [Begin Information] without [End Information]")
    return options, sections


def _options(text: str, line: int) -> _Options:
    """In any order, and each with a default. Version 1.1 may have a resistance for each port."""
    found = dict[str, Any]()
    if resistances := re.search(r"\br\b((?:\s+[-+(.\d]\S*)*)", text):
        found["ohms"] = tuple(resistances[1].split())
        text = text[: resistances.start()] + text[resistances.end() :]
    for word in text.split():
        if word not in _OPTIONS or found.setdefault(_OPTIONS[word], word) != word:
            raise _refusal(f"{quoted(word)} has no place in a line of options like '# GHz S MA R 50'", line)
    return _Options(**found)


def _version_1(rows: list[_Row], suffix: str) -> tuple[int, list[_Row]]:
    """The ports, and the rows without noise data. Only a row with a frequency has an odd count of numbers."""
    second = next((place for place, row in enumerate(rows) if place and len(row.words) % 2), None)
    size = sum(len(row.words) for row in rows[:second])
    shown = math.isqrt(size // 2) if size == 1 + 2 * math.isqrt(size // 2) ** 2 else 0
    named = int(match[1] or 0) if (match := SUFFIX.fullmatch(suffix)) else 0
    if rows and not (named or shown):
        raise _refusal("is a Touchstone file; end its name in .sNp, for its N ports")
    if named and shown and named != shown:
        raise _refusal(f"has rows of {shown} port(s), but its name ends in {suffix}")
    end = len(rows)
    while shown == 2 and end > 1 and len(rows[end - 1].words) == _NOISE_WIDTH:
        end -= 1
    # Noise data begin by going back in frequency. A row that goes on was cut short.
    has_noise = end < len(rows) and _numbers([rows[end]])[0] <= _numbers([rows[end - 1]])[0]
    return named or shown, rows[:end] if has_noise else rows


def _version_2(sections: _Sections, is_ended: bool) -> tuple[int, list[_Row]]:
    """The ports, and the rows of the network. `is_ended` if the last line is."""
    for name in ("Version", "Number of Ports", "Number of Frequencies", "Network Data"):
        if name not in sections:
            raise _refusal(f"lacks [{name}], which Touchstone 2 requires")
    _choice(sections, "Version", "2.0", "2.1")
    if stray := sections[""] or sections.get("End"):
        raise _refusal("only comments may come before [Version] or after [End]", stray[0].line)
    # The examples of the specification 2.0 leave [End] out.
    if "End" not in sections and not is_ended:
        raise _refusal("is cut short, since it ends within a line and has no [End]")
    return _count(sections, "Number of Ports"), sections["Network Data"]


def _argument(sections: _Sections, name: str) -> str:
    return " ".join(word for row in sections[name] for word in row.words)


def _count(sections: _Sections, name: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", value := _argument(sections, name)):
        raise _refusal(f"[{name}] must be a whole number, got {quoted(value)}")
    return int(value)


def _choice(sections: _Sections, name: str, *choices: str) -> str:
    """The first is the default."""
    if (value := _argument(sections, name) if name in sections else choices[0]) not in choices:
        raise _refusal(f"[{name}] must be {' or '.join(choices)}, got {quoted(value)}")
    return value


def _numbers(rows: list[_Row]) -> Reals:
    numbers = list[float]()
    for line, words in rows:
        try:
            numbers += map(float, words)
        except ValueError as error:
            word = str(error).partition(": ")[2][1:-1]
            advice = "; write decimal points, and spaces between numbers" * bool({",", ";"} & set(word))
            raise _refusal(f"{quoted(word)} is not a number{advice}", line) from None
    return np.array(numbers)


def _records(rows: list[_Row], ports: int, pairs: int) -> tuple[list[int], Reals]:
    """The line of each frequency, and a row of its numbers. They may wrap, but begin on a new line."""
    numbers, size, lines, missing = _numbers(rows), 1 + 2 * pairs, list[int](), 0
    needs = f"a frequency of {ports} port(s) needs {size} numbers"
    for line, words in rows:
        if not missing:
            lines.append(line)
            missing = size
        if (missing := missing - len(words)) < 0:
            raise _refusal(f"has too few or too many numbers; {needs}", lines[-1])
    if missing:
        raise _refusal(f"is cut short: {needs}, and that of line {lines[-1]} has {size - missing}")
    return lines, numbers.reshape(-1, size)


def _check_last_number(rows: list[_Row], size: int) -> None:
    """Version 1 marks no end, so only a last number with fewer digits than those above it shows a cut."""
    column = [word for row in rows[-size * _ENOUGH_ALIKE :] for word in row.words][::-size]
    last, *above = (len(word.partition(".")[2]) for word in column)
    if len(above) >= _ENOUGH_ALIKE and last < min(above) == max(above):
        raise _refusal(f"is cut short within its last number, {quoted(column[0])}; if not, end that line")


def _frequencies(frequencies_hz: Reals, lines: list[int]) -> Reals:
    for place in np.flatnonzero(~np.isfinite(frequencies_hz) | (frequencies_hz < 0)):
        raise _refusal("the frequency must be finite, and not negative", lines[place])
    for place in np.flatnonzero(np.diff(frequencies_hz) < 0):
        raise _refusal("goes back to a lower frequency; give each sweep a file of its own", lines[place + 1])
    return frequencies_hz


def _complex(pairs: Reals, form: str, lines: list[int]) -> Complexes:
    first, second = pairs[:, ::2], pairs[:, 1::2]
    if form == "ri":
        return np.asarray(first + 1j * second)
    if form == "ma" and (negative := (first < 0).any(axis=1)).any():
        raise _refusal("a magnitude is negative; write DB or RI in the # line", lines[negative.argmax()])
    return np.asarray((10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second)))


def _matrices(entries: Complexes, ports: int, layout: str) -> Complexes:
    """Filled row by row. A triangle stands for a symmetric matrix."""
    if layout == "full":
        return entries.reshape(-1, ports, ports)
    rows, columns = (np.tril_indices if layout == "lower" else np.triu_indices)(ports)
    matrices = np.empty((len(entries), ports, ports), complex)
    matrices[:, rows, columns] = matrices[:, columns, rows] = entries
    return matrices


def _is_by_columns(sections: _Sections, matrices: Complexes) -> bool:
    """Whether a two-port lists 21 before 12, as it always does in version 1."""
    name = "Two-Port Data Order"
    if "Version" in sections and name not in sections and (matrices[:, 0, 1] != matrices[:, 1, 0]).any():
        raise _refusal(f"lacks [{name}], so S21 cannot be told from S12")
    return _choice(sections, name, "21_12", "12_21") == "21_12"


def _references(sections: _Sections, options: _Options, ports: int) -> Reals:
    ohms = _numbers(sections.get("Reference", [_Row(0, options.ohms)]))
    counts = (ports,) if "Reference" in sections else (1, ports)
    if len(ohms) not in counts or not (np.isfinite(ohms) & (ohms > 0)).all():
        raise _refusal(f"needs a positive reference resistance for each of its {ports} port(s)")
    return np.broadcast_to(ohms, ports)


def _scattering(matrices: Complexes, parameter: str, ohms: Reals) -> Complexes:
    """S = D (x + 1)⁻¹ (x − 1), where x is the normalised matrix and D has `_GIVES_VOLTAGE` on its diagonal.

    This follows from the waves (v ± i) / 2 of each port, with v = V / √R and i = I √R.
    """
    if len(_GIVES_VOLTAGE[parameter]) not in (1, len(ohms)):
        raise _refusal(f"has {len(ohms)} port(s), but {parameter.upper()}-parameters are only for two")
    signs, identity = np.broadcast_to(_GIVES_VOLTAGE[parameter], len(ohms)), np.eye(len(ohms))
    scale = ohms ** (-signs / 2)
    normalised = matrices * np.outer(scale, scale)
    try:
        return np.asarray(signs[:, None] * np.linalg.solve(normalised + identity, normalised - identity))
    except np.linalg.LinAlgError:
        raise _refusal(f"has {parameter.upper()}-parameters whose S-parameters would be infinite") from None
