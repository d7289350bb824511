"""From readings to channels, and the controller's step."""

import time
from typing import Any

import numpy as np

import lone_link
import power_search
import starris
from feature_rows.feature import SEED, Aside, Feature, Pair
from starris.emulator import EmulatedTestbed, Room
from starris.estimation import (
    Patterns,
    PowerSearch,
    Sounding,
    estimate_channels,
    estimate_problem,
    fit_power,
    training_patterns,
)
from starris_service import Solver

ONE_BIT = {"state_reflection": [1, -1]}
SETUP = {"side": [0], "bs_power_dbm": 10, "dl_noise_dbm": -90}


def random_sounding(edge: int, count: int, **receiver: Any) -> tuple[Patterns, Sounding, Room]:
    room = Room(seed=SEED, rows=edge, columns=edge)
    states = np.random.default_rng(SEED).integers(2, size=(count, edge**2))
    patterns = Patterns.from_states(states, **ONE_BIT)
    return patterns, EmulatedTestbed(room, **ONE_BIT, **receiver).sound(patterns), room


def least_squares(states: np.ndarray, readings: Any) -> np.ndarray:
    """The direct path, and then each element's, for every column of readings."""
    design = np.column_stack((np.ones(len(states)), 1 - 2 * states)).astype(complex)
    return np.linalg.lstsq(design, np.reshape(readings, (len(states), -1)), rcond=None)[0]


