"""The random patterns of a large surface."""

import numpy as np
import pytest

from starris.emulator import EmulatedTestbed, Room
from starris.estimation.learning.learner import checked_filter
from starris.estimation.patterns.matching import matched_patterns


@pytest.mark.parametrize(
    "fields",
    [
        {"state_reflection": [1, -1]},
        {"protocol": "MS", "phase_bits": 2},
        {"protocol": "TS", "phase_bits": 1},
        {"state_reflection": [1, -1], "group": np.arange(1024) // 2},
    ],
)
def test_random_patterns_of_a_large_surface_are_realisable_and_nearly_orthogonal(fields):
    room = Room(rows=32, columns=32, side=(0, 1) if "protocol" in fields else (0,))
    known = checked_filter(EmulatedTestbed(room, **fields).setup, room.panel, None, 0.01, 1e-4, None, 0)
    patterns = known.prober.patterns(24, None)
    matched = matched_patterns(known.setup.surface, patterns.coefficients.conj())
    assert np.array_equal(matched.coefficients, patterns.coefficients)
    assert np.array_equal(matched.state_index, patterns.state_index)
    rows = patterns.coefficients.reshape(24, -1)
    assert np.abs(rows @ rows.conj().T / 1024 - np.eye(24)).max() < 0.2
