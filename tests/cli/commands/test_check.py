"""`starris check`, and the use of its settings by the other commands."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import starris
from starris.hardware import Panel
from starris.steering import Site, position, steering_problem
from starris_service.cli import main

SITE = "--rows 8 --columns 8 --pitch 25mm --carrier 5.8GHz --bs azimuth=15,distance=0.8"
USERS = "--user azimuth=30,elevation=15,distance=0.8 --user azimuth=-15,distance=0.8"
PLACES = position(azimuth_deg=[15, 30, -15], elevation_deg=[0, 15, 0], distance_m=0.8)
STATES = np.exp(1j * np.radians([0, 115]))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def test_the_rehearsal_finds_what_it_planted(capsys):
    assert run("check --plot check.png") == 0
    said = capsys.readouterr().out
    assert all(text in said for text in ("row 3 is dead", "(9, 5) and (12, 13)", "--flip horizontal"))
    assert "To correct it" not in said and "do not use them" in said
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")


def test_from_the_patterns_through_two_logs_to_a_beam_that_lands(capsys):
    problem = steering_problem(
        Site(Panel(8, 8, pitch_m=0.025), 5.8e9, PLACES[0]), users=PLACES[1:], bs_power_dbm=0, dl_noise_dbm=-90
    )
    paths = np.array(problem.surface_to_user * problem.bs_to_surface[:, 0]).reshape(2, 8, 8)[:, :, ::-1]
    paths[:, 6, 1] = 0
    paths = paths.reshape(2, 64)
    assert run("check --rows 8 --columns 8 --write-patterns patterns.csv") == 0
    cells = [line.split(",")[1] for line in Path("patterns.csv").read_text().splitlines()[1:]]
    sent = np.array([[int(bit) for bit in f"{int(cell, 16):064b}"] for cell in cells])
    for name, path in zip("ab", paths, strict=True):
        dbm = 20 * np.log10(np.abs(STATES[sent] @ path)) + np.random.default_rng(0).normal(0, 0.3, len(sent))
        Path(f"{name}.csv").write_text(
            "pattern_id,power_dbm\n" + "".join(f"{n},{p:.2f}\n" for n, p in enumerate(dbm))
        )

    assert run(f"check a.csv b.csv --codebook patterns.csv --blocked {SITE} {USERS}") == 3
    advice = dict(re.findall(r"  starris (\w+).*: (.*)", capsys.readouterr().out))
    assert starris.load_states("check/states.csv")["state_reflection"] == pytest.approx(STATES, abs=0.06)
    settings = runpy.run_path("check/settings.py")
    assert settings["panel"] == Panel(8, 8, "horizontal", pitch_m=0.025)
    assert np.flatnonzero(settings["surface"]["fixed_elements"]).tolist() == [6 * 8 + 6]

    def beam_db(steer, panel):
        assert run(f"steer {SITE} --user azimuth=30,elevation=15,distance=0.8 --problem p.npz {steer}") == 0
        assert (
            run("solve p.npz") == run(f"panel solutions/p.npz --rows 8 --columns 8 --csv g.csv {panel}") == 0
        )
        return 20 * np.log10(abs(STATES[np.loadtxt("g.csv", int, delimiter=",").ravel()] @ paths[0]))

    assert beam_db(advice["steer"], advice["panel"]) > beam_db("", "") + 10
    assert run(f"estimate a.csv --codebook patterns.csv {advice['estimate']}") == 0
    assert np.flatnonzero(starris.load_problem("problems/a.npz").fixed_elements).tolist() == [6 * 8 + 1]


def test_a_panel_that_is_off_does_not_pass(capsys):
    rng = np.random.default_rng(0)
    np.savez(
        "off.npz", pattern_states=rng.integers(2, size=(128, 16)), dl=1 + rng.normal(0, 0.01, (128, 1, 1))
    )
    assert run("check off.npz --rows 4 --columns 4") == 4
    assert "whether the panel works at all" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--rows 8", "--rows: needs a measurement"),
        ("a.csv --carrier 5.8GHz", "needs --pitch and --bs and --user"),
        ("a.csv --plot a.csv", "--plot: a.csv is one of the files read"),
        ("a.csv --write-patterns p.csv", "give it no measurements"),
        ("--write-patterns p.csv --each 1", "--each"),
        ("missing.csv", "missing.csv: No such file"),
    ],
)
def test_mistakes_are_named(line, message, capsys):
    assert run(f"check {line}") == 1
    assert message in capsys.readouterr().err
