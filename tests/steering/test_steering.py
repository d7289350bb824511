"""Steering against closed forms of antenna theory."""

import csv
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import starris
from starris.emulator import Room
from starris.files.formats import read_values
from starris.hardware import Panel, decode_pattern
from starris.steering import Site, linear_array, position, steering_codebook, steering_problem
from starris_service import solve

CARRIER = 5.8e9
WAVELENGTH = 299_792_458 / CARRIER
PANEL = Panel(16, 16, pitch_m=WAVELENGTH / 2)
SITE = Site(PANEL, CARRIER, [-0.5, 0.1, 1])
BUDGETS = {"bs_power_dbm": 0, "dl_noise_dbm": -90}
UPLINK = {"ul_power_dbm": 0, "ul_noise_dbm": -90}
ONE_BIT = {"state_reflection": [1, -1]}


def at(azimuth, elevation=0, distance=1e4):
    return position(azimuth_deg=azimuth, elevation_deg=elevation, distance_m=distance)


def db(amplitude):
    return 20 * np.log10(abs(amplitude))


def friis(distance, wavelength=WAVELENGTH):
    return wavelength / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / wavelength)


def test_the_frame_is_that_of_someone_who_faces_the_panel():
    np.testing.assert_allclose(
        at([0, 90, 180, 0], [0, 0, 0, 90], 1), [[0, 0, 1], [1, 0, 0], [0, 0, -1], [0, 1, 0]], atol=1e-15
    )
    site = Site(Panel(3, 5, pitch_m=0.03), CARRIER, [0, 0, 100])
    corners = [[-0.06, 0.03, 0.06], [0.06, 0.03, 0.06], [-0.06, -0.03, 0.06]]
    nearest = abs(steering_problem(site, corners, **BUDGETS).dl_cascade[..., 0]).argmax(1)
    assert nearest.tolist() == [0, 4, 10]


@pytest.mark.parametrize("azimuth", [50, 130])
def test_the_far_field_follows_the_path_loss_law(azimuth):
    site = Site(Panel(8, 12, pitch_m=0.02, row_pitch_m=0.013), CARRIER, at(-30, 0, 200), bs_gain_dbi=15)
    problem = steering_problem(site, at(azimuth, 0, 300), user_gain_dbi=5, **BUDGETS)
    cosines = np.cos(np.radians(30)) * np.cos(np.radians(50))
    gain = 100 * (96 * 0.02 * 0.013) ** 2 * cosines / (4 * np.pi * 200 * 300) ** 2
    assert problem.side.tolist() == [azimuth > 90]
    assert solve(problem).weighted_sum_rate == pytest.approx(np.log2(1 + gain * 1e9), rel=1e-3)


def test_a_large_panel_of_equal_elements_is_a_mirror():
    site = Site(Panel(201, 201, pitch_m=WAVELENGTH / 3), CARRIER, [-0.2, 0, 0.5])
    cascade = steering_problem(site, [0.2, 0, 0.5], **BUDGETS).dl_cascade[0, :, 0]
    edge = np.sin(np.pi / 2 * np.minimum(1, (100 - abs(np.arange(-100, 101))) / 50)) ** 2  # no diffraction
    assert np.outer(edge, edge).ravel() @ cascade == pytest.approx(friis(np.hypot(0.4, 1)), rel=0.03)


@pytest.mark.parametrize(("gain_dbi", "share"), [(0, 1 / 6), (20, 1)])
def test_a_panel_catches_its_share_of_an_antennas_power(gain_dbi, share):
    site = Site(Panel(40, 40, pitch_m=0.025), CARRIER, [0, 0, 0.5], bs_gain_dbi=gain_dbi)  # a face of a cube
    hop = steering_problem(site, at(0), **BUDGETS).fields["bs_to_surface"]
    assert np.sum(abs(hop) ** 2) == pytest.approx(share, rel=1e-3)


