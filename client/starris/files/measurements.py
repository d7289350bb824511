"""Measurement files and their setup: which values are readings, and which pass through to the problem."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from starris.files import variables
from starris.files.naming import TRIAL, Names, Source, find_sources, unknown_variables
from starris.files.subcarriers import INDICES_NAME, grid_size, on_grid
from starris.model import band
from starris.model.arrays import Array
from starris.model.channel_kinds import KINDS, SELF_INTERFERENCE, ChannelKind
from starris.model.errors import InvalidInputError, unknown_name
from starris.model.fields import CSI_FIELDS, DECIBEL_NAMES, PROBLEM_FIELDS
from starris.model.schema import SEVERAL_ANTENNAS, Field, as_numbers
from starris.model.shapes import fit_shapes

PATTERN_FIELDS = {
    "pattern_states": Field(int, ("T", "M")),
    "pattern_reflection": Field(complex, ("T", "M")),
    "pattern_transmission": Field(complex, ("T", "M")),
}
NOISE_NAMES = {kind: f"{kind.name}_noise_variance" for kind in KINDS}
NOISE_FIELDS = {name: PROBLEM_FIELDS[kind.error_variances[0]] for kind, name in NOISE_NAMES.items()}
SOUNDING_NAMES = (*(kind.name for kind in KINDS), *NOISE_FIELDS)
RSSI_NAME, RSSI_FIELD = "dl_rssi_dbm", Field(float, ("T", "U"), low=-300, high=300)
PANEL_SIZES = ("panel_rows", "panel_columns")
PANEL_NAMES = (
    *PANEL_SIZES,
    "panel_pitch_m",
    "panel_row_pitch_m",
    "panel_tiles",
    "panel_gap_m",
    "panel_row_gap_m",
)

_KNOWN = {
    *PATTERN_FIELDS,
    *SOUNDING_NAMES,
    *PANEL_NAMES,
    "coherent",
    RSSI_NAME,
    INDICES_NAME,
    "dl_power_dbm",
    *PROBLEM_FIELDS,
    *DECIBEL_NAMES,
}
_POWER = Field(float, ("T", "U"))
_MOST_ANTENNAS = 8
"""More columns than this beside T are as likely to be subcarriers as antennas."""
_GRID_AXES = ("T", "row", "column")


def pick_fields(
    found: Mapping[str, Any], names: Names, ignore_unknown: bool, setup: Mapping[str, Any]
) -> dict[str, Any]:
    """The variables that are fields, or that `names` makes fields of."""
    held, sources, unknown = find_sources(found, names, {*_KNOWN, "pattern_ids"}, "measurements")
    if (unknown := variables.present(unknown)) and not ignore_unknown:
        raise unknown_variables(unknown, _KNOWN)
    given = variables.present({name: held[source.variable] for name, source in sources.items()})
    fields = _fields(
        any(name in given or setup.get(name) is not None for name in ("subcarriers", INDICES_NAME))
    )
    for name, source in sources.items():
        if source.has_trials:
            raise InvalidInputError(name, f"a measurement has no axis {TRIAL}; give an index in its place")
    return {
        name: _take(name, source, fields[name].axes if name in fields else (), held[source.variable])
        for name, source in sorted(sources.items())
        if name in given or name in names
    }


def gather(values: Mapping[str, Any], setup: Mapping[str, Any]) -> dict[str, Any]:
    """The values of both, under known names, and with the axes that MATLAB drops."""
    values, setup = variables.present(values), variables.present(setup)
    for name in sorted(values.keys() & setup.keys()):
        if not np.array_equal(np.squeeze(values[name]), np.squeeze(setup[name])):
            raise InvalidInputError(name, "differs between the measurement and the setup; keep one of them")
    given = setup | values
    for name in sorted(given.keys() & CSI_FIELDS):
        raise InvalidInputError(name, "is CSI, which estimation produces; a problem file is ready to solve")
    for name in sorted(given.keys() - _KNOWN):
        raise unknown_name(name, _KNOWN)
    _check_presence(given)
    if INDICES_NAME in given:
        given = on_grid(given)
    layout, sizes = band.layout(given)
    fields = {"side": layout["side"]} | _fields("F" in sizes) | dict(layout)
    fields |= {name: layout[linear] for name, linear in DECIBEL_NAMES.items()}
    arrays = {name: as_numbers(name, given[name]) for name in given.keys() & fields if fields[name].axes}
    _check_axes(arrays, "F" in sizes)
    return fit_shapes(given | arrays, fields, sizes)


def subcarriers_in(values: Mapping[str, Any]) -> int | None:
    if values.get(INDICES_NAME) is not None:
        return grid_size(values)
    return band.layout(variables.present({"subcarriers": values.get("subcarriers")}))[1].get("F")


@functools.cache
def readings_field(kind: ChannelKind, is_wideband: bool) -> Field:
    return Field(complex, ("T", *("F",) * is_wideband, *kind.axes))


def _take(name: str, source: Source, axes: tuple[str, ...], value: Any) -> Any:
    """A cell has T first. So have grids of patterns whose axes are known, which stay a `Cell`."""
    if is_cell := isinstance(value, variables.Cell):
        value = value.stacked
    is_named_grid = "row" in (source.axes or ()) or "column" in (source.axes or ())
    if name in PATTERN_FIELDS and (is_named_grid or (is_cell and source.axes is None)):
        return variables.Cell(source.take(name, _GRID_AXES, value))
    return source.take(name, axes, value)


def _fields(is_wideband: bool) -> dict[str, Field]:
    readings = {kind.name: readings_field(kind, is_wideband) for kind in KINDS}
    return {
        **PATTERN_FIELDS,
        "pattern_ids": Field(int, ("T",)),
        "dl_power_dbm": _POWER,
        RSSI_NAME: RSSI_FIELD,
        **readings,
        **NOISE_FIELDS,
        **PROBLEM_FIELDS,
    }


def _check_presence(given: Mapping[str, Any]) -> None:
    patterns = [name for name in PATTERN_FIELDS if name in given]
    if not patterns:
        raise InvalidInputError(
            "pattern_states", "is required, or pattern_reflection and pattern_transmission"
        )
    if patterns[0] == "pattern_states" and patterns[1:]:
        raise InvalidInputError(patterns[1], "pattern_states is given too; keep one of them")
    if "dl_power_dbm" in given:
        for name in given.keys() & {*SOUNDING_NAMES, RSSI_NAME, INDICES_NAME}:
            raise InvalidInputError(name, "cannot go with dl_power_dbm; give pilots or powers")
        return
    if "dl" not in given:
        raise InvalidInputError("dl", "is required, or dl_power_dbm if only power was measured")
    if "side" not in given:
        raise InvalidInputError("side", "is required: 0 for a user whom the surface reflects to, 1 behind it")
    for kind, noise in NOISE_NAMES.items():
        if kind.name not in given and noise in given:
            raise InvalidInputError(kind.name, f"is required, since {noise} is given")
    _check_self_interference(given)


def _check_self_interference(given: Mapping[str, Any]) -> None:
    """A problem would blame `si_direct`, which a measurement does not have."""
    kind = SELF_INTERFERENCE
    residuals = [name for name in given if DECIBEL_NAMES.get(name, name) in kind.residuals]
    residuals = [name for name in residuals if name in DECIBEL_NAMES or as_numbers(name, given[name]).any()]
    if kind.name not in given:
        for name in residuals:
            raise InvalidInputError(kind.name, f"is required, since {name} is given")
    elif "ul" not in given:
        raise InvalidInputError(kind.name, "needs ul, since self-interference harms only the uplink")
    elif not residuals:
        raise InvalidInputError(
            kind.name,
            f"needs {' or '.join(kind.residuals)} above 0, the share that digital cancellation leaves",
        )


def _check_axes(arrays: Mapping[str, Array], is_wideband: bool) -> None:
    """Mistakes that the fitting of shapes would pass, or blame on the wrong field."""
    readings = arrays.get("dl", arrays.get("dl_power_dbm", np.empty(0)))
    if readings.ndim == 4 and not is_wideband:
        raise InvalidInputError("subcarriers", f"is required, since dl has four axes{SEVERAL_ANTENNAS}")
    is_one_user = "dl" in arrays and arrays["side"].size == 1
    if is_one_user and not is_wideband and readings.ndim == 2 and min(readings.shape) > _MOST_ANTENNAS:
        raise InvalidInputError(
            "dl",
            f"its {readings.shape[1]:,} columns could be subcarriers or antennas; give subcarriers, "
            "or the shape T×1×Nt",
        )
    count = readings.size if np.squeeze(readings).ndim < 2 else len(readings)
    for name in arrays.keys() & PATTERN_FIELDS:
        shape = arrays[name].shape
        if shape[1:] == (count,) and shape[0] not in (1, count, *readings.shape):
            raise InvalidInputError(name, f"expected shape T×M with T = {count}; it looks transposed")
