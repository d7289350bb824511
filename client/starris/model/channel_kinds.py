"""The kinds of channel: one table that checks, rates, the wire and the solver all follow."""

from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from starris.model.arrays import Integers


class Radio(NamedTuple):
    """One end of a channel, with the fields that hold its power budget and its noise."""

    power: str
    noise: str


BS = Radio("bs_power_w", "ul_noise_w")
USER = Radio("ul_power_w", "dl_noise_w")
_BS_SIDE = np.zeros(1, np.int64)


class ChannelKind(Enum):
    """A matrix `direct + Σ q[plane, m] cascade[m]`. Axes are those of a narrowband problem.

    A kind's `name` begins the names of its fields.
    """

    dl = BS, USER, ("U", "Nt"), 1, ("surface_to_user", "bs_to_surface")
    ul = USER, BS, ("U", "Nr"), 1, ("user_to_surface", "surface_to_bs")
    cross = USER, USER, ("U", "U"), 2, ("surface_to_user", "user_to_surface")
    si = BS, BS, ("Nr", "Nt"), 0, ("surface_to_bs", "bs_to_surface"), ("si_tx_residual", "si_rx_residual")

    __hash__ = object.__hash__  # kinds are keys on every request's path, and an enum's own hash is slow

    @cached_property
    def name(self) -> str:
        """An enum's own is slow too."""
        return self._name_

    def __init__(
        self,
        sender: Radio,
        receiver: Radio,
        axes: tuple[str, str],
        element_axis: int,
        hops: tuple[str, str],
        residuals: tuple[str, ...] = (),
    ) -> None:
        self.sender, self.receiver = sender, receiver
        self.axes = axes
        """Of the direct path, and of the effective channel. Between users, the receiver comes first."""
        self.element_axis = element_axis
        """Where the cascade has M among those."""
        self.hops = hops
        """The hops whose product is the cascade unless that is given: one for each of `axes`."""
        self.residuals = residuals
        """The fields for the shares that cancellation leaves of it, if its receiver knows what is sent."""
        name = self._name_
        self.direct, self.cascade = f"{name}_direct", f"{name}_cascade"
        self.error_variances = f"{self.direct}_error_variance", f"{self.cascade}_error_variance"
        """Those of the direct path and of the cascade. They have `user_axes`."""
        self.fields = self.direct, self.cascade, *hops, *self.error_variances
        self.cascade_axes = *axes[:element_axis], "M", *axes[element_axis:]
        self.user_axes = tuple(axis for axis in axes if axis == "U")
        self.is_link = sender is not receiver
        """Whether it carries data. The others carry only interference."""
        self.shares_clock = sender is BS and receiver is BS
        """Whether both ends are one radio, so that its pilots are coherent even if no others are."""
        self.needs_uplink = sender is USER or receiver is BS

    def is_in(self, fields: Mapping[str, Any]) -> bool:
        """Whether a problem of these fields has this kind. One that is cancelled needs a residual."""
        return not self.residuals or any(map(fields.get, self.residuals))

    def shape(self, users: int, tx_antennas: int, rx_antennas: int) -> tuple[int, int]:
        """Of the coefficients that count. Without an uplink, a kind that needs one has no columns."""
        rows, columns = ({"U": users, "Nt": tx_antennas, "Nr": rx_antennas}[axis] for axis in self.axes)
        return rows, 0 if self.needs_uplink and not rx_antennas else columns

    def plane(self, side: Integers) -> Integers:
        """Broadcasts over `axes`: 0 where the ends share a side, so the surface reflects, and else 1."""
        rows, columns = (side if axis == "U" else _BS_SIDE for axis in self.axes)
        return rows[:, None] ^ columns


DOWNLINK, UPLINK, CROSS, SELF_INTERFERENCE = ChannelKind

USER_KINDS = (DOWNLINK, UPLINK, CROSS)
"""Those with a user at one end or both, which every problem has."""
KINDS = (*USER_KINDS, SELF_INTERFERENCE)
LINK_KINDS = tuple(kind for kind in KINDS if kind.is_link)


def kinds_in(fields: Mapping[str, Any]) -> tuple[ChannelKind, ...]:
    """The kinds that a problem of these fields has."""
    return KINDS if SELF_INTERFERENCE.is_in(fields) else USER_KINDS
