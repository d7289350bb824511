"""The description of a room: its walls, its panel, and the radios in it."""

import math
from dataclasses import dataclass
from typing import Any

from starris.emulator.scenario import as_tuples
from starris.hardware.panel import Panel
from starris.model import limits
from starris.model.constants import LIGHT_M_S
from starris.model.errors import InvalidInputError
from starris.model.schema import DURATION, Field, check_field

_LENGTH = Field(float, positive=True, high=1e4)
_PLACE = Field(float, ("xyz",), low=-1e4, high=1e4)
_DECIBELS = Field(float, low=-200, high=200)
_LOSS = Field(float, low=0, high=300)
_SHARE = Field(float, low=0, high=1)
_MOST_BOUNCES = 6
"""That is 377 images of each radio."""
_MOST_COUPLED_ELEMENTS = 4096
"""Coupling is a dense M×M matrix, which is 270 MB at this size."""
_BS_ANGLE = math.radians(30)
"""From the panel's normal, for a BS that is placed by its distance. It leaves the front free for users."""
_BENCH = {
    "rx_antennas": 1,
    "power_dbm": 10.0,
    "user_loss_db": 25.0,
    "leakage_db": -60.0,
    "si_tx_residual_db": -30.0,
    "si_rx_residual_db": -40.0,
    "evm_db": -30.0,
}
"""A software radio: 10 mW, with errors 30 dB below its signal, a cleaner receiver, and 60 dB of isolation.
Attenuators bring its users down to an SNR of about 25 dB, as in other rooms."""
_ERROR_DB = Field(float, low=-200, high=-0.1, advice="; it is in dB below the signal, so it is negative")

ROOM_FIELDS = {
    "rows": Field(int, low=1, high=limits.MAX_ELEMENTS),
    "columns": Field(int, low=1, high=limits.MAX_ELEMENTS),
    "carrier_hz": Field(float, low=1e6, high=1e13),  # less is a figure in MHz or GHz
    "pitch_m": _LENGTH,
    "tiles": Field(int, ("(down, across)",), low=1),
    "gap_m": Field(float, low=0),
    "row_gap_m": Field(float, low=0),
    "mutual_coupling": _SHARE,
    "size_m": _LENGTH._replace(axes=("xyz",)),
    "wall_reflection": _SHARE,
    "bounces": Field(int, low=0, high=_MOST_BOUNCES),
    "direct_loss_db": _LOSS,
    "partition_loss_db": _LOSS,
    "user_loss_db": _LOSS,
    "side": Field(int, ("U",), low=0, high=1),
    "tx_antennas": Field(int, low=1, high=limits.MAX_ANTENNAS),
    "rx_antennas": Field(int, low=0, high=limits.MAX_ANTENNAS),
    "bs_position_m": _PLACE,
    "bs_distance_m": _LENGTH,
    "user_positions_m": _PLACE._replace(axes=("U", "xyz")),
    "headings_deg": Field(float, ("U",), low=-360, high=360, broadcasts=True),
    "speed_m_s": Field(float, low=0, high=1e5),
    "blockage_at_s": DURATION,
    "blockage_s": DURATION,
    "blockage_loss_db": _LOSS,
    "jump_at_s": DURATION,
    "snr_db": _DECIBELS,
    "power_dbm": _DECIBELS,
    "noise_dbm": _DECIBELS,
    "leakage_db": _ERROR_DB._replace(low=-300),
    "si_tx_residual_db": _ERROR_DB,
    "si_rx_residual_db": _ERROR_DB,
    "evm_db": _ERROR_DB,
    "subcarriers": Field(int, low=1, high=limits.MAX_SUBCARRIERS),
    "bandwidth_hz": Field(float, low=1e3, high=1e12),
}


