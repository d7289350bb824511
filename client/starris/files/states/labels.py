"""Finds the columns and design variables that tell one state from another."""

import functools
import re
from collections import defaultdict
from typing import NamedTuple

from starris.files.states.columns import Column, canonical
from starris.files.states.titles import Title
from starris.model.errors import InvalidInputError

Label = tuple[tuple[str, str], ...]
"""The names and values that a state has."""
_OF_THE_WAVE = re.compile(r"T[EM]|[xyhv].?pol|[LR]HCP|S[12][12]", re.IGNORECASE)
"""Cells that name a polarisation or a port, whatever their column is called."""


class Trace(NamedTuple):
    """A chosen column, with the columns and variables that say what each of its rows is."""

    side: str
    column: Column
    context: list[Column]
    frequencies: list[float | None]
    source: Column | None
    """What gave the frequencies. Without any, it means nothing."""

    def labels(self, names: list[str]) -> list[Label]:
        """Each row's values of the named columns."""
        cells = {name(column): column.cells for column in self.context}
        if not (named := [one for one in names if one in cells]):
            return [()] * len(self.frequencies)

        @functools.cache  # a sweep repeats each label at every frequency
        def label(*row: str) -> Label:
            return tuple(zip(named, map(canonical, row), strict=True))

        return list(map(label, *(cells[one] for one in named)))


def name(column: Column) -> str:
    return column.text or f"column {column.number}"


def context(block: list[Column]) -> list[Column]:
    """The columns that are no result. Some that look like a part of a coefficient are among them."""
    found = []
    for column in block:
        title = column.title
        if title.kind == "unknown" and all(map(_OF_THE_WAVE.fullmatch, column.cells)):
            found.append(column._replace(title=Title("incidence")))
        elif title.kind not in ("coefficient", "result", "ignored"):
            found.append(column)
        elif title.kind == "coefficient" and not (title.path or title.derived or column.chosen):
            if column.text.lower().startswith("angle") and not (title.side or title.unknown_words):
                found.append(column._replace(title=Title("incidence")))
            elif not title.quantity or (title.unknown_words and not title.side):
                found.append(column._replace(title=Title("unknown")))
    return found


def state_labels(traces: list[Trace]) -> list[str]:
    """The names of what makes a state, once what must not vary is known not to."""
    used = {trace.column.place for trace in traces}
    columns: dict[str, Column] = {}
    held: dict[str, dict[tuple[str, float | None], set[str]]] = {}
    for trace in traces:
        for column in trace.context:
            if column.place not in used:
                columns.setdefault(name(column), column)
                values = held.setdefault(name(column), defaultdict(set))
                for frequency, cell in zip(trace.frequencies, map(canonical, column.cells), strict=True):
                    values[trace.side, frequency].add(cell)
    kinds = {one: columns[one].title.kind for one in held if _varies(held[one])}
    for one, kind in kinds.items():
        if kind == "incidence":
            raise _not_a_state(columns[one])
    # What makes a state takes the same values at every frequency. What does not may be a result.
    steady = [one for one in kinds if len(set(map(frozenset, held[one].values()))) == 1]
    names = [one for one in steady if kinds[one] != "ambient"]
    if not (names and _tell_apart(traces, names)):
        names = [one for one in kinds if one in names or kinds[one] not in ("ambient", "counter")]
    controls = [one for one, kind in kinds.items() if kind in ("label", "unknown")]
    controls = controls or [one for one, column in columns.items() if column.title.kind == "label"]
    for one, kind in kinds.items():
        # A temperature may drift from state to state. It was swept if states recur at each of its values.
        if kind == "ambient" and any(_crossed(traces, one, other) for other in controls):
            raise _not_a_state(columns[one])
    return names


def is_row_per_state(traces: list[Trace]) -> bool:
    """Whether a setting, such as the bias, is another in every row. A current may be a reading."""
    blocks = {id(trace.column.lines): trace for trace in traces}.values()
    settings = [one for one in traces[0].context if one.number and one.title.kind == "label"]
    for column in settings:
        rows = [label for trace in blocks for label in trace.labels([name(column)])]
        if len(set(rows)) == len(rows) and not re.search(r"(?i)current|\bma\b", column.text):
            return True
    return False


def _crossed(traces: list[Trace], first: str, second: str) -> bool:
    """Whether every value of one column occurs with every value of the other."""
    pairs = {label for trace in traces for label in trace.labels([first, second]) if len(label) == 2}
    return 0 < len(pairs) == len({pair[0] for pair in pairs}) * len({pair[1] for pair in pairs})


def _varies(values: dict[tuple[str, float | None], set[str]]) -> bool:
    """Within a side, since an analyser may measure each on a channel of its own."""
    by_side: dict[str, set[str]] = {}
    for (side, _), some in values.items():
        by_side.setdefault(side, set()).update(some)
    return any(len(some) > 1 for some in by_side.values())


def _tell_apart(traces: list[Trace], names: list[str]) -> bool:
    held: dict[tuple[object, ...], list[float | None]] = {}
    for trace in traces:
        for label, frequency in zip(trace.labels(names), trace.frequencies, strict=True):
            held.setdefault((trace.side, trace.column.title.quantity, label), []).append(frequency)
    return all(len(set(frequencies)) == len(frequencies) for frequencies in held.values())


def _not_a_state(column: Column) -> InvalidInputError:
    cause = f"{column} varies, but a surface cannot choose it; keep one value with"
    return InvalidInputError(
        "columns", f"{cause} {column.argument_for(column.cells[0])}, or give 'state' if it can"
    )
