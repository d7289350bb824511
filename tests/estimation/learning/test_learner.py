"""The learner, as a lab with its own loop uses it."""

import numpy as np
import pytest

from benches import ONE_BIT, Bench, gaussian, three_waves
from starris import InvalidInputError, StarrisError
from starris.estimation import Learner, Patterns, Sounding, estimate_channels, training_patterns
from starris.hardware import Panel
from starris_service import solve

PANEL = Panel(8, 12)


def followed(bench, learner, frames, count=4):
    for frame in range(frames):
        bench.time_s = 0.01 * frame
        patterns = learner.ask(count if frame else 32)
        learner.tell(patterns, bench.sound(patterns), bench.time_s)
        yield learner.problem(0.01 * frame + 0.005), bench.channel(0.01 * frame + 0.005)


@pytest.mark.parametrize("shifts_hz", [(0, 0), (12, -25), (-30, 40)])
def test_it_learns_the_speed_of_each_part_and_states_its_error(shifts_hz):
    rng = np.random.default_rng(0)
    bench = Bench(20, three_waves(rng, 8, 12) + 0.1 * gaussian(rng, 96), shifts_hz, 1e-4)
    frames = list(followed(bench, Learner(ONE_BIT, panel=PANEL, period_s=0.01, pattern_s=1e-4), 40))[15:]
    errors = np.mean([abs(problem.dl_cascade[0, :, 0] - cascade) ** 2 for problem, (_, cascade) in frames])
    assert errors < 0.15
    assert np.mean([abs(problem.dl_direct[0, 0] - direct) ** 2 for problem, (direct, _) in frames]) < 20
    assert 0.6 < np.mean([problem.dl_cascade_error_variance for problem, _ in frames]) / errors < 3


def test_drift_within_the_time_of_use_counts_as_error():
    bench = Bench(20, three_waves(np.random.default_rng(1), 8, 12), (10, -10), 1e-4, noise=1e-3)
    learner = Learner(ONE_BIT, panel=PANEL, period_s=0.01, pattern_s=1e-4)
    list(followed(bench, learner, 30))
    moment, interval = learner.problem(0.295), learner.problem(0.295, 0.01)
    turns = np.exp(2j * np.pi * 20 * np.linspace(-0.005, 0.005, 1001))  # of the direct path against the beam
    drift = interval.dl_direct_error_variance - moment.dl_direct_error_variance
    assert drift == pytest.approx(400 * np.var(turns), rel=0.2)


def test_a_complete_sounding_gives_the_plain_estimate():
    bench, patterns = (
        Bench(3, gaussian(np.random.default_rng(2), 24)),
        training_patterns(24, spare=16, phase_bits=1, reflection_share=1),
    )
    learner, sounding = Learner(ONE_BIT, elements=24), bench.sound(patterns)
    learner.tell(patterns, sounding)
    plain = estimate_channels(patterns, sounding, [0])
    assert learner.problem().dl_cascade == pytest.approx(plain["dl_cascade"])
    assert learner.problem().dl_cascade_error_variance == pytest.approx(
        plain["dl_cascade_error_variance"], rel=0.01
    )


def test_each_reading_may_have_its_own_time():
    rng = np.random.default_rng(3)
    bench, times = Bench(20, three_waves(rng, 8, 12), (15, 15)), np.sort(rng.uniform(0, 0.1, 48))
    patterns = Patterns.from_states(rng.integers(2, size=(48, 96)), state_reflection=[1, -1])
    readings = np.array([bench.read(q, t) for q, t in zip(patterns.coefficients[:, 0], times, strict=True)])
    learner = Learner(ONE_BIT, panel=PANEL, period_s=0.01)
    learner.tell(patterns, Sounding(dl=readings[:, None, None]), times)
    assert np.mean(abs(learner.problem(0.05).dl_cascade[0, :, 0] - bench.channel(0.05)[1]) ** 2) < 0.5


def test_refused_input_changes_nothing():
    bench = Bench(20, three_waves(np.random.default_rng(4), 8, 12))
    learner = Learner(ONE_BIT, panel=PANEL, period_s=0.01)
    with pytest.raises(StarrisError, match="before the learner has been told"):
        learner.problem()
    learner.tell(patterns := learner.ask(32), sounding := bench.sound(patterns), 1.0)
    before = learner.problem(1.005).dl_cascade
    for arguments, field in (
        ((patterns, sounding, 0.9), "time_s"),
        ((patterns, Sounding(dl=sounding.dl[1:]), 2.0), "dl"),
        ((patterns, Sounding(dl=np.ones((32, 1, 2))), 2.0), "dl"),
        ((patterns, sounding.dl, 2.0), "sounding"),
        ((training_patterns(5), sounding, 2.0), "patterns"),
    ):
        with pytest.raises(InvalidInputError) as caught:
            learner.tell(*arguments)
        assert caught.value.field == field
    assert np.array_equal(learner.problem(1.005).dl_cascade, before)


def test_a_copy_of_the_patterns_counts_as_the_patterns():
    problems = []
    for is_copied in (False, True):
        bench, learner = (
            Bench(20, three_waves(np.random.default_rng(5), 8, 12)),
            Learner(ONE_BIT, elements=96),
        )
        learner.tell(patterns := learner.ask(128), bench.sound(patterns))
        patterns, bench.direct = learner.ask(1, solve(learner.problem())), 10
        told = Patterns.from_states(patterns.state_index, state_reflection=[1, -1]) if is_copied else patterns
        learner.tell(told, bench.sound(told))
        problem = learner.problem()
        problems.append(problem.dl_direct[0, 0] + patterns.coefficients[0, 0] @ problem.dl_cascade[0, :, 0])
    assert problems == pytest.approx([bench.read(patterns.coefficients[0, 0], 0)] * 2, abs=1.5)


def test_its_probes_are_beams_whether_or_not_a_problem_was_taken_since_the_last_readings():
    bench = Bench(0, three_waves(np.random.default_rng(2), 8, 12), (12, -25), 1e-4)
    learner, gains = Learner(ONE_BIT, panel=PANEL, period_s=0.01, pattern_s=1e-4), []
    for frame in range(20):
        bench.time_s = 0.01 * frame
        patterns = learner.ask(4 if frame else 32)
        learner.tell(patterns, bench.sound(patterns), bench.time_s)
        gains.append(np.mean(abs(patterns.coefficients[:, 0] @ bench.cascade) ** 2))
    assert np.mean(gains[5:]) > 3 * gains[0]
