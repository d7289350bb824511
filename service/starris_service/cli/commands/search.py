"""Find the pattern that gives the most or the least power, from power readings alone."""

import argparse
import math
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from tqdm import tqdm

import starris
from starris.emulator import Scenario
from starris.estimation.power import PowerSearch
from starris.estimation.power.belief import check_size
from starris.estimation.power.search.strategy import is_check
from starris.hardware import save_grid
from starris_service.cli import meters
from starris_service.cli.errors import read_file
from starris_service.cli.flags import outputs, solving
from starris_service.cli.flags import site as site_flags
from starris_service.cli.flags import surface as surface_flags
from starris_service.cli.flags.values import add_file, add_with_default, as_amount, as_count
from starris_service.cli.reports import search as report

_READINGS_PER_CONTROL = 4
_DEFAULT_FILE = Path("search.npz")
_SAVE_EVERY_S = 1.0
_MOST_LOST = 10
"""Readings lost in a row, after which the receiver is taken to be gone."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: starris search --port /dev/ttyUSB0 -- python read_power.py"
    parser.add_argument(
        "command",
        nargs="*",
        metavar="COMMAND",
        help="after --, a program that prints one reading in dBm (default: use the emulator)",
    )
    parser.add_argument(
        "--goal", choices=("max", "min"), default="max", help="seek a peak or a null (default: max)"
    )
    parser.add_argument(
        "--readings",
        type=as_count,
        metavar="N",
        help="how many to take in all, counting a resumed run's (default: 4 for each element or block)",
    )
    solving.add_seed_argument(parser)

    surface_flags.add(parser).add_argument(
        "--no-layout", action="store_true", help="do not assume that the elements really sit in that grid"
    )

    lab = parser.add_argument_group(
        "hardware",
        "COMMAND gets each pattern as a CSV grid on its standard input. The variable STARRIS_PATTERN "
        "holds it too, as a log would: in hex or digits, or past ten states as numbers with spaces.",
    )
    surface_flags.add_port(lab)
    add_with_default(lab, "--settle-ms", as_amount, 0, "MS", "the wait before each run of COMMAND")
    add_with_default(lab, "--timeout-s", as_amount, 30, "S", "the time that COMMAND may take")

    emulator = parser.add_argument_group(
        "emulator",
        "The panel stands in an emulated room. With --scenario or --no-layout, the channel is drawn "
        "from a scenario instead.",
    )
    solving.add_scenario_argument(emulator)
    add_with_default(emulator, "--noise-db", as_amount, 0.5, "DB", "the rms noise of a reading")
    emulator.add_argument(
        "--step-db", type=as_amount, default=0.0, metavar="DB", help="round readings to steps of this size"
    )

    files = parser.add_argument_group("files")
    add_file(files, "--save", f"keep progress in this file (default with COMMAND: {_DEFAULT_FILE})")
    files.add_argument(
        "--resume", action="store_true", help="go on with the saved search; give the flags that it began with"
    )
    add_file(files, "--csv", "write the best pattern as a grid")
    add_file(files, "--log", "write all readings, for `starris estimate`")
    add_file(files, "--plot", "draw the readings and the pattern: PNG, PDF or SVG")


def run(arguments: argparse.Namespace) -> int:
    if arguments.port and not arguments.command:
        raise starris.InvalidInputError("--port", "needs a command that prints a reading, after --")
    if arguments.scenario and arguments.command:
        raise starris.InvalidInputError("--scenario", "is for the emulator, and a command is given")
    if arguments.no_layout and site_flags.spacing(arguments):
        raise starris.InvalidInputError("--no-layout", "cannot go with --pitch, --tiles or --gap")
    scenario = solving.read_scenario(arguments.scenario, Scenario(elements=surface_flags.PANEL_EDGE**2))
    shape = _shape(arguments, scenario.elements)
    path = arguments.save or (_DEFAULT_FILE if arguments.command or arguments.resume else None)
    outputs.check_distinct(
        {"--save": path, "--csv": arguments.csv, "--log": arguments.log, "--plot": arguments.plot}
    )
    search = _start(arguments, shape, path)
    total = arguments.readings or _READINGS_PER_CONTROL * search.controls
    check_size("--readings", search.controls, total)
    states = len(search.settings.get("state_reflection", search.settings.get("state_transmission", ())))
    surface_flags.check_port(arguments, shape, states)

    with ExitStack() as stack:
        if arguments.command:
            device = (
                stack.enter_context(surface_flags.open_port(arguments, shape)) if arguments.port else None
            )
            read = meters.command(
                arguments.command, device, shape, states, arguments.settle_ms / 1e3, arguments.timeout_s
            )
        else:
            print("No command was given, so the readings come from the emulator.", file=sys.stderr)
            in_room = "panel" in search.settings and not arguments.scenario
            read = meters.emulated(
                None if in_room else scenario, search, arguments.noise_db, arguments.step_db
            )
        _take_readings(search, read, total, path)
        best, best_dbm = search.best(), math.nan
        try:
            best_dbm = search.settled_dbm(lambda: read(best))  # which also leaves the panel there
        finally:
            print(report.summary(search, states, best_dbm), flush=True)
            if arguments.csv:
                save_grid(best.reshape(shape), arguments.csv)
            if arguments.log:
                report.write_log(search, states, arguments.log)
            if arguments.plot:
                report.draw(search, shape, states, arguments.plot)
    if arguments.command and report.gained_nothing(search, best_dbm):
        print(
            "starris: warning: the best pattern is hardly better than random ones. Check that the surface is "
            "set (by --port or by the program), that it has settled, and that the readings are in dBm.",
            file=sys.stderr,
        )
    return 0


def _start(arguments: argparse.Namespace, shape: tuple[int, int], path: Path | None) -> PowerSearch:
    surface = surface_flags.fields(arguments, shape)
    panel = None if arguments.no_layout else surface_flags.panel(arguments, shape)
    fresh = PowerSearch(
        math.prod(shape), arguments.goal, arguments.seed, side=arguments.side, panel=panel, **surface
    )
    fresh.emulated = not arguments.command
    if path is None or not arguments.resume:
        if path and path.exists():
            raise starris.StarrisError(f"{path} exists; add --resume, delete it, or --save to another file")
        return fresh
    saved = read_file(PowerSearch.load, path)
    if saved.emulated and arguments.command:
        raise starris.StarrisError(f"{path} is a rehearsal on the emulator; --save the real run elsewhere")
    if fresh.emulated and not saved.emulated:
        raise starris.StarrisError(f"{path} holds real readings; to go on, give its program after --")
    differing = [
        name
        for name in sorted((saved.settings.keys() | fresh.settings.keys()) - {"panel"})
        if not np.array_equal(saved.settings.get(name, ()), fresh.settings.get(name, ()))
    ]
    # A search that was saved without a layout goes on without one.
    if (kept := saved.settings.get("panel")) and (
        panel is None or not all(map(np.array_equal, kept.places(), panel.places()))
    ):
        differing.append("layout")
    for name in differing:
        raise starris.StarrisError(f"{path} differs in {name}; resume with the flags that it began with")
    return saved


def _take_readings(search: PowerSearch, read: meters.Meter, total: int, path: Path | None) -> None:
    """Takes readings up to `total`. Whatever stops it, the readings so far are saved."""
    lost, saved_at = 0, -math.inf
    try:
        with tqdm(total=total, initial=search.readings, unit="reading", leave=False, disable=None) as status:
            while search.readings < total:
                power = read(search.ask())
                if is_check(search.readings):
                    status.set_postfix_str(f"best pattern {power:.1f} dBm", refresh=False)
                search.tell(power)
                status.update()
                if (lost := lost + 1 if math.isnan(power) else 0) == _MOST_LOST:
                    raise starris.StarrisError(f"the last {lost} readings were all lost; check the receiver")
                if path and time.monotonic() > saved_at + _SAVE_EVERY_S:
                    search.save(path)
                    saved_at = time.monotonic()
    finally:
        if path and search.readings:
            search.save(path)
            if search.readings < total:
                print(f"{search.readings:,} readings are in {path}; add --resume to go on.", file=sys.stderr)
    if np.isnan(search.power_dbm).all():
        raise starris.StarrisError("every reading was lost; check the receiver")


def _shape(arguments: argparse.Namespace, elements: int) -> tuple[int, int]:
    """A scenario gives only the number of elements, which are then laid out as near to a square as can be."""
    if arguments.rows or arguments.columns:
        return surface_flags.shape(arguments)
    rows = next(rows for rows in range(math.isqrt(elements), 0, -1) if elements % rows == 0)
    return rows, elements // rows
