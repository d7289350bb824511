"""The followers' rate from late reports of power, beside a surface left alone and a hill climb."""

import argparse
import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import beam_following
from net_rate import ONE_BIT, ROOMS, control
from starris.emulator import Room
from starris.estimation import BeamFollower, PowerFollower
from starris.model.single_link import strongest_states
from tables import heading, row

STANDING, WALKING, LOST, NOISE_DB = 250, 400, 0.05, 0.5
"""Reports; the share that is lost; and a report's noise before it is rounded to whole dB."""
SIGNS = np.array([1, -1], complex)
CODEBOOK = len(beam_following.ACROSS), len(beam_following.UP)


class Walk:
    """The paths over the noise, at the middle of each half of each report's interval."""

    def __init__(self, seed: int, report_s: float, speed: float, blockage_db: float) -> None:
        self.room, self.report_s = Room(seed=seed, speed_m_s=speed, **ROOMS[seed % len(ROOMS)]), report_s
        problems = [self.room(time_s) for time_s in np.arange(2 * WALKING) * report_s / 2]
        paths = np.array([np.r_[one.dl_direct[0], one.dl_cascade[0, :, 0]] for one in problems])
        paths *= np.sqrt(problems[0].bs_power_w / problems[0].dl_noise_w[0])
        paths[:, 0] *= 10 ** (-blockage_db / 20)
        self._paths = paths[np.maximum(np.arange(-2 * STANDING, 2 * WALKING), 0)].reshape(
            -1, 2, paths.shape[1]
        )
        best = [SIGNS[strongest_states(one[0], one[1:], SIGNS)] for one in self._paths[STANDING:, 0]]
        self.foresight = np.mean(
            [np.log2(1 + self.snr(STANDING + index, one)[0]) for index, one in enumerate(best)]
        )
        self.left_alone = np.mean(
            [np.log2(1 + self.snr(STANDING + index, best[0])) for index in range(WALKING)]
        )
        self.beams = beam_following.codebook(self.room)[1, :, :, 0].reshape(-1, len(best[0]))
        beam = self.beams[np.abs(paths[0, 0] + self.beams @ paths[0, 1:]).argmax()]
        self.beam_left_alone = np.mean(
            [np.log2(1 + self.snr(STANDING + index, beam)) for index in range(WALKING)]
        )

    def snr(self, interval: int, pattern: np.ndarray) -> np.ndarray:
        return np.abs(self._paths[interval, :, 0] + self._paths[interval, :, 1:] @ pattern) ** 2

    def rate(self, follower: Any, as_pattern: Callable[[Any], np.ndarray]) -> float:
        """While the user walks. A report is of the interval before the last."""
        rng, snrs = np.random.default_rng(0), []
        for interval in range(STANDING + WALKING):
            time_s = interval * self.report_s
            if interval >= 2 and rng.random() > LOST:
                follower.tell(
                    np.round(10 * np.log10(snrs[-2].mean() + 0.1) + rng.normal(0, NOISE_DB)), time_s
                )
            snrs.append(self.snr(interval, as_pattern(follower.ask(time_s))))
        return float(np.log2(1 + np.array(snrs[STANDING:])).mean())

    def by_elements(self, seed: int = 0, kind: Any = PowerFollower) -> float:
        return self.rate(kind(self.beams.shape[1], panel=self.room.panel, seed=seed), SIGNS.__getitem__)

    def by_beams(self, follower: Any) -> float:
        return self.rate(follower, self.beams.__getitem__)


