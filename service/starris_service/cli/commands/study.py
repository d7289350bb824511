"""Compare the paper's schemes, and your own, over random channels. Write the tables and the figure."""

import argparse
from pathlib import Path

import starris
from starris.schemes import SCHEMES
from starris_service.cli.flags import outputs, solving
from starris_service.cli.flags.values import add_with_default, as_count, naming_flags
from starris_service.studies.design import Study
from starris_service.studies.own import load_own
from starris_service.studies.run import run_study
from starris_service.studies.sweeps import PAPER_SWEEPS, SWEEPS

_FLAGS = {
    name: "--" + name.replace("_", "-")
    for name in ("values", "schemes", "own", "draws", "against", "plain_start", "scheduler", "out")
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        choices=SWEEPS,
        metavar="SWEEP",
        help=f"what to plot the rate against: one of the paper's studies ({', '.join(PAPER_SWEEPS)}), "
        "or a number of the scenario, such as tx_antennas or phase_bits; see docs/studies.md",
    )
    parser.add_argument(
        "--values", type=float, nargs="+", metavar="X", help="the points of the sweep, in the field's unit"
    )
    parser.add_argument(
        "--schemes",
        nargs="*",
        metavar="NAME",
        help=f"which of the paper's to run: {', '.join(SCHEMES)} (default: all that the scenario allows)",
    )
    parser.add_argument(
        "--own",
        action="append",
        default=[],
        metavar="[NAME=]FILE.py:FUNCTION",
        help="also run this function of yours; a module may stand for the file (may be repeated)",
    )
    parser.add_argument("--against", metavar="NAME", help="the scheme to take differences from (default: es)")
    add_with_default(parser, "--draws", as_count, 100, "N", "the random channels to average at each point")
    outputs.add_folder(parser, "studies")
    solving.add_solver_arguments(parser)
    parser.add_argument(
        "--plain-start", action="store_true", help="run the alternating method once, from random phases"
    )
    solving.add_scenario_argument(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=as_count, help="how many processes to run (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--save-draw",
        nargs=3,
        metavar=("VALUE", "DRAW", "FILE"),
        help="run nothing, but write the problem of this value and draw; draws count from 0",
    )


def run(arguments: argparse.Namespace) -> int:
    scenario = solving.read_scenario(arguments.scenario, SWEEPS[arguments.name].default_scenario)
    if arguments.save_draw:
        _save_draw(Study(arguments.name, scenario, seed=arguments.seed), *arguments.save_draw)
        return 0
    names = ("draws", "against", "method", "effort", "plain_start", "seed", "jobs", "scheduler", "out")
    with naming_flags(_FLAGS):
        result = run_study(
            arguments.name,
            arguments.values and sorted(set(arguments.values)),
            arguments.schemes,
            own=load_own(arguments.own),
            scenario=scenario,
            **{name: getattr(arguments, name) for name in names},
        )
    print(result)
    print("Wrote {}, {} and {}".format(*result.files))
    return 0


def _save_draw(study: Study, value: str, draw: str, file: str) -> None:
    try:
        point, number = float(value), int(draw)
    except ValueError:
        raise starris.InvalidInputError("--save-draw", "needs a number, a whole number and a file") from None
    starris.save_problem(study.problem(point, number), Path(file))
    print(f"Wrote {file}. The study solves it with --seed {study.solver_seed(number)}.")
