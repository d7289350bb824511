"""Start a server, and watch the controller follow a user who walks through an emulated room."""

import argparse
from typing import Any

import numpy as np

import starris
from starris.emulator import Room
from starris_service.cli.flags.solving import add_seed_argument
from starris_service.cli.flags.testbed import add_computing_argument
from starris_service.cli.flags.values import as_count
from starris_service.cli.local import own_server
from starris_service.cli.rehearsal import Rehearsal, default_delay, emulated_testbed
from starris_service.cli.reports.protocols import compare_protocols

_PERIOD_S, _PATTERN_S = 0.01, 100e-6
_ONE_BIT: dict[str, Any] = {"state_reflection": [1, -1]}
_WALK: dict[str, Any] = {"user_positions_m": [(-1.4, 2.5, -0.2)], "headings_deg": 0}
"""Across the panel's face, so that the beam has to turn."""
NEXT = "emulate --room --protocol MS --phase-bits 1 --pattern-us 100 --period-ms 10 --plot loop.png"
"""The same panel and timing as the demo's."""
_LINES, _FRAMES_A_LINE = 5, 40
_ROW = "{:>7}{:>11}{:>13}{:>13}{:>13}{:>13}"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--draws", type=as_count, help="compare the protocols on this many random channels instead"
    )
    add_seed_argument(parser)
    add_computing_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    with own_server(warm=bool(arguments.draws)) as client:
        if arguments.draws:
            compare_protocols(client, range(arguments.seed, arguments.seed + arguments.draws))
        else:
            _follow(client, arguments.seed, arguments.counts_computing)
    return 0


def _follow(client: starris.Client, seed: int, counts_computing: bool) -> None:
    room = Room(seed=seed, **_WALK)
    timing: dict[str, Any] = {
        "period_s": _PERIOD_S,
        "pattern_s": _PATTERN_S,
        **default_delay(counts_computing),
        "seed": seed,
    }
    print(
        f"A user walks at {room.scenario.speed_m_s:g} m/s past a one-bit panel of {room.panel.rows}×"
        f"{room.panel.columns} elements, in an emulated room.\nThe controller is told no positions. "
        f"Each pattern that it tries costs {_PATTERN_S * 1e3:g} ms of a {_PERIOD_S * 1e3:g} ms frame.\n"
        + "The user walks on while it computes.\n"
        * counts_computing
    )
    print(f"{'':>7}{'user':>11}{'patterns':>13}{'net rate, bit/s/Hz':>30}")
    print(_ROW.format("time", "seen at", "a frame", "controller", "left alone", "foresight"))
    first, totals = client.solve(room(0.0).replace(**_ONE_BIT)), np.zeros(3)
    steps_s: list[float] = []
    with client.track() as tracker:
        testbed = emulated_testbed(room, **timing, **_ONE_BIT)
        rehearsal = Rehearsal(
            testbed, tracker.solve, counts_computing=counts_computing, panel=room.panel, **timing
        )
        for _ in range(_LINES):
            frames = [rehearsal.frame() for _ in range(_FRAMES_A_LINE)]
            seconds = [frame.delivered.duration_s for frame in frames]
            steps_s += [frame.learning_s + frame.solving_s for frame in frames]
            truths = [room(frame.time_s).replace(**_ONE_BIT) for frame in frames]
            rates = (
                np.average([frame.delivered.net_rate for frame in frames], weights=seconds),
                np.mean([starris.evaluate(truth, first).weighted_sum_rate for truth in truths]),
                np.mean([client.solve(truth).weighted_sum_rate for truth in truths]),
            )
            totals += rates
            x, y, _ = room.user_positions_m(testbed.clock())[0]
            place = f"{testbed.clock():.1f} s", f"{round(np.degrees(np.arctan2(x, y))):+}°"
            patterns = f"{np.mean([frame.patterns for frame in frames]):.1f}"
            print(_ROW.format(*place, patterns, *(f"{rate:.2f}" for rate in rates)), flush=True)
    followed, alone = totals[:2] / totals[2]
    print(
        f"\nThe controller kept {followed:.0%} of foresight: a solver that is told the channel, at no cost."
        f"\nA panel that was aimed once and left alone kept {alone:.0%}."
        + f"\nLearning and solving took {np.median(steps_s) * 1e3:.1f} ms in the median frame."
        * counts_computing
        + f"\nNext, try `starris {NEXT}`,\nor `starris demo --draws 50`."
    )
