"""Steer a panel after a moving user, from late reports of power alone."""

import argparse
import math
import re
import shlex
import signal
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from starris.emulator import Room
from starris.estimation import BeamFollower
from starris.estimation.patterns.observed import usual_side
from starris.hardware import DeviceError, save_grid
from starris.model.errors import InvalidInputError, StarrisError, printable
from starris_service.cli.flags import outputs, solving, values
from starris_service.cli.flags import phone as phone_flags
from starris_service.cli.flags import surface as surface_flags
from starris_service.cli.flags.values import add_file, add_with_default, as_amount
from starris_service.cli.following import emulated, setters, streams
from starris_service.cli.following.feed import Feed
from starris_service.cli.following.formats import FORMATS, Format
from starris_service.cli.following.history import History, Steering, recorded
from starris_service.cli.meters import room_fields
from starris_service.cli.reports import following as report

_SPEED_M_S, _DIRECT_LOSS_DB = 1.0, 20
_FOR_EMULATOR = ("--speed", "--direct-loss-db", *phone_flags.FLAGS.values())
_FOR_HARDWARE = ("--port", "--set-with", "--format", "--rnti", "--metric", "--missing", "--timeout-s")
_FOR_ELEMENTS = ("--rows", "--columns", "--pitch", "--tiles", "--gap", "--phase-bits", "--states", "--side")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: starris follow --port /dev/ttyUSB0 --reports ws://127.0.0.1:8001"
    values.keep_defaults(parser)
    parser.add_argument(
        "command",
        nargs="*",
        metavar="COMMAND",
        help="after --, a program that keeps running and prints reports (default: use the emulator)",
    )
    parser.add_argument(
        "--duration-s",
        type=as_amount,
        metavar="S",
        help=f"how long to follow (default: until Ctrl-C), or to walk in the emulator (default: "
        f"{emulated.WALKING_REPORTS:,} reports)",
    )
    solving.add_seed_argument(parser)

    surface = surface_flags.add(parser)
    text = "choose among a vendor's numbered beams, which form a row or a grid, as in 64 or 61x31"
    surface.add_argument("--beams", type=_as_shape, metavar="SHAPE", help=text)
    text = "the number of the first beam (default: 0)"
    surface.add_argument("--count-from", type=int, choices=(0, 1), default=0, help=text)

    source = parser.add_argument_group("reports", "See docs/follow-command.md.")
    text = "in place of COMMAND: a file that grows, - for standard input, or srsRAN's ws://HOST:PORT"
    source.add_argument("--reports", metavar="SOURCE", help=text)
    text = "what writes the reports (default: dbm, a reading on each line, or srsran for a WebSocket)"
    source.add_argument("--format", type=str.lower, choices=list(FORMATS), help=text)
    source.add_argument("--rnti", type=_as_rnti, metavar="HEX", help="the UE to follow, if there are several")
    choices = "; ".join(f"{name}: {', '.join(one.metrics)}" for name, one in FORMATS.items() if one.metrics)
    source.add_argument("--metric", metavar="NAME", help=f"the field to follow, if not the first ({choices})")
    values.add_missing(source)
    text = "give up after this long without a reading, or if --set-with takes as long"
    add_with_default(source, "--timeout-s", as_amount, 30, "S", text)

    setting = parser.add_argument_group(
        "setting the panel",
        "With neither flag, COMMAND gets a line on its standard input after each report: the pattern as a "
        "log has it, or the beam's number.",
    ).add_mutually_exclusive_group()
    surface_flags.add_port(setting)
    setting.add_argument(
        "--set-with",
        type=_as_words,
        metavar="'PROGRAM'",
        help="run this for each new setting, which it gets on its standard input, and in the variable "
        "STARRIS_PATTERN or STARRIS_BEAM",
    )

    emulator = parser.add_argument_group("emulator", "A phone stands in an emulated room, and then walks.")
    add_with_default(emulator, "--speed", as_amount, _SPEED_M_S, "M/S", "the phone's speed")
    text = "the loss of an obstacle on the paths that avoid the panel"
    add_with_default(emulator, "--direct-loss-db", as_amount, _DIRECT_LOSS_DB, "DB", text)
    phone_flags.add(emulator)

    files = parser.add_argument_group("files")
    add_file(files, "--csv", "write the pattern that the panel is left on, as a grid")
    add_file(files, "--log", "write each report as it comes, for `starris estimate`")
    add_file(files, "--plot", "draw the reports: PNG, PDF or SVG")


