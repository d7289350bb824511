"""A panel and the BS that lights it, in free space."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.hardware.panel import Panel, check_panel
from starris.model import limits
from starris.model.arrays import Complexes, Integers, Reals
from starris.model.constants import LIGHT_M_S
from starris.model.errors import InvalidInputError
from starris.model.schema import Field, check_field
from starris.steering.geometry import DISTANCE, check_points, element_axes, pitches, position, size_m

ANTENNA_GAIN = Field(float, low=-60, high=60)
"""In dBi."""
_LOWEST_CARRIER_HZ = 1e8
"""No panel works below this, and any carrier that is given in GHz or MHz falls below it."""
_PITCH_WAVELENGTHS = (0.02, 5)
"""Panels have a tenth of a wavelength to one. A mistake in units is off by a hundred times or more."""
_MOST_WAVES = 2**14
"""Paths from an element to a point that are held at a time, so few that they stay in the cache."""
_GRAZING = float(np.cos(np.radians(89)))
"""The least cos θ. Real elements send a little along the panel, so a beam at ±90° has a best pattern."""
_FLOOR = 1e-30
"""The gain of a perfect null, which keeps decibels finite."""


@dataclass(frozen=True, eq=False)
class Site:
    """A panel with its pitch, the carrier, and the position of the BS's antenna, or a row for each.

    An element is an aperture of its own area A, whose power pattern is cos θ. A hop of length r between
    it and an antenna of gain G is `√(j G A cos θ / 4π) exp(−2πj r / λ) / r`. The j makes a large panel of
    equal coefficients a mirror with that coefficient. Antennas are aimed at the panel's centre. Above 3 dBi,
    their power falls as cosⁿ of the angle from there, with G = 2 (n + 1).

    In the far field, M ideal elements give a path gain of `G₁ G₂ (M A)² cos θ₁ cos θ₂ / (4π r₁ r₂)²`, and
    one-bit elements about 3.9 dB less. Past 89°, cos θ falls no further. The BS must be at least a
    wavelength, and a pitch, from the panel's plane. A user must be as far from the panel, at any z but 0.
    """

    panel: Panel
    carrier_hz: float
    bs: Any
    """Held as N×3."""
    _: KW_ONLY
    bs_gain_dbi: float = 0.0
    """Of each antenna."""

    def __post_init__(self) -> None:
        check_panel(self.panel)
        carrier = check_field("carrier_hz", Field(float, positive=True), self.carrier_hz, {})
        if carrier < _LOWEST_CARRIER_HZ:
            raise InvalidInputError("carrier_hz", f"is only {carrier:g} Hz; 5.8 GHz is written 5.8e9")
        gain = check_field("bs_gain_dbi", ANTENNA_GAIN, self.bs_gain_dbi, {})
        vars(self).update(carrier_hz=carrier, bs_gain_dbi=gain)
        for pitch in pitches(self.panel):
            if not _PITCH_WAVELENGTHS[0] <= (size := pitch / self.wavelength_m) <= _PITCH_WAVELENGTHS[1]:
                cause = f"a pitch of {pitch:g} m is {size:.3g} wavelengths at {carrier / 1e9:g} GHz"
                raise InvalidInputError("panel", f"{cause}; check the units of both")
        vars(self).update(bs=check_points("bs", self.bs, limits.MAX_ANTENNAS))
        check_clear(self, "bs", self.bs)
        if sides(self, self.bs).any():
            raise InvalidInputError("bs", "has antennas on both sides of the panel")

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_S / self.carrier_hz

    def gain_dbi(
        self,
        coefficients: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0,
        distance_m: float | None = None,
        *,
        beamformers: ArrayLike | None = None,
    ) -> Reals:
        """The beams of T×2×M patterns: the gain of the BS and the panel, as one antenna at its centre.

        The angles broadcast, and the result has T before their axes. No distance means the far field.
        The BS sends a stream on each of U×Nt `beamformers`, or else one that it aims at the panel's centre.
        """
        sizes = {"planes": 2, "M": self.panel.rows * self.panel.columns}
        patterns = check_field("coefficients", Field(complex, ("T", "planes", "M")), coefficients, sizes)
        directions = position(azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, distance_m=1)
        flat, distance = directions.reshape(-1, 3), check_distance(self, distance_m)
        incident, amplitudes = illumination(self, beamformers), np.empty((len(flat), len(patterns)))
        chunk = max(1, _MOST_WAVES // sizes["M"])
        for plane in (0, 1):
            chosen = np.flatnonzero(sides(self, flat) == plane)
            sent = incident[:, :, None] * patterns[:, plane].T
            for part in np.split(chosen, range(chunk, len(chosen), chunk)):
                amplitudes[part] = np.linalg.norm(radiation(self, flat[part], distance) @ sent, axis=0)
        return decibels(amplitudes.T).reshape(len(patterns), *directions.shape[:-1])


def hops(site: Site, points: Reals, gain_dbi: float | Reals, wavelength_m: float | Reals) -> Complexes:
    """N×M between antennas at N×3 points and the elements. F×1×1 wavelengths give F×N×M."""
    across, up = element_axes(site.panel)
    x, y, z = points.T[:, :, None]
    squares = ((y - up) ** 2 + z**2)[:, :, None] + ((x - across) ** 2)[:, None]
    squares = squares.reshape(len(points), site.panel.rows * site.panel.columns)
    length, peak = np.sqrt(squares), 10 ** (np.reshape(gain_dbi, (-1, 1)) / 10)
    power = peak * _area(site) / (4 * np.pi) * np.maximum(np.abs(z) / length, _GRAZING) / squares
    # A power pattern of cosⁿ ψ, with nothing behind, has the gain 2 (n + 1). Weaker antennas have none.
    if (exponent := np.maximum(peak / 2 - 1, 0)).any():
        centre, radii = x**2 + y**2 + z**2, np.add.outer(up**2, across**2).ravel()
        cosine = (squares + centre - radii) / (2 * length * np.sqrt(centre))
        power *= np.clip(cosine, 0, 1) ** exponent
    cycles = length / wavelength_m - 1 / 8  # the eighth is √j
    return np.sqrt(power) * np.exp(-2j * np.pi * (cycles - np.rint(cycles)))


def illumination(site: Site, beamformers: ArrayLike | None = None) -> Complexes:
    """U×M: what reaches each element of each stream, when the BS sends a watt in all."""
    if beamformers is None:
        beamformers = np.exp(2j * np.pi / site.wavelength_m * np.linalg.norm(site.bs, axis=1))[None]
    weights = check_field("beamformers", Field(complex, ("U", "Nt")), beamformers, {"Nt": len(site.bs)})
    if not (size := np.linalg.norm(weights)):
        raise InvalidInputError("beamformers", "are all zero, so nothing lights the panel")
    return weights / size @ hops(site, site.bs, site.bs_gain_dbi, site.wavelength_m)


def radiation(site: Site, directions: Reals, distance_m: float | None) -> Complexes:
    """D×M hops from the elements towards D×3 unit vectors, over what free space gives from the centre."""
    wavelength = site.wavelength_m
    if distance_m is not None:
        return hops(site, distance_m * directions, 0, wavelength) * (4 * np.pi * distance_m / wavelength)
    across, up = (
        np.exp(2j * np.pi / wavelength * np.outer(cosines, axis))
        for cosines, axis in zip(directions.T[:2], element_axes(site.panel), strict=True)
    )
    up *= np.sqrt(4j * np.pi * _area(site) * np.maximum(np.abs(directions[:, 2:]), _GRAZING)) / wavelength
    return (up[:, :, None] * across[:, None]).reshape(-1, site.panel.rows * site.panel.columns)


def sides(site: Site, points: Reals) -> Integers:
    """0 for each of N×3 points on the BS's side of the panel, and 1 for each on the other."""
    return (points[:, 2] * site.bs[0, 2] < 0).astype(np.int64)


