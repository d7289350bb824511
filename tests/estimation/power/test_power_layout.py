"""Fits and searches that know the panel's layout."""

import numpy as np
import pytest

from starris import InvalidInputError
from starris.emulator import Room
from starris.estimation import Patterns
from starris.estimation.power import PowerSearch, fit_power
from starris.hardware import Panel

SIGNS = np.array([1, -1 + 0j])


def in_room(seed, rows, columns, **changes):
    problem = Room(seed=seed, rows=rows, columns=columns, wall_reflection=0.25, **changes)(0.0)
    return problem.dl_direct[0, 0], problem.surface_to_user[0] * problem.bs_to_surface[:, 0]


def best_states(direct, cascade, table):
    """The best pattern turns every path furthest towards some one phase."""
    turned = np.exp(2j * np.pi * np.arange(360) / 360)[:, None, None] * cascade[:, None] * table
    states = turned.real.argmax(2)
    return states[np.abs(direct + table[states] @ cascade).argmax()]


def share(direct, cascade, table, states):
    most = direct + table[best_states(direct, cascade, table)] @ cascade
    return abs((direct + table[states] @ cascade) / most) ** 2


def dbm(fields, rng):
    return 20 * np.log10(np.abs(fields)) + 30 + rng.normal(0, 0.5, np.shape(fields))


def run(search, direct, cascade, table, readings):
    rng = np.random.default_rng(0)
    for turn in range(readings):
        reading = dbm(direct + table[search.ask()] @ cascade, rng)
        search.tell(np.nan if turn % 20 == 7 else reading)
    return search.best()


@pytest.mark.parametrize(
    ("shape", "table", "loss_db"),
    [((12, 12), SIGNS, None), ((8, 16), 1j ** np.arange(4), 200), ((12, 12), np.array([0.55, 0.5j]), None)],
)
def test_a_search_focuses_from_fewer_readings_than_elements(shape, table, loss_db):
    direct, cascade = in_room(1, *shape, direct_loss_db=loss_db)
    search = PowerSearch(len(cascade), panel=Panel(*shape), state_reflection=table)
    assert share(direct, cascade, table, run(search, direct, cascade, table, 56)) > 0.8


def test_a_channel_with_no_structure_is_still_searched_to_the_top():
    rng, shares = np.random.default_rng(0), []
    for direct in (0, 5):
        cascade = rng.normal(size=(20, 2)) @ [1, 1j]
        best = run(PowerSearch(20, panel=Panel(4, 5)), direct, cascade, SIGNS, 80)
        shares.append(share(direct, cascade, SIGNS, best))
    assert np.mean(shares) > 0.92


def test_a_null_is_found_with_groups_and_a_stuck_element():
    direct, cascade = in_room(2, 8, 8)
    direct /= 3  # or pairs of elements could not cancel it
    group, fixed = np.arange(64) // 2, [1] + [-1] * 63
    search = PowerSearch(64, "min", panel=Panel(8, 8), group=group, fixed_state=fixed)
    best = run(search, direct, cascade, SIGNS, 80)
    assert abs(direct + SIGNS[best] @ cascade) ** 2 < 0.01 * (abs(direct) ** 2 + np.sum(abs(cascade) ** 2))
    assert (search.patterns[:, 0] == 1).all()


def test_a_line_of_continuous_phases_finds_a_near_wave_and_does_not_understate_its_error():
    rng, place = np.random.default_rng(0), np.linspace(-1, 1, 36)
    cascade = 1e-5 * (np.exp(1j * (21.3 * place - 2 * place**2)) + rng.normal(0, 0.1, (36, 2)) @ [1, 1j])
    weights = np.exp(2j * np.pi * rng.random((530, 36)))
    readings = dbm(weights[:30] @ cascade, rng)
    readings[4] = np.nan
    patterns = Patterns(np.stack([weights, 0 * weights], 1)[:30])
    problem = fit_power(patterns, readings, panel=Panel(1, 36), bs_power_w=1).problem
    true, fitted = (
        weights[30:] @ cascade,
        problem.dl_direct[0, 0] + weights[30:] @ problem.dl_cascade[0, :, 0],
    )
    error = np.mean(np.abs(fitted * np.exp(1j * np.angle(np.vdot(fitted, true))) - true) ** 2)
    assert error < 0.15 * np.mean(np.abs(true) ** 2)
    stated = problem.dl_direct_error_variance + 36 * problem.dl_cascade_error_variance
    assert error < stated < 0.25 * np.mean(np.abs(true) ** 2)


def test_a_log_longer_than_the_waves_are_learnt_from_is_used_whole():
    rng, (direct, cascade) = np.random.default_rng(0), in_room(3, 3, 4)
    states = rng.integers(0, 2, (300, 12))
    fit = fit_power(states, dbm(direct + SIGNS[states] @ cascade, rng), panel=Panel(3, 4))
    assert fit.error_db < 0.7
    assert not fit.warnings


@pytest.mark.parametrize("goal", ["max", "min"])
@pytest.mark.parametrize("elements", [1, 3])
def test_a_tiny_dead_panel_does_no_harm(goal, elements):
    search = PowerSearch(elements, goal, panel=Panel(1, elements))
    for _ in range(20):
        search.tell(-60, search.ask())
    assert set(search.best()) <= {0, 1}


def test_a_search_is_saved_with_its_panel_and_goes_on_as_it_would_have(tmp_path):
    panel, path = Panel(4, 6, "vertical", 90, pitch_m=0.03), tmp_path / "search.npz"
    search = PowerSearch(24, panel=panel)
    run(search, *in_room(0, 4, 6), SIGNS, 20)
    search.save(path)
    loaded = PowerSearch.load(path)
    assert loaded.settings["panel"] == panel
    np.testing.assert_array_equal(loaded.ask(), search.ask())
    with np.load(path) as archive:
        values = {name: archive[name] for name in archive if name != "panel_rows"}
    np.savez(path, **values)
    with pytest.raises(InvalidInputError, match="panel_rows"):
        PowerSearch.load(path)


@pytest.mark.parametrize(("panel", "cause"), [(Panel(2, 3), "2×3 = 6 elements"), ((2, 2), "must be a")])
def test_a_wrong_panel_is_refused(panel, cause):
    with pytest.raises(InvalidInputError, match=cause):
        PowerSearch(4, panel=panel)
    with pytest.raises(InvalidInputError, match=cause):
        fit_power(np.eye(12, 4, dtype=int), np.arange(12), panel=panel)


def test_twenty_readings_of_an_imperfect_array_find_its_beam_though_the_weakest_are_not_detected():
    place, hits = np.arange(32), []
    beams = np.exp(-1j * np.pi * np.outer(np.linspace(-1, 1, 64), place))
    for seed in range(8):
        rng = np.random.default_rng(seed)
        waves = np.exp(1j * np.pi * np.outer(place, rng.uniform(-1, 1, 2))) @ [1, 0.2]
        cascade = 1e-5 * waves * np.exp(rng.normal(0, [0.15, 0.35], (32, 2)) @ [1, 1j])
        weights = 1j ** rng.integers(4, size=(20, 32))
        readings = dbm(weights @ cascade, rng).round()
        readings[readings.argsort()[:4]] = np.nan
        problem = fit_power(
            Patterns(np.stack([weights, 0 * weights], 1)), readings, panel=Panel(1, 32)
        ).problem
        chosen = abs(problem.dl_direct[0, 0] + beams @ problem.dl_cascade[0, :, 0]).argmax()
        hits.append(abs(beams[chosen] @ cascade) ** 2 > 0.5 * abs(beams @ cascade).max() ** 2)
    assert sum(hits) >= 7
