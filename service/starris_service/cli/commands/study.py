"""Run one of the paper's experiments, and write its table and figure."""

import argparse
from contextlib import closing

from tqdm import tqdm

from starris import InvalidInputError
from starris_service.cli.flags import outputs, solving
from starris_service.cli.flags.values import add_with_default, as_count
from starris_service.cli.local import warm_up
from starris_service.cli.reports.figures import save_figure
from starris_service.processes import usable_cores
from starris_service.studies import workers
from starris_service.studies.design import SWEEPS, Study
from starris_service.studies.journal import Journal


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=SWEEPS, help="what to plot the rate against; see docs/studies.md")
    add_with_default(parser, "--draws", as_count, 100, "N", "the random channels to average at each point")
    outputs.add_folder(parser, "studies")
    solving.add_solver_arguments(parser)
    solving.add_scenario_argument(parser)
    parser.add_argument(
        "--values",
        type=float,
        nargs="+",
        metavar="X",
        help="the points of the sweep, in elements, metres or dBm",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=as_count,
        default=usable_cores(),
        help="how many processes to run (default: one for each core)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(arguments: argparse.Namespace) -> int:
    from starris_service.studies import figure, table  # matplotlib and SciPy would slow every command

    sweep = SWEEPS[arguments.name]
    scenario = solving.read_scenario(arguments.scenario, sweep.default_scenario)
    if not scenario.rx_antennas or not (scenario.dl_weight and scenario.ul_weight):
        raise InvalidInputError("--scenario", "the half-duplex schemes need antennas and weights both ways")
    if arguments.values and arguments.name == "convergence":
        raise InvalidInputError("--values", "convergence sweeps nothing")
    values = tuple(sorted(set(arguments.values or sweep.values(scenario))))
    for value in values:
        sweep.apply(scenario, value)  # refuses a bad value before any work is done
    study = Study(arguments.name, scenario, str(arguments.method), str(arguments.effort), arguments.seed)

    journal = Journal(study, arguments.out)
    jobs = [(value, draw) for draw in range(arguments.draws) for value in values]
    pending = [job for job in jobs if job not in journal.results]
    if arguments.scheduler:
        results = workers.run_on_cluster(study, pending, arguments.scheduler)
    else:
        warm_up()  # once here, rather than once in each worker
        results = workers.run_locally(study, pending, arguments.jobs)
    with (
        closing(results),
        tqdm(desc=study.name, total=len(jobs), initial=len(jobs) - len(pending), unit="draw") as bar,
    ):
        for job, result in results:
            journal.record(job, result)
            bar.update()

    curves = table.summarise(study, values, arguments.draws, journal.results)
    stem = arguments.out / f"{study.name}-{study.method}"
    table.write_csv(study, curves, arguments.draws, stem.with_suffix(".csv"))
    save_figure(figure.draw(study, curves, arguments.draws), stem.with_suffix(".png"), dpi=100)
    print(f"Wrote {stem}.csv and {stem}.png")
    return 0
