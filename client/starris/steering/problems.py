"""The problem of radios that stand at known places."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starris.model import limits
from starris.model.arrays import Complexes, Flags, Integers, Reals
from starris.model.channel_kinds import KINDS
from starris.model.constants import LIGHT_M_S
from starris.model.errors import InvalidInputError
from starris.model.fields import PROBLEM_FIELDS
from starris.model.problem import Problem
from starris.model.schema import Field, check_field
from starris.steering.geometry import check_points
from starris.steering.site import ANTENNA_GAIN, Site, check_clear, hops, require_site, sides

_IMPLIED = {"side", "taps"}.union(*((kind.direct, kind.cascade, *kind.hops) for kind in KINDS))
_LOSS = Field(float, low=-120, high=300)
"""In dB. Antennas that face each other make it negative."""
_NARROWEST_SPACING_HZ = 100
"""Any spacing of subcarriers that is given in MHz falls below this."""


def steering_problem(
    site: Site,
    users: ArrayLike,
    *,
    user_gain_dbi: ArrayLike = 0.0,
    direct_loss_db: ArrayLike | None = None,
    cross_loss_db: float | None = None,
    spacing_hz: float | None = None,
    **fields: Any,
) -> Problem:
    """The problem of users at these U×3 positions. `fields` are its budgets, noises and constraints.

    A user's direct path is that of isotropic antennas in free space, less `direct_loss_db`, and is
    blocked without it. `cross_loss_db` does the same between users. The problem has an uplink if
    the users have a power. With `subcarriers`, they are `spacing_hz` apart and in FFT order.
    """
    fields = {name: value for name, value in fields.items() if value is not None}
    for name in sorted(fields.keys() & _IMPLIED):
        raise InvalidInputError(name, "cannot be given, as the channels follow from the positions")
    points = check_points("users", users, limits.MAX_USERS)
    check_clear(require_site(site), "users", points, may_graze=True)
    wavelengths = _wavelengths(site, fields.get("subcarriers"), spacing_hz)
    has_uplink = not fields.keys().isdisjoint(("ul_power_w", "ul_power_dbm"))
    sizes = len(points), site.panel.rows * site.panel.columns, len(site.bs), len(site.bs) * has_uplink
    limits.check_coefficients("users", *sizes, np.size(wavelengths))

    gains = _for_each_user("user_gain_dbi", ANTENNA_GAIN, user_gain_dbi, points)
    to_users, to_bs = (
        hops(site, points, gains, wavelengths),
        hops(site, site.bs, site.bs_gain_dbi, wavelengths),
    )
    channels = {"surface_to_user": to_users, "bs_to_surface": to_bs.swapaxes(-1, -2)}
    if has_uplink:
        channels |= {"user_to_surface": to_users, "surface_to_bs": to_bs.swapaxes(-1, -2)}
    if direct_loss_db is not None:
        losses = _for_each_user("direct_loss_db", _LOSS, direct_loss_db, points)[:, None]
        direct = _free_space(_distances(points, site.bs), wavelengths, losses)
        channels |= dict.fromkeys(("dl_direct", "ul_direct")[: 1 + has_uplink], direct)
    if cross_loss_db is not None:
        if not has_uplink:
            raise InvalidInputError("cross_loss_db", "needs an uplink; give the users a power")
        loss, itself = check_field("cross_loss_db", _LOSS, cross_loss_db, {}), np.eye(len(points), dtype=bool)
        apart = np.where(itself, np.max(wavelengths), _distances(points, points))
        channels["cross_direct"] = _free_space(apart, wavelengths, loss) * ~itself
    problem = Problem(side=sides(site, points), **channels, **fields)
    if direct_loss_db is None:
        check_reached(problem, "users", problem.side)
    return problem


def reached_planes(surface: Problem) -> Flags:
    """Whether any element can reflect, and whether any can transmit."""
    if surface.state_reflection is not None:
        return np.array([np.any(surface.state_reflection), np.any(np.asarray(surface.state_transmission))])
    share = surface.reflection_share
    return np.ones(2, bool) if share is None else np.array([share.max() > 0, share.min() < 1])


def check_reached(surface: Problem, name: str, planes: Integers) -> None:
    """Refuses a side to which no element can send anything."""
    for plane in planes[~reached_planes(surface)[planes]]:
        where, verb = (("on the BS's side of", "reflect"), ("across", "transmit"))[plane]
        raise InvalidInputError(
            name, f"one is {where} the panel{' from the BS' * plane}, and it cannot {verb}"
        )


def _wavelengths(site: Site, subcarriers: Any, spacing_hz: float | None) -> float | Reals:
    """One, or F×1×1."""
    if subcarriers is None and spacing_hz is None:
        return site.wavelength_m
    if subcarriers is None or spacing_hz is None:
        raise InvalidInputError("spacing_hz", "goes with subcarriers; give both or neither")
    count = check_field("subcarriers", PROBLEM_FIELDS["subcarriers"], subcarriers, {})
    spacing = check_field("spacing_hz", Field(float, positive=True), spacing_hz, {})
    if spacing < _NARROWEST_SPACING_HZ:
        raise InvalidInputError("spacing_hz", f"is only {spacing:g} Hz; 312.5 kHz is written 312.5e3")
    if count * spacing > site.carrier_hz:
        cause = f"makes a band of {count * spacing / 1e9:g} GHz, which is more than the carrier"
        raise InvalidInputError("spacing_hz", f"{cause}; give the step from one subcarrier to the next")
    return LIGHT_M_S / (site.carrier_hz + spacing * np.fft.fftfreq(count, 1 / count))[:, None, None]


def _for_each_user(name: str, field: Field, value: ArrayLike, users: Reals) -> Reals:
    return np.asarray(
        check_field(name, field._replace(axes=("U",), broadcasts=True), value, {"U": len(users)})
    )


def _distances(first: Reals, second: Reals) -> Reals:
    return np.linalg.norm(first[:, None] - second, axis=-1)


def _free_space(distances: Reals, wavelengths: float | Reals, loss_db: float | Reals) -> Complexes:
    cycles = distances / wavelengths
    if cycles.min() < 1 / (2 * np.pi):  # the edge of the reactive near field
        cause = f"one is {distances.min():.2g} m from another radio, too near for a free-space direct path"
        raise InvalidInputError("users", cause)
    return 10 ** (-loss_db / 20) * np.exp(-2j * np.pi * cycles) / (4 * np.pi * cycles)
