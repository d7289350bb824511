"""The files of `starris check`: the patterns to measure, and the settings that correct a panel."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np

from starris.estimation import PanelDiagnosis
from starris.files.storage import replacing
from starris.hardware.panel import given_fields
from starris.model.arrays import Complexes, Integers

WIDTH = 110
_FLOOR = 1e-10
"""The amplitude of a state that gives nothing to one side, which keeps its decibels finite."""


def write_patterns(states: Integers, path: Path) -> None:
    """A codebook of T×M states: in hex if they are bits, as an OpenSourceRIS takes them."""
    if states.max() == 1 and states.shape[1] % 8 == 0:
        cells = [f"0x{row.tobytes().hex().upper()}" for row in np.packbits(states.astype(bool), 1)]
    else:
        cells = [" ".join(map(str, row)) for row in states.tolist()]
    _write(path, ["pattern_id,pattern", *(f"{number},{cell}" for number, cell in enumerate(cells))])


def settings_paths(folder: Path) -> list[Path]:
    return [folder / name for name in ("states.csv", "setup.toml", "settings.py")]


def write_settings(diagnosis: PanelDiagnosis, folder: Path, *, is_rehearsal: bool) -> str:
    """Writes the files that correct the panel, and says how to use them."""
    table, setup, module = settings_paths(folder)
    folder.mkdir(parents=True, exist_ok=True)
    panel, states, mounting, dead = diagnosis.panel, [], [], []
    if diagnosis.has_wrong_states:
        _write(table, _table(diagnosis.states))
        states = ["--states", str(table)]
    if diagnosis.dead.any():
        flags = diagnosis.dead.ravel().astype(int).tolist()
        comment = "# The dead elements, numbered as in the patterns that are sent to the device."
        _write(setup, [comment, f"fixed_elements = {flags}", f"fixed_reflection = {[0] * len(flags)}"])
        dead = ["--setup", str(setup)]
    is_open = diagnosis.is_remounted and len(diagnosis.mountings) > 1
    if diagnosis.is_remounted:
        mounting = ["--flip", panel.flip, "--rotate", str(panel.rotation_deg)]
        if panel.rotation_deg % 180 or panel.rows != panel.columns:
            mounting += _shape_flags(diagnosis)
    _write(module, _module(diagnosis))
    uses = {
        "starris steer": mounting + states,
        "starris panel, on a solution from steer": mounting,
        "starris estimate": dead + states,
    }
    lines = [f"  {command}: {shlex.join(words)}" for command, words in uses.items() if words]
    title = "To correct it, with the likeliest mounting, add:" if is_open else "To correct it, add:"
    if is_rehearsal:
        title = "A real check ends with flags like these. They are made up, so do not use them on your panel:"
    elif diagnosis.has_wrong_tiles:
        title = "To leave out the dead elements as the panel is wired now, add:"
    return "\n".join([title, *lines, f"  Python: the panel and the surface in {module}"])


def _shape_flags(diagnosis: PanelDiagnosis) -> list[str]:
    """Those that a quarter turn changes."""
    panel, words = diagnosis.panel, []
    if panel.rows != panel.columns:
        words += ["--rows", str(panel.rows), "--columns", str(panel.columns)]
    if panel.row_pitch_m:
        words += ["--pitch", f"{panel.pitch_m:g}m,{panel.row_pitch_m:g}m"]
    if panel.tiles[0] != panel.tiles[1]:
        words += ["--tiles", "{}x{}".format(*panel.tiles)]
    if panel.row_gap_m is not None:
        words += ["--gap", f"{panel.gap_m:g}m,{panel.row_gap_m:g}m"]
    return words


def _table(states: dict[str, Complexes]) -> list[str]:
    titles, columns = ["state"], []
    for name, values in states.items():
        side = name.removeprefix("state_")
        titles += [f"{side} magnitude [dB]", f"{side} phase [deg]"]
        columns += [20 * np.log10(np.maximum(np.abs(values), _FLOOR)), np.degrees(np.angle(values))]
    rows = enumerate(np.transpose(columns))
    return [",".join(titles), *(",".join([str(state), *(f"{v:.2f}" for v in row)]) for state, row in rows)]


def _module(diagnosis: PanelDiagnosis) -> list[str]:
    surface: dict[str, Any] = {name: np.round(one, 4).tolist() for name, one in diagnosis.states.items()}
    if diagnosis.dead.any():
        dead = np.flatnonzero(diagnosis.surface(diagnosis.panel)["fixed_elements"]).tolist()
        surface["fixed_elements"] = f"np.isin(np.arange({diagnosis.dead.size}), {dead})"
        surface["fixed_reflection"] = f"np.zeros({diagnosis.dead.size})"
    fields = ", ".join(f"{name}={value!r}" for name, value in given_fields(diagnosis.panel).items())
    return [
        '"""For Site(panel, ...), steering_problem(..., **surface) and panel.grid(states)."""',
        "",
        "import numpy as np",
        "",
        "from starris.hardware import Panel",
        "",
        f"panel = Panel({fields})",
        "surface = {",
        *(f'    "{name}": {value},' for name, value in surface.items()),
        "}",
    ]


def _write(path: Path, lines: list[str]) -> None:
    with replacing(path) as stream:
        stream.write("".join(f"{line}\n" for line in lines).encode())
