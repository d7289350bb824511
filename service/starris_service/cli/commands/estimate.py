"""Turn measured pilots or power logs into problem files."""

import argparse
import re
import shlex
import sys
import textwrap
from typing import Any

import starris
from starris.estimation import Estimate, estimate_problem
from starris.estimation.pilots.links import FitMethod
from starris.estimation.report.estimate import with_reading_notes
from starris.files.codebooks import read_codebook
from starris.files.layouts import load_measurement, read_setup
from starris.files.measurements import subcarriers_in
from starris_service.cli.errors import read_file
from starris_service.cli.flags import names, outputs, state_table
from starris_service.cli.flags.values import add_choice, add_file, add_missing

_FLAGS = {
    "method": "--method",
    "names": "--map",
    "ignore_unknown": "--ignore-unknown",
    "codebook": "--codebook",
    "count_from": "--count-from",
    "missing": "--missing",
    "patterns": "--patterns",
}
"""By the argument of `estimate_problem` that each gives."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: starris estimate log.csv --out problems"
    text = "measurements (.npz, .mat, Octave text or JSON), power logs, or folders of an analyser's sweeps"
    outputs.add(parser, text, "problems")
    add_file(parser, "--setup", "a TOML or data file of fields that all files share")
    text = "honest (the default) allows for noisy pilots; least_squares is unbiased, but may promise too much"
    add_choice(parser, "--method", FitMethod, default=FitMethod.HONEST, help=text)
    text = "a file or folder that holds the patterns, if the measurements give only their numbers"
    add_file(parser, "--codebook", text)
    add_file(parser, "--patterns", "a log of times and patterns, to join to a log of times and power")
    text = "the number of the first pattern, in a codebook that has no numbers"
    parser.add_argument("--count-from", type=int, choices=(0, 1), help=text)
    add_missing(parser)
    state_table.add_states_arguments(parser)
    map_help = "H, H.T, conj(H), H[F,T] to name its axes, or a log's column"
    names.add(
        parser,
        "measurements.md",
        map_help,
        set_help="a field that all files share, as in side=0 or dl_noise_dbm=-90; with panel_rows=16 and "
        "panel_columns=16, far fewer readings are enough",
    )


def run(arguments: argparse.Namespace) -> int:
    setup = read_file(read_setup, arguments.setup) if arguments.setup else {}
    variables, ignore_unknown, fields = names.read(arguments)
    for name in setup.keys() & fields.keys():
        raise starris.InvalidInputError(name, "is in both --setup and --set; keep one of them")
    setup |= fields
    for name, flag in _FLAGS.items():
        if name in setup:
            raise starris.InvalidInputError(name, f"is not a field of a setup; use {flag}")
    table = state_table.StateFlags(arguments)
    paths, failures = list(dict.fromkeys(arguments.files)), 0
    codebook = read_file(read_codebook, arguments.codebook) if arguments.codebook else None
    inputs = [*paths, *filter(None, (arguments.setup, arguments.codebook, arguments.patterns))]
    targets = outputs.Outputs(arguments, inputs, "one of the files read")
    for path in paths:
        try:
            target = targets.free_path(path.resolve().name if path.is_dir() else path.stem)
            options = codebook, arguments.count_from, arguments.missing, arguments.patterns
            found = load_measurement(path, setup, variables, ignore_unknown, *options)
            # The last estimate lends its factorisation until this one takes its place.
            estimate = with_reading_notes(_estimate(found.fields, setup, table, arguments.method), found)
            starris.save_problem(estimate.problem, target)
        except (starris.StarrisError, OSError, MemoryError) as error:
            print(f"{path}: {_with_flags(names.explain_with_flags(error, path))}", file=sys.stderr)
            failures += 1
            continue
        targets.written(target, f"the problem of {path}")
        print(f"{target}: {_sizes(estimate.problem)}")
        print(textwrap.indent("\n".join(estimate.notes), "  "), flush=True)
        for warning in estimate.warnings:
            print(f"{path}: warning: {_with_flags(warning)}", file=sys.stderr)
    if failures and len(paths) > 1:
        print(f"starris: {failures} of {len(paths)} files failed", file=sys.stderr)
    return int(failures > 0)


def _estimate(
    values: dict[str, Any], setup: dict[str, Any], table: state_table.StateFlags, method: str
) -> Estimate:
    states: dict[str, Any] = table.fields(subcarriers_in(setup | values))
    for name in states.keys() & setup.keys():
        raise starris.InvalidInputError(name, "is in both the setup and --states; keep one of them")
    return estimate_problem(values, method=method, **setup, **states)


def _with_flags(message: str) -> str:
    """Advice with flags in place of the library's keywords."""
    message = re.sub(
        r"names=\{'(\w+)': '(.*?)'\}", lambda m: f"--map {shlex.quote(f'{m[1]}={m[2]}')}", message
    )
    return re.sub(r"(?<=with )(codebook|count_from|missing|patterns)=(?=(-?\d)?)", _as_flag, message)


def _as_flag(keyword: re.Match[str]) -> str:
    return _FLAGS[keyword[1]] + "=" * bool(keyword[2])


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
