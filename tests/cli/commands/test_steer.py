"""`starris steer`, and the beam that `starris panel` draws."""

import re
from pathlib import Path

import numpy as np
import pytest

import starris
from starris.hardware import Panel
from starris.steering import Site, position, steering_codebook, steering_problem
from starris_service.cli import main
from starris_service.cli.reports import beam_figure

FLAGS = "--pitch 25mm --carrier 5.8GHz --bs azimuth=-30,distance=1"
USER = "--user azimuth=20,elevation=15,distance=4 --problem lab.npz"
BS = position(azimuth_deg=-30, distance_m=1)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def drawn(monkeypatch, flags):
    """The texts of the main beams, and the peak under each other mounting."""
    figures = []
    monkeypatch.setattr(beam_figure, "save_figure", lambda figure, *_, **__: figures.append(figure))
    assert run(f"panel solutions/lab.npz {flags} --plot beam.png") == 0
    upper, lower = figures[0].subfigs
    others = {axes.get_title().replace("\n", " "): axes.get_xlabel() for axes in lower.axes}
    return [axes.get_title() for axes in upper.axes if "Peak" in axes.get_title()], others


def test_a_user_at_ninety_degrees_is_on_neither_side(capsys):
    assert run(f"steer {FLAGS} --user azimuth=90,distance=4 --problem lab.npz") == 0
    assert "4 m away in the panel's plane" in capsys.readouterr().out


def test_the_picture_has_the_beam_at_the_user_and_tells_the_mountings_apart(monkeypatch):
    assert run(f"steer {FLAGS} {USER}") == run("solve lab.npz") == 0
    assert run(f"panel solutions/lab.npz {FLAGS} --plot real.png --csv grid.csv") == 0
    assert Path("real.png").read_bytes().startswith(b"\x89PNG")
    assert set(np.loadtxt("grid.csv", delimiter=",").ravel()) == {0, 1}
    (title,), others = drawn(monkeypatch, FLAGS)
    assert title.endswith("at 20°, 15°")
    assert others["--flip vertical --rotate 0"].endswith("at 20°, -15°")
    assert len({text.partition(" at ")[2] for text in [title, *others.values()]}) == 8


def test_the_flags_above_a_picture_put_its_beam_right(monkeypatch):
    assert (
        run(f"steer {FLAGS} {USER}")
        == run("solve lab.npz")
        == run("panel solutions/lab.npz --csv grid.csv")
        == 0
    )
    device = Panel(16, 16, "none", 90, 0.025)
    shown = np.array([1, -1])[device.states(np.loadtxt("grid.csv", delimiter=","))]
    angles = np.arange(-89, 90)
    gains = Site(device, 5.8e9, BS).gain_dbi([[shown, 0 * shown]], angles, angles[:, None])[0]
    elevation, azimuth = angles[[*np.unravel_index(gains.argmax(), gains.shape)]]
    assert drawn(monkeypatch, FLAGS)[1]["--flip none --rotate 90"].endswith(f"at {azimuth}°, {elevation}°")


def test_continuous_phases_are_drawn_on_both_sides(monkeypatch):
    flags = f"{FLAGS} --rows 8 --columns 20 --antennas 2"
    both = "--user azimuth=160,distance=4 --phase-bits 0 --set dl_min_rate=3"
    assert run(f"steer {flags} {USER} {both}") == run("solve lab.npz") == 0
    titles, others = drawn(monkeypatch, flags)
    assert sorted(title.split()[0] for title in titles) == ["Reflected", "Transmitted"]
    assert len(others) == 3


