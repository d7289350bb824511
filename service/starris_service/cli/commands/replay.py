"""Run a recorded loop again without hardware, with the same or other settings."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

import starris
from starris.control.recording import is_recording
from starris.hardware import Panel
from starris.model.options import Effort
from starris_service.cli.flags import names
from starris_service.cli.flags import site as site_flags
from starris_service.cli.flags.values import (
    add_choice,
    add_file,
    as_amount,
    as_assignment,
    as_block,
    as_count,
    as_seed,
    naming_flags,
)
from starris_service.cli.reports import replay as report
from starris_service.cli.reports import replay_figure
from starris_service.loops.replay import replay
from starris_service.loops.replay_run import Replay
from starris_service.solver import Solver

_TIMES = {
    "period_s": ("--period-ms", 1e3, "the time from one step to the next"),
    "delay_s": ("--delay-ms", 1e3, "the time from the last pattern until the answer takes effect"),
    "pattern_s": ("--pattern-us", 1e6, "the time that a pattern takes"),
}
_SPACING_FLAGS = {"pitch_m": "--pitch-mm", "tiles": "--tiles", "gap_m": "--gap-mm", "row_gap_m": "--gap-mm"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording; see docs/replay.md")
    parser.add_argument("--steps", type=as_count, metavar="N", help="stop after so many steps")
    add_file(parser, "--csv", "write each step's rates and errors")
    add_file(parser, "--plot", "draw them over time, as PNG, PDF or SVG")
    parser.add_argument(
        "--no-tracking",
        action="store_true",
        help="solve each step afresh, as a Controller does that was given starris_service.solve",
    )

    group = parser.add_argument_group(
        "other settings", "With any of these, the loop runs both as recorded and as changed."
    )
    motion = group.add_mutually_exclusive_group()
    for name, (flag, _, text) in _TIMES.items():
        container = motion if name == "period_s" else group
        container.add_argument(flag, type=float, dest=name, metavar=flag[-2:].upper(), help=text)
    motion.add_argument("--still", action="store_true", help="take the channel to stand still")
    phases = group.add_mutually_exclusive_group()
    text = "take all packets to share a phase"
    phases.add_argument("--coherent", action="store_const", const=True, help=text)
    text = "take each packet to have its own phase"
    phases.add_argument("--incoherent", action="store_const", const=False, dest="coherent", help=text)
    group.add_argument(
        "--prediction",
        action=argparse.BooleanOptionalAction,
        dest="predict",
        help="solve for the channel as it will be, or as it was sounded",
    )
    layout = group.add_mutually_exclusive_group()
    layout.add_argument("--no-layout", action="store_true", help="know nothing of where the elements are")
    layout.add_argument("--layout", type=as_block, metavar="ROWSxCOLUMNS", help="another layout, as in 8x32")
    text = "the distance between elements; give two for across and down"
    group.add_argument("--pitch-mm", type=_as_pitches_m, dest="pitch", metavar="MM[,MM]", help=text)
    site_flags.add_tiles(group)
    text = "what is added to the pitch between tiles; give two for across and down"
    group.add_argument("--gap-mm", type=_as_pitches_m, dest="gap", metavar="MM[,MM]", help=text)
    add_choice(group, "--effort", Effort, help="how long the solver searches")
    group.add_argument("--seed", type=as_seed, metavar="N", help="seeds the patterns that are asked for")
    group.add_argument(
        "--set",
        action="append",
        type=as_assignment,
        default=[],
        metavar="FIELD=VALUE",
        help="change a field of the setup, as in dl_noise_dbm=-85",
    )
    parser.set_defaults(map=[], ignore_unknown=False)  # the other flags that `names` reads


def run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    changes = _changes(arguments, _replayed(arguments, {}, steps=1))
    changed = _replayed(arguments, changes, arguments.steps) if changes else None
    as_recorded = _replayed(arguments, {}, arguments.steps)
    print(report.summary(as_recorded, changed, changes))
    if arguments.csv:
        report.write_csv(as_recorded, changed, arguments.csv)
    if arguments.plot:
        replay_figure.draw(as_recorded, changed, changes, arguments.plot)
    if written := [str(path) for path in (arguments.csv, arguments.plot) if path]:
        print("Wrote", " and ".join(written))
    return 0


def _as_pitches_m(text: str) -> list[float]:
    return [as_amount(part) / 1e3 for part in text.split(",", 1)]


def _check_outputs(arguments: argparse.Namespace) -> None:
    for flag, path in (("--csv", arguments.csv), ("--plot", arguments.plot)):
        if path and path.is_file() and is_recording(path):
            raise starris.InvalidInputError(flag, f"{path} is a recording, which is never overwritten")
    if arguments.csv and arguments.plot and arguments.csv.resolve() == arguments.plot.resolve():
        raise starris.InvalidInputError("--plot", "must be another file than --csv")


def _changes(arguments: argparse.Namespace, recorded: Replay) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in (*_TIMES, "coherent", "predict", "effort", "seed")}
    changes = {name: value for name, value in given.items() if value is not None}
    changes |= {name: changes[name] / scale for name, (_, scale, _) in _TIMES.items() if name in changes}
    if arguments.still:
        changes["period_s"] = None
    if arguments.no_layout or arguments.layout or site_flags.spacing(arguments):
        changes["panel"] = _panel(arguments, recorded.settings.get("panel"))
    if arguments.set:
        changes["setup"] = names.read(arguments)[2]
    return changes


def _panel(arguments: argparse.Namespace, recorded: Panel | None) -> Panel | None:
    """What is not given stays as it was recorded."""
    spacing = site_flags.spacing(arguments)
    if arguments.no_layout and not spacing:
        return None
    shape = arguments.layout or (recorded and (recorded.rows, recorded.columns))
    if arguments.no_layout or not shape:
        raise starris.InvalidInputError(_SPACING_FLAGS[next(iter(spacing))], "needs a layout; give --layout")
    with naming_flags(_SPACING_FLAGS):
        return replace(recorded or Panel(*shape), rows=shape[0], columns=shape[1], **spacing)


def _replayed(arguments: argparse.Namespace, changes: dict[str, Any], steps: int | None) -> Replay:
    changes, solve = dict(changes), None
    if arguments.no_tracking:
        solve = Solver(effort=changes.pop("effort", Effort.DEFAULT)).solve
    size, title = arguments.file.stat().st_size, "changed" if changes else "as recorded"
    with tqdm(desc=title, total=size, unit="B", unit_scale=True, leave=False, disable=None, delay=1) as bar:
        try:
            return replay(
                arguments.file,
                solve=solve,
                steps=steps,
                on_step=lambda _, done: bar.update(done - bar.n),
                **changes,
            )
        except starris.InvalidInputError as error:
            if error.field == "file":
                raise starris.StarrisError(f"{arguments.file}: {error.cause}") from None
            if error.field == "solve":
                raise starris.StarrisError("--no-tracking: a follower has no solver") from None
            if error.field in _TIMES:
                raise starris.StarrisError(f"{_TIMES[error.field][0]}: {error}") from None
            raise
