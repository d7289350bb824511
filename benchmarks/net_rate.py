"""The controller's rate net of sounding and computing, beside what labs use."""

import argparse
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import beam_following
import starris
from starris.emulator import Fading, Room, Scenario
from starris.hardware import Panel
from starris_service import Solver, solve, warm_up
from starris_service.cli.flags.testbed import add_computing_argument
from starris_service.cli.rehearsal import FrameResult, Rehearsal, default_delay, emulated_testbed
from tables import heading, row

ONE_BIT = {"state_reflection": [1, -1]}
PERIODS_S = {10e-6: 0.01, 100e-6: 0.01, 1e-3: 0.02, 10e-3: 0.1}
"""For each time that a pattern takes."""
ROOMS: tuple[dict[str, Any], ...] = (
    {"wall_reflection": 0.25},
    {"carrier_hz": 3.5e9},
    {"wall_reflection": 0.9, "size_m": (12, 8, 4)},
    {"carrier_hz": 5.8e9, "size_m": (5, 5, 2.6)},
)
"""Seeds take them in turn."""
ROOM_NAMES = "Plaster", "Concrete", "Metal hall", "Small office"
TUNING_SEED, TUNING_WALKS = 1000, 2
"""The first seed that tunes the baseline, and the walks that it is tuned on for each that it is tested on."""
FORESIGHT_STEP_S = 0.02
GAP = 2.6
"""Between tiles, in pitches."""
LINKS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "One link": ({}, ONE_BIT),
    "Two full-duplex users": (
        {"side": (0, 1), "tx_antennas": 2, "rx_antennas": 2},
        {"protocol": "MS", "phase_bits": 1},
    ),
}
"""The room's fields, and the surface's."""


def rooms(seeds: Iterable[int]) -> list[Room]:
    return [Room(seed=seed, **ROOMS[seed % len(ROOMS)]) for seed in seeds]


def timing_of(pattern_s: float, counts_computing: bool) -> dict[str, Any]:
    return {"period_s": PERIODS_S[pattern_s], "pattern_s": pattern_s, **default_delay(counts_computing)}


def control(
    channels: Callable[[float], starris.Problem],
    surface: dict[str, Any],
    panel: Panel | None,
    pattern_s: float,
    seconds: float,
    counts_computing: bool,
) -> list[FrameResult]:
    """The frames of one walk, from a controller that begins knowing nothing."""
    timing, frames = timing_of(pattern_s, counts_computing), []
    testbed = emulated_testbed(channels, **timing, **surface)
    rehearsal = Rehearsal(
        testbed,
        Solver().track,
        counts_computing=counts_computing,
        timer=time.process_time,
        panel=panel,
        **timing,
    )
    while testbed.clock() < seconds - pattern_s / 2:
        frames.append(rehearsal.frame(exact=True))
    return frames


def net_rate(frames: list[FrameResult]) -> float:
    rates, seconds = np.array([(one.delivered.net_rate, one.delivered.duration_s) for one in frames]).T
    return float(np.average(rates, weights=seconds))


def foresight_and_left_alone(room: Room, seconds: float) -> tuple[float, float]:
    """The mean rates of a solver that is told every channel, and of one that is told only the first."""
    first = solve(room(0.0).replace(**ONE_BIT))
    truths = [room(t).replace(**ONE_BIT) for t in np.arange(FORESIGHT_STEP_S / 2, seconds, FORESIGHT_STEP_S)]
    rates = [(solve(t).weighted_sum_rate, starris.evaluate(t, first).weighted_sum_rate) for t in truths]
    return tuple(np.mean(rates, 0))


def rates_table(walks: int, seconds: float, counts_computing: bool) -> None:
    tested = rooms(range(walks))
    foresight, alone = np.sum([foresight_and_left_alone(room, seconds) for room in tested], 0)
    others = rooms(range(TUNING_SEED, TUNING_SEED + TUNING_WALKS * walks))
    tuning = [beam_following.Walk(room, seconds) for room in others]
    # The sweep's own computing is taken to be free.
    sweeps = {pattern_s: {"delay_s": 0.0} | timing_of(pattern_s, counts_computing) for pattern_s in PERIODS_S}
    tuned = {pattern_s: beam_following.tune(tuning, **sweeps[pattern_s]) for pattern_s in PERIODS_S}
    del tuning
    tabulated = [beam_following.Walk(room, seconds) for room in tested]
    heading(
        "A pattern takes", "Period", "Controller", "Its patterns a frame", "Sweep and follow", "Left alone"
    )
    for pattern_s, period_s in PERIODS_S.items():
        runs = [control(room, ONE_BIT, room.panel, pattern_s, seconds, counts_computing) for room in tested]
        followed = sum(walk.net_rate(tuned[pattern_s], **sweeps[pattern_s]) for walk in tabulated)
        row(
            f"{pattern_s * 1e3:g} ms",
            f"{period_s * 1e3:g} ms",
            f"{sum(map(net_rate, runs)) / foresight:.1%}",
            f"{np.mean([frame.patterns for frames in runs for frame in frames]):.1f}",
            f"{followed / foresight:.1%}",
            f"{alone / foresight:.1%}",
        )
    print(f"\nShares of foresight's {foresight / walks:.2f} bit/s/Hz, over {walks} walks of {seconds:g} s.")
    for pattern_s, settings in tuned.items():
        print(f"Sweep and follow at {pattern_s * 1e3:g} ms: {settings}")


