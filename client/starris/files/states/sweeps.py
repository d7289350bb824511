"""Sorts the rows of a file into states, each with its coefficients at one or more frequencies."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from starris.files.states import labels, parts
from starris.files.states.columns import Column, canonical, is_number, numbers, unit_of
from starris.files.states.instructions import Instructions, kept_rows
from starris.files.states.labels import Label, Trace
from starris.model import limits
from starris.model.arrays import Complexes, Reals
from starris.model.errors import InvalidInputError, printable, quoted

LEAST_PLAIN_HERTZ = 1e6
"""A frequency with no unit is in Hz from here up, since no cell works at a million MHz or more."""
_Parts = dict[tuple[str, str], dict[float | None, complex]]
"""Of one state: for each side and part of a coefficient, its value at each frequency."""


class StateSweep(NamedTuple):
    """One state."""

    label: str
    frequencies: Reals
    """Ascending, in Hz; or one NaN if the file names none."""
    coefficients: dict[str, Complexes]
    """For each side, a value at each frequency."""


def collect(
    blocks: list[list[Column]], chosen: dict[str, list[Column]], instructions: Instructions
) -> tuple[list[StateSweep], Column | None]:
    """The states in the order of their first rows, and a frequency column whose unit is in doubt."""
    traces, ambiguous = _traces(blocks, chosen, instructions)
    names = labels.state_labels(traces)
    found: dict[tuple[Label, int], _Parts] = {}
    first_line: dict[tuple[Label, int], tuple[int, int]] = {}
    seen: dict[tuple[Label, str, str], tuple[dict[float | None, int], dict[float | None, Column]]] = {}
    values = parts.normalised([(trace.side, trace.column) for trace in traces])
    for trace, (part, converted) in zip(traces, values, strict=True):
        column, cells, places = trace.column, converted.tolist(), defaultdict(list)
        for place, label in enumerate(trace.labels(names)):
            places[label].append(place)
        for label, own in places.items():
            counts, sources = seen.setdefault((label, trace.side, part), ({}, {}))
            rounds: dict[int, dict[float | None, complex]] = {}
            for place in own:
                frequency = trace.frequencies[place]
                count, other = counts.get(frequency, 0), sources.get(frequency, column)
                if other is not column and (label or other.lines is column.lines):
                    raise _twice(other, column)
                counts[frequency], sources[frequency] = count + 1, column
                if count not in rounds:
                    rounds[count] = found.setdefault((label, count), {}).setdefault((trace.side, part), {})
                    first_line.setdefault((label, count), (column.lines[place], column.number))
                rounds[count][frequency] = cells[place]
        if len(found) > limits.MAX_STATES:
            cause = f"holds more than {limits.MAX_STATES:,} states, told apart by {', '.join(names) or 'row'}"
            raise InvalidInputError("file", cause)
    sweeps = [
        _sweep(label, first_line[label, count][0], found[label, count], list(chosen), traces)
        for label, count in sorted(found, key=first_line.__getitem__)
    ]
    _check_rounds(first_line, traces, names, blocks[0])
    _check_grid(sweeps, traces, names, repeats=any(count for _, count in found))
    return sweeps, ambiguous


def _traces(
    blocks: list[list[Column]], chosen: dict[str, list[Column]], instructions: Instructions
) -> tuple[list[Trace], Column | None]:
    contexts = {id(block[0].lines): labels.context(block) for block in blocks}
    found, ambiguous = [], []
    for side, columns in chosen.items():
        for column in columns:
            own = [instructions.variable(*variable, column.lines) for variable in column.title.variables]
            if kept_rows(own, 1):
                context = contexts[id(column.lines)] + own
                source = min(context, key=_frequency_rank, default=None)
                frequencies: list[float | None] = [None] * len(column.lines)
                if source and source.title.kind == "frequency":
                    context.remove(source)
                    if not any(source.cells[1:]):  # a merged cell is saved as its first
                        source = source._replace(cells=source.cells[:1] * len(source.cells))
                    if hertz := _hertz(source):
                        frequencies = [*hertz]
                    else:
                        ambiguous.append(source)
                found.append(Trace(side, column, context, frequencies, source))
    if not found:
        raise InvalidInputError("columns", "no row has the values that are asked for")
    # Beside one row for each state, it is rather a resonance: no state is swept.
    varies = len({canonical(cell) for column in ambiguous for cell in column.cells}) > 1
    if varies and not labels.is_row_per_state(found):
        raise ambiguous_frequency_error(ambiguous[0])
    # A lone frequency that only some titles mention holds for all.
    if len(named := {one for trace in found for one in trace.frequencies} - {None}) == 1:
        found = [trace._replace(frequencies=[*named] * len(trace.frequencies)) for trace in found]
    return found, next(iter(ambiguous), None)


def _hertz(column: Column) -> list[float]:
    """The column's frequencies, or none if their meaning is in doubt."""
    if not any(map(is_number, column.cells)):
        return []
    hertz = numbers(column)
    if not np.isfinite(hertz).all():
        raise InvalidInputError("file", f"column {column} holds an infinite value")
    if column.title.unknown_words or not (unit_of(column) or hertz.max() >= LEAST_PLAIN_HERTZ):
        return []
    distinct, places = np.unique(hertz, return_inverse=True)
    rounded: list[float] = np.array([float(f"{one:.12g}") for one in distinct.tolist()])[places].tolist()
    return rounded


