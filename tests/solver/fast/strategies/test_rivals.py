from unittest import mock

import numpy as np
import pytest

from benches import ONE_BIT, Bench, three_waves
from starris import Problem
from starris.emulator import Fading, Scenario
from starris.model.options import Options
from starris_service import Solver, solve
from starris_service.solver import Deadline, gates
from starris_service.solver.fast.strategies import rivals as tracking
from starris_service.solver.prepared import Prepared


@pytest.mark.parametrize("scenario", [Scenario(), Scenario(elements=16, tx_antennas=2, rx_antennas=1)])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"dl_weight": [1, 0.2], "ul_weight": [0, 2]},
        {"objective": "proportional_fair"},
        {"dl_cascade_error_variance": 1e-15, "ul_peak_power_w": 0.005},
    ],
)
def test_the_compiled_frame_and_the_python_one_agree(scenario, changes):
    """Efforts take turns on one solver, and the long steps in time let rivals win."""
    times = np.cumsum([0.005, 0.005, 0.005, 0.3] * 3)
    first, *frames = (frame.replace(**changes) for frame in map(Fading(scenario), times))
    compiled, python, last = Prepared(first), Prepared(first), solve(first)
    with mock.patch.object(gates, "COMPILED_FRAME", frozenset()):
        python.solve(first, Options(), Deadline(), 0)
    for index, frame in enumerate(frames):
        options = Options.check({"warm_start": last, "effort": ("default", "quick")[index % 2]})
        options = options._replace(fresh_starts=False)
        with mock.patch.object(tracking, "track_frame", wraps=tracking.track_frame) as kernel:
            last, theirs = (solver.solve(frame, options, Deadline(), 0) for solver in (compiled, python))
        assert kernel.call_count == 1
        assert last.objective_value == pytest.approx(theirs.objective_value, rel=1e-9)
        np.testing.assert_allclose(last.coefficients, theirs.coefficients, atol=1e-6)
        np.testing.assert_allclose(last.beamformers, theirs.beamformers, atol=1e-6)


@pytest.mark.parametrize("band", [{}, {"subcarriers": 8, "taps": 1}])
def test_a_lone_link_keeps_in_step_with_a_direct_path_that_turns(band):
    bench, solver = Bench(35, three_waves(np.random.default_rng(0), 12, 16), (-10, 20)), Solver()
    for time_s in 0.01 * np.arange(24):
        direct, cascade = bench.channel(time_s)
        axes = (1,) * (1 + bool(band))
        csi = {"dl_direct": np.reshape(direct, (*axes, 1)), "dl_cascade": cascade.reshape(*axes, -1, 1)}
        bench.apply(solver.track(Problem(**ONE_BIT, **csi, **band)))
        assert bench.share(time_s) > (0.97 if band else 0.999)
