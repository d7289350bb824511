import numpy as np
import pytest

import starris
from problems import random_fields, si_fields
from starris_service import solve
from starris_service.cli import main


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("remote", [False, True])
def test_bad_files_do_not_lose_the_good_ones(tmp_path, server, remote, capsys):
    np.savez("good.npz", **random_fields())
    np.savez("negative.npz", **random_fields(bs_power_w=-1))
    (tmp_path / "cut.npz").write_bytes((tmp_path / "good.npz").read_bytes()[:500])
    files = ["negative.npz", "cut.npz", "missing.npz", "good.npz"]
    assert main(["solve", *files, "--out", "out", *(["--server", server.address] * remote)]) == 1
    errors = capsys.readouterr().err.splitlines()[-4:]
    assert errors[0] == "negative.npz: bs_power_w: must not be negative, got -1.0"
    assert errors[1].startswith("cut.npz: file: is a damaged .npz archive")
    assert errors[2:] == ["missing.npz: No such file or directory", "starris: 3 of 4 files failed"]
    expected = solve(starris.load_problem("good.npz")).weighted_sum_rate
    assert starris.load_solution("out/good.npz").weighted_sum_rate == expected


def test_nothing_is_overwritten_by_accident(tmp_path, capsys):
    (tmp_path / "other").mkdir()
    for path in ("case.npz", "other/case.npz"):
        np.savez(path, **random_fields())
    assert main(["solve", "case.npz", "--out", "."]) == 1
    assert starris.load_problem("case.npz").users == 2
    assert main(["solve", "case.npz", "other/case.npz"]) == 1
    assert "already the solution of case.npz" in capsys.readouterr().err


def test_the_demo_follows_a_user_whom_a_panel_left_alone_loses(capsys):
    assert main(["demo", "--no-computing-time"]) == 0
    last = [line for line in capsys.readouterr().out.splitlines() if "°" in line][-1]
    followed, alone, foresight = map(float, last.split()[-3:])
    assert alone < 0.85 * foresight < followed < foresight


def test_the_demo_measures_what_it_predicts(capsys):
    assert main(["demo", "--draws", "5"]) == 0
    lines = capsys.readouterr().out.splitlines()
    rows = {
        line[:12].strip(): line[12:].split()
        for line in lines
        if line[:3] in ("ES ", "MS ", "TS ", "no ", "ES,")
    }
    assert list(rows) == ["ES", "MS", "TS", "no surface", "ES, fair", "ES, OFDM"]
    assert rows["ES, fair"][4:7] == ["4.0", "of", "4"]
    for predicted, measured, *_ in rows.values():
        assert float(measured) == pytest.approx(float(predicted), abs=0.05)
    assert float(rows["ES"][0]) > float(rows["no surface"][0]) + 1


def test_a_panel_of_another_size_is_asked_for(tmp_path, capsys):
    problem = starris.Problem(side=[0], dl_cascade=[[[1], [1j]]], bs_power_w=1, dl_noise_w=1, phase_bits=1)
    starris.save_problem(problem, tmp_path / "case.npz")
    assert main(["solve", str(tmp_path / "case.npz"), "--out", str(tmp_path / "out")]) == 0
    assert main(["panel", str(tmp_path / "out" / "case.npz")]) == 1
    assert "the panel 16×16; give --rows and --columns" in capsys.readouterr().err


def test_solve_says_how_loudly_the_bs_hears_itself(capsys):
    fields = si_fields(random_fields(), dl_min_rate=0.1, ul_min_rate=0.1)
    np.savez("bench.npz", **fields)
    np.savez("turns.npz", **fields, protocol="TS")
    assert main(["solve", "bench.npz", "turns.npz", "--out", "out"]) == 0
    solved = starris.evaluate(starris.Problem(**fields), starris.load_solution("out/bench.npz"))
    (direct,), (before,), (after,) = solved.self_interference
    lines = capsys.readouterr().out.splitlines()
    assert (
        f"{direct:+.1f} dB without the surface, {before:+.1f} dB with it, {after:+.1f} dB after" in lines[1]
    )
    assert lines[3].endswith("the BS never sends while it listens")
