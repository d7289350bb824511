"""A testbed that shares no code with the emulator: a few waves that turn, and exact bookkeeping."""

import numpy as np

from starris import Controller
from starris.estimation import Sounding
from starris.hardware import Panel
from starris_service import Solver

ONE_BIT = {"side": [0], "bs_power_w": 1.0, "dl_noise_w": 10.0, "state_reflection": [1, -1]}
PANEL = Panel(12, 16)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def wave(rows, columns, up, across, curvature=0.0):
    """Directions in cycles an element, and the curvature in radians at the edge."""
    y, x = np.meshgrid(
        np.arange(rows) - (rows - 1) / 2, np.arange(columns) - (columns - 1) / 2, indexing="ij"
    )
    bend = curvature * (x**2 + y**2) / (max(rows, columns) / 2) ** 2
    return np.exp(2j * np.pi * (up * y + across * x) - 1j * bend).ravel()


def three_waves(rng, rows, columns):
    return sum(gain * wave(rows, columns, *rng.uniform(-0.4, 0.4, 2), 1.5) for gain in (1, 0.4, 0.25))


def best_power(direct, cascade):
    """Of a ±1 surface, by trying every direction in which the paths could add up."""
    turns = np.exp(2j * np.pi * np.arange(360) / 360)[:, None]
    return (abs(direct + np.sign((turns * cascade).real) @ cascade) ** 2).max()


class Bench:
    """One link. Its direct path and its cascade each turn at their own rate, in hertz."""

    def __init__(self, direct, cascade, shifts_hz=(0, 0), pattern_s=0.0, noise=0.1, seed=0):
        self.direct, self.cascade, self.shifts_hz, self.pattern_s = direct, cascade, shifts_hz, pattern_s
        self.noise, self.rng, self.elements = noise, np.random.default_rng(seed), len(cascade)
        self.time_s, self.used, self.applied, self.loss, self.coherent = 0.0, 0, None, 0.0, True

    def channel(self, time_s):
        turns = np.exp(2j * np.pi * np.array(self.shifts_hz) * time_s)
        return turns[0] * self.direct, turns[1] * self.cascade

    def read(self, q, time_s):
        direct, cascade = self.channel(time_s)
        return direct + q @ cascade

    def sound(self, patterns):
        count = len(patterns)
        times = self.time_s + self.pattern_s * (np.arange(count) + 0.5)
        clean = np.array([self.read(q, t) for q, t in zip(patterns.coefficients[:, 0], times, strict=True)])
        readings = clean + np.sqrt(self.noise) * gaussian(self.rng, count)
        readings *= np.exp(2j * np.pi * self.rng.random(count) * (not self.coherent))
        readings[self.rng.random(count) < self.loss] = np.nan
        self.time_s, self.used = self.time_s + count * self.pattern_s, self.used + count
        return Sounding(dl=readings[:, None, None], dl_noise_variance=self.noise)

    def apply(self, configuration):
        self.applied = configuration

    def share(self, time_s=0.0):
        """Of the best power, under what is applied."""
        return abs(self.read(self.applied.coefficients[0, 0], time_s)) ** 2 / best_power(
            *self.channel(time_s)
        )


def moving(kind=Bench, *, seed=0, pattern_s=1e-4, direct=35):
    """A bench with the layout `PANEL`, whose user walks."""
    return kind(direct, three_waves(np.random.default_rng(seed), 12, 16), (-10, 20), pattern_s, seed=seed)


def controller(bench, setup=ONE_BIT, **settings):
    settings = {"panel": PANEL, "period_s": 0.01} | settings
    return Controller(bench, Solver().track, setup, clock=lambda: bench.time_s, **settings)


def run(bench, loop, frames):
    """The share of the best power in the middle of each 10 ms frame, and each frame's patterns."""
    results = []
    for _ in range(frames):
        began = bench.time_s
        loop.step()
        results.append((bench.share((bench.time_s + began + 0.01) / 2), loop.sounded))
        bench.time_s = max(began + 0.01, bench.time_s)
    return np.array(results).T