class HillClimb:
    """Sweeps a codebook, and then tries the neighbours in turn. It is told how late reports are."""

    def __init__(self, report_s: float, stride: int, rest: int, memory: float) -> None:
        self._report_s, self._rest, self._memory = report_s, rest, memory
        self._sweep = list(itertools.product(range(0, CODEBOOK[0], 2), range(CODEBOOK[1])))
        self._moves = itertools.cycle([(stride, 0), (-stride, 0), (0, 1), (stride, 0), (-stride, 0), (0, -1)])
        self._shown, self._best, self._level = [], self._sweep[0], -np.inf

    def tell(self, level: float, time_s: float) -> None:
        beam = self._shown[round(time_s / self._report_s) - 2]
        if beam == self._best and np.isfinite(self._level):
            self._level += (level - self._level) / self._memory
        elif level > self._level:
            self._best, self._level = beam, level

    def ask(self, _: float) -> int:
        beam, turn = self._best, len(self._shown)
        if turn < len(self._sweep):
            beam = self._sweep[turn]
        elif turn % (1 + self._rest) == 0:
            beam = tuple(np.clip(np.add(beam, next(self._moves)), 0, np.subtract(CODEBOOK, 1)))
        self._shown.append(beam)
        return int(np.ravel_multi_index(beam, CODEBOOK))


def climbed(walks: list[Walk]) -> float:
    """With the settings that are best on these very walks."""
    choices = itertools.product((1, 2), (1, 2, 4), (1, 4))
    return max(sum(walk.by_beams(HillClimb(walk.report_s, *one)) for walk in walks) for one in choices)


def rates_table(seeds: range, blockages_db: list[float]) -> None:
    columns = (
        "`PowerFollower`",
        "Best pattern, left alone",
        "`BeamFollower`",
        "Best beam, left alone",
        "Hill climb",
    )
    heading("Direct path", "A report every", "Speed", *columns)
    for blockage_db, report_s, speed in itertools.product(blockages_db, (0.02, 0.1, 1.0), (0.3, 1.0)):
        walks = [Walk(seed, report_s, speed, blockage_db) for seed in seeds]
        rates = (
            sum(walk.by_elements() for walk in walks),
            sum(walk.left_alone for walk in walks),
            sum(walk.by_beams(BeamFollower(CODEBOOK)) for walk in walks),
            sum(walk.beam_left_alone for walk in walks),
            climbed(walks),
        )
        foresight = sum(walk.foresight for walk in walks)
        row(
            f"−{10 + blockage_db:g} dB",
            f"{report_s:g} s",
            f"{speed:g} m/s",
            *(f"{rate / foresight:.0%}" for rate in rates),
        )


def times_table(reports: int) -> None:
    walk, times = Walk(0, 0.02, 0.0, 10), []
    follower, shown = PowerFollower(256, panel=walk.room.panel), [SIGNS[np.zeros(256, int)]] * 2
    for interval in range(reports):
        level, began = np.round(10 * np.log10(walk.snr(0, shown[-2])[0])), time.process_time()
        follower.tell(level, 0.02 * interval)
        shown = [shown[-1], SIGNS[follower.ask(0.02 * interval)]]
        times.append(1e3 * (time.process_time() - began))
    figures = np.mean(times[1000:2000]), np.mean(times[-1000:]), max(times), controller_ms(walk.room)
    heading(
        "One `tell` and `ask`, ms",
        "Reports 1,000 to 2,000",
        "The last 1,000",
        "The longest",
        "A controller's step",
    )
    row("16×16", *(f"{ms:.2f}" for ms in figures))


def controller_ms(room: Room) -> float:
    frames = control(
        Room(room.scenario, speed_m_s=1.4), ONE_BIT, room.panel, 1e-4, 2.0, counts_computing=False
    )
    return 1e3 * float(np.median([frame.learning_s + frame.solving_s for frame in frames]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walks", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--blockage-db", type=float, nargs="+", default=[10, 0], help="of the direct path")
    parser.add_argument("--reports", type=int, default=100_000, help="that are timed")
    parser.add_argument("--only", choices=("rates", "times"))
    arguments = parser.parse_args()
    if arguments.only != "times":
        rates_table(
            range(arguments.first_seed, arguments.first_seed + arguments.walks), arguments.blockage_db
        )
    if arguments.only != "rates":
        times_table(arguments.reports)


if __name__ == "__main__":
    main()
