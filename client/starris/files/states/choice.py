"""Chooses the columns that give each side's coefficient, or names those in doubt."""

import logging
import re
from collections.abc import Callable

from starris.files.states import sole_pair, titles
from starris.files.states.columns import Column, is_number, is_pair, unit_of
from starris.files.states.parts import part_of
from starris.files.states.titles import REFLECTION, SIDES, TRANSMISSION
from starris.model.errors import InvalidInputError

_BOTH_SIDES = "side='reflection' or side='transmission'"
_SIDE_IN_REMARKS = {
    REFLECTION: re.compile(r"reflect|s[_(]?1,?1", re.IGNORECASE),
    TRANSMISSION: re.compile(
        r"transmiss(?!ion.line)|transmit.?array|refracti|(?<![a-z])s[_(]?(2,?1|1,?2)(?!\d)", re.IGNORECASE
    ),
}


def choose(blocks: list[list[Column]], side: str | None, remarks: list[str]) -> dict[str, list[Column]]:
    """For each side, the columns to read: one or two parts in each block, for each variation."""
    parts = sole_pair.plainly([part for block in blocks for part in _parts(block)], side)
    clear = [part for part in parts if part.title.quantity and not part.title.derived]
    sides = _by_side(clear, side, remarks)
    chosen = {name: _best(sides[name], name) for name in ([side] if side else SIDES) if sides[name]}
    if not chosen:
        raise _nothing_for(side, clear or parts)
    for part in [] if side else parts:  # a lone T is rather a temperature than a side that would be lost
        is_named = part.title.path or re.search(r"\w{4}", part.text)
        is_power = part.title.derived and not part.title.quantity
        if part.title.side not in ("", *chosen) and is_named and not is_power:
            raise _nothing_for(None, [part])
    used = {part.place for columns in chosen.values() for part in columns}
    rest = [column for block in blocks for column in block if column.place not in used]
    chosen = {name: _complete(name, columns, rest, len(chosen) == 1) for name, columns in chosen.items()}
    paths = [columns[0].title.path for columns in chosen.values() if not columns[0].chosen]
    if len(paths) == 2 and paths[0] and paths[1] and paths[0].enters[1] != paths[1].enters[1]:
        cause = f"{paths[0].name} and {paths[1].name} are of different incident modes"
        raise InvalidInputError("side", f"{cause}; read one of them with {_BOTH_SIDES}")
    if len(chosen) == 1 and side is None:
        _refuse_numbered_modes(blocks[0], next(iter(chosen)))
    return chosen


def _by_side(parts: list[Column], side: str | None, remarks: list[str]) -> dict[str, list[Column]]:
    """Gives a side to the columns that name none, or leaves them out."""
    sides = {name: [part for part in parts if part.title.side == name] for name in SIDES}
    unnamed = [part for part in parts if not part.title.side]
    plain = [part for part in unnamed if not (part.title.unknown_words or part.title.path)]
    unfamiliar = [part for part in unnamed if part.title.unknown_words or part.title.path]
    home = sides[side or REFLECTION]
    # Beside a whole coefficient, a lone "angle" or "gain" is something else.
    needed = not is_pair(home) and (home or not any(map(is_pair, sides.values())))
    if plain and (needed or plain[0].chosen or (is_pair(plain) and not (side and is_pair(home)))):
        if not side and not sides[TRANSMISSION]:
            _check_remarks(plain[0], remarks)
        home += plain
    # A pair that nothing explains may be the other side, or the only one.
    for group in _grouped(unfamiliar, _subject):
        if side and not home and (is_pair(group) or len(group) == len(parts)):
            home += unfamiliar
        elif not side and not all(sides.values()) and (is_pair(group) or len(group) == len(parts)):
            how = _BOTH_SIDES
            if any(sides.values()):
                absent, present = sorted(SIDES, key=lambda name: bool(sides[name]))
                how = f"{group[0].argument_for(absent)} for it and its partner, or side={present!r}"
            raise InvalidInputError("side", f"column {group[0]} does not say which side it is; give {how}")
    return sides


