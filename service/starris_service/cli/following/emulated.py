"""A follower's run on an emulated phone, which stands in a room until it has been found and then walks."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from starris.emulator import EmulatedPhone, Room
from starris.estimation.patterns.observed import describe, with_table
from starris.model.arrays import Integers, Reals
from starris.model.errors import InvalidInputError
from starris.model.single_link import strongest_states
from starris.model.states import state_table
from starris_service.cli.following.history import History, Setting

_STANDING_REPORTS, WALKING_REPORTS = 400, 1000
_AZIMUTH_DEG, _ELEVATION_DEG = 70, 30
"""How far to each side the beams of an emulated codebook reach."""


class Walk(NamedTuple):
    """The bit/s/Hz of each interval from `start_s` on."""

    start_s: float
    followed: Reals
    left_alone: Reals
    """Under the best pattern for the place where the phone stood."""
    foresight: Reals


def standing_reports(room: Room) -> int:
    """Enough for a first search, which tries up to one beam for each element."""
    return max(_STANDING_REPORTS, len(room.element_positions_m))


def standing_phone(room: Room, report_s: float, **settings: Any) -> EmulatedPhone:
    if room.scenario.subcarriers or room.coupling is not None:
        raise InvalidInputError("room", "a phone is emulated without subcarriers and without mutual coupling")
    start_s, standing = standing_reports(room) * report_s, room(0.0)
    return EmulatedPhone(
        lambda time_s: room(time_s - start_s) if time_s > start_s else standing, report_s=report_s, **settings
    )


def codebook(room: Room, shape: tuple[int, ...], surface: dict[str, Any]) -> Callable[[int], Integers]:
    """A vendor's beams: from the BS to even steps of azimuth, and on a second axis of elevation."""
    if len(shape) > 2:
        raise InvalidInputError("--beams", "the emulator's codebook has one or two axes")
    side, places = room.scenario.side[0], room.element_positions_m
    values = np.asarray(state_table(describe(len(places), with_table(surface, side))))[side]
    counts, from_bs_m = (*shape, 1)[:2], np.linalg.norm(places - room.antenna_positions_m[0], axis=1)

    def states(beam: int) -> Integers:
        shares = 2 * (np.array(np.unravel_index(beam, counts)) + 0.5) / counts - 1
        azimuth, elevation = np.deg2rad(shares * (_AZIMUTH_DEG, _ELEVATION_DEG))
        path_m = from_bs_m - places @ (np.sin(azimuth) * np.cos(elevation), 0, np.sin(elevation))
        return strongest_states(0, np.exp(-2j * np.pi * path_m / room.scenario.wavelength_m), values)

    return states


def walk(
    history: History,
    phone: EmulatedPhone,
    standing: int,
    reports: int,
    beams: Callable[[int], Integers] | None = None,
) -> Walk:
    """The phone is `standing` for so many reports, and walks for `reports`. Ctrl-C ends the walk early."""

    def step() -> Integers:
        setting: Setting = history.ask()
        states = beams(int(setting)) if beams else np.asarray(setting)
        history.tell(phone.report(states), phone.time_s)
        return states

    for _ in range(standing):
        step()
    start_s, left_alone, rates = phone.time_s, phone.best_states(), []
    with suppress(KeyboardInterrupt):
        for _ in range(reports):
            rates.append((phone.rate(step()), phone.rate(left_alone), phone.best_rate()))
    if not rates:
        raise KeyboardInterrupt
    return Walk(start_s, *np.transpose(rates))
