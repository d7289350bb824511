"""The geometry, propagation and budgets that emulated channels are drawn from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from starris.emulator.multipath import tap_count
from starris.model import limits, surface
from starris.model.arrays import Array, Flags
from starris.model.errors import InvalidInputError
from starris.model.fields import PROBLEM_FIELDS, TABLE_COLUMNS, Protocol
from starris.model.schema import Field, as_numbers, check_field

_DECIBELS = Field(float, low=-300, high=300)
_AMOUNT = Field(float, low=0, high=1e6)
_EXPONENT = Field(float, low=0, high=10)

_BAND_FIELDS = {
    "bandwidth_hz": Field(float, low=1e3, high=1e12),  # less is a figure in MHz
    "delay_spread_s": Field(float, low=0, high=1),
    "guard_subcarriers": Field(int, low=0, high=limits.MAX_SUBCARRIERS),
    "null_dc": Field(bool),
    "flat_power": Field(bool),
}
_SURFACE_FIELDS = {
    **{name: PROBLEM_FIELDS[name] for name in ("protocol", "phase_bits", "coupled_phases", *TABLE_COLUMNS)},
    "reflection_share": Field(float, low=0, high=1),
    "group_size": Field(int, low=1, high=limits.MAX_ELEMENTS),
}
SCENARIO_FIELDS = {
    "user_centres_m": Field(float, ("U", "xy"), low=-1e6, high=1e6),
    "user_radius_m": _AMOUNT,
    "bs_position_m": Field(float, ("xy",), low=-1e6, high=1e6),
    "surface_position_m": Field(float, ("xy",), low=-1e6, high=1e6),
    "elements": Field(int, low=1, high=limits.MAX_ELEMENTS),
    "tx_antennas": Field(int, low=1, high=limits.MAX_ANTENNAS),
    "rx_antennas": Field(int, low=0, high=limits.MAX_ANTENNAS),
    "reference_loss_db": _DECIBELS,
    "bs_surface_exponent": _EXPONENT,
    "surface_user_exponent": _EXPONENT,
    "bs_user_exponent": _EXPONENT,
    "user_user_exponent": _EXPONENT,
    "rician_factor_db": _DECIBELS,
    "reciprocal": Field(bool),
    "bs_power_dbm": _DECIBELS,
    "ul_power_dbm": _DECIBELS,
    "dl_noise_dbm": _DECIBELS,
    "ul_noise_dbm": _DECIBELS,
    "rsi_gain_db": _DECIBELS,
    "dl_weight": _AMOUNT,
    "ul_weight": _AMOUNT,
    "subcarriers": Field(int, low=1, high=limits.MAX_SUBCARRIERS),
    **_BAND_FIELDS,
    **_SURFACE_FIELDS,
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A layout in the plane. The defaults are those of Kavianinia and Emadi (arXiv:2209.08591).

    The surface lies along the x axis through its position. Users at a greater y are in its
    reflection region, the others in its transmission region.

    A line of sight is a half-wavelength steering vector at a uniformly random angle. In a band, each direct
    path and hop has an exponential delay profile, five delay spreads long, with any line of sight in its
    first tap.
    """

    user_centres_m: tuple[tuple[float, float], ...] = ((120.0, 5.0), (120.0, -5.0))
    """Each user is drawn uniformly from the part of a disc that lies on its centre's side."""
    user_radius_m: float = 10.0
    bs_position_m: tuple[float, float] = (0.0, 0.0)
    surface_position_m: tuple[float, float] = (120.0, 0.0)
    elements: int = 40
    tx_antennas: int = 4
    rx_antennas: int = 4
    """0 makes the problems downlink only."""

    reference_loss_db: float = 35.6
    """Path loss at 1 m. Shorter distances count as 1 m."""
    bs_surface_exponent: float = 2.1
    surface_user_exponent: float = 2.2
    bs_user_exponent: float = 4.0
    user_user_exponent: float = 3.1
    rician_factor_db: float = 4.0
    """Of the hops to and from the surface. Direct paths are Rayleigh."""
    reciprocal: bool = True
    """Whether each path is the same both ways. With Nr ≠ Nt the BS's paths cannot be."""

    bs_power_dbm: float = 35.0
    ul_power_dbm: float = 11.0
    dl_noise_dbm: float = -100.0
    ul_noise_dbm: float = -110.0
    rsi_gain_db: float = -125.0
    dl_weight: float = 0.5
    ul_weight: float = 0.5

    subcarriers: int | None = None
    """Makes the problems wideband, with channels as taps. The fields below need it."""
    bandwidth_hz: float = 20e6
    """Of all subcarriers together, which is the sample rate. Powers and noises are totals over the band."""
    delay_spread_s: float = 50e-9
    """RMS, of the scattering on each direct path and each hop. A cascade is two hops in series."""
    guard_subcarriers: int = 0
    """Unused, at the two edges of the band together. The lower edge takes an odd one."""
    null_dc: bool = False
    """Whether subcarrier 0, at the carrier, is unused too."""
    flat_power: bool = False

    protocol: str = Protocol.ES
    """In a study it binds your own schemes. Each of the paper's schemes sets its own."""
    phase_bits: int = 0
    """0 leaves the phases continuous."""
    coupled_phases: bool = False
    reflection_share: float | None = None
    """The share of its energy that every element must reflect."""
    group_size: int = 1
    """So many neighbouring elements are wired together."""
    state_reflection: tuple[complex, ...] | None = None
    """A table of K states, as complex numbers or as pairs of real and imaginary parts."""
    state_transmission: tuple[complex, ...] | None = None

    def __post_init__(self) -> None:
        sizes = {"xy": 2}
        for name, field in SCENARIO_FIELDS.items():
            if (value := getattr(self, name)) is None and getattr(Scenario, name) is None:
                continue
            if field.value_type is complex:
                value = _from_pairs(as_numbers(name, value))
            value = check_field(name, field, value, sizes)
            object.__setattr__(self, name, as_tuples(value) if field.axes else value)
        if any(y == self.surface_position_m[1] for _, y in self.user_centres_m):
            raise InvalidInputError("user_centres_m", "a user in the plane of the surface is on neither side")
        self._check_band()
        antennas = self.tx_antennas, self.rx_antennas
        limits.check_coefficients("elements", sizes["U"], self.elements, *antennas, self.taps or 1)
        limits.check_band(sizes["U"], *antennas, self.subcarriers or 1, 1)
        surface.resolve(self.constraints, self.elements)

    def _check_band(self) -> None:
        if self.subcarriers is None:
            for name in _BAND_FIELDS:
                if getattr(self, name) != getattr(Scenario, name):
                    raise InvalidInputError(name, "needs subcarriers")
        elif (taps := self.taps or 1) > self.subcarriers:
            raise InvalidInputError(
                "delay_spread_s",
                f"at {self.bandwidth_hz / 1e6:g} MHz, {self.delay_spread_s * 1e9:g} ns gives cascades of "
                f"{taps:,} taps, more than the {self.subcarriers:,} subcarriers",
            )
        elif self.guard_subcarriers + self.null_dc >= self.subcarriers:
            name = "guard_subcarriers" if self.guard_subcarriers else "null_dc"
            raise InvalidInputError(name, f"leaves none of the {self.subcarriers:,} subcarriers active")

    @property
    def constraints(self) -> dict[str, Any]:
        """The fields of a problem that say what this surface can do. An ideal one under ES has none."""
        fields = {name: getattr(self, name) for name in _SURFACE_FIELDS}
        fields = {name: value for name, value in fields.items() if value != getattr(Scenario, name)}
        if size := fields.pop("group_size", None):
            fields["group"] = np.arange(self.elements) // size
        if self.reflection_share is not None:
            fields["reflection_share"] = np.full(self.elements, self.reflection_share)
        return fields | {name: np.array(fields[name]) for name in TABLE_COLUMNS if name in fields}

    @property
    def taps(self) -> int | None:
        """The length of a wideband problem's channels."""
        return self.subcarriers and 2 * tap_count(self.delay_spread_s * self.bandwidth_hz) - 1

    @property
    def active_subcarriers(self) -> Flags | None:
        """In the order of an FFT: the carrier first, and the edges of the band in the middle."""
        if self.subcarriers is None:
            return None
        active = np.ones(self.subcarriers, bool)
        first_guard = (self.subcarriers + 1) // 2 - self.guard_subcarriers // 2
        active[first_guard : first_guard + self.guard_subcarriers] = False
        active[0] = not self.null_dc
        return active

    @property
    def side(self) -> list[int]:
        """0 for each user in the reflection region, 1 in the transmission region."""
        return [int(y < self.surface_position_m[1]) for _, y in self.user_centres_m]


def _from_pairs(array: Array) -> Array:
    """TOML has no complex numbers, so a file gives each as its real and imaginary part."""
    is_pairs = array.shape[1:] == (2,) and array.dtype.kind != "c"
    return np.ascontiguousarray(array, float).view(complex)[:, 0] if is_pairs else array


def as_tuples(array: Array) -> tuple[Any, ...]:
    return tuple(array.tolist() if array.ndim == 1 else map(as_tuples, array))