def test_the_flags_give_what_the_library_gives():
    Path("cell.csv").write_text("state,magnitude (dB),phase (deg)\n0,-6,0\n1,-6,100\n")
    panel = "--rows 4 --columns 6 --flip vertical --pitch 2cm,13mm --states cell.csv --states-side reflection"
    links = "--uplink-dbm 3 --noise-dbm -80 --direct-loss-db 30 --subcarriers 4 --spacing 1MHz"
    beams = "--azimuths -10 10 10 --elevations -5 --distance 2m --codebook book.npz"
    places = "--carrier 5.8e9 --bs x=-1,z=2 --user x=1,y=50cm,z=3 --problem lab.json"
    assert run(f"steer {panel} {links} {beams} {places}") == 0
    site = Site(Panel(4, 6, "vertical", 0, 0.02, 0.013), 5.8e9, [-1, 0, 2])
    problem, band = starris.load_problem("lab.json"), {"subcarriers": 4, "spacing_hz": 1e6}
    expected = steering_problem(site, [1, 0.5, 3], direct_loss_db=30, bs_power_w=1, dl_noise_w=1, **band)
    np.testing.assert_allclose(problem.ul_cascade, expected.dl_cascade)
    np.testing.assert_allclose(problem.ul_direct, expected.dl_direct)
    assert problem.ul_noise_w == pytest.approx(1e-11, abs=0)
    table = 10 ** (-6 / 20) * np.exp(1j * np.radians([0, 100]))
    book = steering_codebook(site, [-10, 0, 10], -5, distance_m=2, state_reflection=table)
    with np.load("book.npz") as saved:
        np.testing.assert_array_equal(saved["grids"], book.grids)


def test_a_panel_that_is_wired_in_columns_gets_stripes():
    assert run(f"steer {FLAGS} --block 16x1 --azimuths -20 --grids beams") == 0
    grid = np.loadtxt("beams/beam00000.csv", delimiter=",")
    assert (grid == grid[0]).all()
    assert set(grid[0]) == {0, 1}


def test_a_swept_table_is_read_at_each_subcarrier():
    lines = [
        "state,frequency (GHz),magnitude (dB),phase (deg)",
        "0,5.7,-1,0",
        "0,5.9,-1,-20",
        "1,5.7,-1,170",
        "1,5.9,-1,150",
    ]
    Path("cell.csv").write_text("\n".join(lines))
    table = "--states cell.csv --states-side reflection --subcarriers 4 --spacing 10MHz"
    assert run(f"steer {FLAGS} {USER} {table} --azimuths 0 --codebook book.csv") == 0
    phases = np.angle(starris.load_problem("lab.npz").state_reflection[:, 0], deg=True)
    np.testing.assert_allclose(phases, [-10, -11, -8, -9], atol=0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give --user and --problem"),
        (f"{USER} --carrier 5.8", "--carrier: is only 5.8 Hz"),
        (f"{USER} --pitch 25", "--pitch: a pitch of 25 m"),
        (f"{USER} --pitch 12,5mm", "with both units"),
        (f"{USER} --bs 1,0,2", "must be like x="),
        (f"{USER} --bs x=1,y=2", "must be like x="),
        (f"{USER} --bs azimuth=90,distance=2", "--bs: .* in the panel's plane"),
        (f"{USER} --user x=0,z=-2", "--protocol: or --states is needed"),
        (f"{USER} --azimuths 0", "--azimuths: needs --codebook"),
        (f"{USER} --azimuths 0 --codebook lab.npz", "another flag too"),
        (f"{USER} --phase-bits 2 --set phase_bits=1", "comes from another flag"),
        ("--problem lab.npz", "--user: is needed"),
        ("--azimuths -60 5 60 --codebook b.csv", "do not land on 5"),
        ("--azimuths 0 10 --codebook b.csv", "FIRST LAST STEP"),
        ("--azimuths 0 --phase-bits 0 --codebook b.csv", "--phase-bits: "),
        ("--azimuths 0 --codebook b.txt", "cannot write '.txt'"),
    ],
)
def test_a_mistake_names_its_flag_and_writes_nothing(flags, message, capsys):
    assert run(f"steer {FLAGS} {flags}")
    assert re.search(message, capsys.readouterr().err)
    assert not list(Path().iterdir())


def test_a_plot_asks_for_the_site(capsys):
    assert run(f"steer {FLAGS} {USER}") == run("solve lab.npz") == 0
    assert run("panel solutions/lab.npz --pitch 25mm --plot beam.png") == 1
    assert "--plot: needs --carrier and --bs" in capsys.readouterr().err
