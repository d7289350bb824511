"""Beams from positions, and codebooks."""

import numpy as np

from feature_rows.estimation import ONE_BIT
from feature_rows.feature import Feature, Pair
from starris.hardware import Panel
from starris.steering import Site, position, steering_codebook, steering_problem
from starris_service import solve

_PITCH_M, _CARRIER_HZ = 0.03, 4.9e9
_WAVENUMBER = 2 * np.pi * _CARRIER_HZ / 299_792_458
_BS, _USER = position(azimuth_deg=-25, distance_m=1.5), np.array([1.1, 0.7, 3.2])
_TURNS = np.exp(-0.25j * np.pi * np.arange(4))


def site_of(edge: int) -> Site:
    return Site(Panel(edge, edge, pitch_m=_PITCH_M), carrier_hz=_CARRIER_HZ, bs=_BS)


def _elements(edge: int) -> np.ndarray:
    row, column = np.divmod(np.arange(edge**2), edge)
    return _PITCH_M * np.stack((column - column.mean(), row.mean() - row, 0 * row), 1)


def _hop(elements: np.ndarray, point: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(elements - point, axis=1)
    return np.exp(-1j * _WAVENUMBER * length) / length**1.5


def _far_cascades(edge: int, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    azimuth, elevation = (np.radians(one).ravel() for one in np.meshgrid(azimuth_deg, elevation_deg))
    cosines, elements = np.stack((np.sin(azimuth) * np.cos(elevation), np.sin(elevation)), 1), _elements(edge)
    return np.exp(1j * _WAVENUMBER * (cosines @ elements[:, :2].T)) * _hop(elements, _BS)


def _rounded(cascades: np.ndarray) -> np.ndarray:
    """The best of four roundings to one bit, for each row."""
    signs = np.sign((_TURNS[:, None, None] * cascades).real)
    return signs[np.abs((signs * cascades).sum(2)).argmax(0), np.arange(len(cascades))]


def one_beam(edge: int) -> Pair:
    site, budgets = site_of(edge), {"bs_power_dbm": 0, "dl_noise_dbm": -90}

    def script() -> np.ndarray:
        elements = _elements(edge)
        return _rounded((_hop(elements, _BS) * _hop(elements, _USER))[None])

    yield lambda: solve(steering_problem(site, [_USER], **budgets, **ONE_BIT)), script


def codebook(size: tuple[int, int, int]) -> Pair:
    site, angles = site_of(size[0]), [np.linspace(-55, 55, count) for count in size[1:]]
    yield (
        lambda: steering_codebook(site, *angles, **ONE_BIT),
        lambda: _rounded(_far_cascades(size[0], *angles)),
    )


def saved_codebook(size: tuple[int, int, int]) -> Pair:
    angles = [np.linspace(-55, 55, count) for count in size[1:]]
    book = steering_codebook(site_of(size[0]), *angles, **ONE_BIT)
    yield (
        lambda: book.save("beams.csv"),
        lambda: np.savetxt("plain.csv", book.patterns.state_index, "%d", ","),
    )


def beam_map(size: tuple[int, int, int]) -> Pair:
    site, (azimuths, elevations) = site_of(size[0]), (np.linspace(-55, 55, count) for count in size[1:])
    pattern = steering_codebook(site, 20, **ONE_BIT).patterns.coefficients
    yield (
        lambda: site.gain_dbi(pattern, azimuths, elevations[:, None]),
        lambda: 20 * np.log10(np.abs(_far_cascades(size[0], azimuths, elevations) @ pattern[0, 0])),
    )


_BEAMS = {"M = 144, 23 beams": (12, 23, 1), "M = 1,600, 495 beams": (40, 45, 11)}
FEATURES = [
    Feature("Steer one beam", "The best of four roundings", one_beam, {"M = 144": 12, "M = 3,600": 60}),
    Feature("`steering_codebook`", "Four roundings of all beams at once", codebook, _BEAMS),
    Feature("`Codebook.save`", "`np.savetxt`", saved_codebook, _BEAMS),
    Feature("`Site.gain_dbi`", "The array factor in NumPy", beam_map, _BEAMS),
]