def run(arguments: argparse.Namespace) -> int:
    is_live = bool(arguments.command or arguments.reports)
    if is_live:
        values.refuse(arguments, _FOR_EMULATOR, "is for the emulator, and a source of reports is given")
    else:
        values.refuse(arguments, _FOR_HARDWARE, "needs --reports, or a command that prints them, after --")
    if arguments.beams:
        unused = ("--port", "--csv", "--block", *(_FOR_ELEMENTS if is_live else ()))
        values.refuse(arguments, unused, "is for a panel whose elements are set, and --beams is given")
    else:
        values.refuse(arguments, ["--count-from"], "needs --beams")
    paths = {"--csv": arguments.csv, "--log": arguments.log, "--plot": arguments.plot}
    outputs.check_distinct({"--reports": arguments.reports and Path(arguments.reports), **paths})
    (_follow_live if is_live else _follow_emulated)(arguments, _steering(arguments))
    return 0


def _steering(arguments: argparse.Namespace) -> Steering:
    if arguments.beams:
        with values.naming_flags({"shape": "--beams"}):
            follower = BeamFollower(arguments.beams, seed=arguments.seed)
        return Steering(follower, arguments.beams, first_beam=arguments.count_from)
    shape = surface_flags.shape(arguments)
    surface = surface_flags.fields(arguments, shape)
    steering = Steering.of_elements(
        surface_flags.panel(arguments, shape), surface, arguments.side, arguments.seed
    )
    surface_flags.check_port(arguments, shape, steering.states)
    return steering


def _follow_emulated(arguments: argparse.Namespace, steering: Steering) -> None:
    shape = surface_flags.shape(arguments)
    surface, settings = surface_flags.fields(arguments, shape), phone_flags.settings(arguments)
    side = usual_side(surface) if arguments.side is None else arguments.side
    given = {"speed_m_s": arguments.speed, "direct_loss_db": arguments.direct_loss_db}
    given |= room_fields(surface_flags.panel(arguments, shape))
    with values.naming_flags(
        phone_flags.FLAGS | {"speed_m_s": "--speed", "direct_loss_db": "--direct-loss-db"}
    ):
        room = Room(seed=arguments.seed, side=(side,), **given)
        phone = emulated.standing_phone(room, seed=arguments.seed, **settings, **surface)
    beams = emulated.codebook(room, arguments.beams, surface) if arguments.beams else None
    reports = emulated.WALKING_REPORTS
    if arguments.duration_s is not None:
        reports = max(round(arguments.duration_s / settings["report_s"]), 1)
    print("No source of reports was given, so they come from an emulated phone.", file=sys.stderr)
    standing = emulated.standing_reports(room)
    with recorded(steering, arguments.log, standing + reports) as history:
        walk = emulated.walk(history, phone, standing, reports, beams)
    print(report.summary(history, walk), flush=True)
    _write_files(arguments, history, walk)


def _follow_live(arguments: argparse.Namespace, steering: Steering) -> None:
    """Whatever stops it, the panel is left on a good pattern, and the reports so far are summed up."""
    form = _format(arguments)
    with ExitStack() as stack:
        stack.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
        )
        name, lines, show = _connect(arguments, steering, form, stack)
        with recorded(steering, arguments.log) as history:
            show(history.ask())
            feed = Feed(name, form, arguments.rnti, arguments.timeout_s, history.say)
            failure = _steer(history, feed, lines, show, arguments.duration_s)
        if history.times_s:
            print(report.summary(history, skipped=feed.skipped), flush=True)
            _leave_panel(history, show)
            _write_files(arguments, history, None)
    if failure:
        raise failure


