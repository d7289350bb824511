"""Turns the layouts that labs save into the fields of a measurement. See docs/measurements.md."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.files import analyser, codebooks, json_lines, text, toml, touchstone, variables
from starris.files.codebooks import PatternList
from starris.files.formats import read_variables
from starris.files.measurements import PANEL_SIZES, PATTERN_FIELDS, pick_fields
from starris.files.naming import Names
from starris.files.power_log import (
    COLUMN_FIELDS,
    Codes,
    Measurement,
    load_power_log,
    missing_codes,
    read_power_log,
)
from starris.files.records import check_version
from starris.files.storage import PathLike, read_bytes
from starris.model.arrays import Array
from starris.model.channel_kinds import KINDS
from starris.model.errors import InvalidInputError
from starris.model.schema import as_numbers

_LOG_SUFFIXES = (".csv", ".tsv", ".log", *json_lines.SUFFIXES)
_READINGS = ("dl_power_dbm", *(kind.name for kind in KINDS))
_SINGLE_PRECISION = 1e-6
"""How far a code such as 9.91e37 may be from what a file holds."""


def load_measurement(
    source: PathLike | Mapping[str, Any],
    setup: Mapping[str, Any],
    names: Names | None = None,
    ignore_unknown: bool = False,
    codebook: PathLike | ArrayLike | PatternList | None = None,
    count_from: int | None = None,
    missing: Codes = (),
    patterns: PathLike | None = None,
) -> Measurement:
    """The fields in named values, a file of them, a power log, or a folder of sweeps."""
    names, book = dict(names or {}), None if codebook is None else codebooks.read_codebook(codebook)
    if count_from is not None and book is None:
        raise InvalidInputError("count_from", "needs a codebook to number")
    if isinstance(source, Mapping):
        found: Mapping[str, Any] | None = source
    elif Path(source).is_dir():
        found = None
    elif (found := _variables(Path(source))) is None:
        columns = {name: names.pop(name) for name in COLUMN_FIELDS if name in names}
        log = read_power_log(source, columns, book, count_from, missing, patterns)
        return log._replace(fields=pick_fields(log.fields, names, ignore_unknown, setup))
    if patterns is not None:
        raise InvalidInputError("patterns", "are joined only to a log of power, in CSV or JSON")
    if found is None:
        return Measurement(_from_sweeps(Path(str(source)), setup, names, book, count_from, missing))
    values = _without_codes(pick_fields(found, names, ignore_unknown, setup), missing)
    return Measurement(_with_patterns(values, setup, book, count_from))


def _with_patterns(
    values: dict[str, Any], setup: Mapping[str, Any], book: PatternList | None, count_from: int | None
) -> dict[str, Any]:
    """With a row for each pattern, in place of numbers or grids."""
    if "pattern_ids" in values:
        for name in values.keys() & PATTERN_FIELDS:
            raise InvalidInputError(name, "pattern_ids is given too; keep one of them")
        if book is None:
            raise InvalidInputError("pattern_ids", "are numbers in a codebook; give it with codebook=")
        ids = codebooks.labels_of(values.pop("pattern_ids"))
        return values | codebooks.look_up(book, ids, count_from)
    if book is not None:
        raise InvalidInputError("pattern_ids", "is required with a codebook: the number of each pattern")
    return values | {name: _as_rows(name, {**setup, **values}) for name in values.keys() & PATTERN_FIELDS}


def read_setup(path: PathLike) -> dict[str, Any]:
    """The fields that many measurements share, from TOML or any format of a problem."""
    if Path(path).suffix.lower() == ".toml":
        return toml.read(read_bytes(path))
    found = _variables(Path(path))
    check_version(values := dict(variables.unwrapped(load_power_log(path) if found is None else found)))
    return {name: variables.usable(name, value) for name, value in values.items()}


def _variables(path: Path) -> dict[str, Any] | None:
    """None for a power log."""
    suffix = path.suffix.lower()
    if touchstone.SUFFIX.fullmatch(suffix):
        raise InvalidInputError("file", "is the sweep of one pattern; give the folder that holds them all")
    try:
        return None if suffix in _LOG_SUFFIXES else read_variables(path, recording=True)
    except InvalidInputError as error:
        # Octave text and logs both go by .txt, and an object and a log by .json.
        is_log = suffix == ".txt" or (
            suffix == ".json" and json_lines.recognises(text.decode(read_bytes(path)))
        )
        if not is_log or error.field != "file":
            raise
    return None


def _from_sweeps(
    folder: Path,
    setup: Mapping[str, Any],
    names: dict[str, str | None],
    book: PatternList | None,
    count_from: int | None,
    missing: Codes,
) -> dict[str, Any]:
    if book is None:
        cause = "is a folder, whose sweeps are numbered as in a codebook; give it with codebook="
        raise InvalidInputError("file", cause)
    labels, parameters = analyser.read_sweeps(folder)
    if "dl" not in names and not {"S21"} <= parameters.keys() <= {"S11", "S12", "S21", "S22"}:
        choice = f"names={{'dl': '{next(iter(parameters))}'}}"
        raise InvalidInputError("dl", f"is S21 only with two ports; choose it, as with {choice}")
    points = next(iter(parameters.values())).shape[1]
    band = {"subcarriers": points} if points > 1 else {}
    values = pick_fields({**parameters, **band}, {"dl": "S21", **names}, True, setup)
    for name in values.keys() & _READINGS:
        if values[name].ndim == 2:  # one user and one antenna
            values[name] = values[name].reshape(len(labels), *band.values(), 1, 1)
    return _without_codes(values, missing) | codebooks.look_up(book, labels, count_from)


def _without_codes(values: dict[str, Any], missing: Codes) -> dict[str, Any]:
    """With NaN for each reading that is one of the instrument's codes."""
    codes = [code for code in missing_codes(missing) if isinstance(code, float)]
    for name in variables.present(values).keys() & _READINGS:
        for code in codes:
            readings = as_numbers(name, values[name])
            values[name] = np.where(np.isclose(readings, code, _SINGLE_PRECISION, 0), np.nan, readings)
    return values


def _as_rows(name: str, given: Mapping[str, Any]) -> Any:
    """The patterns of this field, with any grids read row by row."""
    if isinstance(patterns := given[name], variables.Cell):
        grids = patterns.stacked
    elif patterns is not None and np.squeeze(as_numbers(name, patterns)).ndim == 3:
        grids = _patterns_first(name, np.squeeze(patterns), given)
    else:
        return patterns
    for size, length in zip(PANEL_SIZES, grids.shape[1:], strict=False):
        if (
            grids.ndim == 3
            and 1 not in grids.shape
            and given.get(size) is not None
            and np.any(given[size] != length)
        ):
            raise InvalidInputError(size, f"is not that of the {grids.shape[1]}×{grids.shape[2]} grids")
    return grids.reshape(len(grids), -1)


def _patterns_first(name: str, grids: Array, given: Mapping[str, Any]) -> Array:
    """NumPy users stack grids on the first axis, and MATLAB users on the last. The readings show which."""
    readings = next((as_numbers(one, given[one]) for one in _READINGS if given.get(one) is not None), None)
    if readings is None:
        return grids  # their lack is named later
    count = len(np.atleast_1d(readings.squeeze()))
    if (grids.shape[0] == count) == (grids.shape[-1] == count):
        raise InvalidInputError(
            name,
            f"is {'×'.join(map(str, grids.shape))} for {count:,} readings; name its axes, as in "
            f"names={{'{name}': 'grids[row,column,T]'}}",
        )
    return grids if len(grids) == count else np.moveaxis(grids, -1, 0)
