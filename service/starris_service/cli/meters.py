"""Where `starris search` gets its readings: from the emulator, or from a user's program."""

import dataclasses
import math
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from starris.emulator import EmulatedTestbed, Room, RoomScenario, Scenario, draw_problem
from starris.estimation import Patterns
from starris.estimation.power import PowerSearch
from starris.files import text
from starris.files.power_log import LOST, parse_dbm
from starris.hardware import DeviceError, OpenSourceRIS, Panel
from starris.model.arrays import Integers
from starris.model.errors import InvalidInputError, printable, quoted
from starris.model.surface import FIELD_NAMES

Meter = Callable[[Integers], float]
"""Sets M states, and returns the power in dBm, or NaN if the reading was lost."""

_DIGITS = 10


def pattern_text(pattern: Integers, states: int) -> str:
    """As in a log: hex for two states, and else a digit for each element. Past ten states, with spaces."""
    if states == 2 and len(pattern) % 4 == 0:
        return "0x" + np.packbits(pattern).tobytes().hex().upper()[: len(pattern) // 4]
    return (" " if states > _DIGITS else "").join(map(str, pattern.tolist()))


def grid_text(grid: Integers) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in grid.tolist())


def room_fields(panel: Panel) -> dict[str, Any]:
    """Those that put such a panel in an emulated room. It has the room's pitch, and gaps in proportion."""
    down, across = (gap * RoomScenario().spacing_m for gap in panel.gaps)
    return {
        "rows": panel.rows,
        "columns": panel.columns,
        "tiles": panel.tiles,
        "gap_m": across,
        "row_gap_m": down,
    }


def emulated(scenario: Scenario | None, search: PowerSearch, noise_db: float, step_db: float) -> Meter:
    """The first user on the search's side, in a channel that stands still.

    Without a scenario, the search's panel is put in a room.
    """
    settings = search.settings
    side, seed = settings["side"], settings["seed"]
    if scenario is None:
        panel, user = settings["panel"], 0
        channel = Room(seed=seed, side=(side,), **room_fields(panel))(0.0)
    elif scenario.constraints:
        raise InvalidInputError(
            "--scenario",
            "a search takes its surface from flags such as --phase-bits; "
            "leave the surface's constraints out of the file",
        )
    elif side in scenario.side:
        user = scenario.side.index(side)
        channel = draw_problem(dataclasses.replace(scenario, elements=settings["elements"]), seed=seed)
    else:
        raise InvalidInputError("--side", f"the scenario has no user on side {side}")
    surface = {name: settings[name] for name in settings.keys() & FIELD_NAMES}
    testbed = EmulatedTestbed(
        lambda _: channel,
        reading_noise_db=noise_db,
        reading_step_db=step_db,
        seed=seed + search.readings,  # a resumed search meets new noise
        **surface,
    )
    return lambda pattern: float(testbed.read_power(Patterns.from_states([pattern], **surface))[0, user])


def command(
    words: Sequence[str],
    device: OpenSourceRIS | None,
    shape: tuple[int, int],
    states: int,
    settle_s: float,
    timeout_s: float,
) -> Meter:
    """Runs the program for each reading, without a shell. The last line that it prints is the reading."""
    name = quoted(words[0])

    def read(pattern: Integers) -> float:
        grid = pattern.reshape(shape)
        if device:
            device.set_pattern(grid)
        time.sleep(settle_s)
        variables = {"STARRIS_PATTERN": pattern_text(pattern, states)}
        line = run_program(words, grid_text(grid), variables, timeout_s, "gave no reading")
        try:
            return math.nan if line.lower() in LOST else parse_dbm(line)
        except ValueError as error:
            raise DeviceError(
                f"{name} printed {quoted(line)}, which {error}; its last line must be the dBm, or nan"
            ) from None

    return read


def run_program(
    words: Sequence[str], given: str, variables: dict[str, str], timeout_s: float, overdue: str
) -> str:
    """Runs it without a shell, on the input `given`, and returns the last line that it prints."""
    name = quoted(words[0])
    try:
        ran = subprocess.run(
            words, input=given.encode(), env=os.environ | variables, capture_output=True, timeout=timeout_s
        )
    except subprocess.TimeoutExpired:
        raise DeviceError(f"{name} {overdue} in {timeout_s:g} s; see --timeout-s") from None
    except OSError as error:
        raise cannot_run(words, error) from None
    if ran.returncode:
        said = printable(_last_line(ran.stderr) or "no message", 200)
        raise DeviceError(f"{name} failed with status {ran.returncode}: {said}")
    return _last_line(ran.stdout)


def cannot_run(words: Sequence[str], error: OSError) -> DeviceError:
    hint = "; give its arguments as separate words" if " " in words[0] else ""
    return DeviceError(f"cannot run {quoted(words[0])}: {error.strerror}{hint}")


def _last_line(output: bytes) -> str:
    return text.decode(output, partial=True).strip().rpartition("\n")[2].strip()
