"""Each layout that a lab saves gives the patterns and readings that it was made from."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import starris
from starris import InvalidInputError
from starris.estimation import estimate_problem, load_power_log
from starris.files.layouts import load_measurement
from starris.hardware import Panel, save_grid
from starris.steering import Site, position, steering_codebook
from starris_service.cli import main

GRIDS = np.random.default_rng(0).integers(2, size=(40, 3, 4))
STATES = GRIDS.reshape(40, 12)
CASCADE = np.random.default_rng(1).normal(size=(12, 2)) @ [1, 1j]
FIELD = 1e-3 * (9 + (1 - 2 * STATES) @ CASCADE)
DBM = (20 * np.log10(abs(FIELD))).round(2)
ORDER = np.random.default_rng(2).permutation(40)
DIGITS = ["".join(map(str, row)) for row in STATES]
HEXES = [f"0x{int(digits, 2):03X}" for digits in DIGITS]
ELEMENTS = [f"e{element}" for element in range(12)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name, titles, *columns, delimiter=","):
    rows = [titles] * bool(titles) + np.column_stack(
        [np.asarray(one).astype(str) for one in columns]
    ).tolist()
    Path(name).write_text("\n".join(map(delimiter.join, rows)) + "\n")
    return name


def numbered_log(first=1, order=ORDER):
    return table("log.csv", ["pattern", "power_dbm"], order + first, DBM[order])


def assert_read(log, order=slice(None)):
    np.testing.assert_array_equal(log["pattern_states"], STATES[order])
    np.testing.assert_array_equal(np.ravel(log["dl_power_dbm"]), DBM[order])


def as_cell(arrays):
    cell = np.empty((1, len(arrays)), object)
    cell[0] = list(arrays)
    return cell


@pytest.mark.parametrize(
    ("titles", "order"),
    [
        (ELEMENTS, np.arange(12)),
        (sorted(ELEMENTS), np.argsort(ELEMENTS)),
        ([f"state {element + 1}" for element in range(12)], np.arange(12)),
        (list(map(str, range(12))), np.arange(12)),
        ([f"r{row}c{column}" for row, column in np.ndindex(3, 4)], np.arange(12)),
        ([f"x{x}y{y}" for x, y in np.ndindex(4, 3)], np.arange(12).reshape(3, 4).T.ravel()),
    ],
)
def test_a_column_for_each_element(titles, order):
    log = table("log.csv", ["pattern", *titles, "rssi"], np.arange(40), STATES[:, order] * 1.0, DBM)
    assert_read(load_power_log(log))


def test_a_grid_in_a_cell_is_read_row_by_row():
    log = table("log.csv", ["pattern", "rssi"], [str(grid.tolist()) for grid in GRIDS], DBM, delimiter=";")
    assert_read(load_power_log(log))


def records():
    entries = [{"ID": str(n + 1), "DESC": "some pattern", "HEX": one} for n, one in enumerate(HEXES)]
    Path("book.json").write_text(json.dumps({"PATTERNS": entries[::-1]}))
    return "book.json"


def folder_of_grids():
    for number, grid in enumerate(GRIDS, 1):
        save_grid(grid, f"grids/3x4_{number}.csv")
    return "grids"


def matlab(value):
    savemat("book.mat", {"codes": value, "carrier": 5.8e9})
    return "book.mat"


@pytest.mark.parametrize(
    "write",
    [
        lambda: table("book.csv", ["id", "pattern"], ORDER + 1, np.array(DIGITS)[ORDER]),
        lambda: table("book.csv", ["pattern", "hex"], ORDER + 1, [HEXES[n][2:] for n in ORDER]),
        lambda: table("book.csv", ["N", *ELEMENTS], ORDER + 1, STATES[ORDER], delimiter=";"),
        lambda: table("book.csv", ELEMENTS, STATES),
        lambda: table("book.csv", ["", *map(str, range(12))], ORDER + 1, STATES[ORDER]),
        lambda: table("book.csv", [], ORDER + 1, np.array(HEXES)[ORDER]),
        lambda: table("book.txt", [], STATES, delimiter=" "),
        lambda: table("book.txt", [], HEXES),
        lambda: table("book.txt", ["pattern"], DIGITS),
        records,
        folder_of_grids,
        lambda: matlab(STATES),
        lambda: matlab(np.moveaxis(GRIDS, 0, 2)),
        lambda: matlab(as_cell(GRIDS)),
        lambda: GRIDS,
    ],
)
def test_numbers_are_looked_up_in_a_codebook(write):
    assert_read(load_power_log(numbered_log(), codebook=write()), ORDER)


@pytest.mark.parametrize("name", ["beams.csv", "beams.npz", "beams.mat", "beams.json", "grids"])
def test_a_steering_codebook_gives_the_grids_that_the_device_was_sent(name):
    site = Site(Panel(4, 6, "vertical", 90, 0.025), 5.8e9, position(azimuth_deg=-30, distance_m=1))
    book = steering_codebook(site, np.linspace(-60, 60, 40), state_reflection=[1, -1])
    (book.save if "." in name else book.save_grids)(name)
    log = load_power_log(table("log.csv", ["beam", "rssi"], ORDER, DBM), codebook=name)
    np.testing.assert_array_equal(log["pattern_states"], book.grids.reshape(40, 24)[ORDER])


def test_a_codebook_without_numbers_is_counted_only_where_the_log_leaves_no_doubt():
    assert_read(load_power_log(numbered_log(0), codebook=STATES), ORDER)
    log = numbered_log(1, np.arange(30))
    with pytest.raises(InvalidInputError, match=r"40 patterns of 12 elements.* count_from"):
        load_power_log(log, codebook=STATES)
    assert_read(load_power_log(log, codebook=STATES, count_from=1), slice(30))
    with pytest.raises(InvalidInputError, match="12 patterns of 40 elements"):
        load_power_log(log, codebook=STATES.T)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda: table("book.csv", ["id", "pattern"], np.arange(40), HEXES), "no pattern '40'.* '0' to '39'"),
        (lambda: table("book.csv", ["id", "pattern"], np.arange(40) // 2, HEXES), "two different patterns"),
        (lambda: table("book.csv", [], np.arange(40), STATES), "first column could number"),
        (lambda: table("book.csv", ["NaN", *"0" * 11], STATES), "line 1 is neither"),
        (lambda: table("book.csv", ELEMENTS[:4] + ELEMENTS[5:], STATES[:, 1:]), "skip or repeat"),
        (lambda: table("book.csv", ["a", "b"], np.arange(40), [*HEXES[:39], "0x1"]), "line 41 .* 4 elements"),
    ],
)
def test_a_doubtful_codebook_is_refused(write, cause):
    with pytest.raises(InvalidInputError, match=cause):
        load_power_log(numbered_log(), codebook=write())


@pytest.mark.parametrize("ids", [ORDER, ORDER + 10, [f"{number:03}" for number in ORDER]])
def test_numbers_are_never_taken_for_states(ids):
    with pytest.raises(InvalidInputError, match="give their codebook"):
        load_power_log(table("log.csv", ["pattern", "rssi"], ids, DBM))


@pytest.mark.parametrize("status", [0 * ORDER, ORDER % 2])
def test_a_log_with_no_patterns_is_told_so(status):
    with pytest.raises(InvalidInputError, match="no column of patterns; it has 'rssi', 'rx_state'"):
        load_power_log(table("log.csv", ["rssi", "rx_state"], DBM, status))


def test_the_command_asks_for_what_it_needs_and_takes_it(capsys):
    readings = np.where(ORDER == 7, "timeout", np.where(ORDER == 8, "9.91E+37", DBM[ORDER].astype(str)))
    table("log.csv", ["pattern", "rsrp [dBm]", "rsrp_neigh"], ORDER, readings, DBM[::-1])
    command = ["estimate", "log.csv"]
    for advice, flags in (
        ("--map 'dl_power_dbm=rsrp [dBm]'", ["--map", "dl_power_dbm=rsrp"]),
        ("with --codebook", ["--codebook", table("book.txt", [], HEXES)]),
        ("with --missing", ["--missing", "timeout", "--missing", "9.91e37"]),
    ):
        assert main(command) == 1
        assert advice in capsys.readouterr().err
        command += flags
    assert main(command) == 0
    assert "2 of 40 readings were lost" in capsys.readouterr().out
    problem = starris.load_problem("problems/log.npz")
    fitted = problem.dl_direct[0, 0] + (1 - 2 * STATES) @ problem.dl_cascade[0, :, 0]
    np.testing.assert_allclose(abs(fitted), abs(FIELD), rtol=0.1)


def save_cell_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        grids = [file.create_dataset(f"#refs#/{n}", data=grid.T * 1.0).ref for n, grid in enumerate(GRIDS)]
        cell = file.create_dataset("codes", data=np.array(grids)[:, None], dtype=h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_("cell")
        file["dl_power_dbm"] = DBM
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_cell_octave(path):
    def matrix(name, rows):
        numbers = "\n".join(" ".join(map(str, row)) for row in rows)
        return f"# name: {name}\n# type: matrix\n# rows: {len(rows)}\n# columns: {len(rows[0])}\n{numbers}\n"

    cell = "".join(matrix("<cell-element>", grid) for grid in GRIDS)
    header = "# name: codes\n# type: cell\n# rows: 1\n# columns: 40\n"
    Path(path).write_text(header + cell + matrix("dl_power_dbm", [DBM]))


@pytest.mark.parametrize(
    ("write", "source"),
    [
        (lambda path: savemat(path, {"codes": as_cell(GRIDS), "dl_power_dbm": DBM}), "codes"),
        (
            lambda path: savemat(path, {"codes": as_cell(GRIDS.swapaxes(1, 2)), "dl_power_dbm": DBM}),
            "codes[T,column,row]",
        ),
        (lambda path: savemat(path, {"codes": as_cell(STATES), "dl_power_dbm": as_cell(DBM)}), "codes"),
        (lambda path: savemat(path, {"codes": GRIDS, "dl_power_dbm": DBM}), "codes"),
        (lambda path: savemat(path, {"codes": np.moveaxis(GRIDS, 0, 2), "dl_power_dbm": DBM}), "codes"),
        (save_cell_v73, "codes"),
        (save_cell_octave, "codes"),
    ],
)
def test_grids_and_cells_are_read_row_by_row(write, source):
    write("run.mat")
    assert_read(load_measurement("run.mat", {}, {"pattern_states": source}).fields)


def test_grids_whose_axes_are_in_doubt_are_refused():
    with pytest.raises(InvalidInputError, match="name its axes"):
        load_measurement({"pattern_states": GRIDS[:4], "dl_power_dbm": DBM[:4]}, {})
    savemat("run.mat", {"pattern_states": as_cell(GRIDS), "dl_power_dbm": DBM})
    for source in ("run.mat", {"pattern_states": GRIDS, "dl_power_dbm": DBM}):
        with pytest.raises(InvalidInputError, match="panel_rows: is not that of the 3×4 grids"):
            load_measurement(source, {"panel_rows": 4, "panel_columns": 3})


def test_arrays_take_a_codebook_and_a_missing_code_too():
    readings = np.where(ORDER == 3, 9.91e37, FIELD[ORDER]).astype(np.complex64)
    measured, setup = {"pattern_ids": ORDER, "dl": readings}, {"bs_power_w": 1, "dl_noise_w": 1e-9}
    estimate = estimate_problem(measured, codebook=STATES, missing=9.91e37, side=[0], **setup)
    np.testing.assert_allclose(estimate.problem.dl_cascade[0, :, 0], 1e-3 * CASCADE, atol=1e-6)


def test_a_folder_of_touchstone_files_is_one_measurement(capsys):
    Path("vna").mkdir()
    turns = np.exp(-1j * np.arange(3))
    for number, field in enumerate(FIELD, 1):
        rows = [f"{5 + k / 10} 0.1 0 {s.real} {s.imag} 0 0 0.1 0" for k, s in enumerate(field * turns)]
        Path(f"vna/5GHz_p{number}.s2p").write_text("\n".join(["# GHz S RI R 50", *rows]))
    command = ["estimate", "vna", "--codebook", records()]
    command += ["--set", "side=0", "--set", "bs_power_w=1", "--set", "dl_noise_w=1e-9"]
    assert main(command) == 0
    cascade = starris.load_problem("problems/vna.npz").dl_cascade[:, 0, :, 0]
    np.testing.assert_allclose(cascade, 1e-3 * np.outer(turns, CASCADE), atol=1e-8)
    odd = Path("vna/5GHz_p9.s2p")
    odd.write_text(odd.read_text().replace("5.2 ", "5.3 "))
    assert main(command) == 1
    assert "5GHz_p9.s2p: has other frequencies" in capsys.readouterr().err
