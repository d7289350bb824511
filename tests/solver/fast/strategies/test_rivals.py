import numpy as np
import pytest

from benches import ONE_BIT, Bench, three_waves
from starris import Problem
from starris.emulator import Scenario, draw_problem
from starris.model.options import Options
from starris_service import Solver, solve
from starris_service.solver import Deadline
from starris_service.solver.prepared import Prepared


@pytest.mark.parametrize("surface", [{}, {"protocol": "MS"}, {"coupled_phases": True}, {"phase_bits": 3}])
def test_one_frame_brings_back_the_downlinks_that_the_last_answer_had_off(surface):
    problem = draw_problem(Scenario(elements=16), seed=1).replace(**surface)
    last = solve(problem.replace(dl_weight=0))
    frame = Options(warm_start=last, fresh_starts=False)
    answer, cold = Prepared(problem).solve(problem, frame, Deadline(), 0), solve(problem)
    assert answer.dl_rate.all()
    assert answer.objective_value > 0.95 * cold.objective_value
    assert answer.evaluations < cold.evaluations / 2


@pytest.mark.parametrize("band", [{}, {"subcarriers": 8, "taps": 1}])
def test_a_lone_link_keeps_in_step_with_a_direct_path_that_turns(band):
    bench, solver = Bench(35, three_waves(np.random.default_rng(0), 12, 16), (-10, 20)), Solver()
    for time_s in 0.01 * np.arange(24):
        direct, cascade = bench.channel(time_s)
        axes = (1,) * (1 + bool(band))
        csi = {"dl_direct": np.reshape(direct, (*axes, 1)), "dl_cascade": cascade.reshape(*axes, -1, 1)}
        bench.apply(solver.track(Problem(**ONE_BIT, **csi, **band)))
        assert bench.share(time_s) > (0.97 if band else 0.999)
