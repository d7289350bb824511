"""The controller under its default settings in random labs, against holding its own first answer."""

import argparse
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import starris
from starris.emulator import EmulatedTestbed, Room
from starris.estimation import Patterns, Sounding
from starris_service import Solver, solve
from tables import heading, row

FRAMES = 100
LEAST_NET, MOST_PROMISE = 0.95, 1.1
"""Over the rate of the first answer if it were held, and over the rate that is achieved."""
SHAPES = ((4, 4), (1, 24), (8, 8), (10, 10), (8, 20), (16, 16), (16, 16), (24, 24), (32, 32))
TABLES = ([1, -1], [0.6, 0.55j], [1, 1j, -1, -1j], [0.9, 0.7j, -0.6, 0.4 - 0.6j], None)
"""None is continuous phases."""
TIMES_S = ((0.01, 2e-5), (0.01, 1e-4), (0.01, 1e-4), (0.02, 3e-4), (0.02, 1e-3))
"""Of a frame, and of a pattern."""
RECEIVERS: dict[str, dict[str, Any]] = {
    "no shared clock": {"coherent": False},
    "gain jitter": {"gain_jitter_db": 2.0},
    "gain jitter, no clock": {"gain_jitter_db": 1.0, "coherent": False},
    "turned antennas": {"coherent": False, "antenna_turns": 4},
    "automatic gain": {"agc": True},
    "lost packets": {"packet_loss": 0.15},
    "one pilot symbol": {"pilot_symbols": 1},
}
OTHERS = ("wild packets", "outage", "pause", "reversed phases", "frozen panel", "no period")
REASONS = ("turned antennas", "automatic gain", "outage", "reversed phases", "frozen panel", "no period")
"""Faults that call for a warning. A lab with none of them is healthy."""


class Lab(NamedTuple):
    room: Room
    surface: dict[str, Any]
    period_s: float
    pattern_s: float
    fault: str
    states_noise: bool


class Result(NamedTuple):
    """Mean rates in bit/s/Hz."""

    fault: str
    net: float
    held: float
    foresight: float
    promised: float
    achieved: float
    first_promise: float
    """Less what was achieved, in the first three steps."""
    warnings: tuple[str, ...]

    @property
    def falls_short(self) -> bool:
        return self.net < LEAST_NET * self.held or self.promised > MOST_PROMISE * self.achieved


