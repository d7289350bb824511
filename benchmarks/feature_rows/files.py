"""Reading and writing files, beside the library call that only moves their bytes into arrays."""

import csv
import functools
import json
from pathlib import Path

import numpy as np
import scipy.io

import starris
from feature_rows.estimation import power_readings
from feature_rows.feature import SEED, Feature, Pair
from starris.emulator import Scenario, draw_problem
from starris.estimation import load_power_log
from starris.files.codebooks import read_codebook
from starris_service import solve


def read_npz(path: str) -> dict[str, np.ndarray]:
    with np.load(path) as file:
        return dict(file)


_READERS = {
    "npz": read_npz,
    "mat": scipy.io.loadmat,
    "json": lambda path: json.loads(Path(path).read_bytes()),
}


def save_draw(elements: int, suffix: str = "npz") -> str:
    starris.save_problem(draw_problem(Scenario(elements=elements), SEED), path := f"case.{suffix}")
    return path


def problem_file(suffix: str, elements: int) -> Pair:
    path = save_draw(elements, suffix)
    yield lambda: starris.load_problem(path), lambda: _READERS[suffix](path)


def solution_file(elements: int) -> Pair:
    solution = solve(draw_problem(Scenario(elements=elements), SEED), effort="quick")
    starris.save_solution(solution, "solution.npz")
    arrays = read_npz("solution.npz")
    yield lambda: starris.save_solution(solution, "solution.npz"), lambda: np.savez("plain.npz", **arrays)


def power_log(size: tuple[int, int]) -> Pair:
    lines = (f"{''.join(map(str, row))},{dbm:.2f}\n" for row, dbm in zip(*power_readings(*size), strict=True))
    Path("log.csv").write_text("pattern,power_dbm\n" + "".join(lines))

    def script() -> tuple[np.ndarray, np.ndarray]:
        with open("log.csv", newline="") as file:
            patterns, powers = zip(*list(csv.reader(file))[1:], strict=True)
        digits = np.frombuffer("".join(patterns).encode(), np.uint8).reshape(len(patterns), -1)
        return digits.astype(int) - ord("0"), np.array(powers, float)

    yield lambda: load_power_log("log.csv"), script


def codebook_file(size: tuple[int, int]) -> Pair:
    np.savetxt("book.csv", np.random.default_rng(SEED).integers(2, size=size[::-1]), "%d", ",")
    yield lambda: read_codebook("book.csv"), lambda: np.loadtxt("book.csv", int, delimiter=",")


def save_state_table(size: tuple[int, int]) -> str:
    state, ghz = (
        one.ravel() for one in np.meshgrid(range(size[0]), np.linspace(5, 6, size[1]), indexing="ij")
    )
    table = np.column_stack((state, ghz, -1 - 0.1 * ghz, 300 * state / size[0] - 20 * ghz))
    titles = "state,frequency [GHz],magnitude [dB],phase [deg]"
    np.savetxt("cell.csv", table, "%.8g", ",", header=titles, comments="")
    return "cell.csv"


def state_table(size: tuple[int, int]) -> Pair:
    path = save_state_table(size)
    yield lambda: starris.load_states(path, 5.5e9), lambda: np.loadtxt(path, delimiter=",", skiprows=1)


_SIZES = {"M = 48": 48, "M = 3,000": 3000}
_ROWS = {"200 rows of 48": (48, 200), "4,000 rows of 400": (400, 4000)}
SWEEPS = {"2 states, 21 frequencies": (2, 21), "32 states, 1,001 frequencies": (32, 1001)}
FEATURES = [
    *(
        Feature(
            f"`load_problem`, .{suffix}",
            baseline,
            functools.partial(problem_file, suffix),
            _SIZES,
            waits=suffix == "mat",
        )
        for suffix, baseline in (("npz", "`np.load`"), ("mat", "`loadmat`"), ("json", "`json.loads`"))
    ),
    Feature("`save_solution`", "`np.savez`", solution_file, _SIZES),
    Feature("`load_power_log`", "`csv.reader`", power_log, _ROWS),
    Feature("Read a codebook", "`np.loadtxt`", codebook_file, _ROWS),
    Feature("`load_states`", "`np.loadtxt`", state_table, SWEEPS),
]
