"""Each command as a whole process, beside a Python that imports NumPy and reads the same input."""

import shutil
import subprocess
import sys

import starris
from feature_rows.estimation import ONE_BIT, save_measurement
from feature_rows.feature import SEED, Feature, Pair
from feature_rows.files import SWEEPS, save_draw, save_state_table
from processes import server_process
from starris.emulator import Room
from starris_service import solve

_NUMPY = "Importing NumPy"


def _python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def command(words: str, script: str = "") -> Pair:
    yield (
        lambda: _python("-m", "starris_service", *words.split()),
        lambda: _python("-c", f"import numpy as np; {script}"),
    )


def _reading(words: str, path: str) -> Pair:
    reader = "dict(np.load({!r}))" if path.endswith(".npz") else "np.loadtxt({!r}, delimiter=',', skiprows=1)"
    return command(words.format(path), reader.format(path))


def _one_link(edge: int) -> starris.Problem:
    return Room(seed=SEED, rows=edge, columns=edge)(0.0).replace(**ONE_BIT)


def solve_one_link(edge: int) -> Pair:
    starris.save_problem(_one_link(edge), "link.npz")
    return _reading("solve {}", "link.npz")


def solve_on_server(elements: int) -> Pair:
    with server_process() as (address, _):
        yield from _reading(f"solve {{}} --server {address}", save_draw(elements))


def panel(edge: int) -> Pair:
    starris.save_solution(solve(_one_link(edge)), "answer.npz")
    return _reading(f"panel {{}} --rows {edge} --columns {edge} --csv grid.csv", "answer.npz")


def steer(size: str) -> Pair:
    return command(
        f"steer --pitch 30mm --carrier 4.9GHz --bs azimuth=-25,distance=1.5 --codebook beams.csv {size}"
    )


def study(draws: int) -> Pair:
    run, plain = next(
        command(f"study elements --draws {draws} --jobs 1 --out study", "import matplotlib.figure")
    )
    yield lambda: (run(), shutil.rmtree("study")), plain  # or the next run would resume


def serve(_: None) -> Pair:
    def until_serving() -> None:
        with server_process():
            pass

    yield until_serving, lambda: _python("-c", "import numpy, grpc")


def _row(name: str, baseline: str, pair: object, inputs: dict[str, object]) -> Feature:
    return Feature(name, baseline, pair, inputs, "Command")


_READ = "Importing NumPy, and reading the file"
_SIZES, _PANELS = {"M = 48": 48, "M = 3,000": 3000}, {"M = 144": 12, "M = 1,600": 40}
FEATURES = [
    _row("`--help`", _NUMPY, command, {"None": "--help"}),
    _row("`solve`, one link", _READ, solve_one_link, _PANELS),
    _row("`solve`, two users", _READ, lambda size: _reading("solve {}", save_draw(size)), _SIZES),
    _row("`solve --server`", _READ, solve_on_server, _SIZES),
    _row(
        "`estimate`",
        _READ,
        lambda edge: _reading("estimate {}", save_measurement(edge)),
        {"M = 49": 7, "M = 576": 24},
    ),
    _row(
        "`states`",
        _READ,
        lambda size: _reading("states {} --frequency 5.5GHz", save_state_table(size)),
        SWEEPS,
    ),
    _row("`panel`", _READ, panel, _PANELS),
    _row(
        "`steer`",
        _NUMPY,
        steer,
        {
            "M = 256, 23 beams": "--azimuths -55 55 5",
            "M = 1,600, 495 beams": "--rows 40 --columns 40 --azimuths -55 55 2.5 --elevations -25 25 5",
        },
    ),
    _row(
        "`search`",
        _NUMPY,
        command,
        {"M = 16": "search --rows 4 --columns 4", "M = 64": "search --rows 8 --columns 8"},
    ),
    _row(
        "`emulate`",
        _NUMPY,
        command,
        {
            f"{count} frames": f"emulate --room --phase-bits 1 --protocol MS --frames {count}"
            for count in (5, 100)
        },
    ),
    _row("`demo`", _NUMPY, command, {"200 frames": "demo"}),
    _row("`study`", "Importing NumPy and Matplotlib", study, {"2 draws": 2, "10 draws": 10}),
    _row("`serve`, until ready", "Importing NumPy and gRPC", serve, {"None": None}),
]
