"""`PowerSearch` beside greedy flips and the conditional sample mean, for peaks and for nulls.

The parts `speed` and `fit` time a search's readings and `fit_power`. Give them one BLAS thread.

python benchmarks/power_search.py [--draws 12] [--only peak null awkward faults layout speed fit]
"""

import argparse
import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from starris.emulator import Room
from starris.estimation.power import PowerSearch, fit_power
from starris.hardware import Panel
from tables import heading, row

BUDGETS = (1, 2, 4, 8)
"""Readings for each element."""
NOISE_DB = 0.5
FLOOR = 1e-5
"""The receiver's noise, over the mean power of random patterns."""


@dataclass(frozen=True)
class Bench:
    """A kind of link. Its draws alternate between line-of-sight, Rayleigh and double-Rayleigh cascades."""

    direct: float
    """The direct path's amplitude, over the most that the surface could add to it."""
    elements: int = 64
    table: np.ndarray = field(default_factory=lambda: np.array([1, -1 + 0j]))
    noise_db: float = NOISE_DB
    step_db: float = 0.0
    glitches: float = 0.0
    """The share of readings that come 20 dB low."""
    echo: float = 0.0
    """The amplitude of a second tap, whose power adds to the first's as it does in a wide band."""
    walls: float | None = None
    """Puts a square panel in the emulator's room, whose walls reflect this amplitude."""

    @property
    def panel(self) -> Panel:
        return Panel(math.isqrt(self.elements), math.isqrt(self.elements))


class Link:
    def __init__(self, bench: Bench, seed: int) -> None:
        self.bench, self.rng = bench, np.random.default_rng([seed, 13])
        first, second = self.rng.normal(size=(2, 2, bench.elements, 2)) @ [1, 1j] / np.sqrt(2)
        self.cascades = (first / np.abs(first), first, first * second)[seed % 3] * [[1], [bench.echo]]
        if bench.walls is not None:
            edge = bench.panel.rows
            room = Room(seed=seed, rows=edge, columns=edge, wall_reflection=bench.walls)(0.0)
            self.cascades[0] = room.surface_to_user[0] * room.bs_to_surface[:, 0]
        reach = np.abs(self.cascades[0]).sum() * 2 / np.pi
        self.direct = np.array([bench.direct * reach * np.exp(2j * np.pi * self.rng.random()), 0])
        self.mean = np.mean([self.power(self.random()) for _ in range(500)])

    def random(self) -> np.ndarray:
        return self.rng.integers(0, len(self.bench.table), self.bench.elements)

    def power(self, states: np.ndarray) -> float:
        return (np.abs(self.direct + self.cascades @ self.bench.table[states]) ** 2).sum()

    def read(self, states: np.ndarray) -> float:
        bench = self.bench
        dbm = 10 * np.log10(self.power(states) + FLOOR * self.mean) + self.rng.normal(0, bench.noise_db)
        dbm -= 20 * (self.rng.random() < bench.glitches)
        return round(dbm / bench.step_db) * bench.step_db if bench.step_db else dbm

    def most(self) -> float:
        """The best pattern turns every path, as seen along some direction of the taps, furthest one way."""
        rng, best = np.random.default_rng(0), 0.0
        for phase in np.linspace(0, 2 * np.pi, 360):
            direction = np.array([np.exp(1j * phase), rng.normal(0, self.bench.echo, 2) @ [1, 1j]])
            for _ in range(4):
                states = ((direction.conj() @ self.cascades)[:, None] * self.bench.table).real.argmax(1)
                direction = self.direct + self.cascades @ self.bench.table[states]
            best = max(best, self.power(states))
        return best


