"""Run the whole control loop on simulated hardware, against a server."""

import argparse
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

import starris
from starris.emulator import EmulatedTestbed, Fading, Recording, Room, RoomScenario, Scenario
from starris.emulator.scenario_files import load_either
from starris.hardware import Panel
from starris_service.cli.errors import read_file
from starris_service.cli.flags import solving, state_table, values
from starris_service.cli.flags import testbed as testbed_flags
from starris_service.cli.flags.room import add_room_arguments, room_changes
from starris_service.cli.flags.values import add_choice, add_file, as_count
from starris_service.cli.following import emulated
from starris_service.cli.following.history import Steering, recorded
from starris_service.cli.local import own_server
from starris_service.cli.rehearsal import Rehearsal, ServedRehearsal, emulated_testbed
from starris_service.cli.reports import following, loop, loop_figure, self_interference
from starris_service.cli.reports.loop import FrameMetrics
from starris_service.solver import needs_kernels

_FRAMES = 500
_NOT_WITH_POWER = (
    *("--server", "--name", "--record", "--replay", "--effort", "--no-layout", "--no-prediction"),
    *("--real-time", "--deadline-ms", "--pattern-us", "--protocol", "--objective", "--max-slots"),
    *("--min-rate", "--pilot-symbols", "--incoherent", "--agc", "--gain-jitter-db"),
)
"""The flags of the controller and of its pilots."""


class _Source(NamedTuple):
    """The channels over time, with their bandwidth and their panel where those are known."""

    channels: Callable[[float], starris.Problem]
    bandwidth_hz: float | None = None
    panel: Panel | None = None


