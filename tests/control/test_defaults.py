"""The controller with nothing set, in labs that are not kind. Any warning that is not expected fails."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from benches import ONE_BIT, PANEL, Bench, controller, gaussian, moving, run, three_waves
from starris import Controller, evaluate
from starris.control.promises import BestRate
from starris.emulator import EmulatedTestbed, Room
from starris.estimation import PoorFitWarning
from starris_service import Solver, solve

pytestmark = pytest.mark.filterwarnings("error::starris.estimation.PoorFitWarning")
QUARTERS = np.array([1, 1j, -1, -1j])


def in_room(room, frames, believed=(), **fields):
    """The net and promised rates over foresight's and the achieved, after the first third."""
    testbed = EmulatedTestbed(room, period_s=0.01, pattern_s=1e-4, delay_s=0, **fields)
    setup = testbed.setup | dict(believed)
    loop = Controller(testbed, Solver().track, setup, panel=room.panel, period_s=0.01, clock=testbed.clock)
    rows = []
    for _ in range(frames):
        answer, sent = loop.step(), testbed.finish_frame(exact=True, moments=1)
        assert not evaluate(room(0).replace(**setup), answer).violations
        rows.append((sent.net_rate, answer.weighted_sum_rate, sent.weighted_sum_rate))
    net, promised, achieved = np.mean(rows[frames // 3 :], 0)
    times_s = 0.01 * frames * np.array([0.4, 0.65, 0.9])
    foresight = np.mean([solve(room(t).replace(**testbed.surface)).weighted_sum_rate for t in times_s])
    return net / foresight, promised / achieved


def test_it_measures_the_time_of_a_pattern_and_its_own_delay():
    class Waiting(Bench):
        def sound(self, patterns):
            self.time_s += 3e-4 * (self.used > 0)
            return super().sound(patterns)

        def apply(self, configuration):
            self.time_s += 0.002 if self.applied else 30  # the first solve compiles
            super().apply(configuration)

    bench = moving(Waiting, pattern_s=2e-4)
    shares = run(bench, loop := controller(bench), 30)[0]
    assert (loop.core.timing.pattern_s, loop.core.timing.delay_s) == pytest.approx((2e-4, 0.002), rel=0.02)
    assert shares[10:].mean() > 0.85


@pytest.mark.parametrize("coherent", [True, False])
def test_it_finds_whether_packets_share_a_phase(coherent):
    bench = moving()
    bench.coherent = coherent
    shares = run(bench, loop := controller(bench), 30)[0]
    assert loop.core.coherent is coherent
    assert shares[10:].mean() > (0.88 if coherent else 0.65)


def test_a_clock_that_is_lost_in_mid_run_is_noticed():
    bench = moving()
    run(bench, loop := controller(bench), 10)
    bench.coherent = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shares = run(bench, loop, 60)[0]
    assert not loop.core.coherent
    assert shares[40:].mean() > 0.5  # and 0.05 if it is not


@pytest.mark.parametrize("first", [0, 5, 30])
def test_wild_packets_are_left_out(first):
    class Wild(Bench):
        count = 0

        def read(self, q, time_s):
            self.count += 1
            return super().read(q, time_s) * (30 if self.count % 37 == first + 1 else 1)

    bench = moving(Wild)
    loop, shares = controller(bench), []
    for frame in range(30):
        bench.time_s = 0.01 * frame
        loop.step()
        power = abs(Bench.read(bench, bench.applied.coefficients[0, 0], bench.time_s + 0.005)) ** 2
        shares.append(power / 35**2)
    assert min(shares[3:]) > 15  # the beam, and not the direct path alone
    assert bench.used < 32 + 30 * 4  # and no new search


def test_through_an_outage_it_holds_its_answer_says_so_once_and_then_recovers():
    bench = moving()
    run(bench, loop := controller(bench), 15)
    bench.loss, used = 1, bench.used
    with pytest.warns(PoorFitWarning, match="no pilots of user 0") as caught:
        run(bench, loop, 2)
        held = bench.applied
        run(bench, loop, 150)
    assert len(caught) == 1
    assert np.array_equal(bench.applied.state_index, held.state_index)
    assert np.array_equal(bench.applied.beamformers, held.beamformers)
    assert bench.used - used < 170
    bench.loss = 0
    assert run(bench, loop, 12)[0][4:].mean() > 0.85


def test_pilots_that_are_only_noise_do_not_replace_the_answer():
    bench = moving()
    run(bench, loop := controller(bench), 15)
    held, paths = bench.applied, (bench.direct, bench.cascade)
    bench.direct, bench.cascade = 0, 1e-9 * bench.cascade
    with pytest.warns(PoorFitWarning) as caught:
        run(bench, loop, 20)
    assert any("no stronger than the noise" in str(one.message) for one in caught)
    beams = [abs(one.coefficients[0, 0] @ paths[1]) for one in (bench.applied, held)]
    assert beams[0] == pytest.approx(beams[1], rel=0.1)
    bench.direct, bench.cascade = paths
    assert run(bench, loop, 15)[0][8:].mean() > 0.85


def test_after_a_pause_it_searches_at_once():
    bench = moving()
    run(bench, loop := controller(bench), 15)
    bench.time_s, bench.cascade = 2.0, three_waves(np.random.default_rng(9), 12, 16)
    assert run(bench, loop, 1)[0][0] > 0.6
    assert loop.sounded >= 32


@pytest.mark.parametrize("surface", [{"state_reflection": QUARTERS}, {"phase_bits": 2}, {}])
@pytest.mark.parametrize("panel", [PANEL, None])
def test_phases_that_turn_the_other_way_are_allowed_for(surface, panel):
    class Reversed(Bench):
        def read(self, q, time_s):
            return super().read(q.conj(), time_s)

    setup = {name: ONE_BIT[name] for name in ("side", "bs_power_w", "dl_noise_w")} | surface
    setup |= {} if "state_reflection" in surface else {"reflection_share": 1}
    bench = Reversed(35, three_waves(np.random.default_rng(0), 12, 16), pattern_s=1e-4)
    with pytest.warns(PoorFitWarning, match="phases turn the other way") as caught:
        shares = run(bench, controller(bench, setup, panel=panel, period_s=None), 5)[0]
    assert len(caught) == 1
    assert shares.min() > 1.2  # of what one bit could do
    if surface:
        steps = bench.applied.state_index[0] // (4 if "phase_bits" in surface else 1)
        assert QUARTERS[steps] == pytest.approx(bench.applied.coefficients[0, 0])


def test_a_panel_is_not_blamed_for_what_noisy_pilots_hide():
    room = Room(seed=4)
    timing = {"period_s": 0.01, "pattern_s": 1e-4}
    testbed = EmulatedTestbed(room, state_reflection=[1, -1], pilot_snr_db=10, seed=4, **timing)
    loop = Controller(
        testbed, Solver().track, testbed.setup, panel=room.panel, clock=testbed.clock, period_s=0.01
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(50):
            loop.step()
            testbed.finish_frame(moments=1, exact=True)
    assert not any("does not respond" in str(one.message) for one in caught)


def test_a_panel_that_does_not_respond_is_named():
    class Frozen(Bench):
        def read(self, q, time_s):
            return super().read(self.stuck, time_s)

    bench = moving(Frozen)
    bench.stuck = np.ones(192)
    with pytest.warns(PoorFitWarning, match="panel does not respond") as caught:
        run(bench, controller(bench), 40)
    assert len(caught) == 1


def test_a_user_too_fast_for_the_panel_is_named():
    class Restless(Bench):
        def channel(self, time_s):
            return 30 * gaussian(self.rng, 1)[0], 0.1 * gaussian(self.rng, 192)

    bench = Restless(0, np.zeros(192), pattern_s=1e-3)
    with pytest.warns(PoorFitWarning) as caught:
        run(bench, controller(bench, coherent=True), 80)
    assert sum("too fast for this panel" in str(one.message) for one in caught) == 1


def test_a_moving_channel_without_a_period_is_named_and_followed():
    bench = moving()
    with pytest.warns(PoorFitWarning, match="no period_s was given") as caught:
        shares = run(bench, loop := controller(bench, period_s=None), 60)[0]
    assert len(caught) == 1
    assert loop.core.timing.period_s == pytest.approx(0.01, rel=0.1)
    assert shares[40:].mean() > 0.85


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("period_s", "catches_up"), [(0.01, False), (0.06, True)])
def test_a_walker_without_a_period_is_soon_followed_at_the_callers_pace(seed, period_s, catches_up):
    """Each fit of a still channel takes 0.2 s here. A caller may make up for that with steps back to back."""
    room = Room(seed=seed, speed_m_s=0.7)
    testbed = EmulatedTestbed(room, period_s=1e-3, pattern_s=1e-4, delay_s=0, state_reflection=[1, -1])
    loop = Controller(testbed, Solver().track, testbed.setup, panel=room.panel, clock=testbed.clock)
    fits = 0
    with pytest.warns(PoorFitWarning, match="no period_s was given"):
        for step in range(1, 81):
            began_s = testbed.clock()
            loop.step()
            fits += (is_fit := loop.core.timing.period_s is None and loop.sounded >= 32)
            testbed.wait(0.2 if is_fit else 1e-3)
            testbed.wait(max((step * period_s if catches_up else began_s + period_s) - testbed.clock(), 0))
            testbed.finish_frame(moments=1, exact=True)
    assert fits <= 5
    assert loop.core.timing.period_s == pytest.approx(period_s)


def still_user(seed, steps, moves_s=(), **receiver):
    """The share of the best rate at the end, for a user who is carried a metre at each of these times."""
    room = Room(seed=seed)
    places = [room(0.7 * place).replace(state_reflection=[1, -1]) for place in range(len(moves_s) + 1)]
    testbed = EmulatedTestbed(
        lambda time_s: places[np.searchsorted(moves_s, time_s)],
        period_s=0.01,
        pattern_s=1e-4,
        seed=seed,
        state_reflection=[1, -1],
        **receiver,
    )
    loop = Controller(testbed, Solver().track, testbed.setup, panel=room.panel, clock=testbed.clock)
    for _ in range(steps):
        loop.step()
        sent = testbed.finish_frame(moments=1, exact=True)
    return sent.weighted_sum_rate / solve(places[-1]).weighted_sum_rate


def test_a_gain_that_jitters_is_not_taken_for_motion():
    assert still_user(9, 12, gain_jitter_db=1) > 0.9


@pytest.mark.parametrize(("seed", "moves_s"), [(11, [0.105]), (13, [0.105, 0.205])])
def test_a_move_under_a_gain_that_jitters_is_not_taken_for_a_lost_phase(seed, moves_s):
    assert still_user(seed, 30, moves_s, gain_jitter_db=3) > 0.9


def test_a_still_loop_searches_again_after_a_lasting_fall_in_rate_but_not_after_noise():
    noise, steady, fallen = np.random.default_rng(0).normal(size=300), BestRate(), BestRate()
    assert not any(steady.has_fallen(rate, True) for rate in 8 + 1.5 * noise)
    rates = np.where(np.arange(300) < 100, 8, 5) + 0.3 * noise
    (step,) = np.flatnonzero([fallen.has_fallen(rate, True) for rate in rates])
    assert 100 < step < 110


def test_a_slow_fade_that_witnesses_take_for_gain_brings_a_search():
    bench = Bench(35, three_waves(np.random.default_rng(0), 12, 16), pattern_s=1e-4)
    loop, counts = controller(bench, period_s=None), []
    run(bench, loop, 20)
    for _ in range(40):
        bench.direct, bench.cascade = 0.97 * bench.direct, 0.97 * bench.cascade
        counts.append(run(bench, loop, 1)[1].item())
    assert max(counts[:20]) < 8
    assert max(counts[20:]) >= 32


@pytest.mark.parametrize("steps_before", range(1, 5))
def test_two_jumps_of_a_still_channel_are_not_taken_for_motion(steps_before):
    bench = Bench(35, three_waves(np.random.default_rng(0), 12, 16), pattern_s=1e-4)
    loop = controller(bench, period_s=None)
    for seed, steps in enumerate((steps_before, 1), 1):
        run(bench, loop, steps)
        bench.direct, bench.cascade = bench.direct / 2, three_waves(np.random.default_rng(seed), 12, 16)
    assert run(bench, loop, 12)[0][-1] > 0.9
    assert loop.core.timing.period_s is None


@pytest.mark.parametrize(
    ("room", "fields", "least"),
    [
        ({"subcarriers": 64}, {}, 0.88),
        ({}, {"group": np.arange(144) % 12}, 0.88),
        ({}, {"gain_jitter_db": 2}, 0.85),
        ({"subcarriers": 8}, {"gain_jitter_db": 2, "coherent": False}, 0.8),
        ({"snr_db": 15}, {"pilot_symbols": 1}, 0.7),
    ],
)
def test_most_of_foresight_is_left_and_the_promise_holds(room, fields, least):
    net, promise = in_room(Room(seed=1, rows=12, columns=12, **room), 30, state_reflection=[1, -1], **fields)
    assert net > least
    assert promise < 1.05


def test_antennas_that_turn_are_named_and_one_of_them_serves():
    room = Room(seed=1, rows=12, columns=12, tx_antennas=2)
    with pytest.warns(PoorFitWarning, match="each antenna has its own phase") as caught:
        net, promise = in_room(room, 30, state_reflection=[1, -1], coherent=False, antenna_turns=4)
    assert (len(caught), net > 0.72, promise < 1.05) == (1, True, True)


def test_a_receiver_that_levels_its_packets_is_named():
    with pytest.warns(PoorFitWarning, match="receiver has scaled each one"):
        in_room(Room(seed=1, rows=8, columns=8), 6, state_reflection=[1, -1], agc=True)


@pytest.mark.parametrize(("side", "distance_m", "least"), [(32, 1, 0.85), (32, 4, 0.8), (64, 2.5, 0.65)])
def test_a_large_panel_is_focused_in_the_near_field(side, distance_m, least):
    room = Room(rows=side, columns=side, bs_distance_m=distance_m)
    net, promise = in_room(room, 12, state_reflection=[1, -1])
    assert net > least  # the direct path alone gives 0.2 to 0.6
    assert promise < 1.05


def test_the_best_answer_on_a_surface_that_creeps_is_read_again():
    room = Room(seed=3, rows=6, columns=6, speed_m_s=0)
    testbed = EmulatedTestbed(
        room, delay_s=0, pilot_symbols=4096, state_reflection=[1, 0.4j, -0.5, -0.3 - 0.3j]
    )
    sound, gain = testbed.sound, 1.0
    testbed.sound = lambda patterns: replace(heard := sound(patterns), dl=gain * heard.dl)
    loop = Controller(testbed, Solver().track, testbed.setup | {"state_reflection": QUARTERS})
    before = [loop.step(count) for count in (144, 1, 1, 1, 1)][-1].weighted_sum_rate
    for _ in range(24):
        gain = max(0.98 * gain, 0.8)
        after = loop.step(1).weighted_sum_rate
    assert before - after == pytest.approx(-np.log2(0.8**2), abs=0.1)


@pytest.mark.parametrize("controls", [16, 48])
def test_a_wired_panel_is_followed_without_its_layout(controls):
    room = Room(rows=12, columns=16, speed_m_s=0.3)
    surface = {"state_reflection": [1, -1], "group": np.arange(192) % controls}
    testbed = EmulatedTestbed(room, period_s=0.01, pattern_s=1e-4, delay_s=0, **surface)
    loop = Controller(
        testbed, Solver().track, testbed.setup, elements=192, period_s=0.01, clock=testbed.clock
    )
    rates = [(loop.step().weighted_sum_rate, testbed.finish_frame().weighted_sum_rate) for _ in range(40)]
    promised, achieved = np.mean(rates, 0)
    assert promised == pytest.approx(achieved, rel=0.1)


def test_a_slow_search_does_not_set_off_another():
    class Computing(Bench):
        def apply(self, configuration):
            self.time_s += 0.3 if loop.sounded >= 32 else 0.001
            super().apply(configuration)

    bench = Computing(35, three_waves(np.random.default_rng(0), 12, 16), (-1, 2), 1e-4)
    loop = controller(bench)
    shares = run(bench, loop, 30)[0]
    assert loop.sounded < 32
    assert shares[-10:].mean() > 0.8


def test_a_panel_of_few_controls_also_notices_that_the_channel_moves():
    room = Room(rows=4, columns=4)
    surface = {"state_reflection": [1, -1], "group": np.arange(16) % 4}
    testbed = EmulatedTestbed(room, period_s=0.01, pattern_s=1e-4, delay_s=0, **surface)
    loop = Controller(testbed, Solver().track, testbed.setup, panel=room.panel, clock=testbed.clock)
    with pytest.warns(PoorFitWarning, match="no period_s"):
        for _ in range(60):
            loop.step()
            testbed.finish_frame(moments=1, exact=True)


@pytest.mark.parametrize("scale", [0, 1000])
def test_a_clock_that_stands_or_counts_milliseconds_is_named(scale):
    bench = moving()
    settings = {"panel": PANEL, "period_s": 0.01, "pattern_s": 1e-4, "clock": lambda: scale * bench.time_s}
    with pytest.warns(PoorFitWarning) as caught:
        run(bench, Controller(bench, Solver().track, ONE_BIT, **settings), 40)
    assert "Give all times in seconds" in str(caught[0].message)
