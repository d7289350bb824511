"""The time of a controller's whole step, and how its time and memory grow."""

import argparse
import time
import tracemalloc
import warnings
from typing import Any

import numpy as np

import starris
from starris.emulator import EmulatedTestbed, Room
from starris.estimation import Patterns, Sounding
from starris_service import Solver, warm_up
from tables import heading, row

ONE_BIT = {"state_reflection": [1, -1]}
DUPLEX = {"protocol": "MS", "phase_bits": 1, "dl_weight": [1, 0], "ul_weight": [0, 1]}
LINKS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "One link": ({}, ONE_BIT),
    "64 subcarriers": ({"subcarriers": 64}, ONE_BIT | {"flat_power": True}),
    "A full-duplex pair": ({"side": (0, 1), "tx_antennas": 2, "rx_antennas": 2}, DUPLEX),
}
"""The room's fields, and the problem's."""
STEPS, SEARCH = 300, 10
"""In a walk; and the first of them, which search, and are given apart."""


class Replay:
    """A walk's soundings, served again. The controller's time can then be taken without the emulator's."""

    def __init__(self, room: Room, fields: dict[str, Any], steps: int) -> None:
        self._room, self._steps, self._soundings = room, steps, list[tuple[Sounding, float]]()
        self._testbed = EmulatedTestbed(room, period_s=1e-6, pattern_s=1e-4, **fields)
        self._is_recording = True
        self.run()
        self._is_recording = False

    def sound(self, patterns: Patterns) -> Sounding:
        if self._is_recording:
            self._testbed.wait(max(self._time_s - self._testbed.clock(), 0))
            self._soundings.append((self._testbed.sound(patterns), self._testbed.clock()))
        (sounding, self._time_s), self._served = self._soundings[self._served], self._served + 1
        return sounding

    def apply(self, configuration: starris.Configuration) -> None:
        """Nothing is sent."""

    def run(self) -> np.ndarray:
        """Each step's processor time, in milliseconds."""
        settings = {
            "panel": self._room.panel,
            "period_s": 0.01,
            "delay_s": 0.002,
            "clock": lambda: self._time_s,
        }
        loop, times = starris.Controller(self, Solver().track, self._testbed.setup, **settings), []
        self._served, self._time_s = 0, 0.0
        for step in range(self._steps):
            self._time_s, began = max(0.01 * step, self._time_s), time.process_time()
            loop.step()
            times.append(time.process_time() - began)
        return 1e3 * np.array(times)

    def peak_bytes(self) -> int:
        tracemalloc.start()
        self.run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak


def steps_table(walks: int) -> None:
    heading("256 one-bit elements", "Median", "99th percentile", "Ratio", "The first step")
    for name, (room, fields) in LINKS.items():
        times = np.array([Replay(Room(seed=seed, **room), fields, STEPS).run() for seed in range(walks)])
        median, high = np.quantile(times[:, SEARCH:], [0.5, 0.99])
        row(
            name, f"{median:.2f} ms", f"{high:.2f} ms", f"{high / median:.1f}", f"{times[:, 0].mean():.0f} ms"
        )


def growth_table() -> None:
    heading("Ten times the", "Time", "Memory")
    band = LINKS["64 subcarriers"][1]
    for name, (small, large) in {
        "Elements, from 256": ((Room(), ONE_BIT, STEPS), (Room(rows=40, columns=64), ONE_BIT, STEPS)),
        "Subcarriers, from 64": ((Room(subcarriers=64), band, 100), (Room(subcarriers=640), band, 100)),
        "Steps, from 300": ((Room(), ONE_BIT, STEPS), (Room(), ONE_BIT, 10 * STEPS)),
    }.items():
        figures = [(replay.run().sum(), replay.peak_bytes()) for replay in (Replay(*small), Replay(*large))]
        row(name, *(f"{ratio:.1f}×" for ratio in np.divide(figures[1], figures[0])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walks", type=int, default=4)
    parser.add_argument("--only", choices=("steps", "growth"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    warm_up()
    if arguments.only != "growth":
        steps_table(arguments.walks)
    if arguments.only != "steps":
        growth_table()


if __name__ == "__main__":
    main()