def configure(parser: argparse.ArgumentParser) -> None:
    values.keep_defaults(parser)
    solving.add_server_arguments(parser, without="run the loop in this process")
    parser.add_argument(
        "--frames",
        type=as_count,
        help=f"how many frames to run (default: {_FRAMES})",
    )
    solving.add_seed_argument(parser)
    solving.add_effort_argument(parser)
    add_file(parser, "--csv", "write each frame's rates and times")
    add_file(parser, "--plot", "draw the rates and the surface, as PNG, PDF or SVG")
    parser.add_argument("--name", help="with --server, the loop's name in its metrics and log")
    parser.add_argument(
        "--record",
        type=Path,
        nargs="?",
        const=True,
        metavar="FILE",
        help="record the loop for `starris replay`; with --server give no FILE, as the server writes it",
    )

    channel = parser.add_argument_group(
        "channel", "By default, the channels fade at random in the paper's layout."
    )
    source = channel.add_mutually_exclusive_group()
    solving.add_scenario_argument(source)
    source.add_argument(
        "--replay", type=Path, nargs="+", metavar="FILE", help="play these problem files, one in each period"
    )
    source.add_argument(
        "--room", action="store_true", help="emulate a panel in a room, with a user who walks"
    )
    source.add_argument(
        "--bench",
        type=float,
        metavar="METRES",
        help="emulate that room with a full-duplex base station this far from the panel",
    )
    channel.add_argument("--speed", type=float, metavar="M/S", help="the users' speed (default: 1.4, a walk)")
    channel.add_argument(
        "--carrier-ghz",
        type=float,
        metavar="GHZ",
        help="the carrier frequency (default: 3, or 5.3 in a room)",
    )
    add_room_arguments(parser)

    timing = parser.add_argument_group(
        "timing",
        "Each frame sounds the channel under several patterns of the surface, solves, and sends data.",
    )
    testbed_flags.add_timing_arguments(timing)
    timing.add_argument(
        "--deadline-ms",
        type=float,
        metavar="MS",
        help="count a frame as late if computing takes longer (default: the period)",
    )
    timing.add_argument("--real-time", action="store_true", help="run no faster than real time")
    timing.add_argument(
        "--no-prediction", action="store_true", help="solve for the channel as sounded, not as it will be"
    )

    hardware = parser.add_argument_group("hardware and links")
    text = "energy splitting (default), mode selection or time switching"
    add_choice(hardware, "--protocol", starris.Protocol, help=text)
    hardware.add_argument(
        "--phase-bits", type=int, metavar="BITS", help="the resolution of the phases (default: continuous)"
    )
    state_table.add_states_arguments(hardware)
    hardware.add_argument(
        "--group-size", type=as_count, metavar="N", help="wire each N neighbouring elements together"
    )
    hardware.add_argument("--min-rate", type=float, metavar="BIT/S/HZ", help="the minimum rate of every link")
    solving.add_goal_arguments(hardware, "sum_rate", "1")

    testbed_flags.add_receiver_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.deadline_ms is not None and not arguments.deadline_ms >= 0:
        raise starris.StarrisError(f"--deadline-ms must be 0 or more, got {arguments.deadline_ms:g}")
    if arguments.power_only:
        return _follow_by_power(arguments)
    _check_loop_flags(arguments)
    source = _source(arguments)
    testbed = _testbed(source.channels, arguments)
    count = arguments.frames or _FRAMES
    frames: list[FrameMetrics] = []
    last = warning = None
    with (
        _rehearsal(source, testbed, arguments) as rehearsal,
        tqdm(total=count, unit="frame", leave=False, disable=None) as status,
        suppress(KeyboardInterrupt),  # still report on the frames so far
    ):
        for _ in range(count):
            next_frame = time.monotonic() + arguments.period_ms / 1e3
            result = rehearsal.frame()
            frames.append(FrameMetrics.of(result))
            last, warning = result, warning or result.warning
            status.set_postfix_str(f"{frames[-1].net:5.2f} bit/s/Hz net", refresh=False)
            status.update()
            if arguments.real_time:
                time.sleep(max(next_frame - time.monotonic(), 0))
    if last is None:
        raise KeyboardInterrupt
    deadline_ms = arguments.period_ms if arguments.deadline_ms is None else arguments.deadline_ms
    levels = self_interference.describe(last.problem, last.solution)
    is_served = isinstance(rehearsal, ServedRehearsal)
    print(
        loop.summary(
            frames, last.problem, deadline_ms, source.bandwidth_hz, warning, levels, is_served=is_served
        )
    )
    if arguments.csv:
        loop.write_csv(frames, arguments.csv)
    if arguments.plot:
        loop_figure.draw(frames, last, source.bandwidth_hz, source.panel, arguments.plot)
    paths = (arguments.csv, arguments.plot, arguments.record)
    if written := [str(path) for path in paths if isinstance(path, Path)]:
        print("Wrote", " and ".join(written))
    if isinstance(rehearsal, ServedRehearsal) and rehearsal.controller.recording:
        print("The server recorded the loop as", rehearsal.controller.recording)
    return 0


def _follow_by_power(arguments: argparse.Namespace) -> int:
    """As `starris follow` does, but in any room. A frame is one report."""
    values.refuse(arguments, _NOT_WITH_POWER, "is for the controller, and --power-only runs a follower")
    room = _source(arguments).channels
    if not isinstance(room, Room):
        raise starris.StarrisError("--power-only needs a panel's layout, so a scenario file with a [room]")
    if room.scenario.tx_antennas > 1 or room.scenario.rx_antennas or room.scenario.subcarriers:
        raise starris.StarrisError("--power-only needs tx_antennas = 1, rx_antennas = 0 and no subcarriers")
    surface = _given(_surface(room(0.0), arguments))
    steering = Steering.of_elements(room.panel, surface, room.scenario.side[0], arguments.seed)
    phone = emulated.standing_phone(room, seed=arguments.seed, **testbed_flags.phone(arguments), **surface)
    count = arguments.frames or _FRAMES
    standing = emulated.standing_reports(room)
    with recorded(steering, arguments.csv, standing + count) as history:
        walk = emulated.walk(history, phone, standing, count)
    print(following.summary(history, walk))
    if arguments.plot:
        following.draw(history, walk, arguments.plot)
    return 0


