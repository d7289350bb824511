"""Panels of several boards, from their description to the estimators and the commands."""

import numpy as np
import pytest

import starris
from starris.emulator import Room, load_room
from starris.estimation import PowerSearch, estimate_problem
from starris.estimation.process.wavefront import likely_fronts
from starris.estimation.waves import Waves
from starris.hardware import Panel
from starris.steering import Site, position, steering_codebook, steering_problem
from starris.wire.loop import decode_panel, encode_panel
from starris_service import solve
from starris_service.cli import main

ONE_BIT = {"state_reflection": [1, -1]}
TILED = Panel(16, 16, pitch_m=0.025, tiles=(2, 2), gap_m=0.065)
PLACES = np.r_[-8.8:-1.7, 1.8:8.9]
"""Of its rows and its columns, in pitches."""


def wave(down, across):
    """With these slopes, in turns for each pitch."""
    return np.exp(2j * np.pi * np.add.outer(down * PLACES, across * PLACES)).ravel()


def test_the_gap_is_added_to_the_pitch():
    panel = Panel(4, 6, pitch_m=0.02, row_pitch_m=0.01, tiles=(2, 3), gap_m=0.01, row_gap_m=0.03)
    down, across = panel.places()
    np.testing.assert_allclose(down, [-3, -2, 2, 3])
    np.testing.assert_allclose(across, [-3, -2, -0.5, 0.5, 2, 3])
    assert panel.extent == (7, 7)
    assert decode_panel(encode_panel(panel)) == panel


def test_a_message_without_tiles_is_as_older_servers_know_it():
    assert [field.name for field, _ in encode_panel(Panel(2, 3)).ListFields()] == ["rows", "columns"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"tiles": (3, 2)}, "tiles: 3×2 equal tiles cannot make"),
        ({"tiles": 4}, "tiles: expected"),
        ({"tiles": (0, 1)}, "tiles: must be at least 1"),
        ({"pitch_m": 0.02, "gap_m": 0.01}, "tiles: is needed"),
        ({"tiles": (2, 2), "gap_m": 0.01}, "pitch_m: is needed"),
        ({"tiles": (2, 2), "pitch_m": 0.02, "gap_m": 50}, "gap_m: is 2500 pitches"),
        ({"tiles": (2, 2), "pitch_m": 0.02, "row_gap_m": -1}, "row_gap_m: must not be negative"),
        ({"tiles": (2, 2), "pitch_m": 0.02, "gap_m": np.nan}, "gap_m: must be finite"),
    ],
)
def test_tiles_that_make_no_sense_are_named(fields, message):
    with pytest.raises(starris.InvalidInputError, match=f"^{message}"):
        Panel(16, 16, **fields)


def test_a_steered_beam_matches_the_exact_paths():
    site = Site(TILED, 5.8e9, position(azimuth_deg=-40, distance_m=1))
    user = position(azimuth_deg=-25, elevation_deg=15, distance_m=3)
    elements = 0.025 * np.array([(x, -y, 0) for y in PLACES for x in PLACES])
    lengths = sum(np.linalg.norm(elements - radio, axis=1) for radio in (site.bs[0], user))
    exact = np.exp(-2j * np.pi * lengths * 5.8e9 / 299_792_458)
    problem = steering_problem(site, user, bs_power_dbm=0, dl_noise_dbm=-90, reflection_share=1)
    book = steering_codebook(site, -25, 15, distance_m=3, reflection_share=1)
    for pattern in (solve(problem).coefficients[0, 0], book.patterns.coefficients[0, 0]):
        assert abs(pattern @ exact) == pytest.approx(256, rel=1e-6)


@pytest.mark.parametrize("distance_m", [None, 3])
@pytest.mark.parametrize("angles", [(90, 0), (-90, 20), (0, 90), (90, -90)])
def test_a_beam_along_the_panel_is_the_limit_of_those_before_it(angles, distance_m):
    site = Site(TILED, 5.8e9, position(azimuth_deg=-40, distance_m=1))
    edge, near = (
        steering_codebook(site, *np.multiply(angles, share), distance_m=distance_m, **ONE_BIT)
        for share in (1, 0.99999)
    )
    assert abs((edge.grids * 2 - 1).ravel() @ (near.grids * 2 - 1).ravel()) >= 252
    assert -20 < edge.gain_dbi[0] == pytest.approx(near.gain_dbi[0], abs=0.01)