def check_clear(site: Site, name: str, points: Reals, may_graze: bool = False) -> None:
    """Refuses points whose side is in doubt, or so near that an element is no longer a point to them.

    Those that `may_graze` the panel's plane need only be clear of the panel itself.
    """
    beside = may_graze * np.maximum(np.abs(points[:, :2]) - np.divide(size_m(site.panel), 2), 0)
    distances = np.linalg.norm(np.column_stack((beside, points[:, 2])), axis=1)
    if (near := (distances < _clearance(site)) | (points[:, 2] == 0)).any():
        where = ", ".join(f"{round(value, 4) + 0:g}" for value in points[near.argmax()])
        cause = f"({where}) m is in the panel's plane, or within {_clearance(site):.2g} m of it"
        raise InvalidInputError(name, f"{cause}; z is the distance in front of the panel")


def check_distance(site: Site, distance_m: float | None) -> float | None:
    """The distance at which a beam is focused or seen, if that is not the far field."""
    if distance_m is None:
        return None
    return float(check_field("distance_m", DISTANCE._replace(low=_clearance(site)), distance_m, {}))


def decibels(amplitudes: Complexes | Reals) -> Reals:
    return 10 * np.log10(np.maximum(np.abs(amplitudes) ** 2, _FLOOR))


def require_site(site: object) -> Site:
    if not isinstance(site, Site):
        raise InvalidInputError("site", f"must be a starris.steering.Site, got {type(site).__name__}")
    return site


def _area(site: Site) -> float:
    across, down = pitches(site.panel)
    return across * down


def _clearance(site: Site) -> float:
    return max(site.wavelength_m, *pitches(site.panel))