def test_a_beam_is_the_array_factor_times_the_elements_pattern():
    site = Site(PANEL, CARRIER, at(0, 0, 1e5))
    book, azimuths = steering_codebook(site, 25), np.arange(-79.7, 80)
    step = np.pi * (np.sin(np.radians(azimuths)) - np.sin(np.radians(25)))
    factor = 16 * np.sin(16 * step / 2) / np.sin(step / 2)
    expected = (factor * PANEL.pitch_m**2 / (WAVELENGTH * 1e5)) ** 2 * np.cos(np.radians(azimuths))
    gains = site.gain_dbi(book.patterns.coefficients, azimuths)[0]
    np.testing.assert_allclose(gains, 10 * np.log10(expected), atol=0.01)


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.912), (3, 0.225)])
def test_phase_bits_lose_what_theory_says(bits, loss_db):
    site = Site(Panel(64, 64, pitch_m=WAVELENGTH / 2), CARRIER, [-0.5, 0.1, 2])
    ideal, rounded = (steering_codebook(site, [-41, 7, 33], 12, phase_bits=b).gain_dbi for b in (0, bits))
    # Theory gives the mean over the beam's common phase, of which a codebook takes the best.
    assert (ideal - rounded).max() <= loss_db
    assert (ideal - rounded).min() >= 0.95 * loss_db


def test_a_beam_is_the_best_of_all_patterns_with_groups_and_a_stuck_element():
    site, states = (
        Site(Panel(2, 4, pitch_m=WAVELENGTH / 2), CARRIER, [-0.5, 0.1, 1]),
        np.array([1, 0.5j, -0.8]),
    )
    group = np.array([0, 0, 1, 2, 2, 3, 4, 5])
    book = steering_codebook(
        site, [-40, 10, 55], state_reflection=states, group=group, fixed_state=[-1] * 7 + [1]
    )
    reflection = states[np.array(list(itertools.product(*[range(3)] * 5, [1])))[:, group]]
    gains = [site.gain_dbi([[one, 0 * one]], book.azimuth_deg).ravel() for one in reflection]
    np.testing.assert_allclose(book.gain_dbi, np.max(gains, 0))


def test_a_beam_on_lopsided_states_is_the_best_of_all_patterns():
    site, table = Site(Panel(3, 4, pitch_m=0.025), CARRIER, [-0.2, 0.1, 0.4]), np.array([0.55, 0.5j])
    every = table[np.array(list(itertools.product((0, 1), repeat=12)))]
    book = steering_codebook(site, [-50, 0, 20], [-10, 30], state_reflection=table)
    gains = site.gain_dbi(np.stack([every, 0 * every], 1), book.azimuth_deg, book.elevation_deg)
    np.testing.assert_allclose(book.gain_dbi, gains.max(0), atol=0.05)


@pytest.mark.parametrize("protocol", ["ES", "MS", "TS"])
def test_each_beam_serves_a_user_at_its_focus_best(protocol):
    book = steering_codebook(
        SITE, [-40, 10, 150, 200], [-20, 15], distance_m=1.5, protocol=protocol, phase_bits=2
    )
    problem = steering_problem(SITE, at(book.azimuth_deg, book.elevation_deg, 1.5), **BUDGETS)
    paths = np.einsum("tum,um->tu", book.patterns.coefficients[:, problem.side], problem.dl_cascade[..., 0])
    assert abs(paths).argmax(0).tolist() == list(range(8))
    np.testing.assert_allclose(db(paths.diagonal()), book.gain_dbi + db(friis(1.5)))


def test_a_bs_behind_the_panel_reaches_the_front_by_transmission():
    site = Site(PANEL, CARRIER, [-0.5, 0.1, -1])
    assert steering_problem(site, [at(0), at(180)], **BUDGETS).side.tolist() == [1, 0]
    through = steering_codebook(site, 20, state_transmission=[1, -1])
    np.testing.assert_array_equal(through.grids, steering_codebook(SITE, 20, **ONE_BIT).grids)


