"""Draws channels for a scenario: path loss, line of sight and scattering."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from starris.emulator.multipath import convolve, delay_profile
from starris.emulator.scenario import Scenario
from starris.model.arrays import Complexes, Reals
from starris.model.cascades import KIND_OF, aligned_hops, factored
from starris.model.channel_kinds import CROSS, DOWNLINK, KINDS
from starris.model.problem import Problem


class Rician(NamedTuple):
    """The distribution of one channel array: `line_of_sight + spread * CN(0, 1)`."""

    line_of_sight: Complexes
    spread: Reals


def draw_problem(scenario: Scenario | None = None, seed: int = 0, **fields: Any) -> Problem:
    """One placement of the users and one fading draw, as a problem with any further `fields`."""
    scenario = scenario or Scenario()
    rng = np.random.default_rng(seed)
    paths = draw_paths(scenario, rng)
    problem = build_problem(scenario, paths, draw_scattering(paths, rng))
    return problem.replace(**fields) if fields else problem


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Samples of CN(0, 1)."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def draw_paths(scenario: Scenario, rng: np.random.Generator) -> dict[str, Rician]:
    """Places the users, and gives the statistics of every channel, by field name.

    Direct paths come first, so that one seed gives the same ones at any number of elements.
    A wideband scenario's have an axis of taps in front.
    """
    users = _place_users(scenario, rng)
    bs, surface = np.array(scenario.bs_position_m), np.array(scenario.surface_position_m)
    factor = 10 ** (scenario.rician_factor_db / 10)

    def amplitude(offset: Reals, exponent: float) -> Reals:
        distance = np.maximum(np.linalg.norm(offset, axis=-1), 1.0)
        return 10 ** (-scenario.reference_loss_db / 20) * distance ** (-exponent / 2)

    def steering(length: int) -> Complexes:
        return np.exp(1j * np.pi * np.arange(length) * np.sin(rng.uniform(0, 2 * np.pi)))

    def rayleigh(gain: Reals, columns: int) -> Rician:
        return Rician(np.zeros((len(users), columns), complex), gain)

    def rician(gain: Reals, line_of_sight: Complexes) -> Rician:
        return Rician(gain * np.sqrt(factor / (1 + factor)) * line_of_sight, gain / np.sqrt(1 + factor))

    direct = amplitude(users - bs, scenario.bs_user_exponent)[:, None]
    cross = amplitude(users[:, None] - users, scenario.user_user_exponent) * (1 - np.eye(len(users)))
    bs_hop = amplitude(surface - bs, scenario.bs_surface_exponent)
    arrival = steering(scenario.elements)
    departure = steering(max(scenario.tx_antennas, scenario.rx_antennas)).conj()
    user_hop = rician(
        amplitude(users - surface, scenario.surface_user_exponent)[:, None],
        np.array([steering(scenario.elements) for _ in users]),
    )
    paths = {
        "dl_direct": rayleigh(direct, scenario.tx_antennas),
        "ul_direct": rayleigh(direct, scenario.rx_antennas),
        "cross_direct": rayleigh(cross, len(users)),
        "bs_to_surface": rician(bs_hop, np.outer(arrival, departure[: scenario.tx_antennas])),
        "surface_to_bs": rician(bs_hop, np.outer(arrival, departure[: scenario.rx_antennas])),
        "surface_to_user": user_hop,
        "user_to_surface": user_hop,
    }
    if scenario.subcarriers is None:
        return paths
    profile = delay_profile(scenario.delay_spread_s * scenario.bandwidth_hz)[:, None, None]
    is_first = np.arange(len(profile))[:, None, None] == 0  # nothing arrives before the line of sight
    return {
        name: Rician(is_first * path.line_of_sight, np.sqrt(profile) * path.spread)
        for name, path in paths.items()
    }


def draw_scattering(paths: Mapping[str, Rician], rng: np.random.Generator) -> dict[str, Complexes]:
    """A CN(0, 1) sample for every entry of every channel."""
    return {name: complex_normal(rng, path.line_of_sight.shape) for name, path in paths.items()}


def build_problem(
    scenario: Scenario, paths: Mapping[str, Rician], scattering: Mapping[str, Complexes]
) -> Problem:
    """The problem that has these channels and the scenario's budgets and constraints."""
    copied = ["bs_power_dbm", "dl_noise_dbm", "dl_weight"]
    if scenario.rx_antennas:
        copied += ["ul_power_dbm", "ul_noise_dbm", "ul_weight", "rsi_gain_db"]
    if scenario.subcarriers is not None:
        copied += ["subcarriers", "taps", "active_subcarriers", "flat_power"]
    budgets = {name: getattr(scenario, name) for name in copied}
    channels = channel_fields(scenario, paths, scattering.__getitem__)
    return Problem(side=scenario.side, **channels, **budgets, **scenario.constraints)


def channel_fields(
    scenario: Scenario, paths: Mapping[str, Rician], scattering: Callable[[str], Complexes]
) -> dict[str, Complexes]:
    """A problem's channels. `scattering` is asked only for the paths that are used, and not for twins."""
    names = paths if scenario.rx_antennas else (DOWNLINK.direct, *DOWNLINK.hops)
    twins = {}
    if scenario.reciprocal and scenario.rx_antennas:
        twins["user_to_surface"] = "surface_to_user"
        if scenario.rx_antennas == scenario.tx_antennas:
            twins |= {"ul_direct": "dl_direct", "surface_to_bs": "bs_to_surface"}
    fields = {
        name: paths[name].line_of_sight + paths[name].spread * scattering(name)
        for name in names
        if name not in twins
    }
    fields |= {name: fields[twin] for name, twin in twins.items()}
    if twins:
        one_way = np.triu(fields["cross_direct"])
        fields["cross_direct"] = one_way + one_way.swapaxes(-1, -2)
    return fields if scenario.subcarriers is None else _as_taps(fields, scenario.rx_antennas)


def _as_taps(paths: Mapping[str, Complexes], rx_antennas: int) -> dict[str, Complexes]:
    """Direct paths and cascades of one length, from the impulse responses of direct paths and hops."""
    directs = paths.keys() & {kind.direct for kind in KINDS}
    channels = {name: np.concatenate((paths[name], np.zeros_like(paths[name][1:]))) for name in directs}
    for name in factored(paths, rx_antennas):
        channels[name] = convolve(*aligned_hops(KIND_OF[name], paths))
    if CROSS.cascade in channels:
        channels[CROSS.cascade] *= 1 - np.eye(paths[CROSS.direct].shape[1])[..., None]
    return channels


def _place_users(scenario: Scenario, rng: np.random.Generator) -> Reals:
    """U×2 positions. At least half of each disc is on the right side, so rejection ends quickly."""
    positions: list[tuple[float, float]] = []
    plane = scenario.surface_position_m[1]
    while len(positions) < len(scenario.user_centres_m):
        x, y = scenario.user_centres_m[len(positions)]
        offset = scenario.user_radius_m * np.sqrt(rng.uniform()) * np.exp(2j * np.pi * rng.uniform())
        if (y + offset.imag - plane) * np.sign(y - plane) > 0:
            positions.append((x + offset.real, y + offset.imag))
    return np.array(positions)