@dataclass(frozen=True)
class Receiver:
    """Reports a link's power in whole dB, with faults."""

    lateness: int = 0
    smoothing: float = 0.0
    hold: int = 1
    """Readings for which a report lasts."""
    ceiling_db: float = math.inf
    """Over the mean power of random patterns."""
    code: float | None = None
    """Stands for one reading in ten."""
    step_db: float = 0.0
    slip: int = 0
    """Like the step of gain, it comes at reading `change`."""
    change: int = 100

    def on(self, link: Link) -> Callable[[np.ndarray], float]:
        usual = 10 * math.log10(link.mean)
        powers, report, turns = [usual] * (self.lateness + self.slip), usual, itertools.count()

        def read(states: np.ndarray) -> float:
            nonlocal report
            powers.append(link.read(states))
            has_changed = (turn := next(turns)) >= self.change
            if turn % self.hold == 0:
                power = powers[-1 - self.lateness - self.slip * has_changed] + self.step_db * has_changed
                report = self.smoothing * report + (1 - self.smoothing) * power
            if self.code is not None and link.rng.random() < 0.1:
                return self.code
            return round(min(report, usual + self.ceiling_db)) - 80

        return read


RECEIVERS = {
    "No fault": Receiver(),
    "2 patterns late": Receiver(lateness=2),
    "Smoothed by 70%": Receiver(smoothing=0.7),
    "Each report held twice": Receiver(hold=2),
    "A ceiling 3 dB above random patterns": Receiver(ceiling_db=3),
    "A tenth are the code 0": Receiver(code=0),
    "A tenth are the code −140": Receiver(code=-140),
    "The gain falls by 6 dB": Receiver(step_db=-6),
    "A lost line": Receiver(slip=1),
    "3 late, smoothed by 50%, with codes": Receiver(lateness=3, smoothing=0.5, code=127),
}


