"""The panel's frame: seen from the front, x is to the right, y is up, and z points at the viewer."""

import numpy as np
from numpy.typing import ArrayLike

from starris.hardware.panel import Panel
from starris.model import limits
from starris.model.arrays import Reals
from starris.model.errors import InvalidInputError
from starris.model.schema import Field, as_numbers, check_field

_FURTHEST_M = 1e8
"""Past any satellite. Further away, a double would lose the phase across the panel."""
DISTANCE = Field(float, high=_FURTHEST_M, positive=True)


def position(*, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0, distance_m: ArrayLike) -> Reals:
    """x, y and z in metres from the panel's centre, on a last axis. The arguments broadcast.

    Azimuth turns from straight ahead towards +x, so that 180° is straight behind. Elevation rises towards +y.
    """
    azimuth = np.radians(check_reals("azimuth_deg", Field(float, low=-360, high=360), azimuth_deg))
    elevation = np.radians(check_reals("elevation_deg", Field(float, low=-90, high=90), elevation_deg))
    distance = check_reals("distance_m", DISTANCE, distance_m)
    try:
        azimuth, elevation, distance = np.broadcast_arrays(azimuth, elevation, distance)
    except ValueError:
        shapes = f"{azimuth.shape}, {elevation.shape} and {distance.shape}"
        raise InvalidInputError("azimuth_deg", f"the angles and distances have shapes {shapes}") from None
    level = distance * np.cos(elevation)
    return np.stack([level * np.sin(azimuth), distance * np.sin(elevation), level * np.cos(azimuth)], -1)


def bearing(point: Reals) -> tuple[float, float, float]:
    """The azimuth, elevation and distance of one `position`."""
    x, y, z = point
    azimuth, elevation = np.degrees([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))])
    return float(azimuth), float(elevation), float(np.linalg.norm(point))


def linear_array(centre: ArrayLike, antennas: int, spacing_m: float) -> Reals:
    """N×3 positions in a level row that faces the panel's centre."""
    if len(centres := check_points("centre", centre, limits.MAX_ANTENNAS)) > 1:
        raise InvalidInputError("centre", f"must be one position, got {len(centres)}")
    count = check_field("antennas", Field(int, low=1, high=limits.MAX_ANTENNAS), antennas, {})
    offsets = _centred(count) * check_field("spacing_m", DISTANCE, spacing_m, {})
    azimuth = np.radians(bearing(centres[0])[0])
    return centres + np.outer(offsets, [np.cos(azimuth), 0, -np.sin(azimuth)])


def element_axes(panel: Panel) -> tuple[Reals, Reals]:
    """The x of each column and the y of each row. Element 0 is at the top left."""
    across, down = pitches(panel)
    rows, columns = panel.places()
    return across * columns, -down * rows


def pitches(panel: Panel) -> tuple[float, float]:
    """From one column to the next, and from one row to the next."""
    if panel.pitch_m is None:
        raise InvalidInputError("panel", "has no pitch_m, the distance from one element to the next")
    return panel.pitch_m, panel.row_pitch_m or panel.pitch_m


def size_m(panel: Panel) -> tuple[float, float]:
    """The width and the height, gaps included."""
    (across, down), (high, wide) = pitches(panel), panel.extent
    return across * wide, down * high


def check_points(name: str, value: ArrayLike, most: int) -> Reals:
    """N×3, from one position or several."""
    points = np.atleast_2d(check_reals(name, Field(float, low=-_FURTHEST_M, high=_FURTHEST_M), value))
    if points.shape[1:] != (3,):
        cause = f"must be x, y and z in metres, or a row of them for each, got shape {np.shape(value)}"
        raise InvalidInputError(name, cause)
    if len(points) > most:
        raise InvalidInputError(name, f"has {len(points):,} positions; the most is {most}")
    return points


def check_reals(name: str, field: Field, value: ArrayLike) -> Reals:
    """An array of any shape but an empty one, whose entries each suit `field`."""
    array = as_numbers(name, value)
    if not array.size:
        raise InvalidInputError(name, "is empty")
    checked = check_field(name, field._replace(axes=("entries",)), array.ravel(), {"entries": array.size})
    return np.reshape(checked, array.shape)


def _centred(count: int) -> Reals:
    return np.arange(count, dtype=float) - (count - 1) / 2
