"""Records loops on emulated testbeds. `python recordings.py FILE` records one until it is killed."""

import sys
import warnings

import starris
from starris.emulator import EmulatedTestbed, Room
from starris.estimation import Patterns, PoorFitWarning
from starris_service import Solver

TIMING = {"period_s": 0.01, "pattern_s": 1e-4}
ONE_BIT = {"state_reflection": [1, -1]}
KINDS = {
    "one link": ({}, ONE_BIT, TIMING),
    "measured times": ({}, {"phase_bits": 2}, {"period_s": 0.01}),
    "full duplex": ({"side": (0, 1), "rx_antennas": 1}, {}, TIMING),
    "time switching": ({"side": (0, 1)}, {"protocol": "TS", "phase_bits": 1}, TIMING),
    "a band": ({"subcarriers": 4}, ONE_BIT, TIMING),
    "incoherent": ({}, ONE_BIT | {"coherent": False}, TIMING),
    "still": ({"speed_m_s": 0}, ONE_BIT, {}),
    "still and coupled": ({"speed_m_s": 0, "mutual_coupling": 1}, ONE_BIT, {"panel": None}),
    "moving without a period": ({}, ONE_BIT, {}),
    "lost packets": ({}, ONE_BIT | {"packet_loss": 0.2}, TIMING),
    "complete soundings": ({}, ONE_BIT | {"pattern_s": 1e-6}, TIMING | {"pattern_s": 1e-6}),
}
"""The arguments of the room, the testbed and the controller."""


class FaultyTestbed(EmulatedTestbed):
    """While it `is_frozen`, its panel stays as it was last set."""

    is_frozen = False

    def sound(self, patterns):
        if self.is_frozen:
            states = self._applied.state_index[[0] * len(patterns)]
            patterns = Patterns.from_states(states, **self.surface)
        return super().sound(patterns)

    def apply(self, configuration):
        super().apply(self._applied if self.is_frozen else configuration)


def emulated(kind, size=6):
    """A testbed, and the settings for its loop."""
    room_fields, fields, settings = KINDS[kind]
    room = Room(rows=size, columns=size, **room_fields)
    return FaultyTestbed(room, **TIMING | fields), {"panel": room.panel, "elements": size**2} | settings


def record(path, testbed, settings, steps, solve=None, before_step=lambda step: None, setup=None):
    """The answers of a local loop."""
    controller = starris.Controller(
        testbed,
        solve or Solver().track,
        testbed.setup | (setup or {}),
        clock=testbed.clock,
        record=path,
        **settings,
    )
    answers = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PoorFitWarning)
        for step in range(steps):
            before_step(step)
            answers.append(controller.step())
            testbed.finish_frame(exact=True, moments=1)
    return answers


if __name__ == "__main__":
    record(sys.argv[1], *emulated("one link"), steps=10**6)
