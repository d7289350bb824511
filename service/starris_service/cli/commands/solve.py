"""Solve problem files, in process or on a server."""

import argparse
import statistics
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Unpack

import starris
import starris_service
from starris.files.problems import ProblemFile
from starris.model.options import Options, SolveOptions
from starris.schemes import SCHEMES, restrict
from starris_service.cli.flags import names, outputs, solving, state_table
from starris_service.cli.flags.state_table import StateFlags
from starris_service.cli.local import warm_up
from starris_service.cli.reports import self_interference
from starris_service.solver import needs_kernels


def configure(parser: argparse.ArgumentParser) -> None:
    outputs.add(parser, "problem files: .npz, .mat, HDF5, Octave text or JSON", "solutions")
    solving.add_server_arguments(parser, without="solve in this process")
    solving.add_solver_arguments(parser)
    solving.add_goal_arguments(parser, "each file's own", "each file's own")
    parser.add_argument(
        "--scheme",
        type=str.lower,
        choices=SCHEMES,
        help="solve as one of the paper's baselines; see docs/paper.md",
    )
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="the longest to search for each file"
    )
    parser.add_argument("--trace", action="store_true", help="also save the objective at each iteration")
    parser.add_argument(
        "--plain-start",
        action="store_true",
        help="run the alternating method once, from random phases and full powers",
    )
    map_help = "G, G', G.T, conj(G), or G[Nt,M,trial] to name its axes and solve each trial"
    names.add(parser, "files.md", map_help, "a field that the files lack, as in bs_power_dbm=30 or side=0,1")
    state_table.add_states_arguments(
        parser.add_argument_group(
            "state table", "Gives every problem these measured states. See docs/states.md."
        )
    )


def run(arguments: argparse.Namespace) -> int:
    options = SolveOptions(
        method=arguments.method,
        effort=arguments.effort,
        seed=arguments.seed,
        time_limit_s=arguments.time_limit,
        trace=arguments.trace,
        plain_start=arguments.plain_start,
    )
    Options.check(options)
    with ExitStack() as stack:
        solve: Callable[..., starris.Solution] = _solve_here
        if arguments.server:
            solve = stack.enter_context(solving.connect(arguments)).solve
        batch = _Batch(arguments, lambda problem: solve(problem, **options))
        for path in dict.fromkeys(arguments.files):
            batch.solve_file(path)
    if batch.failed and len(arguments.files) > 1:
        print(f"starris: {len(batch.failed)} of {len(arguments.files)} files failed", file=sys.stderr)
    return int(bool(batch.failed))


class _Batch:
    """Solves one problem after another, so that a bad one loses only itself."""

    def __init__(
        self, arguments: argparse.Namespace, solve: Callable[[starris.Problem], starris.Solution]
    ) -> None:
        self._arguments, self._solve, self._states = arguments, solve, StateFlags(arguments)
        self._naming = names.read(arguments)
        self._outputs = outputs.Outputs(arguments, arguments.files, "a problem file")
        self.failed: set[Path] = set()

    def solve_file(self, path: Path) -> None:
        faults: dict[str, list[int | None]] = {}
        with _recording_faults(faults, path, None):
            file = ProblemFile(path, *self._naming)
            states, values = self._states.fields(file.subcarriers), []
            for trial in file.trials:
                number = "" if trial is None else f"-{trial:0{len(str(len(file.trials) - 1))}}"
                with _recording_faults(faults, path, trial):
                    problem = self._with_overrides(file.problem(trial, **states))
                    values.append(self._solve_one(problem, path, path.stem + number).objective_value)
            if values and len(file.trials) > 1:
                mean = f"mean {problem.objective} {statistics.fmean(values):.4f} bit/s/Hz"
                print(f"{path}: {mean} over {len(values)} of {len(file.trials)} trials")
        for cause, trials in faults.items():
            which = "" if trials[0] is None else f", trial {', '.join(map(str, trials))}"
            if len(trials) > 1 and trials == file.trials:
                which = ", every trial"
            print(f"{path}{which}: {cause}", file=sys.stderr)
            self.failed.add(path)

    def _with_overrides(self, problem: starris.Problem) -> starris.Problem:
        given: dict[str, Any] = {name: getattr(self._arguments, name) for name in ("objective", "max_slots")}
        if changes := {name: value for name, value in given.items() if value is not None}:
            problem = problem.replace(**changes)
        scheme = self._arguments.scheme
        return restrict(problem, scheme, self._arguments.seed) if scheme else problem

    def _solve_one(self, problem: starris.Problem, path: Path, stem: str) -> starris.Solution:
        target = self._outputs.free_path(stem)
        solution = self._solve(problem)
        starris.save_solution(solution, target)
        self._outputs.written(target, f"the solution of {path}")
        if not solution.feasible:
            self.failed.add(path)
        value = f"{solution.weighted_sum_rate:.4f} bit/s/Hz"
        if problem.objective is not starris.Objective.SUM_RATE:
            value = f"{problem.objective} {solution.objective_value:.4f}, sum-rate {value}"
        print(f"{target}: {value} in {solution.solve_seconds * 1e3:.2f} ms. {solution.termination}")
        if levels := self_interference.describe(problem, solution):
            print(f"  Self-interference over the noise: {levels}")
        return solution


@contextmanager
def _recording_faults(faults: dict[str, list[int | None]], path: Path, trial: int | None) -> Iterator[None]:
    """Notes a trial under the cause of its failure, unless that would fail every problem."""
    try:
        yield
    except (starris.ServerUnavailableError, starris.AuthenticationError):
        raise
    except (starris.StarrisError, OSError) as error:
        faults.setdefault(names.explain_with_flags(error, path), []).append(trial)


def _solve_here(problem: starris.Problem, **options: Unpack[SolveOptions]) -> starris.Solution:
    if needs_kernels(problem, **options):
        warm_up()
    return starris_service.solve(problem, **options)