def _check_loop_flags(arguments: argparse.Namespace) -> None:
    if arguments.server and isinstance(arguments.record, Path):
        raise starris.StarrisError(
            "with --server, --record takes no FILE: the server names it in its --record-dir"
        )
    if not arguments.server and arguments.record is True:
        raise starris.StarrisError("--record needs a FILE, unless a --server writes it")
    if not arguments.server and arguments.name:
        raise starris.StarrisError("--name is that of a loop on a server, so it needs --server")


@contextmanager
def _rehearsal(
    source: _Source, testbed: EmulatedTestbed, arguments: argparse.Namespace
) -> Iterator[Rehearsal | ServedRehearsal]:
    settings = _shared_settings(arguments) | {
        "counts_computing": arguments.counts_computing,
        "panel": None if arguments.no_layout else source.panel,
        "predict": not arguments.no_prediction,
    }
    if arguments.server:
        settings |= {"name": arguments.name, "effort": arguments.effort, "record": bool(arguments.record)}
        with solving.connect(arguments) as client:
            yield ServedRehearsal(testbed, source.channels, client, **settings)
    else:
        warm = needs_kernels(source.channels(0.0).replace(**testbed.setup), effort=arguments.effort)
        with own_server(warm=warm) as client, client.track(effort=arguments.effort) as tracker:
            yield Rehearsal(testbed, tracker.solve, record=arguments.record, **settings)


def _source(arguments: argparse.Namespace) -> _Source:
    described = read_file(load_either, arguments.scenario) if arguments.scenario else Scenario()
    if arguments.room or (arguments.power_only and not arguments.scenario):
        described = RoomScenario()
    if arguments.bench is not None:
        by_snr = {} if arguments.room_snr_db is None else {"power_dbm": None}
        described = RoomScenario.bench(arguments.bench, **by_snr)
    motion = {} if arguments.speed is None else {"speed_m_s": arguments.speed}
    if arguments.carrier_ghz is not None:
        motion["carrier_hz"] = arguments.carrier_ghz * 1e9
    changes = room_changes(arguments)
    if isinstance(described, RoomScenario):
        room = Room(described, arguments.seed, **motion, **changes)
        return _Source(room, room.scenario.bandwidth_hz if room.scenario.subcarriers else None, room.panel)
    if changes or arguments.no_layout:
        raise starris.StarrisError(
            "the flags of a room need --room, --bench, or a scenario file with a [room]"
        )
    if arguments.replay:
        recorded = [read_file(starris.load_problem, path) for path in arguments.replay]
        return _Source(Recording(recorded, arguments.period_ms / 1e3))
    bandwidth_hz = described.bandwidth_hz if described.subcarriers else None
    return _Source(Fading(described, arguments.seed, **motion), bandwidth_hz)


def _shared_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """What the testbed and the controller are both told."""
    return {**testbed_flags.timing(arguments), "coherent": not arguments.incoherent, "seed": arguments.seed}


def _testbed(channels: Callable[[float], starris.Problem], arguments: argparse.Namespace) -> EmulatedTestbed:
    first = channels(0.0)
    settings: dict[str, Any] = {
        **{name: getattr(arguments, name) for name in ("protocol", "objective", "max_slots")},
        **testbed_flags.receivers(arguments),
        **_surface(first, arguments),
        **_shared_settings(arguments),
        "dl_min_rate": arguments.min_rate,
        "ul_min_rate": arguments.min_rate if first.rx_antennas else None,
    }
    return emulated_testbed(channels, **_given(settings))


def _surface(first: starris.Problem, arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        **state_table.StateFlags(arguments).fields(first.subcarriers),
        "phase_bits": arguments.phase_bits,
        "group": np.arange(first.elements) // arguments.group_size if arguments.group_size else None,
    }


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}
