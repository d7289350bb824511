"""The check of a panel, on readings that are worked out here from the lengths of paths."""

import re

import numpy as np
import pytest

import starris
from starris.estimation import diagnose_panel, diagnosis_patterns, estimate_problem
from starris.estimation.checking.grid import mounted
from starris.estimation.checking.mounting import MOUNTINGS
from starris.hardware import Panel
from starris.steering import Site, position

WAVELENGTH_M, CARRIER_HZ = 0.05, 299792458 / 0.05
PANEL = Panel(8, 8, pitch_m=0.025)
BS, ASIDE, MIRRORED = position(azimuth_deg=[15, 30, -15], elevation_deg=[0, 15, 0], distance_m=0.8)
SITE = Site(PANEL, CARRIER_HZ, BS)
SKEWED = np.exp(1j * np.radians([0, 110]))


def paths(user=ASIDE, panel=PANEL):
    """The device's grid of paths."""
    down, across = panel.places()
    x, y = np.meshgrid(across * panel.pitch_m, -down * (panel.row_pitch_m or panel.pitch_m))
    points = np.stack((x, y, 0 * x), -1).reshape(-1, 3)
    length = np.linalg.norm(points - BS, axis=1) + np.linalg.norm(points - user, axis=1)
    return np.exp(-2j * np.pi * length / WAVELENGTH_M)[panel.grid(np.arange(len(points)))]


def measure(grid, states=(1, -1), direct=0, noise=0.3, power=False, **surface):
    sent = diagnosis_patterns(grid.size, phase_bits=len(states).bit_length() - 1, **surface).state_index
    errors = noise * np.random.default_rng(0).normal(size=(len(sent), 2)) @ [1, 1j]
    heard = 1e-4 * (direct + np.array(states)[sent] @ grid.ravel() + errors)
    readings = {"dl_power_dbm": 20 * np.log10(np.abs(heard))} if power else {"dl": heard[:, None, None]}
    return {"pattern_states": sent, **readings}


def broken():
    grid = paths()
    grid[2] *= 0.11
    grid[:, 7] = grid[5, 3] = 0
    return grid


@pytest.mark.parametrize("power", [False, True])
def test_dead_lines_and_elements_are_named(power):
    found = diagnose_panel(measure(broken(), direct=5, power=power), PANEL)
    assert (found.dead_rows, found.dead_columns, found.dead_elements) == ((2,), (7,), ((5, 3),))
    assert found.dead.sum() == 16 and found.level_db[2, :7].mean() == pytest.approx(-19, abs=2)


def test_a_tile_that_is_unplugged_is_named():
    grid = paths(panel=(panel := Panel(8, 8, pitch_m=0.025, tiles=(2, 2), gap_m=0.04)))
    grid[:4, 4:] = 0
    assert diagnose_panel(measure(grid), panel).faults == ("the tile at (row, column) (0, 1) is dead.",)


def test_a_row_in_the_null_of_two_waves_is_not_dead():
    grid = paths() * (1 - np.exp(0.9j * (np.arange(8) - 3)))[:, None]
    found = diagnose_panel(measure(grid), PANEL)
    assert not found.faults and found.unsure[3].all() and "Cannot tell: whether" in found.summary()


def test_the_fades_of_rich_scattering_are_not_dead():
    for seed in range(5):
        grid = np.random.default_rng(seed).normal(size=(8, 8, 2)) @ [1, 1j]
        assert not diagnose_panel(measure(grid, noise=0.01), PANEL).faults


@pytest.mark.parametrize(("power", "noise"), [(False, 0.3), (False, 0), (True, 0.3)])
def test_noise_alone_neither_blames_nor_clears(power, noise):
    measured, site = (
        measure(np.zeros((4, 4)), direct=3, noise=noise, power=power),
        Site(Panel(4, 4, pitch_m=0.025), CARRIER_HZ, BS),
    )
    found = diagnose_panel(measured, site, users=ASIDE, direct="blocked")
    assert not found.faults and not found.passed and len(found.unknown) == 3 and found.steps_deg is None


@pytest.mark.parametrize("mounting", MOUNTINGS)
def test_each_mounting_of_an_oblong_tiled_panel_is_found_from_rough_places(mounting):
    given = Panel(6, 8, pitch_m=0.025, row_pitch_m=0.02, tiles=(1, 2), gap_m=0.04)
    true = mounted(given, *mounting)
    rough = position(azimuth_deg=33, elevation_deg=13, distance_m=0.9)
    found = diagnose_panel(measure(paths(panel=true)), Site(given, CARRIER_HZ, BS), users=rough)
    assert found.mountings == (true,) and found.panel == true
    assert bool(found.faults) == found.is_remounted == (mounting != ("none", 0))


def test_radios_at_one_height_cannot_show_a_vertical_flip():
    level = position(azimuth_deg=30, distance_m=0.8)
    found = diagnose_panel(measure(paths(level)[::-1]), SITE, users=level)
    assert {one.flip for one in found.mountings} == {"none", "vertical"}
    assert not found.faults and found.panel == PANEL