def test_a_user_may_stand_beside_the_panel_but_not_on_it():
    site, budget = Site(TILED, 5.8e9, [0, 0, 1]), {"bs_power_dbm": 0, "dl_noise_dbm": -90}
    problem = steering_problem(site, position(azimuth_deg=-90, distance_m=2), **budget, **ONE_BIT)
    assert solve(problem).weighted_sum_rate > 1
    with pytest.raises(starris.InvalidInputError, match="in the panel's plane"):
        steering_problem(site, position(azimuth_deg=-90, distance_m=0.2), **budget)


def test_the_file_of_a_room_places_its_tiles(tmp_path):
    (tmp_path / "room.toml").write_text("[room]\npitch_m = 0.025\ntiles = [2, 2]\ngap_m = 0.065\n")
    room = Room(load_room(tmp_path / "room.toml"))
    assert room.panel == TILED
    np.testing.assert_allclose(room.element_positions_m / 0.025, [(x, 0, -z) for z in PLACES for x in PLACES])


@pytest.mark.parametrize("slopes", [(0.1, -0.3), (0.2, 0.7), (-0.6, -0.72)])
def test_slopes_a_turn_apart_are_told_apart(slopes):
    """Beyond half a turn, each tile alone sees the same as of a slope that is one turn less."""
    truth, far, near = wave(*slopes), Waves(TILED), Waves(TILED, is_near=True)
    assert np.abs(far.responses(truth.conj()[None], np.zeros(5))).max() > 0.8 * 256
    fronts = likely_fronts(near, truth.conj()[None], np.zeros(5), is_thorough=True)
    assert np.abs(np.exp(1j * fronts @ near.bends) @ truth.conj()).max() > 0.999 * 256


def test_a_measurement_describes_its_tiles():
    truth, states = 1e-4 * wave(0.2, 0.8), np.random.default_rng(0).integers(2, size=(48, 256))
    readings = {"pattern_states": states, "dl": ((1 - 2 * states) @ truth)[:, None, None]}
    setup = {"side": [0], "bs_power_dbm": 0, "dl_noise_dbm": -90, **ONE_BIT}
    layout = {"panel_rows": 16, "panel_columns": 16, "panel_tiles": [[2.0, 2.0]], "panel_gap_m": 0.065}
    found = estimate_problem(readings, panel_pitch_m=0.025, **layout, **setup).problem.dl_cascade.ravel()
    assert np.linalg.norm(found - truth) < 0.1 * np.linalg.norm(truth)
    with pytest.raises(starris.InvalidInputError, match=r"^panel_pitch_m: is needed"):
        estimate_problem(readings, **layout, **setup)
    with pytest.raises(starris.InvalidInputError, match="other tiles or gaps"):
        estimate_problem(readings, panel=Panel(16, 16), panel_pitch_m=0.025, **layout, **setup)


def test_a_search_keeps_its_tiles(tmp_path, capsys):
    command = ["search", "--readings", "12", "--save", str(tmp_path / "search.npz")]
    assert main([*command, "--pitch", "25mm", "--tiles", "2x2", "--gap", "65mm"]) == 0
    assert PowerSearch.load(tmp_path / "search.npz").settings["panel"] == TILED
    assert main([*command, "--resume"]) != 0
    assert "differs in layout" in capsys.readouterr().err


def test_steer_takes_tiles_and_a_full_sweep(tmp_path, capsys):
    site = "--pitch 25mm --carrier 5.8GHz --bs azimuth=-30,distance=1 --azimuths -90 90 30 --gap 65mm,0"
    command = ["steer", *site.split(), "--codebook", str(tmp_path / "beams.csv")]
    assert main([*command, "--tiles", "2x2"]) == 0
    assert "0.465 m wide and 0.4 m high" in capsys.readouterr().out
    assert main(command) != 0
    assert "--tiles: is needed" in capsys.readouterr().err