def ambiguous_frequency_error(column: Column) -> InvalidInputError:
    if not is_number(column.cells[0]):
        cause = f"{column} is {quoted(column.cells[0])}, which is no frequency; fix it"
        return InvalidInputError("columns", f"{cause}, or give {column.argument_for('ignore')}")
    cause = "may be the frequency of the wave" if column.title.unknown_words else "has no unit"
    role = "frequency" if unit_of(column) else "frequency GHz"
    return InvalidInputError(
        "columns", f"column {column} {cause}; give {column.argument_for(role)}, or 'ignore'"
    )


def _frequency_rank(column: Column) -> tuple[bool, bool, bool, bool]:
    is_remark = not column.number
    return column.title.kind != "frequency", bool(column.title.unknown_words), is_remark, not unit_of(column)


def _sweep(
    label: Label,
    line: int,
    given: _Parts,
    sides: list[str],
    traces: list[Trace],
) -> StateSweep:
    wanted = {(trace.side, parts.part_of(trace.column)): trace.column for trace in traces}
    points = dict.fromkeys(frequency for values in given.values() for frequency in values)
    if any(len(given.get(key, ())) < len(points) for key in wanted):
        frequency, (side, part) = next(
            (one, key) for one in points for key in sorted(wanted) if one not in given.get(key, ())
        )
        where = f" at {frequency / 1e9:g} GHz" if frequency else ""
        cause = f"the state that begins on line {line} has no {side} {part}{where}"
        raise InvalidInputError("file", f"{cause}, which column {wanted[side, part]} gives for others")
    if None in points and len(points) > 1:
        raise InvalidInputError("file", f"the state that begins on line {line} has rows with no frequency")
    order = sorted(points, key=lambda frequency: frequency or 0)
    coefficients = {
        side: parts.joined(
            {part: np.array([*map(given[of, part].get, order)]) for of, part in wanted if of == side}
        )
        for side in sides
    }
    text = ", ".join(f"{printable(name)} = {printable(value)}" for name, value in label)
    return StateSweep(text or f"line {line}", np.array(order, float), coefficients)


def _check_rounds(
    first_line: dict[tuple[Label, int], tuple[int, int]],
    traces: list[Trace],
    names: list[str],
    block: list[Column],
) -> None:
    """Refuses a table that goes through its settings again, as for another side, polarisation or day."""
    rounds = Counter(label for label, _ in first_line)
    settings = [one for one in traces[0].context if labels.name(one) in names and one.title.kind == "label"]
    # What looks like a result is a setting if it has a value for each round, as a load in ohms may.
    results = [
        one for one in block if one.title.kind == "result" and not re.search("(?i)time|date", one.text)
    ]
    is_told = any(len(set(one.cells)) == max(rounds.values()) for one in results)
    if settings and len(rounds) > 1 and min(rounds.values()) > 1 and not is_told:
        line = min(line for (_, count), (line, _) in first_line.items() if count)
        cause = f"every value of {settings[0]} comes again, from line {line}; keep one row of each, or give"
        raise InvalidInputError(
            "columns", f"{cause} {settings[0].argument_for('ignore')} if all rows are states"
        )


def _check_grid(sweeps: list[StateSweep], traces: list[Trace], names: list[str], repeats: bool) -> None:
    """Refuses a sweep whose rows may have been given to the wrong states."""
    if len({one for trace in traces for one in trace.frequencies}) == 1:
        return
    lengths = [len(sweep.frequencies) for sweep in sweeps]
    if min(lengths) == 1 and names:
        column = next(one for trace in traces for one in trace.context if labels.name(one) == names[-1])
        cause = f"the state with {sweeps[lengths.index(1)].label} has one frequency only"
        if max(lengths) == 1 and (source := traces[0].source) and labels.is_row_per_state(traces):
            cause = "each state is at a frequency of its own; if the frequency plays no part, give"
            raise InvalidInputError("columns", f"{cause} {source.argument_for('ignore')}")
        raise InvalidInputError(
            "columns", f"{cause}; if {column} is a result, give {column.argument_for('ignore')}"
        )
    if repeats and (len(set(lengths)) > 1 or not all(_in_order(trace.frequencies) for trace in traces)):
        cause = "frequencies repeat unevenly, so whose rows they are is in doubt; add a column of states"
        raise InvalidInputError("file", cause)


def _in_order(frequencies: list[float | None]) -> bool:
    """Whether the rows go through the frequencies for each state, or through the states at each frequency."""
    distinct = list(dict.fromkeys(frequencies))
    states = len(frequencies) // len(distinct)
    return frequencies in (distinct * states, [one for one in distinct for _ in range(states)])


def _twice(one: Column, other: Column) -> InvalidInputError:
    if one.lines is not other.lines:
        cause = f"the blocks on lines {one.lines[0]} and {other.lines[0]} give the same state twice; keep one"
        return InvalidInputError("file", cause)
    cause = (
        f"columns {one} and {other} give the same thing; drop one with columns={{{other.number}: 'ignore'}}"
    )
    return InvalidInputError("columns", cause)
