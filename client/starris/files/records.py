"""Which named values make up a solution file, and the version that every file has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from starris.files.formats import read_values, write_values
from starris.files.storage import PathLike
from starris.model.errors import InvalidInputError
from starris.model.fields import PROBLEM_FIELDS
from starris.model.schema import Field, check_field, check_fields
from starris.model.shapes import fit_shapes
from starris.model.solution import (
    CONFIGURATION_FIELDS,
    STATE_INDEX,
    WIDEBAND_CONFIGURATION_FIELDS,
    Limit,
    Reason,
    Shortfall,
    Solution,
    Termination,
    find_shortfalls,
)

FORMAT_VERSION = 3
"""Version 2 adds the subcarrier axis, and 3 self-interference and distortion."""

_RESULT_FIELDS = {
    "dl_rate": Field(float, ("U",)),
    "ul_rate": Field(float, ("U",)),
    "weighted_sum_rate": Field(float),
    "solve_seconds": Field(float),
    "iterations": Field(int),
    "evaluations": Field(int),
    "trace": Field(float, ("iterations",)),
}
_SHORTFALLS = dict.fromkeys(("dl_shortfall", "ul_shortfall"), Field(float, ("U",)))
_OPTIONAL = STATE_INDEX | {"objective_value": Field(float)}


def load_solution(path: PathLike) -> Solution:
    """Reads a file written by `save_solution`."""
    values = read_values(path)
    check_version(values)
    fields, sizes = CONFIGURATION_FIELDS, {}
    if "subcarriers" in values:
        fields = WIDEBAND_CONFIGURATION_FIELDS
        sizes["F"] = check_field("subcarriers", PROBLEM_FIELDS["subcarriers"], values["subcarriers"], {})
    optional = {name: field for name, field in _OPTIONAL.items() if name in values}
    fields = fields | _RESULT_FIELDS | _SHORTFALLS | optional
    checked = check_fields(fields, fit_shapes(values, fields, sizes), sizes)
    shortfalls = find_shortfalls(checked.pop("dl_shortfall"), checked.pop("ul_shortfall"))
    return Solution(**checked, termination=_termination(values, shortfalls))


def save_solution(solution: Solution, path: PathLike) -> None:
    """Writes atomically, in the format that the suffix names."""
    termination = solution.termination
    values = {name: getattr(solution, name) for name in (*CONFIGURATION_FIELDS, *_RESULT_FIELDS)} | {
        "objective_value": solution.objective_value,
        "termination": termination.reason,
        "termination_limit": termination.limit or "none",
        "termination_detail": termination.detail,
        "format_version": FORMAT_VERSION,
    }
    if solution.ul_power_w.ndim == 3:
        values["subcarriers"] = solution.ul_power_w.shape[1]
    missing = np.zeros((2, len(solution.dl_rate)))
    for user, uplink, rate in termination.shortfalls:
        missing[int(uplink), user] = rate
    values |= dict(zip(_SHORTFALLS, missing, strict=True))
    if solution.state_index is not None:
        values["state_index"] = solution.state_index
    write_values(values, path)


def check_version(values: dict[str, Any], name: str = "format_version", newest: int = FORMAT_VERSION) -> int:
    """Takes the version out of a file's values. A file without one is of version 1."""
    if (version := int(check_field(name, Field(int, low=1), values.pop(name, 1), {}))) > newest:
        raise InvalidInputError(name, f"is {version}; upgrade starris to read this file")
    return version


def _termination(values: Mapping[str, Any], shortfalls: tuple[Shortfall, ...]) -> Termination:
    limit = str(values.get("termination_limit", "none"))
    return Termination(
        check_field("termination", Field(Reason), values.get("termination"), {}),
        None if limit == "none" else check_field("termination_limit", Field(Limit), limit, {}),
        str(values.get("termination_detail", "")),
        shortfalls,
    )
