"""Argument types: each turns a flag's text into a value, or says what it must be."""

import argparse
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import Any

from starris.model.errors import InvalidInputError, quoted


def add_choice(parser: "argparse._ActionsContainer", flag: str, choices: type[Enum], **options: Any) -> None:
    """A flag for one of an enumeration's values, in either case, and with hyphens or underscores."""
    values = {choice.value.lower(): choice.value for choice in choices}
    options["type"] = lambda text: values.get(text.lower().replace("-", "_"), text)
    parser.add_argument(flag, choices=list(values.values()), **options)


def add_file(parser: "argparse._ActionsContainer", flag: str, text: str) -> None:
    parser.add_argument(flag, type=Path, metavar="FILE", help=text)


def add_with_default(
    parser: "argparse._ActionsContainer",
    flag: str,
    kind: Callable[[str], Any],
    default: Any,
    unit: str,
    text: str,
) -> None:
    """A flag whose help states its default."""
    parser.add_argument(flag, type=kind, default=default, metavar=unit, help=f"{text} (default: {default})")


def add_missing(parser: "argparse._ActionsContainer") -> None:
    text = "what the instrument writes for a lost reading, such as -100 (may be repeated)"
    parser.add_argument("--missing", action="append", default=[], metavar="CODE", help=text)


def keep_defaults(parser: argparse.ArgumentParser) -> None:
    """Lets `refuse` tell which flags were given."""
    parser.set_defaults(default_of=parser.get_default)


def refuse(arguments: argparse.Namespace, flags: Iterable[str], cause: str) -> None:
    """Raises for any of these flags that was given, since it would have no effect."""
    for flag in flags:
        name = flag[2:].replace("-", "_")
        if getattr(arguments, name) != arguments.default_of(name):
            raise InvalidInputError(flag, cause)


@contextmanager
def naming_flags(flags: dict[str, str]) -> Iterator[None]:
    """Blames the flag, in place of the library's argument that it gives."""
    try:
        yield
    except InvalidInputError as error:
        raise InvalidInputError(flags.get(error.field, error.field), error.cause) from None


def as_count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) >= 1):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, got {text!r}")
    return int(text)


def as_seed(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 2**63):
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 up, got {text!r}")
    return int(text)


def as_amount(text: str) -> float:
    if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]*)?|\.[0-9]+", text):
        raise argparse.ArgumentTypeError(f"must be a number from 0 up, got {text!r}")
    return float(text)


def as_block(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9][0-9]{0,4})[x×]([1-9][0-9]{0,4})", text.lower())):
        raise argparse.ArgumentTypeError(f"must be rows and columns, as in 2x2, got {text!r}")
    return int(match[1]), int(match[2])


def as_assignment(text: str) -> tuple[str, str]:
    """NAME=VALUE. The name may hold an equals sign itself."""
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE, got {text!r}")
    return name.strip(), value.strip()


def unique(flag: str, pairs: list[tuple[str, str]]) -> dict[str, str]:
    """What a repeated flag assigns."""
    given: dict[str, str] = {}
    for name, value in pairs:
        if given.setdefault(name, value) != value:
            raise InvalidInputError(flag, f"gives {quoted(name)} twice")
    return given
