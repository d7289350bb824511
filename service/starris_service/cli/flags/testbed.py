"""The flags that set an `EmulatedTestbed`'s timing and receivers. The defaults are the testbed's own."""

import argparse
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import starris
from starris.emulator import EmulatedTestbed
from starris_service.cli.flags.values import as_count
from starris_service.cli.rehearsal import default_delay


class _Flag(NamedTuple):
    metavar: str
    help: str
    type: Callable[[str], float] = float
    needs: str | None = None
    """The switch without which it would have no effect."""


_TIMES = {
    "period": ("ms", "the time from one frame to the next"),
    "delay": ("ms", "the least time from the last pattern until the answer takes effect"),
    "pattern": ("us", "the time to set and measure one pattern"),
}
_PER_SECOND = {"ms": 1e3, "us": 1e6}
_PILOTS = {
    "pilot_symbols": _Flag("N", "the pilot symbols that each antenna sends for each pattern", as_count),
    "pilot_snr_db": _Flag("DB", "set the SNR of every link's pilots instead"),
}
_FAULTS = {
    "timing_jitter": _Flag("SAMPLES", "the largest timing error", needs="incoherent"),
    "antenna_turns": _Flag("STEPS", "give each antenna one of so many phases a packet", int, "incoherent"),
    "gain_jitter_db": _Flag("DB", "the RMS of each packet's own gain"),
    "packet_loss": _Flag("SHARE", "the share of packets lost, from 0 to 1"),
    "reading_noise_db": _Flag("DB", "the RMS error of a reading", needs="power_only"),
    "reading_step_db": _Flag("DB", "the resolution of a reading, or 0 for exact", needs="power_only"),
}
_PARAMETERS = inspect.signature(EmulatedTestbed).parameters


def add_timing_arguments(group: "argparse._ActionsContainer") -> None:
    for name, (unit, text) in _TIMES.items():
        default = _PARAMETERS[f"{name}_s"].default * _PER_SECOND[unit]
        shown = f"{default:g}"
        if name == "delay":
            default, shown = None, f"the computing time, or {shown} with --no-computing-time"
        text += f" (default: {shown})"
        group.add_argument(f"--{name}-{unit}", type=float, default=default, metavar=unit.upper(), help=text)
    add_computing_argument(group)


def add_computing_argument(group: "argparse._ActionsContainer") -> None:
    group.add_argument(
        "--no-computing-time",
        action="store_false",
        dest="counts_computing",
        help="stop the emulated clock while the controller computes, so that a run can be repeated exactly",
    )


def add_receiver_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("receivers")
    pilots = group.add_mutually_exclusive_group()
    _add(pilots, _PILOTS)
    pilots.add_argument(
        "--power-only", action="store_true", help="follow the first user of a room from reports of power"
    )
    text = "give each packet its own phase and timing, as radios with no common clock do"
    group.add_argument("--incoherent", action="store_true", help=text)
    group.add_argument("--agc", action="store_true", help="scale every packet to the same power")
    _add(group, _FAULTS)


def timing(arguments: argparse.Namespace) -> dict[str, float]:
    """`period_s` and `pattern_s`, and `delay_s` unless it is left to the computing time."""
    return default_delay(arguments.counts_computing) | {
        f"{name}_s": given / _PER_SECOND[unit]
        for name, (unit, _) in _TIMES.items()
        if (given := getattr(arguments, f"{name}_{unit}")) is not None
    }


def receivers(arguments: argparse.Namespace) -> dict[str, Any]:
    """The testbed's arguments, None where not given. Refuses a flag that would have no effect."""
    given = {name: getattr(arguments, name) for name in (*_PILOTS, *_FAULTS, "agc")}
    for name, flag in _FAULTS.items():
        if flag.needs and given[name] is not None and not getattr(arguments, flag.needs):
            raise starris.StarrisError(f"{_spelt(name)} needs {_spelt(flag.needs)}")
    return given


def phone(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of an `EmulatedPhone` that reports once a frame, with the testbed's defaults."""
    times, faults = timing(arguments), receivers(arguments)
    names = {"noise_db": "reading_noise_db", "step_db": "reading_step_db", "loss": "packet_loss"}
    return {"report_s": times["period_s"], "late_s": times.get("delay_s", 0.0)} | {
        ours: _PARAMETERS[name].default if faults[name] is None else faults[name]
        for ours, name in names.items()
    }


def _add(group: "argparse._ActionsContainer", flags: dict[str, _Flag]) -> None:
    for name, flag in flags.items():
        text = f"{flag.help}, with {_spelt(flag.needs)}" if flag.needs else flag.help
        if (default := _PARAMETERS[name].default) is not None:
            text += f" (default: {default:g})"
        group.add_argument(_spelt(name), type=flag.type, metavar=flag.metavar, help=text)


def _spelt(name: str) -> str:
    return "--" + name.replace("_", "-")
