"""The caller's `columns` argument, which gives columns a role or keeps some of their rows."""

import re
from collections.abc import Mapping
from typing import Any

from starris.files.states import titles
from starris.files.states.columns import Column, same
from starris.files.states.sheets import Block
from starris.files.states.titles import Title
from starris.model.errors import InvalidInputError, quoted

Roles = Mapping[Any, str | float]
"""By title, number, variable or S-parameter."""

_PLAIN_ROLES = {"ignore": Title("ignored"), "state": Title("label")}


class Instructions:
    """The `columns` argument: for a title, a number or an S-parameter, its role or the value to keep."""

    def __init__(self, roles: Roles | None) -> None:
        if not isinstance(roles, Mapping | None):
            raise InvalidInputError(
                "columns", "must be a dictionary, such as {'Cv': 'state', 3: 'phase deg'}"
            )
        self._roles = {str(key).strip(): str(role).strip() for key, role in (roles or {}).items()}
        self._used: set[str] = set()

    def name(self, header: list[str]) -> list[Title]:
        """What each title of a would-be header means."""
        named = [(title, self._keys(title, number)) for number, title in enumerate(header, 1)]
        return [self._title(title, keys, strict=False) for title, keys in named]

    def columns(self, block: Block) -> list[Column]:
        """A block's columns, with its remarked variables, in the rows that are to be kept."""
        found = [
            (title, number, [row[number - 1] for row in block.rows])
            for number, title in enumerate(block.header, 1)
        ]
        remarked = titles.remarked(block.remarks)
        if channel := re.search(r"^BEGIN (\w+)", block.remarks, re.MULTILINE):
            remarked["channel"] = channel[1]
        columns = [self.column(title, number, block.lines, cells) for title, number, cells in found]
        columns += [self.variable(name, value, block.lines) for name, value in remarked.items()]
        keep = kept_rows(columns, len(block.lines))
        if len(keep) == len(block.lines):
            return columns
        lines = [block.lines[place] for place in keep]
        return [one._replace(lines=lines, cells=[one.cells[place] for place in keep]) for one in columns]

    def column(self, title: str, number: int, lines: list[int], cells: list[str]) -> Column:
        keys = self._keys(title, number)
        self._used.update(keys)
        if keys and _selects(self._roles[keys[-1]], cells):
            meaning = titles.parse(title)
            meaning = meaning if meaning.kind == "frequency" else Title("ignored")
            return Column(title, number, meaning, lines, cells, kept=self._roles[keys[-1]])
        return Column(title, number, self._title(title, keys, strict=True), lines, cells, bool(keys))

    def variable(self, name: str, value: str, lines: list[int]) -> Column:
        """A design variable, as a column that holds the same in every row."""
        column = self.column(name, 0, lines, [value] * len(lines))
        if column.title.kind == "coefficient":  # a thickness t is no transmission
            return column._replace(title=Title("label"))
        if name == "channel" and not (column.chosen or column.kept):
            return column._replace(title=Title("incidence"))
        return column

    def check_all_used(self) -> None:
        for key in self._roles.keys() - self._used:
            raise InvalidInputError("columns", f"no column, variable or S-parameter is called {quoted(key)}")

    def _keys(self, title: str, number: int) -> list[str]:
        """The keys that refer to a column, the most particular last."""
        bare = re.sub(r"\s*(\[[^\[\]]*\]|\([^\W\d]*\)|/ \w+)$", "", title)
        names, path = {_squeezed(title), _squeezed(bare), str(number or title)}, titles.parse(title).path
        by_name = [key for key in self._roles if _squeezed(key) in names]
        by_path = [key for key in self._roles if path and _bare_path(key) == path[1:] and key not in by_name]
        return by_path + by_name

    def _title(self, title: str, keys: list[str], strict: bool) -> Title:
        meaning = titles.parse(title)
        for role in map(self._roles.__getitem__, keys):
            said = _PLAIN_ROLES.get(role.lower()) or _said(role)
            if said.kind == "coefficient" and not (said.unknown_words or said.derived):
                meaning = _amended(meaning if meaning.kind == "coefficient" else said, said, role.lower())
            elif said.kind == "frequency" and not said.unknown_words:
                meaning = said._replace(unit=said.unit or meaning.unit)
            elif role.lower() in _PLAIN_ROLES:
                meaning = said
            elif strict:
                roles = "a side, a part such as 'phase deg', 'frequency GHz', 'state', 'ignore' or a value"
                raise InvalidInputError("columns", f"{quoted(role)} is no role; give {roles}")
        return meaning


def _said(role: str) -> Title:
    """A role is read like a title, but only a role can say that a phase has the opposite sign."""
    plain, negative = re.subn(r"(?i)negative (?=phase)", "", role)
    return titles.parse(plain)._replace(sign="negative" * bool(negative))


def _amended(known: Title, said: Title, role: str) -> Title:
    """A title with what its role says in place of what it says itself."""
    if role in titles.UNITS and known.quantity:  # a unit alone is for the parts that can have it
        fits = known.quantity.replace("loss", "magnitude") == said.quantity
        return known._replace(unit=said.unit) if fits else known
    if not said.quantity:
        return known._replace(side=said.side or known.side)
    unit = said.unit or (known.unit if said.quantity == known.quantity and "lin" not in role else "")
    return said._replace(unit=unit, side=said.side or known.side, path=known.path, variables=known.variables)


def kept_rows(columns: list[Column], count: int) -> list[int]:
    """The rows that have the values asked for."""
    asked = [(column.cells, column.kept) for column in columns if column.kept is not None]
    return [row for row in range(count) if all(same(cells[row], kept) for cells, kept in asked)]


def _selects(role: str, cells: list[str]) -> bool:
    """Whether a role is rather the value of the rows to keep."""
    said = _said(role)
    is_measured = said.kind in ("coefficient", "frequency") and not said.unknown_words
    is_role = role.lower() in _PLAIN_ROLES or is_measured
    return not is_role or any(same(cell, role) for cell in set(cells))


def _squeezed(name: str) -> str:
    return "".join(name.lower().split())


def _bare_path(key: str) -> tuple[object, ...] | None:
    title = titles.parse(key)
    return title.path[1:] if title.path and not title.quantity else None
