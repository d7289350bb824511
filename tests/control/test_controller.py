"""The controller on one link, judged on the true channel."""

import warnings

import numpy as np
import pytest

import benches
from benches import ONE_BIT, PANEL, Bench, gaussian, moving, run, three_waves, wave
from starris import Controller, InvalidInputError
from starris.estimation import PoorFitWarning, Sounding
from starris.hardware import Panel
from starris_service import Solver


def controller(bench, **settings):
    return benches.controller(bench, **{"pattern_s": bench.pattern_s} | settings)


@pytest.mark.parametrize(
    ("loss", "coherent", "direct"), [(0, True, 35), (0.3, True, 35), (0, False, 35), (0, False, 0)]
)
def test_a_few_patterns_a_frame_follow_a_moving_link(loss, coherent, direct):
    runs = []
    for bench in (moving(direct=direct, seed=seed) for seed in range(3 if loss else 1)):
        bench.loss, bench.coherent = loss, coherent
        with warnings.catch_warnings():
            warnings.simplefilter("error", PoorFitWarning)
            runs.append(run(bench, controller(bench, coherent=coherent), 50))
    shares, patterns = np.mean(runs, 0)
    assert shares[20:].mean() > (0.88 if coherent else 0.65)
    assert patterns[20:].mean() < 8


def test_prediction_keeps_the_beam_in_step_with_the_direct_path():
    pair = moving(direct=100), moving(direct=100)
    ahead, stale = (run(one, controller(one, predict=one is pair[0]), 30)[0][10:].mean() for one in pair)
    assert ahead > 0.93 > stale + 0.05


def test_the_dearer_a_pattern_the_fewer_are_sounded():
    counts = [
        run(bench, controller(bench), 25)[1][10:].mean()
        for bench in (moving(pattern_s=s) for s in (0, 2e-5, 1e-3))
    ]
    assert counts[0] > 192 > counts[1] > 2 * counts[2]


def test_a_user_who_jumps_is_searched_for_and_found():
    bench = moving()
    run(bench, loop := controller(bench), 20)
    bench.cascade = wave(12, 16, 0.31, -0.07)
    shares, patterns = run(bench, loop, 12)
    assert patterns[:4].sum() >= 32
    assert shares[6:].mean() > 0.85


def test_a_user_who_falls_silent_is_found_again():
    bench = moving()
    run(bench, loop := controller(bench), 15)
    bench.loss = 1
    run(bench, loop, 40)
    assert loop.step().weighted_sum_rate < 3  # of about 10, while it was heard
    bench.loss, bench.time_s = 0, bench.time_s + 0.01
    assert run(bench, loop, 15)[0][8:].mean() > 0.85


def test_a_still_channel_takes_no_more_patterns_than_allowed_and_then_is_only_watched():
    bench = Bench(35, three_waves(np.random.default_rng(1), 12, 16), pattern_s=0.005)
    loop = controller(bench, period_s=None)
    for count in (16, 8, 4, 4, 0):
        loop.step(patterns=count)
    assert bench.used == 32
    assert bench.share() > 0.85
    for _ in range(12):
        loop.step()
    assert (loop.sounded, bench.share() > 0.97, bench.used < 192) == (4, True, True)


def test_without_a_panel_a_still_channel_is_sounded_completely_and_again_if_it_changes():
    rng = np.random.default_rng(2)
    bench = Bench(3, gaussian(rng, 40), pattern_s=0.005)
    loop, counts = controller(bench, panel=None, period_s=None), []
    for step in range(6):
        bench.cascade = gaussian(rng, 40) if step == 3 else bench.cascade
        loop.step()
        counts.append(loop.sounded)
    assert [count > 40 for count in counts] == [True, False, False, False, True, False]
    assert bench.share() > 0.98


def test_it_warns_once_if_answers_deliver_less_than_their_patterns_suggest():
    class Saturating(Bench):
        def read(self, q, time_s):
            reading = super().read(q, time_s)
            return (
                reading * min(1, self.rng.choice([10, 1000], p=[0.7, 0.3]) / abs(reading))
                if abs(reading) > 90
                else reading
            )

    bench = Saturating(0, three_waves(np.random.default_rng(3), 12, 16))
    with pytest.warns(PoorFitWarning, match="user 0 keeps receiving less") as caught:
        run(bench, controller(bench), 30)
    assert len(caught) <= 2


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"panel": Panel(4, 4)}, "panel"),
        ({"panel": (12, 16)}, "panel"),
        ({"period_s": 0}, "period_s"),
        ({"pattern_s": -1}, "pattern_s"),
        ({"delay_s": float("nan")}, "delay_s"),
    ],
)
def test_bad_settings_are_named(settings, field):
    with pytest.raises(InvalidInputError) as caught:
        controller(moving(), **settings)
    assert caught.value.field == field