def test_power_tells_a_half_turn_only_by_the_curvature_of_a_near_front():
    turned = mounted(PANEL, "none", 180)
    assert diagnose_panel(measure(paths(panel=turned), power=True), SITE, users=ASIDE).mountings == (turned,)
    far = np.exp(2j * np.pi * np.add.outer(-0.13 * np.arange(8), 0.37 * np.arange(8)))
    found = diagnose_panel(measure(far, power=True), Site(PANEL, CARRIER_HZ, 50 * BS), users=50 * ASIDE)
    assert set(found.mountings) == {PANEL, turned} and not found.faults


def test_places_that_no_mounting_explains_are_doubted():
    found = diagnose_panel(measure(paths(MIRRORED)), SITE, users=ASIDE)
    assert not found.mountings and not found.faults and "none gives a line of sight" in found.summary()


TILED = Panel(8, 8, pitch_m=0.025, tiles=(2, 2), gap_m=0.04)
CORNER = np.pad(np.ones((4, 4), bool), (4, 0))


def from_both_places(wired=np.array, true=PANEL, given=None, stuck=np.s_[:0], states=(1, -1), **how):
    """The check of a panel whose `stuck` elements stay in state 0."""
    measured = []
    for user in (ASIDE, MIRRORED):
        grid = wired(paths(user, true)).copy()
        direct, grid[stuck] = grid[stuck].sum() * states[0], 0
        measured.append(measure(grid, states, direct, **how))
    site = Site(given or true, CARRIER_HZ, BS)
    return diagnose_panel(measured, site, users=[ASIDE, MIRRORED], direct="blocked")


@pytest.mark.parametrize(
    ("wired", "cause"),
    [
        (lambda grid: np.roll(grid, 4, 1), "each row of tiles are in reverse order"),
        (lambda grid: grid.reshape(2, 4, 2, 4).swapaxes(0, 2).reshape(8, 8), "column by column"),
        (lambda grid: np.where(CORNER, -grid, grid), "(1, 1) has its states inverted"),
        (
            lambda grid: np.where(CORNER, np.tile(grid[:3:-1, :3:-1], (2, 2)), grid),
            "(1, 1) is turned by 180°",
        ),
    ],
)
def test_a_miswired_tile_is_named_and_the_mounting_is_not_passed(wired, cause):
    found = from_both_places(wired, TILED)
    assert found.has_wrong_tiles and len(found.faults) == 1 and cause in found.faults[0]
    assert found.passed == ("64 of 64 elements respond to their states.",) and not found.mountings


@pytest.mark.parametrize("power", [False, True])
def test_a_gap_that_was_left_out_is_found(power):
    (fault,) = from_both_places(true=TILED, given=PANEL, power=power).faults
    assert float(re.search(r"2×2 tiles with gaps of about (\d+) mm", fault)[1]) == pytest.approx(40, abs=5)


@pytest.mark.parametrize("factor", [0.3, 2.5])
def test_wrong_distances_are_not_blamed_on_tiles(factor):
    panel = Panel(12, 12, pitch_m=0.025)
    site = Site(panel, CARRIER_HZ, factor * BS)
    assert not diagnose_panel(measure(paths(panel=panel)), site, users=factor * ASIDE).has_wrong_tiles


def test_tiles_that_agree_pass():
    found = from_both_places(true=TILED)
    assert found.mountings == (TILED,) and len(found.passed) == 3 and not found.faults


def test_an_oblong_panel_on_its_side_is_found_from_the_shape_that_its_user_sees():
    true = Panel(6, 8, rotation_deg=90, pitch_m=0.025)
    assert from_both_places(true=true, given=Panel(6, 8, pitch_m=0.025)).mountings == (true,)


@pytest.mark.parametrize("rows", [5, 6, 7])
def test_a_panel_that_is_mostly_stuck_has_dead_rows_and_no_step(rows):
    found = from_both_places(stuck=np.s_[:rows])
    assert found.dead_rows == tuple(range(rows)) and found.steps_deg is None and not found.has_wrong_states
    assert "dead may be stuck" in found.summary()


def test_a_stuck_row_that_noise_hides_is_no_wrong_table():
    found = from_both_places(stuck=np.s_[2], noise=5.7, power=True)
    assert not found.dead_rows and not found.has_wrong_states


@pytest.mark.parametrize("stuck", [np.s_[2:4], np.s_[:, 5], np.s_[:4, 4:]])
def test_stuck_elements_neither_hide_a_wrong_step_nor_give_it_a_level(stuck):
    found = from_both_places(stuck=stuck, states=SKEWED)
    assert found.has_wrong_states and found.states["state_reflection"] == pytest.approx(SKEWED, abs=0.06)
    assert np.abs(found.states["state_reflection"]) == pytest.approx([1, 1])


def test_a_level_that_the_readings_show_is_kept():
    found = from_both_places(states=(1, -0.6))
    assert found.has_wrong_states and found.states["state_reflection"] == pytest.approx([1, -0.6], abs=0.02)