@dataclass(frozen=True, kw_only=True)
class RoomScenario:
    """A panel in the middle of a wall, with a room in front of it and a like one behind.

    Positions are from the panel's centre: x along its rows, y out into the front room, and z up.
    """

    rows: int = 16
    columns: int = 16
    carrier_hz: float = 5.3e9
    pitch_m: float | None = None
    """From one element to the next. None is half a wavelength."""
    tiles: tuple[int, int] = (1, 1)
    """The equal boards that make up the panel: how many there are down it, and how many across."""
    gap_m: float = 0.0
    """Added to the pitch from one tile to the next."""
    row_gap_m: float | None = None
    """The same from a tile to the one below, if that differs."""
    mutual_coupling: float = 0.0
    """From 0 for independent elements, to 1 for bare dipoles with nothing to isolate them."""

    size_m: tuple[float, float, float] = (7.0, 6.0, 3.0)
    """Each room's width, depth and height."""
    wall_reflection: float = 0.4
    """The amplitude left by a bounce: 0 in free space, about 0.25 for plaster, 0.4 concrete and 0.9 metal."""
    bounces: int = 2
    """The most that one path makes."""
    direct_loss_db: float | None = None
    """Of every path that avoids the panel. None leaves them 10 dB weaker than the focused panel."""
    partition_loss_db: float = 6.0
    """The further loss of such a path from one room to the other."""
    user_loss_db: float = 0.0
    """An attenuator at each user's antenna, with which a lab imitates distance."""

    side: tuple[int, ...] = (0,)
    """For each user, 0 in front of the panel, as the BS is, or 1 behind it."""
    tx_antennas: int = 1
    rx_antennas: int = 0
    """0 makes the problems downlink only. The BS receives on the same antennas as it sends on."""
    bs_position_m: tuple[float, float, float] | None = None
    """The seed draws the positions and headings that are None."""
    bs_distance_m: float | None = None
    """In place of a position: this far from the panel's centre, level with it and 30° off its normal."""
    user_positions_m: tuple[tuple[float, float, float], ...] | None = None
    """At time 0."""
    headings_deg: tuple[float, ...] | float | None = None
    """From the x axis towards y. A user walks straight, and turns back before a wall."""
    speed_m_s: float = 1.4

    blockage_at_s: float | None = None
    """When something steps into the first user's lines of sight. Reflections still arrive."""
    blockage_s: float | None = None
    """How long it stays. None is for good."""
    blockage_loss_db: float = 20.0
    jump_at_s: float | None = None
    """When the first user is suddenly somewhere else."""

    snr_db: float = 25.0
    """Sets every radio's power: the SNR of one antenna through the focused panel, at time 0."""
    power_dbm: float | None = None
    """Every radio's power, in place of `snr_db`."""
    noise_dbm: float = -90.0
    """Of every receiver. Without a residual, the self-interference at full power is as strong."""
    si_tx_residual_db: float | None = None
    """As in a problem. With either residual, the BS hears itself through the panel."""
    si_rx_residual_db: float | None = None
    leakage_db: float | None = None
    """The gain from each of the BS's transmitters straight to each of its receivers. None is no such path."""
    evm_db: float | None = None
    subcarriers: int | None = None
    bandwidth_hz: float = 20e6

    def __post_init__(self) -> None:
        sizes = {"xyz": 3, "(down, across)": 2}
        for name, field in ROOM_FIELDS.items():
            if getattr(self, name) is not None or getattr(RoomScenario, name) is not None:
                value = check_field(name, field, getattr(self, name), sizes)
                object.__setattr__(self, name, as_tuples(value) if field.axes else value)
        for name, needed in (
            ("bandwidth_hz", "subcarriers"),
            ("blockage_s", "blockage_at_s"),
            ("blockage_loss_db", "blockage_at_s"),
        ):
            if getattr(self, needed) is None and getattr(self, name) != getattr(RoomScenario, name):
                raise InvalidInputError(name, f"needs {needed}")
        for name, other in (("bs_distance_m", "bs_position_m"), ("power_dbm", "snr_db")):
            if getattr(self, name) is not None and getattr(self, other) != getattr(RoomScenario, other):
                raise InvalidInputError(other, f"{name} is set too; keep one of them")
        self._check_self_interference()
        self._check_sizes()
        self._check_places()

    @classmethod
    def bench(cls, distance_m: float = 2.0, **changes: Any) -> "RoomScenario":
        """A full-duplex BS this far from the panel, which hears itself directly and through it."""
        return cls(**{**_BENCH, "bs_distance_m": distance_m, **changes})

    @property
    def residuals_db(self) -> dict[str, float]:
        """Those that are given, by their names in a problem."""
        names = ("si_tx_residual_db", "si_rx_residual_db")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @property
    def bs_place_m(self) -> tuple[float, float, float] | None:
        """The BS's position, whether it was given so or by its distance."""
        if self.bs_distance_m is None:
            return self.bs_position_m
        return -self.bs_distance_m * math.sin(_BS_ANGLE), self.bs_distance_m * math.cos(_BS_ANGLE), 0.0

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_S / self.carrier_hz

    @property
    def spacing_m(self) -> float:
        """The pitch, whether it was given or not."""
        return self.pitch_m or self.wavelength_m / 2

    @property
    def panel(self) -> Panel:
        tiling: dict[str, Any] = {"tiles": self.tiles, "gap_m": self.gap_m, "row_gap_m": self.row_gap_m}
        return Panel(self.rows, self.columns, pitch_m=self.spacing_m, **tiling)

    def _check_self_interference(self) -> None:
        if self.leakage_db is not None and not self.residuals_db:
            raise InvalidInputError("leakage_db", "needs si_tx_residual_db or si_rx_residual_db")
        if self.residuals_db and not self.rx_antennas:
            raise InvalidInputError(next(iter(self.residuals_db)), "needs rx_antennas of 1 or more")

    def _check_sizes(self) -> None:
        elements, antennas = self.rows * self.columns, (self.tx_antennas, self.rx_antennas)
        most = _MOST_COUPLED_ELEMENTS if self.mutual_coupling else limits.MAX_ELEMENTS
        if elements > most:
            name = "mutual_coupling" if self.mutual_coupling else "rows"
            raise InvalidInputError(name, f"the panel has {elements:,} elements; the limit is {most:,}")
        layers, has_si = self.subcarriers or 1, bool(self.residuals_db)
        limits.check_coefficients("rows", len(self.side), elements, *antennas, layers, has_si)
        limits.check_band(len(self.side), *antennas, layers, 1, has_si)
        if self.subcarriers and self.bandwidth_hz >= self.carrier_hz:
            raise InvalidInputError("bandwidth_hz", "must be less than carrier_hz")
        height, width = (self.spacing_m * length for length in self.panel.extent)
        if width > self.size_m[0] or height > self.size_m[2]:
            raise InvalidInputError(
                "size_m", f"the wall is too small for a panel of {width:.3g} × {height:.3g} m"
            )

    def _check_places(self) -> None:
        width, depth, height = self.size_m
        placed_by = "bs_position_m" if self.bs_distance_m is None else "bs_distance_m"
        radios = [(placed_by, self.bs_place_m, 0)] if self.bs_place_m else []
        radios += [("user_positions_m", *user) for user in zip(self.user_positions_m or (), self.side)]  # noqa: B905
        for name, (x, y, z), side in radios:
            near, far = (-depth, 0) if side else (0, depth)
            if not (abs(x) < width / 2 and near < y < far and abs(z) < height / 2):
                raise InvalidInputError(
                    name,
                    f"({x:g}, {y:g}, {z:g}) is outside the room on side {side}, where x is within "
                    f"±{width / 2:g}, y from {near:g} to {far:g}, and z within ±{height / 2:g}",
                )
