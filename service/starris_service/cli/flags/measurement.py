"""The flags that say how to read measurements, for `starris estimate` and `starris check`."""

import argparse
import re
import shlex
from pathlib import Path
from typing import Any

from starris.files.codebooks import read_codebook
from starris.files.layouts import load_measurement, read_setup
from starris.files.measurements import subcarriers_in
from starris.files.power_log import Measurement
from starris.model.errors import InvalidInputError
from starris_service.cli.errors import read_file
from starris_service.cli.flags import names, state_table
from starris_service.cli.flags.values import add_file, add_missing

FILES_HELP = "measurements (.npz, .mat, Octave text or JSON), power logs, or folders of an analyser's sweeps"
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


def add(parser: argparse.ArgumentParser, set_help: str) -> None:
    add_file(parser, "--setup", "a TOML or data file of fields that all files share")
    text = "a file or folder that holds the patterns, if the measurements give only their numbers"
    add_file(parser, "--codebook", text)
    add_file(parser, "--patterns", "a log of times and patterns, to join to a log of times and power")
    text = "the number of the first pattern, in a codebook that has no numbers"
    parser.add_argument("--count-from", type=int, choices=(0, 1), help=text)
    add_missing(parser)
    state_table.add_states_arguments(parser)
    map_help = "H, H.T, conj(H), H[F,T] to name its axes, or a log's column"
    names.add(parser, "measurements.md", map_help, set_help)


class Reader:
    """Reads any number of files, with what the flags say that they share."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        setup = read_file(read_setup, arguments.setup) if arguments.setup else {}
        variables, ignore_unknown, fields = names.read(arguments)
        for name in setup.keys() & fields.keys():
            raise InvalidInputError(name, "is in both --setup and --set; keep one of them")
        self._setup = setup | fields
        for name, flag in _FLAGS.items():
            if name in self._setup:
                raise InvalidInputError(name, f"is not a field of a setup; use {flag}")
        self._table = state_table.StateFlags(arguments)
        codebook = read_file(read_codebook, arguments.codebook) if arguments.codebook else None
        self._options = (
            variables,
            ignore_unknown,
            codebook,
            arguments.count_from,
            arguments.missing,
            arguments.patterns,
        )
        self.shared_files = [*filter(None, (arguments.setup, arguments.codebook, arguments.patterns))]

    def read(self, path: Path) -> Measurement:
        return load_measurement(path, self._setup, *self._options)

    def setup(self, values: dict[str, Any]) -> dict[str, Any]:
        """The shared fields, with the state table for a measurement of these values."""
        states = self._table.fields(subcarriers_in(self._setup | values))
        for name in states.keys() & self._setup.keys():
            raise InvalidInputError(name, "is in both the setup and --states; keep one of them")
        return self._setup | states


def explain(error: Exception, path: Path) -> str:
    """Why a file failed."""
    return f"{path}: {with_flags(names.explain_with_flags(error, path))}"


def with_flags(message: str) -> str:
    """Advice with flags in place of the library's keywords."""
    message = re.sub(
        r"names=\{'(\w+)': '(.*?)'\}", lambda m: f"--map {shlex.quote(f'{m[1]}={m[2]}')}", message
    )
    return re.sub(r"(?<=with )(codebook|count_from|missing|patterns)=(?=(-?\d)?)", _as_flag, message)


def _as_flag(keyword: re.Match[str]) -> str:
    return _FLAGS[keyword[1]] + "=" * bool(keyword[2])