def draw_lab(seed: int) -> Lab:
    rng = np.random.default_rng([seed, 27])

    def pick(choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    (rows, columns), carrier_hz = pick(SHAPES), pick((2.4e9, 3.5e9, 5.3e9, 5.8e9, 28e9))
    fault = pick((*["none"] * 5, *RECEIVERS, *OTHERS))
    table = pick(TABLES[2:4] if fault == "reversed phases" else TABLES)
    surface = {"reflection_share": 1} if table is None else {"state_reflection": np.array(table)}
    row_of, column_of = np.divmod(np.arange(rows * columns), columns)
    if (group := pick((None, None, None, column_of, row_of // 2 * columns + column_of // 2))) is not None:
        surface["group"] = group
    room = Room(
        seed=seed,
        rows=rows,
        columns=columns,
        carrier_hz=carrier_hz,
        wall_reflection=pick((0.25, 0.4, 0.4, 0.9)),
        speed_m_s=pick((0, 0.3, 1, 1.4)) * min(5.3e9 / carrier_hz, 1),
        subcarriers=pick((None, None, None, 8, 32)),
        tx_antennas=2 if fault == "turned antennas" else pick((1, 1, 2)),
        snr_db=rng.uniform(12, 30),
        direct_loss_db=pick((None, None, 60)),
    )
    return Lab(room, surface, *pick(TIMES_S), fault, rng.random() < 0.6)


class Faulty(EmulatedTestbed):
    """The emulator, with the faults that it does not have by itself."""

    def __init__(self, lab: Lab, seed: int) -> None:
        timing = {"period_s": lab.period_s, "pattern_s": lab.pattern_s, "delay_s": 0}
        super().__init__(lab.room, seed=seed, **timing, **RECEIVERS.get(lab.fault, {}), **lab.surface)
        self.lab, self.rng, self.frozen = lab, np.random.default_rng(seed), None
        if lab.fault == "reversed phases":
            self.setup["state_reflection"] = self.setup["state_reflection"].conj()

    def is_at(self, fault: str, first: float, last: float = 1) -> bool:
        """Whether the lab has this fault, and the run is between these shares of its length."""
        return self.lab.fault == fault and first <= self.clock() / (FRAMES * self.lab.period_s) < last

    def sound(self, patterns: Patterns) -> Sounding:
        if self.frozen is not None:
            patterns = Patterns(np.repeat(self.frozen.coefficients, len(patterns), 0), **self.surface)
        sounding = super().sound(patterns)
        gains = np.where(self.rng.random(len(patterns)) < 0.02 * (self.lab.fault == "wild packets"), 30, 1.0)
        readings = (np.asarray(sounding.dl).T * gains).T * (np.nan if self.is_at("outage", 0.4, 0.6) else 1)
        return replace(sounding, dl=readings) if self.lab.states_noise else Sounding(dl=readings)

    def apply(self, configuration: starris.Configuration) -> None:
        if self.frozen is None and self.is_at("frozen panel", 0.3):
            self.frozen = configuration
        kept = vars(self.frozen or configuration)
        surface = {name: kept[name] for name in kept if name.startswith(("reflection", "trans", "state"))}
        super().apply(replace(configuration, **surface))


def run(seed: int) -> Result:
    lab = draw_lab(seed)
    testbed, period_s = Faulty(lab, seed), None if lab.fault == "no period" else lab.period_s
    loop = starris.Controller(
        testbed, Solver().track, testbed.setup, panel=lab.room.panel, period_s=period_s, clock=testbed.clock
    )
    frames, first = [], None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for frame in range(FRAMES):
            if lab.fault == "pause" and frame == FRAMES // 2:
                for _ in range(FRAMES):
                    testbed.finish_frame(moments=1, exact=True)
            promised, sent = loop.step().weighted_sum_rate, testbed.finish_frame(moments=2, exact=True)
            first = first or testbed._applied  # as the surface really took it
            middle_s = testbed.clock() - sent.duration_s / 2
            frames.append(
                (middle_s, sent.duration_s, sent.data_s, sent.net_rate, promised, sent.weighted_sum_rate)
            )
    times_s, durations_s, data_s, net, promised, achieved = np.array(frames).T
    truths = [lab.room(time_s).replace(**lab.surface) for time_s in times_s[2::5]]
    held = np.mean([starris.evaluate(truth, first).weighted_sum_rate for truth in truths])
    return Result(
        fault=lab.fault,
        net=np.average(net, weights=durations_s),
        held=held * (1 - (durations_s[0] - data_s[0]) / durations_s.sum()),
        foresight=np.mean([solve(truth, effort="quick").weighted_sum_rate for truth in truths[1::2]]),
        promised=np.average(promised, weights=data_s + 1e-12),
        achieved=np.average(achieved, weights=data_s + 1e-12),
        first_promise=promised[:3].mean() - achieved[:3].mean(),
        warnings=tuple(str(warning.message) for warning in caught),
    )


def report(results: dict[int, Result], lists_labs: bool) -> None:
    heading("Fault", "Labs", "Net over foresight", "Net over held", "Promised over achieved", "Warned")
    for fault in ("none", *RECEIVERS, *OTHERS):
        if labs := [one for one in results.values() if one.fault == fault]:
            net, held, foresight, promised, achieved = np.sum([one[1:6] for one in labs], 0)
            shares = (f"{share:.0%}" for share in (net / foresight, net / held, promised / achieved))
            row(fault, str(len(labs)), *shares, str(sum(bool(one.warnings) for one in labs)))
    short = [one for one in results.values() if one.falls_short]
    silent = sum(not one.warnings for one in short)
    healthy = [one for one in results.values() if one.fault not in REASONS]
    print(f"\n{len(short)} of {len(results)} labs fall short, {silent} in silence.")
    print(f"{sum(len(one.warnings) for one in results.values())} warnings were given.")
    false = sum(bool(one.warnings) and not one.falls_short for one in healthy)
    print(f"{false} of {len(healthy)} healthy labs had one, although they did not fall short.")
    median, high = np.quantile([one.first_promise for one in results.values()], [0.5, 0.95])
    print(f"The first three steps overpromise by {median:+.2f} bit/s/Hz; 95% by at most {high:+.2f}.")
    for seed, one in results.items() if lists_labs else ():
        if one.falls_short or one.first_promise > 0.7 or (one.warnings and one.fault not in REASONS):
            ratios = (
                one.net / one.held,
                one.net / one.foresight,
                one.promised / one.achieved,
                one.first_promise,
            )
            print(seed, one.fault, np.round(ratios, 2), dict(Counter(text[:44] for text in one.warnings)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--list", action="store_true", help="the labs that fall short, or warn in vain")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.labs)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        report(dict(zip(seeds, pool.map(run, seeds), strict=True)), arguments.list)


if __name__ == "__main__":
    main()
