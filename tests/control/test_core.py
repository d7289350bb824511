"""The core, driven by hand as a server or a replay would drive it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from benches import ONE_BIT, Bench, three_waves
from starris import InvalidInputError, StarrisError
from starris.control import Cause, LoopCore
from starris.emulator import EmulatedTestbed, Room
from starris.hardware import Panel
from starris_service import solve

PANEL = Panel(8, 12)


def moving(seed=0):
    return Bench(20, three_waves(np.random.default_rng(seed), 8, 12), (-10, 20), 1e-4, seed=seed)


@pytest.mark.parametrize(
    ("room", "surface", "period_s"),
    [
        ({}, {"state_reflection": [1, 1j, -1, -1j]}, 0.01),
        ({"subcarriers": 4}, {"state_reflection": [1, -1], "coherent": False}, 0.01),
        ({"side": (0, 1), "rx_antennas": 1}, {"protocol": "MS", "phase_bits": 1}, 0.01),
        ({"speed_m_s": 0, "mutual_coupling": 1}, {"state_reflection": [1, -1]}, None),
    ],
)
def test_a_core_that_was_pickled_goes_on_as_the_original_does(room, surface, period_s):
    channels = Room(rows=6, columns=6, **room)
    testbed = EmulatedTestbed(channels, period_s=0.01, pattern_s=1e-4, **surface)
    cores = [LoopCore(testbed.setup, panel=channels.panel, period_s=period_s)]
    for frame in range(14):
        requests, began_s = [core.ask() for core in cores], testbed.clock()
        if frame in (0, 6):  # with a request out
            cores, requests = [cores[0], pickle.loads(pickle.dumps(cores[0]))], [requests[0]] * 2
        step, patterns = requests[0]
        assert requests[1].step == step
        assert np.array_equal(patterns.coefficients, requests[1].patterns.coefficients)
        sounding = testbed.sound(patterns)
        problems = [core.tell(step, sounding, testbed.clock(), began_s) for core in cores]
        for name, value in problems[0].fields.items():
            assert np.array_equal(value, problems[1].fields[name]), name
        first, second = (core.accept(solve(one)) for core, one in zip(cores, problems, strict=True))
        assert np.array_equal(first.answer.coefficients, second.answer.coefficients)
        assert (first.answer.weighted_sum_rate, first.notices) == (
            second.answer.weighted_sum_rate,
            second.notices,
        )
        testbed.apply(first.answer)
        cores[0].catch_up()  # which the other leaves to its next `tell`
        testbed.finish_frame(exact=True, moments=1)


def test_a_reading_may_come_after_the_next_request_has_gone_out():
    bench, core, shares = moving(), LoopCore(ONE_BIT, panel=PANEL, period_s=0.01, pattern_s=1e-4), []
    request = core.ask()
    for frame in range(40):
        bench.time_s = 0.01 * frame
        sounding, step = request.patterns and bench.sound(request.patterns), request.step
        request = core.ask()
        bench.apply(core.accept(solve(core.tell(step, sounding, bench.time_s))).answer)
        shares.append(bench.share(0.01 * frame + 0.005))
    assert np.mean(shares[15:]) > 0.85
    assert bench.used < 32 + 40 * 5  # the search was not asked for twice


def test_refused_input_leaves_the_core_as_it_was():
    bench, core = moving(), LoopCore(ONE_BIT, panel=PANEL, period_s=0.01)
    step, patterns = core.ask()
    sounding = bench.sound(patterns)
    with pytest.raises(StarrisError, match="before a sounding"):
        core.accept(None)
    core.tell(step, sounding, 1.0, 0.9968)
    step, patterns = core.ask()
    sounding, before = bench.sound(patterns), pickle.dumps(core)
    for arguments, field in (
        ((step - 1, sounding, 1.01), "step"),
        ((step + 1, sounding, 1.01), "step"),
        ((step, sounding, 0.5), "time_s"),
        ((step, sounding, float("nan")), "time_s"),
        ((step, sounding, 1.01, 1.02), "began_s"),
        ((step, None, 1.01), "sounding"),
        ((step, replace(sounding, dl=np.ones((99, 1, 1))), 1.01, 1.005), "dl"),
    ):
        with pytest.raises(InvalidInputError) as caught:
            core.tell(*arguments)
        assert caught.value.field == field
    problems = [one.tell(step, sounding, 1.01) for one in (core, pickle.loads(before))]
    assert np.array_equal(problems[0].dl_cascade, problems[1].dl_cascade)


def test_the_implied_rate_is_the_true_one_and_a_notice_is_a_value():
    bench, core, notices = moving(), LoopCore(ONE_BIT, panel=PANEL, period_s=0.01, pattern_s=1e-4), []
    for frame in range(30):
        bench.time_s, bench.loss = 0.01 * frame, frame >= 10
        step, patterns = core.ask(8 if frame else None)
        outcome = core.accept(solve(core.tell(step, bench.sound(patterns), bench.time_s)))
        if 0 < frame < 4:
            power = abs(bench.read(bench.applied.coefficients[0, 0], bench.time_s)) ** 2
            assert outcome.implied.weighted_sum_rate == pytest.approx(np.log2(1 + power / 10), abs=0.05)
        bench.apply(outcome.answer)
        notices += outcome.notices
    assert [notice.cause for notice in notices] == [Cause.NO_PILOTS]
