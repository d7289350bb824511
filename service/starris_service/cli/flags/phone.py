"""The flags that set an `EmulatedPhone`'s reports. The defaults are the phone's own."""

import argparse
import inspect

from starris.emulator import EmulatedPhone
from starris_service.cli.flags.values import add_with_default, as_amount

_FLAGS = {
    "report_s": ("--report-ms", "MS", "the time from one report to the next"),
    "late_s": ("--late-ms", "MS", "the time from the end of a measurement to its report"),
    "noise_db": ("--noise-db", "DB", "the rms noise of a reading"),
    "step_db": ("--step-db", "DB", "round readings to steps of this size"),
    "loss": ("--loss", "SHARE", "the share of reports lost, from 0 to 1"),
    "smoothing": (
        "--smoothing",
        "SHARE",
        "the share of the report before in each one, as in a layer-3 filter",
    ),
}
_PARAMETERS = inspect.signature(EmulatedPhone).parameters
FLAGS = {name: flag for name, (flag, _, _) in _FLAGS.items()}
"""By the phone's argument that each gives."""


def add(group: "argparse._ActionsContainer") -> None:
    for name, (flag, unit, text) in _FLAGS.items():
        add_with_default(group, flag, as_amount, _PARAMETERS[name].default * _scale(name), unit, text)


def settings(arguments: argparse.Namespace) -> dict[str, float]:
    return {
        name: getattr(arguments, flag[2:].replace("-", "_")) / _scale(name) for name, flag in FLAGS.items()
    }


def _scale(name: str) -> int:
    return 1000 if name.endswith("_s") else 1
