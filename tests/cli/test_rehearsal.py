"""The emulated clock runs on while the controller computes."""

import pytest

from starris.emulator import Room
from starris_service import solve
from starris_service.cli.rehearsal import Rehearsal, emulated_testbed


def rehearse(solve_s, **delay):
    """Frames of 10 ms, on a timer that only the solver moves."""
    room, spent = Room(rows=4, columns=4), []

    def slow_solve(problem):
        spent.append(solve_s)
        return solve(problem)

    timing = {"period_s": 0.01, "pattern_s": 1e-5, **delay}
    testbed = emulated_testbed(room, state_reflection=[1, -1], **timing)
    rehearsal = Rehearsal(testbed, slow_solve, timer=lambda: sum(spent), panel=room.panel, **timing)
    return rehearsal, [rehearsal.frame(exact=True) for _ in range(4)]


@pytest.mark.parametrize(
    ("delay", "lost_s"), [({}, 0.003), ({"delay_s": 0.001}, 0.003), ({"delay_s": 0.005}, 0.005)]
)
def test_the_first_answer_carries_data_once_computing_and_the_delay_are_over(delay, lost_s):
    _, (first, second, *_) = rehearse(0.003, **delay)
    assert first.time_s == pytest.approx(first.patterns * 1e-5)
    assert first.delivered.data_s == pytest.approx(0.01 - first.time_s - lost_s)
    assert second.delivered.data_s == pytest.approx(0.01 - second.patterns * 1e-5)


def test_a_slow_step_holds_up_the_next_frame_and_the_controller_measures_it():
    rehearsal, frames = rehearse(0.025)
    for frame in frames:
        assert frame.delivered.duration_s == pytest.approx(0.025 + frame.patterns * 1e-5)
    assert rehearsal.controller.core.timing.delay_s == pytest.approx(0.025)