def _parts(block: list[Column]) -> list[Column]:
    """The block's columns that are about a coefficient, with what their neighbours and cells add."""
    parts: list[Column] = []
    modes = _modes(block)
    for column in block:
        title = column.title
        if title.kind != "coefficient" or not (title.quantity or any(map(is_number, column.cells))):
            continue
        if not title.quantity and any(re.search(r"\d[ij]\)?$", cell) for cell in column.cells):
            title = title._replace(quantity="complex")
        if not title.quantity and (unit := unit_of(column)):
            title = title._replace(quantity="magnitude" if unit == "db" else "phase")
        if modes and not (title.side or title.path):
            parts += _by_mode(column._replace(title=title), modes)
            continue
        is_bare = not (title.side or title.path or title.unknown_words)
        if parts and is_bare and _continues(parts[-1], column, block):
            title = title._replace(side=parts[-1].title.side, path=parts[-1].title.path)
            title = title._replace(variables=title.variables or parts[-1].title.variables)
        parts.append(column._replace(title=title))
    return [
        part._replace(title=part.title._replace(derived=False)) if _stands_in(part, parts, block) else part
        for part in parts
    ]


def _stands_in(column: Column, parts: list[Column], block: list[Column]) -> bool:
    """Whether a second-best column completes a pair, with nothing else that may be its part."""
    if not column.title.stands_in:
        return False
    side, alike = column.title.side, (column.title.variables, ())
    others = [one for one in parts if one.number != column.number and one.title.variables in alike]
    others = [one for one in others if not side or one.title.side in ("", side)]
    named = {one.number for one in parts}
    units = ("deg", "rad", "°") if part_of(column) == "phase" else ()
    if any(unit in one.text.lower() for one in block if one.number not in named for unit in units):
        return False
    return {part_of(one) for one in others} == {"magnitude", "phase"} - {part_of(column)}


def _cell_side(cell: str) -> str:
    return "" if is_number(cell) else titles.side_alone(cell)


def _refuse_numbered_modes(block: list[Column], side: str) -> None:
    """Two numbered modes may be reflection and transmission, or only two settings of one side."""
    for column in block:
        if (
            column.text.strip().lower() == "mode"
            and len(cells := set(column.cells)) == 2
            and all(map(is_number, cells))
        ):
            logging.getLogger("starris").warning(
                "column %s has two numbered modes, and both are read as %s; if one is the other side, "
                "write them as R and T, and otherwise give side=%r to confirm it",
                column,
                side,
                side,
            )


def _modes(block: list[Column]) -> Column | None:
    """A column of cells such as "transmission", which speaks for the columns that name no side."""
    is_told = is_pair([column for column in block if column.title.side])
    for column in block:
        if all(map(_cell_side, distinct := set(column.cells))):
            sides = set(map(_cell_side, distinct))
            if len(sides) > 1 and is_told:
                continue  # the titles tell the sides apart, so these cells only name the states
            if not column.chosen or (len(sides) > 1 and column.title.kind == "label"):
                return column
    return None


def _by_mode(part: Column, modes: Column) -> list[Column]:
    """The part for each side in `modes`. A state that is in one mode sends nothing to the other side."""
    sides = list(map(_cell_side, modes.cells))
    if len(set(sides)) > 1 and not modes.chosen:
        cause = (
            f"column {modes} gives each row its own side. If each row is a state that sends nothing to the "
            f"other side, give {modes.argument_for('state')}; otherwise give each side columns of its own"
        )
        raise InvalidInputError("columns", cause)
    nothing = "-inf" if unit_of(part) == "db" else "0"
    return [
        part._replace(
            title=part.title._replace(side=side, unit=unit_of(part)),
            cells=[cell if own == side else nothing for cell, own in zip(part.cells, sides, strict=True)],
        )
        for side in dict.fromkeys(sides)
    ]


def _continues(before: Column, column: Column, block: list[Column]) -> bool:
    """Whether a bare "phase" is that of the S-parameter just before it, which has no other."""
    kin = {one.title.quantity for one in block if one.title.path == before.title.path and one.title.side}
    adjacent = before.title.path is not None and before.number + 1 == column.number
    return adjacent and column.title.quantity not in kin and not kin & {"phase", "imaginary", "complex"}


def _check_remarks(column: Column, remarks: list[str]) -> None:
    for text in remarks:
        if _SIDE_IN_REMARKS[TRANSMISSION].search(text) and not _SIDE_IN_REMARKS[REFLECTION].search(text):
            cause = f"column {column} names no side, and the file's name or remarks speak of transmission"
            raise InvalidInputError("side", f"{cause}; give {_BOTH_SIDES}")


def _subject(column: Column) -> object:
    return column.title.path[1:] if column.title.path else column.title.unknown_words


