"""The flags that say which files a command reads, and where it writes one for each."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from starris.model.errors import InvalidInputError
from starris_service.cli.flags.values import add_with_default


def add_folder(parser: argparse.ArgumentParser, folder: str) -> None:
    add_with_default(parser, "--out", Path, folder, "DIR", "the folder to write to")


def add(parser: argparse.ArgumentParser, inputs: str, folder: str) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help=inputs)
    add_folder(parser, folder)
    parser.add_argument(
        "--format", choices=("npz", "mat", "json"), default="npz", help="the format to write (default: npz)"
    )


def check_distinct(paths: dict[str, Path | None]) -> None:
    taken: dict[Path, str] = {}
    for flag, path in paths.items():
        if path and taken.setdefault(path.resolve(), flag) != flag:
            raise InvalidInputError(flag, f"{path} is also the file of {taken[path.resolve()]}")


class Outputs:
    """Names the files to write, so that none replaces an input or an earlier output."""

    def __init__(self, arguments: argparse.Namespace, inputs: Iterable[Path], description: str) -> None:
        self._arguments, self._taken = arguments, {path.resolve(): description for path in inputs}

    def free_path(self, stem: str) -> Path:
        target = self._arguments.out / f"{stem}.{self._arguments.format}"
        if target.resolve() in self._taken:
            raise InvalidInputError("--out", f"{target} is {self._taken[target.resolve()]}")
        return target

    def written(self, target: Path, description: str) -> None:
        self._taken[target.resolve()] = f"already {description}"