def large_table(walks: int, seconds: float, counts_computing: bool) -> None:
    heading("Elements", *ROOM_NAMES, "All")
    for side in (32, 64):
        shares = np.zeros((2, len(ROOMS)))
        for seed, distance_m in enumerate(np.random.default_rng(0).permutation(np.linspace(1, 5, walks))):
            room = Room(
                seed=seed, rows=side, columns=side, bs_distance_m=distance_m, **ROOMS[seed % len(ROOMS)]
            )
            net = net_rate(control(room, ONE_BIT, room.panel, 100e-6, seconds, counts_computing))
            shares[:, seed % len(ROOMS)] += net, foresight_and_left_alone(room, seconds)[0]
        row(f"{side}×{side}", *(f"{net / best:.0%}" for net, best in (*shares.T, shares.sum(1))))
    print(f"\nShares of foresight, over {walks} walks of {seconds:g} s, with the BS 1 to 5 m from the panel.")


def tiles_table(walks: int, seconds: float, counts_computing: bool, first_seed: int) -> None:
    heading("Four tiles", "No gaps", f"Gaps of {GAP} pitches", "The same, untold")
    for side in (16, 32):
        shares = np.zeros((2, 3))
        for seed, distance_m in enumerate(np.linspace(1, 5, walks), first_seed):
            fields = {"rows": side, "columns": side, **ROOMS[seed % len(ROOMS)]}
            plain = Room(seed=seed, bs_distance_m=distance_m, **fields)
            tiled = Room(plain.scenario, seed, tiles=(2, 2), gap_m=GAP * plain.scenario.spacing_m)
            cases = (plain, plain.panel), (tiled, tiled.panel), (tiled, plain.panel)
            runs = (control(room, ONE_BIT, told, 100e-6, seconds, counts_computing) for room, told in cases)
            best = [foresight_and_left_alone(room, seconds)[0] for room in (plain, tiled)]
            shares += [list(map(net_rate, runs)), [*best, best[1]]]
        row(f"{side}×{side}", *(f"{net / best:.1%}" for net, best in shares.T))
    print(f"\nShares of foresight, over {walks} walks of {seconds:g} s, with the BS 1 to 5 m from the panel.")


def rayleigh_table(walks: int, seconds: float, counts_computing: bool) -> None:
    heading("Rayleigh channels, 64 elements", "Net rate without a panel", "With one", "Change")
    one_link = {"user_centres_m": [(120, 5)], "tx_antennas": 1, "rx_antennas": 0, "dl_weight": 1}
    for (name, (_, surface)), links in zip(
        LINKS.items(), (one_link, {"tx_antennas": 2, "rx_antennas": 2}), strict=True
    ):
        scenario = Scenario(elements=64, rician_factor_db=-300, **links)
        without, given = (
            np.mean(
                [
                    net_rate(
                        control(Fading(scenario, seed), surface, panel, 10e-6, seconds, counts_computing)
                    )
                    for seed in range(walks)
                ]
            )
            for panel in (None, Panel(8, 8))
        )
        row(name, f"{without:.2f}", f"{given:.2f}", f"{given / without - 1:+.1%}")
    print("\nIn bit/s/Hz, at 0.01 ms a pattern.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walks", type=int, default=4, help="for each row")
    parser.add_argument("--seconds", type=float, default=2.0, help="of a walk; on Rayleigh channels a tenth")
    parser.add_argument("--only", choices=("rates", "large", "tiles", "rayleigh"))
    parser.add_argument("--first-seed", type=int, default=0, help="of the rooms with tiles")
    add_computing_argument(parser)
    arguments = parser.parse_args()
    warm_up()
    if arguments.only in (None, "rates"):
        rates_table(arguments.walks, arguments.seconds, arguments.counts_computing)
    if arguments.only in (None, "large"):
        large_table(arguments.walks, arguments.seconds, arguments.counts_computing)
    if arguments.only in (None, "tiles"):
        tiles_table(arguments.walks, arguments.seconds, arguments.counts_computing, arguments.first_seed)
    if arguments.only in (None, "rayleigh"):
        rayleigh_table(arguments.walks, arguments.seconds / 10, arguments.counts_computing)


if __name__ == "__main__":
    main()
