"""Lay a solution's states out on a panel: as a CSV grid, on an OpenSourceRIS, or drawn with its beam."""

import argparse
from pathlib import Path

import starris
from starris.hardware import save_grid
from starris_service.cli.errors import read_file
from starris_service.cli.flags import site as site_flags
from starris_service.cli.flags import surface as surface_flags
from starris_service.cli.flags.values import add_file
from starris_service.cli.meters import grid_text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("solution", type=Path, metavar="SOLUTION", help="a file from `starris solve`")
    site_flags.add_panel(parser)
    parser.add_argument(
        "--slot", type=int, help="which time slot to use, from 0, if the solution has several"
    )
    add_file(parser, "--csv", "write the grid there instead of printing it")
    surface_flags.add_port(parser)
    add_file(parser, "--plot", "draw the pattern and its beam: PNG, PDF or SVG")
    site_flags.add_site(parser, "site, for --plot", required=False)


def run(arguments: argparse.Namespace) -> int:
    solution = read_file(starris.load_solution, arguments.solution)
    slots, elements = solution.reflection_phase.shape
    slot = 0 if arguments.slot is None and slots == 1 else arguments.slot
    if slot not in range(slots):
        raise starris.InvalidInputError("--slot", f"choose one of the solution's slots, 0 to {slots - 1}")
    states = None if solution.state_index is None else solution.state_index[slot]
    needs_grid = arguments.csv or arguments.port or not arguments.plot
    if states is None and needs_grid:
        raise starris.InvalidInputError("state_index", "is absent; solve with phase_bits or a state table")
    if elements != arguments.rows * arguments.columns:
        grid_size = f"{arguments.rows}×{arguments.columns}"
        cause = (
            f"the solution has {elements:,} elements, and the panel {grid_size}; give --rows and --columns"
        )
        raise starris.StarrisError(cause)
    if arguments.plot:
        _plot(arguments, solution, slot)
    if states is None or not needs_grid:
        return 0
    grid = site_flags.read_panel(arguments).grid(states)
    surface_flags.check_port(arguments, grid.shape, max(int(grid.max()) + 1, 2))
    if arguments.csv:
        save_grid(grid, arguments.csv)
    if arguments.port:
        with surface_flags.open_port(arguments, grid.shape) as device:
            device.set_pattern(grid)
    if not (arguments.csv or arguments.port):
        print(grid_text(grid), end="")
    return 0


def _plot(arguments: argparse.Namespace, solution: starris.Solution, slot: int) -> None:
    from starris_service.cli.reports.beam_figure import draw_beam  # matplotlib would slow every command

    if missing := [f"--{name}" for name in ("pitch", "carrier", "bs") if getattr(arguments, name) is None]:
        raise starris.InvalidInputError("--plot", f"needs {' and '.join(missing)}, on which the beam depends")
    if arguments.plot.resolve() in {path.resolve() for path in (arguments.solution, arguments.csv) if path}:
        raise starris.InvalidInputError("--plot", f"{arguments.plot} is given for something else too")
    if (antennas := solution.beamformers.shape[-1]) != arguments.antennas:
        cause = f"must be {antennas}, as in the solution; they are drawn as a row, half a wavelength apart"
        raise starris.InvalidInputError("--antennas", cause)
    site = site_flags.read_site(arguments)
    with site_flags.named_as_flags():
        draw_beam(site, solution, slot, arguments.distance, arguments.plot)
