import numpy as np
import pytest
from matplotlib.image import imread

from recordings import emulated, record
from starris_service import solve
from starris_service.cli import main


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    """Of a recording whose panel freezes after 0.4 s."""
    path, (testbed, settings) = tmp_path_factory.mktemp("frozen") / "a.loop", emulated("one link", size=8)
    record(path, testbed, settings, 120, before_step=lambda step: setattr(testbed, "is_frozen", step >= 40))
    return path.read_bytes()


@pytest.fixture
def run(content, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # Trying more BLAS threads is slow on busy cores, and tests/loops covers it.
    monkeypatch.setattr("starris_service.loops.replay.usable_cores", lambda: 1)
    (tmp_path / "a.loop").write_bytes(content)

    def command(*flags, file="a.loop"):
        return main(["replay", file, *flags]), " ".join("".join(capsys.readouterr()).split())

    return command


def test_replay_reports_tabulates_and_plots(run):
    status, report = run("--csv", "a.csv", "--plot", "a.png")
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert (status, len(table)) == (0, 120)
    assert f"{table['promised'].mean():.2f} weighted, as recorded" in report
    assert "exactly as recorded" in report
    assert "s: the panel does not respond" in report
    assert "cannot show" not in report
    assert imread("a.png").std() > 0.05


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--period-ms 20 --delay-ms 3 --pattern-us 50", "period_s=0.02, delay_s=0.003, pattern_s=5e-05"),
        ("--incoherent --no-prediction --no-layout", "coherent=False, predict=False, no layout"),
        ("--layout 4x16 --pitch-mm 20 --seed 2 --effort quick", "seed=2, 4×16 layout at 20 mm"),
        ("--still --set dl_noise_dbm=-70", "no period, dl_noise_dbm=-70"),
    ],
)
def test_other_settings_are_compared_with_the_recorded_ones(run, flags, said):
    status, report = run(*flags.split(), "--steps", "12", "--csv", "a.csv", "--plot", "a.png")
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert (status, len(table)) == (0, 12)
    assert said in report
    assert "differ from the recorded ones from step 1," in report
    assert "cannot show the rate that other answers would have achieved" in report
    assert table["changed_promised"][0] != table["promised"][0]


def test_a_loop_that_did_not_track_is_told_how_to_replay_exactly(run):
    record("b.loop", *emulated("full duplex"), steps=5, solve=solve)
    assert "try --no-tracking" in run(file="b.loop")[1]
    assert "exactly as recorded" in run("--no-tracking", file="b.loop")[1]


@pytest.mark.parametrize(
    ("spoil", "status", "said"),
    [
        (lambda data: b"", 1, "a.loop: is not the recording of a loop"),
        (lambda data: data[20:], 1, "a.loop: is not the recording of a loop"),
        (lambda data: data.replace(b"loop 1", b"loop 2", 1), 1, "has format 2, which needs a later starris"),
        (lambda data: data[:40], 1, "a.loop: ends before the loop's first step"),
        (lambda data: data[:5000] + bytes(8) + data[5008:], 1, "is damaged; only the first"),
        (lambda data: data[:-9], 0, "cut short within a record, as by a kill, and was replayed up to there"),
    ],
)
def test_what_is_wrong_with_a_file_is_named(run, content, tmp_path, spoil, status, said):
    (tmp_path / "a.loop").write_bytes(spoil(content))
    found, report = run()
    assert found == status
    assert said in report


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--csv a.loop", "--csv: a.loop is a recording"),
        ("--plot ./link.png", "--plot: link.png is a recording"),
        ("--csv out --plot out", "must be another file"),
        ("--period-ms -1", "--period-ms"),
        ("--no-layout --pitch-mm 20", "--pitch-mm: needs a layout"),
        ("--layout 3x3", "panel"),
    ],
)
def test_bad_flags_are_refused_and_the_recording_is_kept(run, content, tmp_path, flags, said):
    (tmp_path / "link.png").hardlink_to(tmp_path / "a.loop")
    status, report = run(*flags.split())
    assert (status, (tmp_path / "a.loop").read_bytes()) == (1, content)
    assert said in report
