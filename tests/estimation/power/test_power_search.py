import itertools

import numpy as np
import pytest

from power_search import Bench, Link
from starris import InvalidInputError, StarrisError
from starris.estimation.power import PowerSearch


def run(search, read, readings):
    for _ in range(readings):
        search.tell(read(search.ask()))
    return search.best()


def every(states, controls):
    return map(np.array, itertools.product(range(states), repeat=controls))


@pytest.mark.parametrize("direct", [0, 0.8])
def test_four_readings_an_element_in_whole_decibels_come_near_the_best_power(direct):
    links = [Link(Bench(direct, elements=24, step_db=1), seed) for seed in range(3)]
    assert np.mean([link.power(run(PowerSearch(24), link.read, 96)) / link.most() for link in links]) > 0.92


def test_a_lossy_table_with_groups_and_a_stuck_element_matches_exhaustive_search():
    table = np.array([0.9, 0.5j, -0.7 + 0.2j])
    link, group = Link(Bench(0.3, elements=10, table=table, noise_db=0.1), 1), np.arange(10) // 2
    search = PowerSearch(10, state_transmission=table, group=group, fixed_state=[2] + [-1] * 9)
    best = run(search, link.read, 60)
    assert link.power(best) > 0.99 * max(
        link.power(np.append(2, states[group][1:])) for states in every(3, 5)
    )
    assert (search.patterns[:, 0] == 2).all()
    np.testing.assert_array_equal(search.patterns[:, 2::2], search.patterns[:, 3::2])


def test_a_null_is_deep_although_some_readings_are_glitches_and_some_are_lost():
    depths = []
    for seed in range(3):
        link = Link(Bench(0.4, elements=32, glitches=0.02), seed)
        read = lambda states, link=link: np.nan if link.rng.random() < 0.05 else link.read(states)  # noqa: E731
        depths.append(10 * np.log10(link.power(run(PowerSearch(32, "min"), read, 160)) / link.mean))
    assert np.mean(depths) < -30


def test_a_direct_path_too_strong_to_cancel_is_lowered_as_far_as_it_goes():
    link = Link(Bench(2.5, elements=10), 0)
    least = min(map(link.power, every(2, 10)))
    assert link.power(run(PowerSearch(10, "min"), link.read, 100)) < 1.1 * least


@pytest.mark.parametrize("goal", ["max", "min"])
@pytest.mark.parametrize("elements", [1, 3])
def test_a_tiny_surface_is_searched_through_and_a_dead_one_does_no_harm(goal, elements):
    link = Link(Bench(1.5, elements=elements, noise_db=0), 2)
    expected = {"max": max, "min": min}[goal](every(2, elements), key=link.power)
    np.testing.assert_array_equal(run(PowerSearch(elements, goal), link.read, 40), expected)
    assert set(run(PowerSearch(elements, goal), lambda _: -60, 40)) <= {0, 1}


@pytest.mark.parametrize("goal", ["max", "min"])
@pytest.mark.parametrize("stop", [0, 25])
def test_a_resumed_search_is_the_one_that_never_stopped(tmp_path, goal, stop):
    link = Link(Bench(0.3, elements=12, table=1j ** np.arange(4), noise_db=0), 0)
    whole, first = (PowerSearch(12, goal, 5, phase_bits=2, group=np.arange(12) // 2) for _ in range(2))
    run(whole, link.read, 40)
    run(first, link.read, stop)
    pending = first.ask()
    first.save(tmp_path / "search.npz")
    resumed = PowerSearch.load(tmp_path / "search.npz")
    resumed.tell(link.read(pending))
    np.testing.assert_array_equal(run(resumed, link.read, 39 - stop), whole.best())
    np.testing.assert_array_equal(resumed.patterns, whole.patterns)


def test_foreign_newer_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "search.npz"
    PowerSearch(4).save(path)
    with np.load(path) as archive:
        saved, content = dict(archive), path.read_bytes()
    for values, cause in (({"side": 0}, "not a saved"), (saved | {"search_version": 4}, "upgrade")):
        np.savez(path, **values)
        with pytest.raises(InvalidInputError, match=cause):
            PowerSearch.load(path)
    path.write_bytes(content[:-40])
    with pytest.raises(InvalidInputError, match="damaged"):
        PowerSearch.load(path)


def test_a_bad_reading_is_refused_and_can_be_told_again():
    search = PowerSearch(4, group=[0, 0, 1, 1])
    with pytest.raises(StarrisError, match="call ask"):
        search.tell(-50)
    asked = search.ask()
    for bad in ((-np.inf,), ("weak",), ([-50, -51],), (-50, [0, 1, 0, 0]), (-50, [2, 2, 0, 0]), (-50, [0])):
        with pytest.raises(InvalidInputError):
            search.tell(*bad)
    search.tell(np.array([[-50.0]]))
    assert (search.patterns.tolist(), search.power_dbm.tolist()) == ([asked.tolist()], [-50])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"goal": "null"}, "choose from max, min"),
        ({"elements": 2000}, "group them"),
        ({"state_reflection": [1, -1], "side": 1}, "all alike"),
        ({"fixed_state": [0] * 4}, "nothing to search"),
        ({"groups": [0] * 4}, "did you mean group"),
    ],
)
def test_bad_settings_are_named(arguments, cause):
    with pytest.raises(InvalidInputError, match=cause):
        PowerSearch(**{"elements": 4} | arguments)


@pytest.mark.parametrize("glitch_dbm", [None, 127])
def test_exact_nulls_and_huge_glitches_do_no_harm(glitch_dbm):
    search = PowerSearch(16, "min")
    for turn in range(130):
        power_dbm = 20 * np.log10(abs((1 - 2 * search.ask()).sum()) + 1e-9) - 50
        search.tell(glitch_dbm if glitch_dbm and turn % 20 == 15 else power_dbm)
    assert search.best().sum() == 8