def _grouped(columns: list[Column], key: Callable[[Column], object]) -> list[list[Column]]:
    groups: dict[object, list[Column]] = {}
    for column in columns:
        groups.setdefault(key(column), []).append(column)
    return list(groups.values())


def _best(columns: list[Column], side: str) -> list[Column]:
    """Among several S-parameters of one side: the one asked for, or that of a wave entering port 1."""
    paths = {column.title.path[1:]: column.title.path for column in columns if column.title.path}
    if len(paths) > 1:
        asked = [key for key in paths if any(one.chosen and _subject(one) == key for one in columns)]
        first = [key for key, path in paths.items() if re.search(r"(?<!\d)1$", path.enters[0])]
        if len(best := asked or first or list(paths)) > 1:
            one, other = (paths[key].name for key in best[:2])
            cause = f"{one} and {other} could each be the {side}; choose with columns={{{one!r}: {side!r}}}"
            raise InvalidInputError("columns", cause)
        columns = [column for column in columns if not column.title.path or _subject(column) == best[0]]
    # A lone "S11 phase wobble" yields to "S11 phase", but a second pair may be a second state.
    has_other_pair = is_pair([column for column in columns if column.title.unknown_words])
    kept = []
    for alike in _grouped(columns, lambda column: (part_of(column), column.title.variables)):
        plain = [column for column in alike if has_other_pair or not column.title.unknown_words]
        kept += [column for column in alike if column.chosen] or plain or alike
    return kept


def _complete(side: str, columns: list[Column], rest: list[Column], alone: bool) -> list[Column]:
    """The columns that make a coefficient. A phase alone does, where nothing else may be its magnitude."""
    for column in columns:  # "Angle" before an S-parameter, or alone, is what a pattern is plotted against
        is_bare = column.text.lower().startswith("angle") and not (column.title.side or column.chosen)
        if is_bare and all(
            one.title.path and one.number > column.number for one in columns if one is not column
        ):
            cause = f"column {column} may be an angle of incidence; if it is the phase"
            raise InvalidInputError("columns", f"{cause}, give {column.argument_for('phase')}")
    have = {column.title.quantity for column in columns}
    polar = {"magnitude", "loss", "phase"}
    forms = [form for form in ({"complex"}, {"real", "imaginary"}) if form <= have]
    forms += [polar] * is_pair([column for column in columns if column.title.quantity in polar])
    if forms:
        asked = {column.title.quantity for column in columns if column.chosen}
        form = next((form for form in forms if form & asked), forms[0])
        return [column for column in columns if column.title.quantity in form]
    ambiguous = [column for column in rest if _may_be_magnitude(column)]
    if have == {"phase"} and alone and not ambiguous:
        return columns
    if have == {"phase"} and ambiguous:
        column = ambiguous[0]
        cause = f"column {column} may be the magnitude that goes with {columns[0]}"
        raise InvalidInputError("columns", f"{cause}; give {column.argument_for('magnitude')}, or 'ignore'")
    found = ", ".join(dict.fromkeys(map(str, columns[:2])))
    cause = f"the {side} needs a magnitude with a phase, or real and imaginary parts; got {found}"
    others = [one for one in rest if one.title.quantity not in ("", *have)]
    how = (
        others[0].argument_for(f"{side} {others[0].title.quantity}") if others else "columns={3: 'phase deg'}"
    )
    raise InvalidInputError("columns", f"{cause}. Name the other part, as in {how}")


def _may_be_magnitude(column: Column) -> bool:
    if not column.number or not any(re.match(r"\W{0,2}\d", cell) for cell in column.cells):
        return False
    is_length = re.search(r"\d ?[a-z]*m$", column.cells[0])
    is_level = column.title.kind == "ambient" and "dbm" in column.text.lower() and len(set(column.cells)) > 1
    return is_level or (column.title.kind in ("unknown", "coefficient") and not is_length)


def _nothing_for(side: str | None, parts: list[Column]) -> InvalidInputError:
    if not parts:
        return InvalidInputError("columns", "no column with numbers is left to read")
    part = parts[0]
    if side and part.title.quantity and not part.title.derived:
        cause = f"no column is about {side}; if {part} is, say so with {part.argument_for(side)}"
        return InvalidInputError("side", cause)
    cause = f"column {part} is not plainly a part of a coefficient; if it is, say which"
    return InvalidInputError("columns", f"{cause}, as in {part.argument_for('magnitude dB')}, or 'ignore'")
