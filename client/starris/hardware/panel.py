"""Where each element sits on a panel."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.files.storage import PathLike, replacing
from starris.model import limits
from starris.model.arrays import Integers, Reals
from starris.model.errors import InvalidInputError, quoted
from starris.model.schema import Field, as_numbers, check_field

_PITCH = Field(float, positive=True)
_GAP = Field(float, low=0)
_ALLOWED_GAPS = 16
"""Pitches that the gaps along a side may add up to, or more if it has more elements. The work of finding a
wave grows with the panel's outline, and a wider gap is most likely in the wrong unit."""
_FLIPS = {"none": (), "horizontal": (1,), "vertical": (0,), "both": (0, 1)}


@dataclass(frozen=True)
class Panel:
    """A flat panel of `rows` × `columns` elements, in which element m is in row `m // columns`.

    That picture is flipped ("horizontal" swaps left and right), and then turned clockwise, to give the
    device's grid. `pitch_m` is the distance between the centres of neighbouring elements.
    `row_pitch_m` is that from one row to the next, if it differs.

    A panel of several equal boards has `tiles`: how many there are down the picture, and how many across.
    `rows` and `columns` count the whole panel's. `gap_m` is added to the pitch from one tile to the next, so
    it is 0 if the grid runs on unbroken. `row_gap_m` is that from a tile to the one below, if it differs.
    """

    rows: int
    columns: int
    flip: str = "none"
    rotation_deg: int = 0
    pitch_m: float | None = None
    row_pitch_m: float | None = None
    tiles: tuple[int, int] = (1, 1)
    gap_m: float = 0.0
    row_gap_m: float | None = None

    def __post_init__(self) -> None:
        for name in ("rows", "columns"):
            size = check_field(name, Field(int, low=1, high=limits.MAX_ELEMENTS), getattr(self, name), {})
            object.__setattr__(self, name, size)
        if not isinstance(self.flip, str) or self.flip not in _FLIPS:
            raise InvalidInputError(
                "flip", f"unknown value {quoted(self.flip)}; choose from {', '.join(_FLIPS)}"
            )
        object.__setattr__(
            self, "rotation_deg", check_field("rotation_deg", Field(int), self.rotation_deg, {})
        )
        if self.rotation_deg % 90:
            raise InvalidInputError("rotation_deg", f"must be a multiple of 90, got {self.rotation_deg}")
        for name in ("pitch_m", "row_pitch_m"):
            if (pitch := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_field(name, _PITCH, pitch, {}))
        if self.row_pitch_m and not self.pitch_m:
            raise InvalidInputError("pitch_m", "is needed with row_pitch_m, for the distance between columns")
        self._check_tiles()
        self._check_gaps()

    def _check_tiles(self) -> None:
        field = Field(int, ("(down, across)",), low=1)
        down, across = check_field("tiles", field, self.tiles, {field.axes[0]: 2}).tolist()
        if self.rows % down or self.columns % across:
            cause = f"{down}×{across} equal tiles cannot make a panel of {self.rows}×{self.columns} elements"
            raise InvalidInputError("tiles", cause)
        object.__setattr__(self, "tiles", (down, across))

    def _check_gaps(self) -> None:
        object.__setattr__(self, "gap_m", check_field("gap_m", _GAP, self.gap_m, {}))
        if self.row_gap_m is not None:
            object.__setattr__(self, "row_gap_m", check_field("row_gap_m", _GAP, self.row_gap_m, {}))
        if not (self.gap_m or self.row_gap_m):
            return
        if self.tiles == (1, 1):
            raise InvalidInputError("tiles", "is needed with a gap, to say where the gaps are")
        if not self.pitch_m:
            raise InvalidInputError("pitch_m", "is needed with a gap, to say how many elements wide it is")
        names = "row_gap_m" if self.row_gap_m else "gap_m", "gap_m"
        for name, gap, count, tiles in zip(
            names, self.gaps, (self.rows, self.columns), self.tiles, strict=True
        ):
            if gap > (most := max(count, _ALLOWED_GAPS) / max(tiles - 1, 1)):
                cause = f"is {gap:.4g} pitches, and the most for this panel is {most:.4g}; check its unit"
                raise InvalidInputError(name, cause)

    @property
    def gaps(self) -> tuple[float, float]:
        """In pitches: what is added between rows of tiles, and between columns of tiles."""
        if not self.pitch_m:
            return 0.0, 0.0
        down_m = self.gap_m if self.row_gap_m is None else self.row_gap_m
        down, across = down_m / (self.row_pitch_m or self.pitch_m), self.gap_m / self.pitch_m
        return down if self.tiles[0] > 1 else 0.0, across if self.tiles[1] > 1 else 0.0

    @property
    def extent(self) -> tuple[float, float]:
        """The height and the width, gaps included, in pitches."""
        down, across = self.gaps
        return self.rows + down * (self.tiles[0] - 1), self.columns + across * (self.tiles[1] - 1)

    def places(self) -> tuple[Reals, Reals]:
        """How far each row is below the centre, and each column to the right of it, in pitches."""
        sides = zip((self.rows, self.columns), self.tiles, self.gaps, self.extent, strict=True)
        down, across = (
            np.arange(count) + gap * (np.arange(count) * tiles // count) - (length - 1) / 2
            for count, tiles, gap, length in sides
        )
        return down, across

    def grid(self, states: ArrayLike) -> Integers:
        """The device's grid for the M state indices of one slot, such as `solution.state_index[0]`."""
        if states is None:
            raise InvalidInputError("state_index", "is absent; solve with phase_bits or a state table")
        checked = check_field(
            "state_index", Field(int, ("M",), low=-1), states, {"M": self.rows * self.columns}
        )
        # -1 is an element that is stuck, and does not care what it is told.
        return self._arranged(np.maximum(checked, 0))

    def states(self, grid: ArrayLike) -> Integers:
        """The inverse of `grid`."""
        places = self._arranged(np.arange(self.rows * self.columns))
        sizes = {"rows": places.shape[0], "columns": places.shape[1]}
        states = np.empty(places.size, np.int64)
        states[places] = check_field("grid", Field(int, ("rows", "columns")), grid, sizes)
        return states

    def _arranged(self, values: Integers) -> Integers:
        picture = np.flip(values.reshape(self.rows, self.columns), _FLIPS[self.flip])
        return np.rot90(picture, -self.rotation_deg // 90).copy()


def check_panel(panel: object, elements: int | None = None) -> Panel:
    """`panel`, once it is known to be a layout, and of so many elements if they are given."""
    if not isinstance(panel, Panel):
        cause = f"must be a starris.hardware.Panel(rows, columns), got {type(panel).__name__}"
        raise InvalidInputError("panel", cause)
    if elements is not None and (size := panel.rows * panel.columns) != elements:
        cause = f"has {panel.rows}×{panel.columns} = {size:,} elements, but the surface has {elements:,}"
        raise InvalidInputError("panel", cause)
    return panel


def given_fields(panel: Panel) -> dict[str, Any]:
    """Those that are not at their defaults. Files and messages hold no others."""
    return {one.name: value for one in fields(panel) if (value := getattr(panel, one.name)) != one.default}


def named_panel(values: Mapping[str, Any]) -> Panel:
    """From a file's variables, each of which is a field with `panel_` before its name."""
    for name in sorted({"panel_rows", "panel_columns"} - values.keys()):
        raise InvalidInputError(name, f"is required, since {next(iter(values))} is given")
    given: dict[str, Any] = {
        name.removeprefix("panel_"): str(value) if name == "panel_flip" else as_numbers(name, value).squeeze()
        for name, value in values.items()
    }
    try:
        return Panel(**given)
    except InvalidInputError as error:
        raise InvalidInputError(f"panel_{error.field}", error.cause) from None


def save_grid(grid: ArrayLike, path: PathLike) -> None:
    """Writes a grid atomically as CSV without a header, as TMYTEK's surfaces take it."""
    with replacing(path) as stream:
        np.savetxt(stream, np.asarray(grid), fmt="%d", delimiter=",")
