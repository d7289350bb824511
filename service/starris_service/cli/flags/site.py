"""The flags that describe a panel, and the BS that lights it."""

import argparse
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from starris.hardware import Panel
from starris.model.arrays import Integers, Reals
from starris.model.errors import InvalidInputError
from starris.steering import Site, linear_array, position
from starris_service.cli.flags.state_table import as_hertz
from starris_service.cli.flags.values import add_with_default, as_block, as_count

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_FLAGS = {
    "carrier_hz": "--carrier",
    "panel": "--pitch",
    "pitch_m": "--pitch",
    "tiles": "--tiles",
    "gap_m": "--gap",
    "row_gap_m": "--gap",
    "bs": "--bs",
    "bs_gain_dbi": "--bs-gain-dbi",
    "antennas": "--antennas",
    "distance_m": "--distance",
}


def add_panel(parser: "argparse._ActionsContainer") -> None:
    add_with_default(parser, "--rows", as_count, 16, "N", "the panel's rows")
    add_with_default(parser, "--columns", as_count, 16, "N", "the panel's columns")
    parser.add_argument(
        "--flip",
        choices=("none", "horizontal", "vertical", "both"),
        default="none",
        help="mirror the grid to match your panel's wiring",
    )
    parser.add_argument(
        "--rotate",
        type=int,
        choices=(0, 90, 180, 270),
        default=0,
        help="then turn the grid clockwise by this angle",
    )


def add_block(parser: "argparse._ActionsContainer") -> None:
    text = "give each block of elements one state, as in 2x2, or 16x1 for whole columns"
    parser.add_argument("--block", type=as_block, metavar="ROWSxCOLUMNS", help=text)


def block_groups(shape: tuple[int, int], block: tuple[int, int]) -> Integers:
    """The `group` of each element, on a panel of this shape."""
    row, column = np.indices(shape).reshape(2, -1)
    return row // block[0] * shape[1] + column // block[1]


def add_spacing(group: "argparse._ActionsContainer", needs_pitch: bool = False) -> None:
    lengths = "LENGTH[,LENGTH]"
    text = "the distance between elements, as in 20mm; give two for across and down"
    group.add_argument("--pitch", type=_as_pitches, required=needs_pitch, metavar=lengths, help=text)
    add_tiles(group)
    text = "what is added to the pitch between tiles, as in 40mm; give two for across and down"
    group.add_argument("--gap", type=partial(_as_pitches, read=_as_gap), metavar=lengths, help=text)


def add_tiles(group: "argparse._ActionsContainer") -> None:
    text = "the equal boards that make up the panel, as in 2x2, or 1x3 for three side by side"
    group.add_argument("--tiles", type=as_block, metavar="DOWNxACROSS", help=text)


def spacing(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of a `Panel` that the flags of `add_spacing` give."""
    fields = {"tiles": arguments.tiles} if arguments.tiles else {}
    for name, lengths in (("pitch_m", arguments.pitch), ("gap_m", arguments.gap)):
        if lengths:
            fields |= {name: lengths[0], f"row_{name}": lengths[1] if len(lengths) > 1 else None}
    return fields


def add_site(parser: argparse.ArgumentParser, title: str, required: bool) -> None:
    group = parser.add_argument_group(
        title,
        "A PLACE is x=-1,y=0,z=2 or azimuth=-30,elevation=0,distance=2, in metres and degrees from the "
        "panel's centre. As you face the panel, x and azimuth grow to your right, y and elevation "
        "upwards, and z towards you. y and elevation may be left out.",
    )
    add_spacing(group, required)
    group.add_argument(
        "--carrier", type=as_hertz, required=required, metavar="HZ", help="the frequency, as in 5.8GHz"
    )
    group.add_argument(
        "--bs", type=as_place, required=required, metavar="PLACE", help="where the base station (BS) stands"
    )
    text = "the BS's antennas, in a level row half a wavelength apart (default: 1)"
    group.add_argument("--antennas", type=as_count, default=1, metavar="N", help=text)
    text = "the gain of each BS antenna, aimed at the panel (default: 0)"
    group.add_argument("--bs-gain-dbi", type=float, default=0.0, metavar="DBI", help=text)
    text = "how far away the beams are focused, as in 3m (default: the far field)"
    group.add_argument("--distance", type=_as_length, metavar="LENGTH", help=text)


def read_panel(arguments: argparse.Namespace) -> Panel:
    with named_as_flags():
        return Panel(
            arguments.rows, arguments.columns, arguments.flip, arguments.rotate, **spacing(arguments)
        )


def read_site(arguments: argparse.Namespace) -> Site:
    panel = read_panel(arguments)
    with named_as_flags():
        site = Site(panel, arguments.carrier, arguments.bs, bs_gain_dbi=arguments.bs_gain_dbi)
        return replace(site, bs=linear_array(arguments.bs, arguments.antennas, site.wavelength_m / 2))


@contextmanager
def named_as_flags(others: Mapping[str, str] | None = None) -> Iterator[None]:
    """Blames a flag in place of the library's argument."""
    try:
        yield
    except InvalidInputError as error:
        raise InvalidInputError(
            {**_FLAGS, **(others or {})}.get(error.field, error.field), error.cause
        ) from None


def as_place(text: str) -> Reals:
    """An argument type for a position. Its parts are named, as three bare numbers could be either kind."""
    pairs = [part.partition("=")[::2] for part in text.lower().replace(" ", "").split(",")]
    given = dict(pairs)
    try:
        if len(given) == len(pairs) and given.keys() - {"y"} == {"x", "z"}:
            return np.array([_metres(given.get(axis, "0")) for axis in "xyz"])
        if len(given) == len(pairs) and given.keys() - {"elevation"} == {"azimuth", "distance"}:
            azimuth, elevation = float(given["azimuth"]), float(given.get("elevation", 0))
            return position(
                azimuth_deg=azimuth, elevation_deg=elevation, distance_m=_metres(given["distance"])
            )
    except InvalidInputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be like x=-1,y=0,z=2 or azimuth=-30,distance=2, got {text!r}")


def _as_length(text: str) -> float:
    with suppress(ValueError):
        if (value := _metres(text)) > 0:
            return value
    raise argparse.ArgumentTypeError(f"must be a length such as 20mm or 1.5m, got {text!r}")


def _as_gap(text: str) -> float:
    with suppress(ValueError):
        if _metres(text) == 0:
            return 0.0
    return _as_length(text)


def _as_pitches(text: str, read: Callable[[str], float] = _as_length) -> list[float]:
    parts = text.split(",", 1)
    if len(parts) > 1 and not parts[0].strip().endswith("m"):  # 12,5mm may have a decimal comma
        raise argparse.ArgumentTypeError(f"must be like 12.5mm, or 20mm,13mm with both units, got {text!r}")
    return [read(part) for part in parts]


def _metres(text: str) -> float:
    number, unit = re.split(r"\s*([cm]?m)$|$", text.strip(), maxsplit=1)[:2]
    if not math.isfinite(value := float(number) * _METRES[unit or "m"]):
        raise ValueError(text)
    return value
