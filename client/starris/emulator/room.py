"""Channels in a room, as a function of time: spherical waves, walls, and users who walk."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from starris.emulator.coupling import dipole_scattering
from starris.emulator.images import Images, box_images, distances, phasors
from starris.emulator.room_scenario import ROOM_FIELDS, RoomScenario
from starris.emulator.walk import Walks
from starris.hardware import Panel
from starris.model.arrays import Complexes, Reals
from starris.model.constants import LIGHT_M_S
from starris.model.errors import unknown_name
from starris.model.problem import Problem

_DIRECT_SHARE = 0.1
"""Of the focused panel's power. Labs block the direct path until the panel matters, and some still leaks."""


class Room:
    """`room(time_s)` is the problem of that moment. `changes` are fields of `RoomScenario`.

    Antennas are isotropic, and the BS's are half a wavelength apart along x. An element gathers what falls
    on its own area, so a hop of length d at θ from the normal has the amplitude pitch · √(cos θ / 4π) / d.
    Every path is the same both ways. In a band each path has one delay, that of its centre.
    The BS's leakage has no delay, and a random phase for each pair of antennas.
    Walls reflect alike at every angle.

    With `mutual_coupling`, the surface acts as (Γ⁻¹ − S)⁻¹, where Γ holds the coefficients that were set.
    S is the scattering matrix of short upright dipoles at the elements' places, times `mutual_coupling`.
    This is passive for every setting that a passive element can take. That excludes energy splitting with
    independent phases, so give such a surface `coupled_phases`.
    """

    scenario: RoomScenario
    panel: Panel
    coupling: Complexes | None
    """The M×M scattering between elements, if any. `EmulatedTestbed` obeys it; the problems cannot."""
    element_positions_m: Reals
    """M×3. Element 0 is at the top, and at the least x."""
    antenna_positions_m: Reals
    """N×3, of the BS."""

    def __init__(self, scenario: RoomScenario | None = None, seed: int = 0, **changes: Any) -> None:
        for name in sorted(changes.keys() - ROOM_FIELDS.keys()):
            raise unknown_name(name, ROOM_FIELDS)
        self.scenario = room = (
            dataclasses.replace(scenario, **changes) if scenario else RoomScenario(**changes)
        )
        self.panel = room.panel
        self._walks = Walks(room, np.random.default_rng(seed))
        down, across = (axis.ravel() for axis in np.meshgrid(*self.panel.places(), indexing="ij"))
        self.element_positions_m = room.spacing_m * np.stack((across, np.zeros_like(down), -down), 1)
        along = np.arange(max(room.tx_antennas, room.rx_antennas))
        self.antenna_positions_m = self._walks.bs + np.outer(
            along - along.mean(), [room.wavelength_m / 2, 0, 0]
        )
        self.coupling = None
        if room.mutual_coupling:
            self.coupling = room.mutual_coupling * dipole_scattering(
                self.element_positions_m / room.wavelength_m
            )
        self._turns_per_m = np.fft.fftfreq(room.subcarriers or 1) * room.bandwidth_hz / LIGHT_M_S
        self._between, self._to_panel = _paths(room)
        self._bs_hop = np.stack([self._hop(antenna, 0, 1.0) for antenna in self.antenna_positions_m], 2)
        self._direct_gain = 10 ** (-(room.direct_loss_db or 0) / 20)
        self._first = self._first_problem().replace(**self._impairments(np.random.default_rng([seed, 2])))

    def __call__(self, time_s: float) -> Problem:
        return self._first.replace(**self._moving_channels(self._walks(time_s), self._sight(time_s)))

    def user_positions_m(self, time_s: float) -> Reals:
        """U×3."""
        return self._walks(time_s)

    def _first_problem(self) -> Problem:
        """Sets the direct paths' loss and the powers by what the focused panel gives the users, unblocked."""
        room, users = self.scenario, self._walks(0.0)
        hops = np.array([self._hop(user, side, 1.0)[0] for user, side in zip(users, room.side, strict=True)])
        focused = float(np.exp(np.log(np.abs(hops) @ np.abs(self._bs_hop[0])).mean()))
        if room.direct_loss_db is None:
            # The paths' powers are added, so that a fade at the start does not set the level of a whole walk.
            powers = [
                (np.abs(self._rays(user, self.antenna_positions_m, side, 0, 1.0)[0]) ** 2).sum(0)
                for user, side in zip(users, room.side, strict=True)
            ]
            self._direct_gain = min(focused * float(np.sqrt(_DIRECT_SHARE / np.mean(powers))), 1.0)
        power_dbm = room.noise_dbm + room.snr_db + room.user_loss_db - 20 * np.log10(focused)
        power_dbm = power_dbm if room.power_dbm is None else room.power_dbm
        bs_hop = self._bs_hop if room.subcarriers else self._bs_hop[0]
        fields = {"bs_to_surface": bs_hop[..., : room.tx_antennas], **self._moving_channels(users, 1.0)}
        budgets: dict[str, Any] = {"bs_power_dbm": power_dbm, "dl_noise_dbm": room.noise_dbm}
        if room.rx_antennas:
            fields["surface_to_bs"] = bs_hop[..., : room.rx_antennas]
            budgets |= {"ul_power_dbm": power_dbm, "ul_noise_dbm": room.noise_dbm, "ul_weight": 1.0}
            budgets["rsi_gain_db"] = room.noise_dbm - power_dbm
        if room.subcarriers:
            budgets["subcarriers"] = room.subcarriers
        return Problem(side=room.side, dl_weight=1.0, **fields, **budgets)

    def _impairments(self, rng: np.random.Generator) -> dict[str, Any]:
        """Distortion and self-interference. The echo through the panel follows from the BS's hops."""
        room = self.scenario
        fields: dict[str, Any] = {} if room.evm_db is None else {"evm_db": room.evm_db}
        if room.residuals_db:
            fields |= room.residuals_db | {"rsi_gain": 0.0}
        if room.leakage_db is not None:
            leakage = 10 ** (room.leakage_db / 20) * phasors(
                rng.uniform(size=(room.rx_antennas, room.tx_antennas))
            )
            fields["si_direct"] = np.stack([leakage] * room.subcarriers) if room.subcarriers else leakage
        return fields

    def _sight(self, time_s: float) -> float:
        """The amplitude that is left of the first user's lines of sight."""
        room = self.scenario
        if room.blockage_at_s is None or time_s < room.blockage_at_s:
            return 1.0
        is_over = room.blockage_s is not None and time_s >= room.blockage_at_s + room.blockage_s
        return 1.0 if is_over else 10 ** (-room.blockage_loss_db / 20)

    def _moving_channels(self, positions: Reals, first_sight: float) -> dict[str, Complexes]:
        room = self.scenario
        users = [(positions[k], side, 1.0 if k else first_sight) for k, side in enumerate(room.side)]
        hop = np.stack([self._hop(*user) for user in users], 1)
        direct = np.stack(
            [self._direct(place, self.antenna_positions_m, side, 0, sight) for place, side, sight in users], 1
        )
        attenuation = 10 ** (-room.user_loss_db / 20)
        hop *= attenuation
        direct *= attenuation
        channels = {"surface_to_user": hop, "dl_direct": direct[..., : room.tx_antennas]}
        if room.rx_antennas:
            cross = np.zeros((len(hop), len(users), len(users)), complex)
            for one, other in itertools.combinations(range(len(users)), 2):
                place, side, sight = users[one]
                path = self._direct(place, positions[other, None], side, room.side[other], sight)
                cross[:, one, other] = cross[:, other, one] = attenuation**2 * path[:, 0]
            channels |= {
                "user_to_surface": hop,
                "ul_direct": direct[..., : room.rx_antennas],
                "cross_direct": cross,
            }
        return channels if room.subcarriers else {name: channel[0] for name, channel in channels.items()}

    def _hop(self, source: Reals, side: int, sight: float) -> Complexes:
        """F×M, between a radio and the elements."""
        room, paths = self.scenario, self._to_panel[side]
        images = paths.of(source)
        length = distances(images, self.element_positions_m)
        gain = paths.gain * room.spacing_m * np.sqrt(np.abs(images[:, 1]) / (4 * np.pi))
        gain[0] *= sight
        waves = phasors(length / room.wavelength_m)
        waves *= 1 / (length * np.sqrt(length))
        return (gain * self._delays(length)) @ waves

    def _direct(self, source: Reals, points: Reals, side: int, other_side: int, sight: float) -> Complexes:
        """F×N, between a radio and N antennas."""
        rays, length = self._rays(source, points, side, other_side, sight)
        return self._direct_gain * self._delays(length) @ rays

    def _rays(
        self, source: Reals, points: Reals, side: int, other_side: int, sight: float
    ) -> tuple[Complexes, Reals]:
        """Each path's P×N gains at the carrier, and lengths."""
        paths, wavelength = self._between[side, other_side], self.scenario.wavelength_m
        length = distances(paths.of(source), points)
        # A user may walk right past an antenna, where the far field's 1/d would grow without bound.
        rays = (
            paths.gain[:, None]
            / (4 * np.pi * np.maximum(length / wavelength, 1))
            * phasors(length / wavelength)
        )
        rays[0] *= sight
        return rays, length

    def _delays(self, length: Reals) -> Complexes:
        """F×P: how each path turns from the carrier to each subcarrier."""
        if not self.scenario.subcarriers:
            return np.ones((1, len(length)), complex)
        return phasors(np.outer(self._turns_per_m, length.mean(1)))


def _paths(room: RoomScenario) -> tuple[dict[tuple[int, int], Images], list[Images]]:
    """Those between radios, by their two sides, and those from each side to the panel."""
    width, depth, height = room.size_m

    def box(near: float, far: float) -> Images:
        low, high = np.array([[-width / 2, near, -height / 2], [width / 2, far, height / 2]])
        return box_images(low, high, room.wall_reflection, room.bounces)

    front, back, both = box(0, depth), box(-depth, 0), box(-depth, depth)
    through = both._replace(gain=both.gain * 10 ** (-room.partition_loss_db / 20))
    # A wave cannot reach the panel from behind its own wall.
    facing = [
        Images(*(part[paths.of(np.array([0, middle, 0]))[:, 1] * middle > 0] for part in paths))
        for paths, middle in ((front, depth / 2), (back, -depth / 2))
    ]
    return {(0, 0): front, (1, 1): back, (0, 1): through, (1, 0): through}, facing
