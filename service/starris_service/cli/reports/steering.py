"""What `starris steer` understood, in terms that can be checked against the room."""

import numpy as np

from starris import Problem
from starris.estimation.patterns.patterns import surface_of
from starris.model.arrays import Reals
from starris.steering import Codebook, Site
from starris.steering.geometry import bearing, pitches, size_m
from starris.steering.problems import reached_planes
from starris.steering.site import decibels

_HALF_POWER_WIDTH = 0.886
"""Of an evenly lit aperture's beam, in radians, times its width in wavelengths."""


def site_lines(site: Site) -> list[str]:
    panel, wavelength = site.panel, site.wavelength_m
    width, height = size_m(panel)
    pitch = " by ".join(dict.fromkeys(f"{pitch / wavelength:.2f}" for pitch in pitches(panel)))
    beam = np.minimum(np.degrees(_HALF_POWER_WIDTH * wavelength / np.array([width, height])), 180)
    tiles = f" on {panel.tiles[0]}×{panel.tiles[1]} tiles" * (panel.tiles != (1, 1))
    return [
        f"Panel: {panel.rows}×{panel.columns} elements{tiles}, {pitch} wavelengths apart, "
        f"{width:.3g} m wide and {height:.3g} m high.",
        f"  A beam straight ahead is about {beam[0]:.1f}° wide and {beam[1]:.1f}° high. "
        f"The far field begins at {2 * (width**2 + height**2) / wavelength:.1f} m.",
        f"BS: {_place(site.bs.mean(0))}.",
    ]


def problem_lines(problem: Problem, users: Reals) -> list[str]:
    cascades, directs = problem.dl_cascade, problem.dl_direct
    if problem.subcarriers:
        cascades, directs = cascades[0], directs[0]
    lines, source = [], " from one antenna" * (problem.tx_antennas > 1)
    for user, point in enumerate(users):
        ideal = decibels(np.abs(cascades[user, :, 0]).sum())
        direct = f"{decibels(directs[user, 0]):.1f} dB" if directs[user].any() else "blocked"
        plane = ("reflection", "transmission")[problem.side[user]]
        lines += [
            f"User {user}: {_place(point)}.",
            f"  Path gain{source} by {plane}, with ideal elements: {ideal:.1f} dB. Direct path: {direct}.",
        ]
    power, noise = (10 * np.log10(watts) + 30 for watts in (problem.bs_power_w, problem.dl_noise_w.max()))
    links = "full duplex" if problem.rx_antennas else "downlink only"
    budget = f"{power:.3g} dBm from the BS and {noise:.3g} dBm of noise"
    return [*lines, f"Problem: {links}, with {budget}.", _elements(problem)]


def codebook_lines(book: Codebook) -> list[str]:
    focus = "in the far field" if book.distance_m is None else f"at {book.distance_m:g} m"
    return [
        f"Codebook: {len(book):,} beam{'s' * (len(book) > 1)} at azimuth {_span(book.azimuth_deg)}° "
        f"and elevation {_span(book.elevation_deg)}°, focused {focus}.",
        f"  Gain of the BS and the panel as one antenna: {_span(book.gain_dbi.round(1))} dBi.",
        _elements(surface_of(book.patterns)),
    ]


def _elements(surface: Problem) -> str:
    if surface.state_reflection is not None:
        reached = reached_planes(surface)
        verbs = " or ".join(verb for verb, does in zip(("reflect", "transmit"), reached, strict=True) if does)
        return f"  Elements have {surface.state_reflection.shape[-1]} states, which {verbs or 'absorb'}."
    phases = f"{surface.phase_bits}-bit" if surface.phase_bits else "continuous"
    return f"  Elements have {phases} phases, under {surface.protocol}."


def _place(point: Reals) -> str:
    x, y, z = point.round(3) + 0
    azimuth, elevation, distance = np.round(bearing(point), 6) + 0
    side = "in front" if z > 0 else "behind" if z < 0 else "in the panel's plane"
    return (
        f"{distance:.3g} m away {side}, at azimuth {azimuth:.1f}° and "
        f"elevation {elevation:.1f}° (x={x:g}, y={y:g}, z={z:g})"
    )


def _span(values: Reals) -> str:
    return " to ".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))
