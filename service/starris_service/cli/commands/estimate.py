"""Turn measured pilots or power logs into problem files."""

import argparse
import sys
import textwrap

import starris
from starris.estimation import estimate_problem
from starris.estimation.pilots.links import FitMethod
from starris.estimation.report.estimate import with_reading_notes
from starris_service.cli.flags import measurement, outputs
from starris_service.cli.flags.values import add_choice


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: starris estimate log.csv --out problems"
    outputs.add(parser, measurement.FILES_HELP, "problems")
    text = "honest (the default) allows for noisy pilots; least_squares is unbiased, but may promise too much"
    add_choice(parser, "--method", FitMethod, default=FitMethod.HONEST, help=text)
    measurement.add(
        parser,
        set_help="a field that all files share, as in side=0 or dl_noise_dbm=-90; with panel_rows=16 and "
        "panel_columns=16, far fewer readings are enough",
    )


def run(arguments: argparse.Namespace) -> int:
    reader, paths, failures = measurement.Reader(arguments), list(dict.fromkeys(arguments.files)), 0
    targets = outputs.Outputs(arguments, [*paths, *reader.shared_files], "one of the files read")
    for path in paths:
        try:
            target = targets.free_path(path.resolve().name if path.is_dir() else path.stem)
            found = reader.read(path)
            # The last estimate lends its factorisation until this one takes its place.
            estimate = with_reading_notes(
                estimate_problem(found.fields, method=arguments.method, **reader.setup(found.fields)), found
            )
            starris.save_problem(estimate.problem, target)
        except (starris.StarrisError, OSError, MemoryError) as error:
            print(measurement.explain(error, path), file=sys.stderr)
            failures += 1
            continue
        targets.written(target, f"the problem of {path}")
        print(f"{target}: {_sizes(estimate.problem)}")
        print(textwrap.indent("\n".join(estimate.notes), "  "), flush=True)
        for warning in estimate.warnings:
            print(f"{path}: warning: {measurement.with_flags(warning)}", file=sys.stderr)
    if failures and len(paths) > 1:
        print(f"starris: {failures} of {len(paths)} files failed", file=sys.stderr)
    return int(failures > 0)


def _sizes(problem: starris.Problem) -> str:
    counts = {
        "user": problem.users,
        "transmit antenna": problem.tx_antennas,
        "receive antenna": problem.rx_antennas,
        "element": problem.elements,
        "subcarrier": problem.subcarriers,
        "tap": problem.taps,
    }
    return ", ".join(f"{count:,} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count)