def test_an_array_adds_its_gain_and_faces_the_panel():
    centre = at(-35, 10, 100)
    antennas = linear_array(centre, 4, WAVELENGTH / 2)
    np.testing.assert_allclose(np.diff(antennas, axis=0) @ centre, 0, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(np.diff(antennas, axis=0), axis=1), WAVELENGTH / 2)
    four, one = (steering_codebook(Site(PANEL, CARRIER, bs), 10).gain_dbi for bs in (antennas, centre))
    assert four - one == pytest.approx(6.02, abs=0.01)


def test_a_beam_under_beamformers_is_the_power_that_a_user_receives():
    site = Site(PANEL, CARRIER, linear_array(at(-30, 0, 1), 3, WAVELENGTH / 2))
    problem = steering_problem(site, at([20, 140], 10, 3), dl_min_rate=2, **BUDGETS)
    solution = solve(problem)
    channels = np.einsum("um,umn->un", solution.coefficients[0, problem.side], problem.dl_cascade)
    received = np.linalg.norm(channels @ solution.beamformers[0].T, axis=1) / np.sqrt(problem.bs_power_w)
    gains = site.gain_dbi(solution.coefficients, [20, 140], 10, 3, beamformers=solution.beamformers[0])
    np.testing.assert_allclose(gains[0] + db(friis(3)), db(received), atol=1e-4)


def test_each_subcarrier_is_the_problem_at_its_own_frequency():
    bs, users = linear_array([-1, 0, 2], 2, 0.03), np.array([[1, 0, 3], [0, 1, -2]])
    fields = BUDGETS | UPLINK | {"direct_loss_db": [0, 20], "cross_loss_db": 40}
    wide = steering_problem(Site(PANEL, CARRIER, bs), users, subcarriers=4, spacing_hz=1e7, **fields)
    for subcarrier, offset in enumerate([0, 1e7, -2e7, -1e7]):
        site = Site(PANEL, CARRIER + offset, bs)
        narrow = steering_problem(site, users, **fields)
        for kind, path in itertools.product(("dl", "ul", "cross"), ("direct", "cascade")):
            np.testing.assert_allclose(
                getattr(wide, f"{kind}_{path}")[subcarrier], getattr(narrow, f"{kind}_{path}")
            )
        assert narrow.ul_direct[1, 0] == pytest.approx(
            0.1 * friis(np.linalg.norm(users[1] - bs[0]), site.wavelength_m)
        )
        np.testing.assert_allclose(
            narrow.cross_direct, 0.01 * friis(27**0.5, site.wavelength_m) * (1 - np.eye(2))
        )
        np.testing.assert_array_equal(narrow.ul_cascade, narrow.dl_cascade)