def _steer(
    history: History, feed: Feed, lines: streams.Lines, show: setters.Setter, seconds: float | None
) -> BaseException | None:
    """Returns what went wrong. Ctrl-C is the usual way to end, once reports have come."""
    try:
        for batch in feed.batches(lines, math.inf if seconds is None else seconds):
            for time_s, power_dbm in batch:
                history.tell(power_dbm, time_s)
            show(history.ask())
    except KeyboardInterrupt as interruption:
        return None if history.times_s else interruption
    except (StarrisError, OSError) as error:
        return error
    return None


def _format(arguments: argparse.Namespace) -> Format:
    if arguments.command and arguments.reports:
        raise InvalidInputError(
            "--reports", "cannot go with a command; if that sets the panel, use --set-with"
        )
    if arguments.reports and not (arguments.port or arguments.set_with):
        raise InvalidInputError("--reports", "needs --port or --set-with, to set the panel")
    if _is_websocket(arguments.reports) and arguments.format not in (None, "srsran"):
        raise InvalidInputError("--format", "must be srsran for a WebSocket")
    kind = FORMATS["srsran" if _is_websocket(arguments.reports) else arguments.format or "dbm"]
    if not kind.has_rntis:
        values.refuse(arguments, ["--rnti"], "needs --format oai or srsran")
    return kind(arguments.metric, arguments.missing)


def _is_websocket(source: str | None) -> bool:
    return bool(source and source.lower().startswith(("ws://", "wss://")))


def _connect(
    arguments: argparse.Namespace, steering: Steering, form: Format, stack: ExitStack
) -> tuple[str, streams.Lines, setters.Setter]:
    """The source's name and lines, and what sets the panel."""
    setter = None
    if arguments.port:
        setter = setters.on_port(
            stack.enter_context(surface_flags.open_port(arguments, steering.shape)), steering
        )
    elif arguments.set_with:
        setter = setters.by_program(arguments.set_with, steering, arguments.timeout_s)
    if arguments.command:
        program = stack.enter_context(streams.Program(arguments.command, gets_patterns=setter is None))
        return program.name, program.lines(), setter or (lambda one: program.send(steering.text(one)))
    assert setter
    source, stopped = arguments.reports, threading.Event()
    stack.callback(stopped.set)
    if source == "-":
        return "standard input", streams.standard_input(), setter
    if _is_websocket(source):
        return printable(source, 200), streams.srsran_metrics(source, stopped), setter
    if not Path(source).exists():
        raise InvalidInputError(
            "--reports", f"{printable(source, 200)} is neither a file nor a ws:// address"
        )
    return printable(source, 200), streams.growing_file(Path(source), form.has_header, stopped), setter


def _leave_panel(history: History, show: setters.Setter) -> None:
    good, is_set = history.steering.follower.best(), False
    with suppress(DeviceError):  # most likely the failure that ended the run, which is reported next
        is_set = show(good)
    print(report.last_setting(history.steering.text(good), is_set), flush=True)


def _write_files(arguments: argparse.Namespace, history: History, walk: emulated.Walk | None) -> None:
    if arguments.csv:
        save_grid(np.reshape(history.steering.follower.best(), history.steering.shape), arguments.csv)
    if arguments.plot:
        report.draw(history, walk, arguments.plot)


def _as_shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9][0-9]{0,5}([x×][1-9][0-9]{0,5})*", text.lower()):
        raise argparse.ArgumentTypeError(f"must be the codebook's lengths, as in 64 or 61x31, got {text!r}")
    return tuple(map(int, re.split("[x×]", text.lower())))


def _as_rnti(text: str) -> int:
    if not re.fullmatch(r"(0x)?[0-9a-f]{1,4}", text.lower()):
        raise argparse.ArgumentTypeError(
            f"must be in hex, as the gNB's console shows it (4601), got {text!r}"
        )
    return int(text, 16)


def _as_words(text: str) -> list[str]:
    with suppress(ValueError):
        if words := shlex.split(text):
            return words
    raise argparse.ArgumentTypeError(f"must be a program and its arguments, quotes closed, got {text!r}")