@pytest.mark.parametrize("power", [False, True])
def test_nothing_passes_on_a_panel_that_is_off(power):
    found = from_both_places(stuck=np.s_[:], power=power)
    assert not found.passed and not found.faults and "Check that it is powered" in found.summary()


def test_the_step_of_two_states_needs_the_direct_path():
    measured = measure(paths(MIRRORED), SKEWED, direct=30j)
    assert diagnose_panel(measured, PANEL).steps_deg is None
    found = diagnose_panel(measured, PANEL, direct=30e-4j)
    assert found.steps_deg == pytest.approx([0, 110], abs=2) and found.has_wrong_states
    assert found.states["state_reflection"] == pytest.approx(SKEWED, abs=0.04)


def test_power_gives_the_sign_of_a_step_only_with_the_places():
    measured = [measure(paths(user), SKEWED.conj(), power=True) for user in (ASIDE, MIRRORED)]
    assert "advance or delay" in diagnose_panel(measured, PANEL, direct="blocked").summary()
    found = diagnose_panel(measured, SITE, users=[ASIDE, MIRRORED], direct="blocked")
    assert found.steps_deg == pytest.approx([0, 250], abs=3) and "advance or delay" not in found.summary()


@pytest.mark.parametrize("power", [False, True])
def test_four_states_that_lose_alike_need_no_direct_path(power):
    steps = np.array([0, 60, 150, 220])
    measured = measure(paths(), np.exp(1j * np.radians(steps)), direct=9, power=power)
    found = diagnose_panel(measured, PANEL, phase_bits=2)
    assert found.steps_deg == pytest.approx(steps, abs=4) and found.has_wrong_states


@pytest.mark.parametrize("power", [False, True])
def test_states_that_were_never_used_are_not_judged(power):
    found = diagnose_panel(measure(paths(), SKEWED, direct=9, power=power), PANEL, phase_bits=2)
    assert found.steps_deg is None and not found.faults


def test_a_panel_that_is_wired_in_columns_is_checked_by_them():
    grid = paths(level := position(azimuth_deg=30, distance_m=0.8))[:, ::-1].copy()
    grid[:, 5] = 0
    found = diagnose_panel(measure(grid, group=np.arange(64) % 8), SITE, users=level)
    assert found.dead_columns == (5,) and not found.dead_elements
    assert found.is_remounted and len(found.mountings) == 2


def test_packets_with_their_own_phases_show_the_elements_but_not_the_step():
    measured = measure(broken(), direct=5)
    measured["dl"] *= np.exp(2j * np.pi * np.random.default_rng(1).random((512, 1, 1)))
    measured["dl"][7] = np.nan
    found = diagnose_panel(measured, SITE, users=ASIDE, coherent=False, direct="blocked")
    assert found.dead.sum() == 16 and found.steps_deg is None and not found.is_remounted


def test_the_surface_holds_the_dead_elements_in_either_numbering():
    grid = paths()[:, ::-1].copy()
    grid[1, 0] = 0
    found = diagnose_panel(measure(grid), SITE, users=ASIDE)
    assert np.flatnonzero(found.surface()["fixed_elements"]).tolist() == [8]
    assert np.flatnonzero(found.surface(found.panel)["fixed_elements"]).tolist() == [15]


@pytest.mark.parametrize("power", [False, True])
def test_an_estimate_mentions_a_weak_row(power):
    setup, grid = {"side": [0], "bs_power_dbm": 0, "dl_noise_dbm": -90}, paths()
    assert "weaker" not in estimate_problem(measure(grid, direct=5, power=power), **setup).summary()
    grid[2] *= 0.11
    assert (
        "row 2 by 19 dB"
        in estimate_problem(measure(grid, direct=5, noise=0.03, power=power), **setup).summary()
    )


@pytest.mark.parametrize(
    ("panel", "arguments", "message"),
    [
        (Panel(4, 4), {}, "panel: has 4×4"),
        ("8x8", {}, "panel: must be"),
        (PANEL, {"users": ASIDE}, "users: need a"),
        (SITE, {"users": [ASIDE, BS]}, "users: has 2 places"),
        (SITE, {"users": [1, 2, 0]}, "users: one is in the panel's plane"),
        (PANEL, {"direct": "open"}, "direct: must be"),
        (PANEL, {"direct": np.nan}, "direct: holds NaN"),
        (PANEL, {"direct": np.ones((3, 2, 2))}, "direct: must be one or more"),
    ],
)
def test_bad_arguments_are_named(panel, arguments, message):
    with pytest.raises(starris.InvalidInputError, match=message):
        diagnose_panel(measure(paths()), panel, **arguments)


@pytest.mark.parametrize(
    ("power", "message"), [(False, "more patterns than elements"), (True, "192 or more")]
)
def test_too_few_readings_are_refused(power, message):
    few = {name: value[:50] for name, value in measure(paths(), power=power).items()}
    with pytest.raises(starris.InvalidInputError, match=message):
        diagnose_panel(few, PANEL)
