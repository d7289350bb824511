"""Estimates the memory that a served loop may come to need, from its setup and its soundings' shapes.

`benchmarks/loop_memory.py` holds the estimate against the peaks of real worker processes.
"""

import math

from starris.control import LoopCore
from starris.estimation.learning.channel_filter import MOST_COMPLETE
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


def coefficients_read(sounding: pb.Sounding) -> int:
    """The channel coefficients under one pattern, over all links, antennas and subcarriers."""
    tensors = (getattr(sounding, kind.name) for kind in KINDS)
    # A shape that its data does not bear out is refused later, by name.
    return sum(min(math.prod(one.shape[1:5]), len(one.data) // 8) for one in tensors)


def loop_bytes(core: LoopCore, most_patterns: int, coefficients: int) -> int:
    """With `coefficients_read`, which is 0 until there has been a sounding."""
    setup, is_still = core.setup, core.timing.period_s is None
    elements, controls, links = setup.surface.elements, setup.controls, len(setup.planes)
    window = still_window(controls) if is_still else min(LONGEST_WINDOW, 4 * controls + 64)
    can_be_complete = controls <= (MAX_CONTROLS if setup.panel is None else MOST_COMPLETE)
    complete = controls * (can_be_complete and controls * core.timing.pattern_share <= 1)
    patterns = max(complete, window // 2)
    patterns = max(patterns, min(most_patterns, _MOST_ASKED * patterns) * is_still)
    coefficients = max(coefficients, links * (setup.band.subcarriers or 1))
    soundings = 160 * patterns * elements + 100 * patterns * complete
    processes = window * (100 * elements + 140 * window + links * (60 * window + 16 * elements))
    channels = coefficients * (300 * elements + 150 * max(patterns, window) + 400 * complete)
    return WORKER_BYTES + 4000 * elements + soundings + processes + channels
