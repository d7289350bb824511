"""What a release promised still holds. Each folder here is one release, as record.py saw it."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import starris
from released import public_surface
from released.record import log_contents, plain, search_contents, study_command
from starris.emulator import load_scenario
from starris.estimation import PowerSearch, estimate_problem
from starris.hardware import Panel
from starris_service import cli


def each_with(file):
    """Runs a test for each release that has this file."""
    releases = [path.parent for path in sorted(Path(__file__).parent.glob(f"*/{file}"))]
    return pytest.mark.parametrize("release", releases, ids=lambda path: path.name)


each_release = each_with("surface.json")


def read(path):
    return json.loads(path.read_text())


def through_json(value):
    return json.loads(json.dumps(value))


@each_release
def test_every_call_that_worked_still_binds(release):
    today = public_surface.python_surface()
    released = read(release / "surface.json")["python"]
    assert sorted(released.keys() - today.keys()) == []
    for name, parameters in released.items():
        if parameters is None:
            continue
        old, new = ([one.split() for one in listed] for listed in (parameters, today[name]))
        old_places, new_places = (
            [one[0] for one in listed if "POSITIONAL" in one[1]] for listed in (old, new)
        )
        assert new_places[: len(old_places)] == old_places, name
        assert {one[0] for one in old} <= {one[0] for one in new}, name
        assert [one for one in new if one[2] == "required" and one not in old] == [], name


@pytest.mark.parametrize("kind", ["commands", "metrics"])
@each_release
def test_flags_and_metrics_remain(release, kind):
    assert sorted(set(read(release / "surface.json")[kind]) - set(getattr(public_surface, kind)())) == []


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
@each_release
def test_problems_and_solutions_open_whole(release, suffix):
    for stem, values in read(release / "contents.json").items():
        if stem.endswith("scenario"):
            continue
        path = release / f"{stem}.{suffix}"
        loaded = starris.load_problem(path).fields if "problem" in stem else vars(starris.load_solution(path))
        assert through_json({name: plain(loaded[name]) for name in values}) == values


@each_release
def test_scenarios_open_whole(release):
    for path in release.glob("*scenario.toml"):
        loaded = through_json(asdict(load_scenario(path)))
        assert loaded.items() >= read(release / "contents.json")[path.stem].items()


@each_with("power.json")
def test_power_searches_and_logs_open_whole(release):
    for name, values in read(release / "power.json").items():
        if name.endswith(".csv"):
            assert log_contents(release / name) == values
            continue
        search = PowerSearch.load(release / name)
        if "panel" in values:  # fields that it has gained since must be at their defaults
            assert search.settings["panel"] == Panel(**values.pop("panel"))
        assert through_json(search_contents(search)).items() >= values.items()
        search.ask()
        search.tell(-45)
        assert search.readings == len(values["power_dbm"]) + 1


@each_with("measurement.npz")
def test_a_measurement_gives_the_same_channels(release):
    today = estimate_problem(release / "measurement.npz").problem.fields
    for name, value in starris.load_problem(release / "estimated.npz").fields.items():
        np.testing.assert_allclose(today[name], value, atol=1e-6, err_msg=name)


@each_release
def test_study_resumes_without_redoing_a_draw(release, tmp_path):
    (journal,) = (release / "study").glob("*.jsonl")
    shutil.copy(journal, tmp_path)
    assert cli.main(study_command(release, tmp_path)) == 0
    assert [path.read_bytes() for path in tmp_path.glob("*.jsonl")] == [journal.read_bytes()]
    assert (tmp_path / "elements-fast.csv").read_text() == (release / "study/elements-fast.csv").read_text()
