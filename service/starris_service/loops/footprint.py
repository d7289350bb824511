"""Estimates the memory that a served loop may come to need, from its setup and its soundings' shapes.

`benchmarks/loop_memory.py` holds the estimate against the peaks of real worker processes.
"""

import math
from functools import lru_cache, partial

from starris.control import LoopCore
from starris.estimation.learning.channel_filter import MOST_COMPLETE
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.learning.sparse import LONGEST_WINDOW, still_window
from starris.estimation.patterns.training import MAX_CONTROLS
from starris.model.channel_kinds import KINDS
from starris.v1 import loop_pb2 as pb

WORKER_BYTES = 100 * 2**20
"""What a worker process does not share with others, once it has loaded the kernels."""
LARGE_BYTES = 2 * WORKER_BYTES
"""A loop that may need more has long steps, and so gives way to other work. Its worker ends with it."""
_MOST_ASKED = 8
"""Times its usual patterns that a loop gives at most, however many are asked for."""


def follower_bytes(elements: int) -> int:
    """A follower is small, but a search holds every place against its last patterns for a moment.

    A codebook has no `elements`.
    """
    return WORKER_BYTES + 30 * 2**20 + 60 * 2**10 * elements


class Footprint:
    """The bytes of a loop of pilots. Few steps change what they depend on, so estimates are kept."""

    def __init__(self, core: LoopCore) -> None:
        self._timing, self._controls = core.timing, core.setup.controls
        self._estimate = lru_cache(maxsize=8)(partial(_loop_bytes, core.setup))

    def needed(self, most_patterns: int, sounding: pb.Sounding) -> int:
        is_still, has_time = self._timing.period_s is None, self._controls * self._timing.pattern_share <= 1
        return self._estimate(is_still, has_time, most_patterns, _coefficients_read(sounding))


def _coefficients_read(sounding: pb.Sounding) -> int:
    """The channel coefficients under one pattern, over all links, antennas and subcarriers."""
    tensors = (getattr(sounding, kind.name) for kind in KINDS if sounding.HasField(kind.name))
    # A shape that its data does not bear out is refused later, by name.
    return sum(min(math.prod(one.shape[1:5]), len(one.data) // 8) for one in tensors)


def _loop_bytes(
    setup: KnownSetup, is_still: bool, has_time: bool, most_patterns: int, coefficients: int
) -> int:
    """`has_time` if a period holds a complete sounding. `coefficients` is 0 for a call without a sounding."""
    elements, controls, links = setup.surface.elements, setup.controls, len(setup.planes)
    window = still_window(controls) if is_still else min(LONGEST_WINDOW, 4 * controls + 64)
    can_be_complete = controls <= (MAX_CONTROLS if setup.panel is None else MOST_COMPLETE)
    complete = controls * (can_be_complete and has_time)
    patterns = max(complete, window // 2)
    patterns = max(patterns, min(most_patterns, _MOST_ASKED * patterns) * is_still)
    coefficients = max(coefficients, links * (setup.band.subcarriers or 1))
    soundings = 160 * patterns * elements + 100 * patterns * complete
    processes = window * (100 * elements + 140 * window + links * (60 * window + 16 * elements))
    channels = coefficients * (300 * elements + 150 * max(patterns, window) + 400 * complete)
    return WORKER_BYTES + 4000 * elements + soundings + processes + channels
