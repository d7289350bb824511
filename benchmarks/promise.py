"""The rate that the controller promises, and what the true channel delivers, before and net of sounding."""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import starris
from net_rate import ONE_BIT, net_rate
from starris.emulator import Fading, Room, Scenario
from starris.emulator.fading import build_problem, draw_paths, draw_scattering
from starris_service import Solver, warm_up
from starris_service.cli.flags.testbed import add_computing_argument
from starris_service.cli.rehearsal import Rehearsal, default_delay, emulated_testbed
from tables import heading, row

PERIOD_S, PATTERN_S = 0.005, 10e-6
Channels = Callable[[float], starris.Problem]


class RandomWalk:
    """Scattering that drifts by Brownian steps, so that its past gives no hint of its direction.

    It is drawn gently back to zero, which keeps its power.
    """

    STEPS_A_FRAME = 20

    def __init__(self, scenario: Scenario, seed: int, change_per_frame: float) -> None:
        self._scenario, self._rng = scenario, np.random.default_rng(seed)
        self._paths = draw_paths(scenario, self._rng)
        self._scattering = draw_scattering(self._paths, self._rng)
        self._kept = (1 - change_per_frame**2) ** (1 / self.STEPS_A_FRAME)
        self._problems: list[starris.Problem] = []

    def __call__(self, time_s: float) -> starris.Problem:
        index, kept = math.floor(time_s / PERIOD_S * self.STEPS_A_FRAME), self._kept
        while len(self._problems) <= index:
            for name, step in draw_scattering(self._paths, self._rng).items():
                if name not in ("bs_to_surface", "surface_to_bs"):
                    self._scattering[name] = kept**0.5 * self._scattering[name] + (1 - kept) ** 0.5 * step
            self._problems.append(build_problem(self._scenario, self._paths, self._scattering))
        return self._problems[index]


class Case(NamedTuple):
    channels: Callable[[int], Channels]
    """From a seed."""
    settings: dict[str, Any]


def walking(scenario: Scenario, **settings: Any) -> Case:
    return Case(lambda seed: Fading(scenario, seed), settings)


SMALL, LARGE = Scenario(), Scenario(elements=128)
CASES = {
    "A room, one link, M = 256": Case(lambda seed: Room(seed=seed), ONE_BIT),
    "A room, full duplex, M = 256": Case(
        lambda seed: Room(seed=seed, side=(0, 1), tx_antennas=2, rx_antennas=2),
        {"protocol": "MS", "phase_bits": 1},
    ),
    "Walking, M = 40": walking(SMALL),
    "Walking, M = 128": walking(LARGE),
    "Random walk, 3% a frame": Case(lambda seed: RandomWalk(LARGE, seed, 0.03), {}),
    "Random walk, 30% a frame": Case(lambda seed: RandomWalk(LARGE, seed, 0.3), {}),
    **{f"Pilots at {snr} dB": walking(LARGE, pilot_snr_db=snr) for snr in (0, 10, 20, 40)},
    "Driving at 15 m/s": Case(lambda seed: Fading(LARGE, seed, speed_m_s=15), {}),
}
MORE_CASES = {
    "Pilots at 0 dB, M = 40": walking(SMALL, pilot_snr_db=0),
    "Standing, pilots at 0 dB": Case(lambda seed: Fading(LARGE, seed, speed_m_s=0), {"pilot_snr_db": 0}),
    "1-bit MS": walking(LARGE, protocol="MS", phase_bits=1),
    "Incoherent, M = 40": walking(SMALL, coherent=False),
    "16 subcarriers, M = 40": walking(Scenario(subcarriers=16)),
    "16 subcarriers, pilots at 0 dB, M = 40": walking(Scenario(subcarriers=16), pilot_snr_db=0),
}


def run(case: Case, seed: int, frames: int, predict: bool, counts_computing: bool) -> tuple[float, ...]:
    """Means of the promised, achieved and net rates, of foresight's rate, of patterns, and of warnings."""
    channels, coherent = case.channels(seed), case.settings.get("coherent", True)
    timing: dict[str, Any] = {
        "period_s": PERIOD_S,
        **default_delay(counts_computing),
        "pattern_s": PATTERN_S,
        "seed": seed,
    }
    testbed = emulated_testbed(channels, **timing, **case.settings)
    panel, told = getattr(channels, "panel", None), Solver()
    rehearsal = Rehearsal(
        testbed,
        Solver().track,
        counts_computing=counts_computing,
        timer=time.process_time,
        panel=panel,
        coherent=coherent,
        predict=predict,
        **timing,
    )
    results = [rehearsal.frame(exact=True) for _ in range(frames)]
    truths = (channels((frame + 0.5) / frames * testbed.clock()) for frame in range(frames))
    return (
        np.mean([result.solution.weighted_sum_rate for result in results]),
        np.mean([result.delivered.weighted_sum_rate for result in results]),
        net_rate(results),
        np.mean([told.track(truth.replace(**testbed.surface)).weighted_sum_rate for truth in truths]),
        np.mean([result.patterns for result in results]),
        sum([result.warning is not None for result in results]),
    )


def draw(results: dict[str, np.ndarray], path: Path) -> None:
    """From each case's means of `run`: without prediction, and then with it."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 1 + 0.55 * len(results)), layout="constrained")
    names, places, means = list(results), -np.arange(len(results)), np.array(list(results.values()))
    titles = "Without prediction", "With prediction (the default)"
    bars = (
        ("Promised", 0.28, "#BBBBBB", "k"),
        ("Achieved while data flows", 0, "#0072B2", "w"),
        ("Net of sounding", -0.28, "#D55E00", "w"),
    )
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for loop, (axes, title) in enumerate(zip(panels, titles, strict=True)):
        for rates, (label, offset, colour, ink) in zip(means[:, loop, :3].T, bars, strict=True):
            drawn = axes.barh(places + offset, rates, 0.27, color=colour, label=label)
            axes.bar_label(drawn, fmt="%.1f", padding=-22, color=ink, size=8)
        axes.plot(means[:, loop, 3], places, "k|", markersize=26, label="A solver that is told the channel")
        axes.set(title=title, xlabel="Weighted sum-rate (bit/s/Hz)")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(places, names)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=30)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--more", action="store_true", help="run the slower cases instead")
    parser.add_argument("--only", default="", metavar="TEXT", help="the cases whose names hold it")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also runs each case without prediction")
    add_computing_argument(parser)
    arguments, results = parser.parse_args(), {}
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    loops = (False, True) if arguments.plot else (True,)
    warm_up()
    heading(
        *("Case", "Promised", "Achieved", "Promise over achieved", "Net"),
        *("Foresight", "Net share of foresight", "Patterns a frame", "Warnings a run"),
    )
    for name, case in (MORE_CASES if arguments.more else CASES).items():
        if arguments.only not in name:
            continue
        runs = [
            [run(case, seed, arguments.frames, predict, arguments.counts_computing) for predict in loops]
            for seed in seeds
        ]
        results[name] = np.mean(runs, 0)
        promised, achieved, net, foresight, patterns, warned = results[name][-1]
        row(
            name,
            *(f"{promised:.2f}", f"{achieved:.2f}", f"{promised / achieved - 1:+.1%}", f"{net:.2f}"),
            *(f"{foresight:.2f}", f"{net / foresight:.1%}", f"{patterns:.1f}", f"{warned:.1f}"),
        )
    if arguments.plot:
        draw(results, arguments.plot)


if __name__ == "__main__":
    main()