def test_the_number_of_elements_is_asked_for_and_not_guessed():
    bench = moving()
    del bench.elements
    with pytest.raises(InvalidInputError, match="elements: is required, or a panel"):
        controller(bench, panel=None)
    with pytest.raises(InvalidInputError, match="dl_direct: is CSI"):
        Controller(bench, print, ONE_BIT | {"dl_direct": [[1]]}, panel=PANEL)


@pytest.mark.parametrize("fault", ["clock", "shape", "solve"])
def test_a_step_that_fails_leaves_the_last_answer_applied_and_the_loop_usable(fault):
    bench, track, is_broken = moving(), Solver().track, False
    sound = bench.sound

    def sound_or_fail(patterns):
        bench.applied, sounding = None, sound(patterns)  # the surface is left at a pattern
        return Sounding(dl=np.ones((99, 1, 1))) if is_broken and fault == "shape" else sounding

    def solve(problem):
        if is_broken and fault == "solve":
            raise TimeoutError
        return track(problem)

    bench.sound = sound_or_fail
    clock = lambda: bench.time_s - (is_broken and fault == "clock")  # noqa: E731
    loop = Controller(bench, solve, ONE_BIT, panel=PANEL, period_s=0.01, pattern_s=1e-4, clock=clock)
    run(bench, loop, 10)
    last, is_broken = bench.applied, True
    with pytest.raises(
        (InvalidInputError, TimeoutError), match={"clock": "clock: ran backwards", "shape": "dl: "}.get(fault)
    ):
        loop.step()
    assert bench.applied is last
    is_broken = False
    assert run(bench, loop, 8)[0][3:].mean() > 0.85


def test_a_clock_that_is_set_back_costs_one_step():
    bench = moving()
    bench.time_s = 1000.0
    run(bench, loop := controller(bench), 10)
    bench.time_s -= 1000  # whole turns of both parts
    with pytest.raises(InvalidInputError, match="clock: ran backwards"):
        loop.step()
    assert np.median(run(bench, loop, 10)[0]) > 0.95


def test_one_wild_sounding_is_soon_forgotten():
    bench = moving()
    run(bench, loop := controller(bench), 15)
    cascade, bench.cascade = bench.cascade, 1e4 * bench.cascade
    run(bench, loop, 1)
    bench.cascade = cascade
    assert run(bench, loop, 6)[0][3:].mean() > 0.85
    assert loop.step().weighted_sum_rate < 13
    bench.cascade = 1e60 * cascade
    with pytest.raises(InvalidInputError, match=r"dl: .* above the noise"):
        loop.step()


def test_one_pattern_a_step_is_enough_in_the_end():
    bench = Bench(35, three_waves(np.random.default_rng(4), 12, 16), pattern_s=0.006)
    loop = controller(bench, period_s=0.02)
    for _ in range(90):
        loop.step(patterns=1)
        bench.time_s += 0.014
    assert bench.share() > 0.7


def test_a_sounding_that_is_wholly_lost_erases_nothing():
    bench = Bench(3, gaussian(np.random.default_rng(5), 24))
    loop = controller(bench, panel=None, period_s=None)
    promise, bench.loss = loop.step().weighted_sum_rate, 1
    assert loop.step().weighted_sum_rate == pytest.approx(promise)


def test_a_panel_helps_weak_pilots_in_a_complete_sounding():
    shares = []
    for panel in (Panel(8, 8), None):
        bench = Bench(1, three_waves(np.random.default_rng(6), 8, 8), noise=200)
        controller(bench, panel=panel, period_s=None).step()
        shares.append(bench.share())
    assert shares[0] > 1.3 * shares[1]


def test_sounding_all_but_stops_where_the_channel_outruns_the_panel():
    class Restless(Bench):
        def channel(self, time_s):
            return 30 * gaussian(self.rng, 1)[0], 0.1 * gaussian(self.rng, 192)

    bench = Restless(0, np.zeros(192), pattern_s=1e-3)
    assert run(bench, controller(bench, coherent=True), 40)[1][15:].mean() < 0.6


@pytest.mark.parametrize(("shifts_hz", "searched"), [((-0.5, 1), 32), ((-35, 30), 16)])
def test_a_slow_panel_searches_in_full_only_if_the_channel_waits_for_it(shifts_hz, searched):
    bench = moving(pattern_s=0.01)
    bench.shifts_hz = shifts_hz
    patterns = run(bench, controller(bench, period_s=0.1), 4)[1]
    assert patterns[patterns >= 7].sum() == pytest.approx(searched, abs=1)


@pytest.mark.parametrize("late_s", [0.05, 2, 30])
def test_a_testbed_that_sets_itself_up_in_the_first_sounding_is_followed_at_once(late_s):
    class SlowToStart(Bench):
        def sound(self, patterns):
            self.time_s += late_s * (self.used == 0)
            return super().sound(patterns)

    bench = moving(SlowToStart)
    with warnings.catch_warnings():
        warnings.simplefilter("error", PoorFitWarning)
        shares, patterns = run(bench, benches.controller(bench), 30)
    assert shares[8:].mean() > 0.93
    assert patterns[8:].mean() < 8