def test_every_form_of_a_codebook_holds_the_devices_grids(tmp_path):
    site = Site(Panel(16, 16, "horizontal", pitch_m=0.025), CARRIER, SITE.bs)
    book = steering_codebook(site, [-20, 30], [0, 10], **ONE_BIT)
    grids = book.patterns.state_index.reshape(4, 16, 16)[:, :, ::-1]
    for suffix in ("npz", "mat", "json"):
        book.save(tmp_path / f"book.{suffix}")
        np.testing.assert_array_equal(read_values(tmp_path / f"book.{suffix}")["grids"], grids)
    book.save(tmp_path / "book.csv")
    book.save_grids(tmp_path / "grids")
    rows, index = (
        [*csv.DictReader((tmp_path / name).read_text().splitlines())]
        for name in ("book.csv", "grids/index.csv")
    )
    assert [(row["azimuth_deg"], row["elevation_deg"]) for row in rows[1:3]] == [("30", "0"), ("-20", "10")]
    for grid, row, entry in zip(grids, rows, index, strict=True):
        assert grid.tolist() == [[int(row[f"r{r}c{c}"]) for c in range(16)] for r in range(16)]
        np.testing.assert_array_equal(decode_pattern(row["hex"]), grid)
        np.testing.assert_array_equal(np.loadtxt(tmp_path / "grids" / entry["file"], delimiter=","), grid)
    with pytest.raises(starris.InvalidInputError, match="of another codebook"):
        steering_codebook(site, 0, **ONE_BIT).save_grids(tmp_path / "grids")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Site(PANEL, 5.8, at(0)), "carrier_hz: is only 5.8 Hz"),
        (lambda: Site(PANEL, 60_000, at(0)), "carrier_hz: is only"),
        (lambda: Site(Panel(4, 4), CARRIER, at(0)), "panel: has no pitch_m"),
        (lambda: Site((4, 4), CARRIER, at(0)), "panel: must be a"),
        (lambda: Site(Panel(4, 4, pitch_m=25), CARRIER, at(0)), "panel: a pitch of 25 m is 484 wavelengths"),
        (lambda: Site(PANEL, CARRIER, [1, 2, 0]), "bs: .* in the panel's plane"),
        (lambda: Site(PANEL, CARRIER, [1, 2]), "bs: must be x, y and z"),
        (lambda: Site(PANEL, CARRIER, [1, np.nan, 2]), "bs: "),
        (lambda: Site(PANEL, CARRIER, [at(0), at(180)]), "bs: has antennas on both sides"),
        (lambda: steering_problem(SITE, [1, 2, 0], **BUDGETS), "users: .* in the panel's plane"),
        (lambda: steering_problem(SITE, [], **BUDGETS), "users: is empty"),
        (lambda: steering_problem(SITE, at(180), **BUDGETS, **ONE_BIT), "users: .* cannot transmit"),
        (lambda: steering_problem(SITE, SITE.bs, direct_loss_db=0, **BUDGETS), "users: .* too near"),
        (lambda: steering_problem(SITE, at(0), side=[1], **BUDGETS), "side: cannot be given"),
        (lambda: steering_problem(SITE, at(0), cross_loss_db=0, **BUDGETS), "cross_loss_db: needs an uplink"),
        (lambda: steering_problem(SITE, at(0), subcarriers=4, **BUDGETS), "spacing_hz: goes with"),
        (
            lambda: steering_problem(SITE, at(0), subcarriers=4, spacing_hz=0.3, **BUDGETS),
            "spacing_hz: is only",
        ),
        (lambda: steering_codebook(SITE, 0, 100), "elevation_deg: "),
        (lambda: steering_codebook(SITE, 170, reflection_share=1), "azimuth_deg: .* cannot transmit"),
        (lambda: steering_codebook(SITE, np.zeros(999), np.zeros(999)), "azimuth_deg: makes 998,001 beams"),
        (lambda: steering_codebook(SITE, 0, distance_m=0.01), "distance_m: "),
        (lambda: steering_codebook(SITE, 0).grids, "phase_bits: "),
    ],
)
def test_what_is_absurd_or_in_doubt_is_refused(call, message):
    with pytest.raises(starris.InvalidInputError, match=f"^{message}"):
        call()


def test_the_manuals_program_runs_as_printed(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/panel.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert set(np.loadtxt("grid.csv", delimiter=",").ravel()) == {0, 1}
    assert len(Path("beams.csv").read_text().splitlines()) == 26


def test_the_emulators_room_agrees_in_free_space():
    room = Room(
        rows=5,
        columns=8,
        carrier_hz=CARRIER,
        wall_reflection=0,
        direct_loss_db=20,
        partition_loss_db=0,
        side=(0, 1),
        tx_antennas=2,
        rx_antennas=2,
    )
    # The room's y points out of the panel, as a site's z does.
    bs, users = (points[:, [0, 2, 1]] for points in (room.antenna_positions_m, room.user_positions_m(0)))
    site = Site(room.panel, CARRIER, bs)
    steered = steering_problem(site, users, direct_loss_db=20, cross_loss_db=20, **BUDGETS, **UPLINK)
    emulated = room(0)
    for name in ("dl_direct", "ul_direct", "cross_direct"):
        np.testing.assert_allclose(getattr(emulated, name), getattr(steered, name), rtol=1e-3)
    for name in ("bs_to_surface", "surface_to_bs", "surface_to_user", "user_to_surface"):
        # Only a site's hops have the aperture's √j.
        np.testing.assert_allclose(np.sqrt(1j) * getattr(emulated, name), getattr(steered, name), rtol=1e-3)