def alternating_projections(states: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Gerchberg and Saxton's phase retrieval: 200 rounds from one start."""
    design = np.column_stack((np.ones(len(states)), 1 - 2 * states))
    inverse = np.linalg.solve(design.T @ design, design.T).astype(complex)
    design, field = design.astype(complex), np.exp(1j * np.arange(len(states)) ** 2)
    for _ in range(200):
        field = design @ (channel := inverse @ (amplitudes * field / np.abs(field)))
    return channel


def coherent(edge: int) -> Pair:
    patterns = training_patterns(edge**2, spare=16, **ONE_BIT)
    sounding = EmulatedTestbed(Room(seed=SEED, rows=edge, columns=edge), **ONE_BIT).sound(patterns)
    inverse = least_squares(patterns.state_index, np.eye(len(patterns)))
    design = np.column_stack((np.ones(len(patterns)), 1 - 2 * patterns.state_index)).astype(complex)
    gains = (np.abs(inverse) ** 2).sum(1) / (len(patterns) - len(inverse))

    def script() -> tuple[np.ndarray, np.ndarray]:
        """The channel, and the variance of its errors."""
        channel = inverse @ (pilots := np.ravel(sounding.dl))
        return channel, gains * np.sum(np.abs(pilots - design @ channel) ** 2)

    yield lambda: estimate_channels(patterns, sounding, side=[0]), script


def with_layout(edge: int) -> Pair:
    patterns, sounding, room = random_sounding(edge, 4 * edge)
    signs = (1.0 - 2 * patterns.state_index).reshape(-1, edge, edge)

    def matching_pursuit() -> np.ndarray:
        atoms = np.fft.fft2(signs, (2 * edge, 2 * edge)).reshape(len(signs), -1)
        pilots = left = np.ravel(sounding.dl)
        chosen = [np.ones(len(signs))]
        for _ in range(16):
            chosen.append(atoms[:, np.abs(left.conj() @ atoms).argmax()])
            gains = np.linalg.lstsq(np.transpose(chosen), pilots, rcond=None)[0]
            left = pilots - gains @ chosen
        return gains

    yield lambda: estimate_channels(patterns, sounding, side=[0], panel=room.panel), matching_pursuit


def incoherent(edge: int) -> Pair:
    patterns, sounding, _ = random_sounding(edge, 6 * edge**2, coherent=False)
    yield (
        lambda: estimate_channels(patterns, sounding, side=[0], coherent=False),
        lambda: alternating_projections(patterns.state_index, np.abs(sounding.dl).ravel()),
    )


def save_measurement(edge: int) -> str:
    patterns, sounding, _ = random_sounding(edge, 2 * edge**2)
    np.savez("run.npz", pattern_states=patterns.state_index, dl=sounding.dl, **SETUP)
    return "run.npz"


def measurement_file(edge: int) -> Pair:
    path = save_measurement(edge)

    def script() -> np.ndarray:
        with np.load(path) as file:
            return least_squares(file["pattern_states"], file["dl"])

    yield lambda: estimate_problem(path), script


def power_readings(elements: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    link = power_search.Link(power_search.Bench(0.2, elements=elements), SEED)
    states = np.array([link.random() for _ in range(count)])
    return states, np.array([link.read(pattern) - 60 for pattern in states])


def power_fit(elements: int) -> Pair:
    states, dbm = power_readings(elements, 4 * elements)
    yield lambda: fit_power(states, dbm), lambda: alternating_projections(states, 10 ** (dbm / 20))


def live_search(elements: int) -> Pair:
    link = power_search.Link(power_search.Bench(0.2, elements=elements), SEED)

    def search() -> np.ndarray:
        searcher = PowerSearch(elements, seed=SEED)
        for _ in range(4 * elements):
            searcher.tell(link.read(searcher.ask()))
        return searcher.best()

    def script() -> np.ndarray:
        states = np.array([link.random() for _ in range(4 * elements)])
        return alternating_projections(states, 10 ** (np.array(list(map(link.read, states))) / 20))

    yield search, script


class _Walk:
    """A walk in the emulator, whose own work is kept out of the step's time."""

    def __init__(self, room: Room, surface: dict[str, Any]) -> None:
        timing = {"period_s": 0.01, "pattern_s": 100e-6, "delay_s": 0.002}
        self.testbed, self._emulating_s = EmulatedTestbed(room, **surface, **timing), 0.0
        self._controller = starris.Controller(
            self, Solver().track, self.testbed.setup, panel=room.panel, clock=self.testbed.clock, **timing
        )

    def sound(self, patterns: Patterns) -> Sounding:
        return self._aside(self.testbed.sound, patterns)

    def apply(self, configuration: starris.Configuration) -> None:
        self._aside(self.testbed.apply, configuration)

    def step(self) -> Aside:
        self._emulating_s = 0.0
        self._controller.step()
        self._aside(lambda: self.testbed.finish_frame(moments=1, exact=True))
        return Aside(self._emulating_s)

    def _aside(self, function: Any, *arguments: Any) -> Any:
        started = time.process_time()
        result = function(*arguments)
        self._emulating_s += time.process_time() - started
        return result


def controller_step(case: tuple[dict[str, Any], dict[str, Any]]) -> Pair:
    fields, surface = case
    room = Room(seed=SEED, **fields)
    walk = _Walk(room, surface)
    for _ in range(30):  # past the first search
        walk.step()
    patterns = training_patterns(256, **walk.testbed.surface)
    sounding = EmulatedTestbed(room, **surface).sound(patterns)
    kinds = [one for one in (sounding.dl, sounding.ul, sounding.cross) if one is not None]
    pilots = np.hstack([np.reshape(one, (len(patterns), -1)) for one in kinds])
    planes = patterns.coefficients[:, : len(room.scenario.side)].reshape(len(patterns), -1)
    inverse = np.linalg.pinv(np.column_stack((np.ones(len(patterns)), planes)))
    snr, carriers = room(0.0).bs_power_w / room(0.0).dl_noise_w[0], room.scenario.subcarriers or 1

    def script() -> None:
        channels = (inverse @ pilots)[:, :carriers]
        for _ in range(len(room.scenario.side) * len(kinds[:2])):
            lone_link.bare_script(channels[0], channels[1:257].T, snr)

    yield walk.step, script


_PAIR = {"side": (0, 1), "tx_antennas": 2, "rx_antennas": 2}, {"protocol": "MS", "phase_bits": 1}
_SOUNDING = "Least squares on a full sounding, and the bare script"
_PROJECTIONS = "Alternating projections"
FEATURES = [
    Feature(
        "Controller's step, one link",
        _SOUNDING,
        controller_step,
        {"M = 256": ({}, ONE_BIT), "F = 64": ({"subcarriers": 64}, ONE_BIT)},
    ),
    Feature(
        "Controller's step, full-duplex pair",
        "Least squares for each link, and the bare script",
        controller_step,
        {"M = 256": _PAIR},
    ),
    Feature(
        "`estimate_channels`",
        "A kept pseudo-inverse, and the residual",
        coherent,
        {"M = 49": 7, "M = 576": 24},
    ),
    Feature("`estimate_channels`, layout", "Matching pursuit", with_layout, {"M = 100": 10, "M = 576": 24}),
    Feature("`estimate_channels`, incoherent", _PROJECTIONS, incoherent, {"M = 49": 7, "M = 196": 14}),
    Feature("`estimate_problem`", "`np.load` and `lstsq`", measurement_file, {"M = 49": 7, "M = 576": 24}),
    Feature("`fit_power`", _PROJECTIONS, power_fit, {"M = 48": 48, "M = 200": 200}),
    Feature(
        "`PowerSearch`, four readings an element",
        "Random patterns, and projections",
        live_search,
        {"M = 24": 24, "M = 100": 100},
    ),
]