def faults(draws: int) -> None:
    """Searches through faulty receivers, whose direct path alternates between none, 0.2 and 0.8."""
    heading(
        "Receiver", "Peak, 256 readings", "Null, dB", "16×16 in a room, 128 readings", "Said to be faulty"
    )
    runs = [("max", 64, None, 256), ("min", 64, None, 256), ("max", 256, 0.4, 128)]
    for name, receiver in RECEIVERS.items():
        scores, said = np.empty((len(runs), draws)), np.zeros(len(runs), int)
        for (index, (goal, elements, walls, readings)), seed in itertools.product(
            enumerate(runs), range(draws)
        ):
            link = Link(Bench((0, 0.2, 0.8)[(seed + seed // 3) % 3], elements, walls=walls), seed)
            search = PowerSearch(elements, goal, seed, panel=link.bench.panel if walls else None)
            read = replace(receiver, change=2 * readings // 5).on(link)
            for _ in range(readings):
                search.tell(read(search.ask()))
            power, said[index] = link.power(search.best()), said[index] + bool(search.notes)
            scores[index, seed] = (
                power / link.most() if goal == "max" else 10 * np.log10(power / link.mean + FLOOR)
            )
        peak, null, room = scores.mean(1)
        row(name, f"{peak:.0%}", f"{null:.0f}", f"{room:.0%}", " / ".join(map(str, said)))


def power_search(link: Link, sign: int, seed: int) -> Iterator[np.ndarray]:
    """Like the others, yields its best pattern after each further reading an element."""
    bench = link.bench
    search = PowerSearch(bench.elements, "max" if sign > 0 else "min", seed, state_reflection=bench.table)
    while True:
        for _ in range(bench.elements):
            search.tell(link.read(search.ask()))
        yield search.best()


def greedy(link: Link, sign: int, seed: int, refresh: bool = False) -> Iterator[np.ndarray]:
    """Changes one element at a time, and keeps a change that reads better.

    With `refresh` it reads its own pattern again every fourth time, lest one lucky reading stop it for good.
    """
    states, elements, count = link.random(), link.bench.elements, len(link.bench.table)
    record, trials = sign * link.read(states), 0
    for reading in range(2, max(BUDGETS) * elements + 1):
        if refresh and reading % 4 == 0:
            record = sign * link.read(states)
        else:
            trial = states.copy()
            trial[trials % elements] = (trial[trials % elements] + link.rng.integers(1, count)) % count
            trials += 1
            if (value := sign * link.read(trial)) > record:
                states, record = trial, value
        if reading % elements == 0:
            yield states


def refreshed_greedy(link: Link, sign: int, seed: int) -> Iterator[np.ndarray]:
    return greedy(link, sign, seed, refresh=True)


def conditional_mean(link: Link, sign: int, seed: int) -> Iterator[np.ndarray]:
    """Reads random patterns, and gives each element the state under which the mean power was best."""
    sums, counts = np.zeros((2, link.bench.elements, len(link.bench.table)))
    elements = np.arange(link.bench.elements)
    while True:
        for _ in elements:
            states = link.random()
            sums[elements, states] += 10 ** (link.read(states) / 10)
            counts[elements, states] += 1
        yield (sign * sums / np.maximum(counts, 1)).argmax(1)


METHODS = {
    "PowerSearch": power_search,
    "Greedy flips": greedy,
    "Greedy, re-read": refreshed_greedy,
    "Conditional mean": conditional_mean,
}


def compare(benches: dict[str, Bench], sign: int, draws: int, budgets: tuple[int, ...]) -> None:
    """Peaks as a share of the best power; nulls in dB against random patterns, the floor included."""
    heading(
        f"{'Peak' if sign > 0 else 'Null, dB'} at {' / '.join(map(str, budgets))} readings an element",
        *METHODS,
    )
    for name, bench in benches.items():
        scores = np.empty((len(METHODS), draws, len(budgets)))
        for seed in range(draws):
            most = Link(bench, seed).most() if sign > 0 else None
            for index, method in enumerate(METHODS.values()):
                link = Link(bench, seed)
                found = dict(zip(range(1, max(budgets) + 1), method(link, sign, seed), strict=False))
                powers = np.array([link.power(found[budget]) for budget in budgets])
                scores[index, seed] = (
                    100 * powers / most if most else 10 * np.log10(powers / link.mean + FLOOR)
                )
        unit, digits = ("%", 0) if sign > 0 else ("", 0)
        row(name, *(" / ".join(f"{score:.{digits}f}" for score in means) + unit for means in scores.mean(1)))


def layout(draws: int) -> None:
    """The share of the best power from few readings, with the panel's layout and without."""
    heading("Peak at 32 / 64 readings", "With the layout", "Without", "Mean reading with it, ms")
    benches = {
        "16×16 in a room, direct path 0.3": Bench(0.3, elements=256, walls=0.4),
        "16×16 in a room, no direct path": Bench(0, elements=256, walls=0.4),
        "8×8 with no structure, direct path 0.3": Bench(0.3),
        "8×8 with no structure, no direct path": Bench(0),
    }
    for name, bench in benches.items():
        shares, spent = np.empty((2, draws, 2)), np.zeros(2)
        for (index, panel), seed in itertools.product(enumerate((bench.panel, None)), range(draws)):
            link, search = Link(bench, seed), PowerSearch(bench.elements, seed=seed, panel=panel)
            found, started = [], time.process_time()
            for budget in (32, 64):
                while search.readings < budget:
                    search.tell(link.read(search.ask()))
                found.append(link.power(search.best()))
            spent[index] += (time.process_time() - started) / search.readings
            shares[index, seed] = 100 * np.array(found) / link.most()
        cells = (" / ".join(f"{share:.0f}" for share in means) + "%" for means in shares.mean(1))
        row(name, *cells, f"{1e3 * spent[0] / draws:.0f}")


def speed() -> None:
    """The time of one `ask` and `tell`."""
    heading("Elements", "Readings", "Goal", "Layout", "Median, ms", "Mean, ms", "Longest, ms", "Result")
    runs = [(elements, 100, "max", has_layout) for has_layout in (False, True) for elements in (100, 1024)]
    runs += [
        (256, 100, "max", False),
        (256, 1024, "max", False),
        (256, 1024, "min", False),
        (256, 64, "max", True),
    ]
    for elements, readings, goal, has_layout in runs:
        link, times = Link(Bench(0.2, elements, walls=0.4 if has_layout else None), 1), []
        search = PowerSearch(elements, goal, panel=link.bench.panel if has_layout else None)
        for _ in range(readings):
            started = time.process_time()
            search.tell(link.read(search.ask()))
            times.append(1e3 * (time.process_time() - started))
        power = link.power(search.best())
        result = (
            f"{power / link.most():.0%}"
            if goal == "max"
            else f"{10 * np.log10(power / link.mean + FLOOR):.0f} dB"
        )
        spent = (f"{summary(times):.1f}" for summary in (np.median, np.mean, np.max))
        row(elements, readings, goal, "Yes" if has_layout else "No", *spent, result)


def least_squares_s() -> float:
    """The yardstick for a fit: the time of one complex least-squares solve of 1,024×256."""
    matrix, times = np.random.default_rng(0).normal(size=(1024, 257, 2)) @ [1, 1j], []
    for _ in range(5):
        started = time.process_time()
        np.linalg.lstsq(matrix[:, 1:], matrix[:, 0], rcond=None)
        times.append(time.process_time() - started)
    return float(np.median(times))


def fit(draws: int) -> None:
    """`fit_power` on random patterns of 256 elements: its time, and its error on fresh readings."""
    heading("Log", "Time, s", "Over `lstsq`, mean / worst", "Stated error, dB", "True error, dB")
    logs = {
        "1,024 readings, no direct path": (Bench(0, 256), 1024, False),
        "1,024 readings, direct path 0.2": (Bench(0.2, 256), 1024, False),
        "1,024 readings, direct path 0.8": (Bench(0.8, 256), 1024, False),
        "256 with the layout, in a room, no direct path": (Bench(0, 256, walls=0.4), 256, True),
        "256 with the layout, in a room, direct path 0.3": (Bench(0.3, 256, walls=0.4), 256, True),
        "256 with the layout, no waves and no direct path": (Bench(0, 256), 256, True),
    }
    for name, (bench, readings, has_layout) in logs.items():
        figures = []
        for seed in range(draws):
            link = Link(bench, seed)
            states = np.array([link.random() for _ in range(readings + 1000)])
            dbm = np.array([link.read(pattern) for pattern in states])
            started = time.process_time()
            found = fit_power(states[:readings], dbm[:readings], panel=bench.panel if has_layout else None)
            spent, problem = time.process_time() - started, found.problem
            channels = problem.dl_direct[0, 0] + bench.table[states[readings:]] @ problem.dl_cascade[0, :, 0]
            error_db = np.sqrt(np.mean((20 * np.log10(np.abs(channels)) - dbm[readings:]) ** 2))
            figures.append((spent, spent / least_squares_s(), found.error_db[0], error_db))
        (spent, ratio, stated_db, error_db), worst = np.mean(figures, 0), np.max(figures, 0)[1]
        row(name, f"{spent:.2f}", f"{ratio:.0f} / {worst:.0f}", f"{stated_db:.2f}", f"{error_db:.2f}")


def main() -> None:
    parts = ("peak", "null", "awkward", "faults", "layout", "speed", "fit")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    plain = {"No direct path": Bench(0), "Direct path 0.2": Bench(0.2), "Direct path 0.8": Bench(0.8)}
    awkward = {
        "1 dB steps": Bench(0.2, step_db=1),
        "2 dB of noise": Bench(0.2, noise_db=2),
        "2% of readings 20 dB low": Bench(0.2, glitches=0.02),
        "Two taps, 3 dB apart": Bench(0.2, echo=0.71),
        "Two lossy states, 92° apart": Bench(0.2, table=0.56 * np.exp(1j * np.radians([0, 92]))),
        "Two bits": Bench(0.2, table=1j ** np.arange(4)),
    }
    for part, sign in (("peak", 1), ("null", -1)):
        if part in arguments.only:
            compare(plain, sign, arguments.draws, BUDGETS)
    for sign in (1, -1) if "awkward" in arguments.only else ():
        compare(awkward, sign, max(arguments.draws // 2, 1), (1, 4))
    if "faults" in arguments.only:
        faults(arguments.draws)
    if "layout" in arguments.only:
        layout(arguments.draws)
    if "speed" in arguments.only:
        speed()
    if "fit" in arguments.only:
        fit(max(arguments.draws // 4, 1))


if __name__ == "__main__":
    main()
