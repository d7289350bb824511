"""A served loop whose caller gives a wrong time, beside one whose caller does not."""

import numpy as np
import pytest

from benches import ONE_BIT, PANEL, moving
from starris import InvalidInputError
from starris.control import LoopCore
from starris.v1 import loop_pb2 as pb
from starris.wire import loop as wire
from starris_service.loops.replay import replay
from starris_service.loops.worker import Job, Terms, _Runner

SETUP, PERIOD_S = LoopCore(ONE_BIT, panel=PANEL).setup, 0.01


def call(runner, method, request):
    done = runner.take(Job(method, request.SerializeToString(), 2**27 + 2**26))
    runner.catch_up()
    return getattr(pb, f"{method}Response").FromString(done.data)


def run(opening, fill, clock, steps, recording=None):
    """The replies, and the frames that were refused. A refused step is sent again as it is."""
    runner = _Runner(opening, Terms(1.0, recording, 1.0))
    replies, refused = [call(runner, "OpenLoop", opening)], []
    for frame in range(steps):
        request = pb.StepRequest(step=replies[-1].next.step)
        fill(request, replies[-1], frame, clock)
        try:
            replies.append(call(runner, "Step", request))
        except InvalidInputError as error:
            assert error.field == "time_s"
            refused.append(frame)
            replies.append(call(runner, "Step", request))
    return replies[1:], refused


def wrong_at(frames, error_s):
    return lambda frame, time_s: time_s + error_s * (frame in frames)


def pilots(clock, steps=30, recording=None):
    bench = moving()

    def fill(request, reply, frame, clock):
        bench.time_s = PERIOD_S * frame
        if patterns := wire.decode_patterns(reply.next, SETUP.surface):
            wire.encode_sounding(bench.sound(patterns), request.sounding)
        request.time_s = clock(frame, bench.time_s)

    opening = wire.encode_opening(SETUP.fields, {"panel": PANEL, "period_s": PERIOD_S, "pattern_s": 1e-4})
    replies, refused = run(opening, fill, clock, steps, recording)
    return np.mean([reply.solution.weighted_sum_rate for reply in replies[-8:]]), refused


@pytest.fixture(scope="module")
def undisturbed():
    return pilots(wrong_at([], 0))[0]


@pytest.mark.parametrize(
    ("frames", "error_s", "refusals"),
    [
        ([10], 1.8e9, [10, 11]),
        ([10], 3600, [11]),
        ([0], 9.9e11, [1]),
        (range(10, 30), -1e6, [10]),
    ],
)
def test_a_loop_of_pilots_goes_on_and_its_recording_replays(tmp_path, undisturbed, frames, error_s, refusals):
    rate, refused = pilots(wrong_at(frames, error_s), recording=tmp_path / "a.loop")
    assert refused == refusals
    assert rate == pytest.approx(undisturbed, rel=0.05)
    assert replay(tmp_path / "a.loop").differs_from is None


@pytest.mark.parametrize("error_s", [1.8e9, 3600, -1e9])
def test_a_follower_goes_on_to_the_best_beam(error_s):
    def fill(request, reply, frame, clock):
        request.time_s = clock(frame, 0.02 * frame)
        if frame:  # its report is on the clock as it was in the last frame
            level = max(-70 - (reply.following.beam - 11) ** 2, -90)
            request.reports.add(power_dbm=level, time_s=clock(frame - 1, 0.02 * frame - 0.001))

    opening = pb.OpenLoopRequest(codebook_shape=[16], period_s=0.02)
    replies, refused = run(opening, fill, wrong_at([5], error_s), 150)
    assert refused == ([6] if error_s == 3600 else [5, 6])
    assert np.median([reply.following.beam for reply in replies[-30:]]) == pytest.approx(11, abs=1)


def test_a_step_that_is_mended_leaves_no_trace():
    opening = pb.OpenLoopRequest(codebook_shape=[16])
    runner, twin = (_Runner(opening, Terms(1.0, None, 1.0)) for _ in range(2))
    for step in range(1, 40):
        request = pb.StepRequest(step=step, time_s=step, reports=[pb.PowerReport(power_dbm=-70 - step % 7)])
        if step in (10, 11):
            with pytest.raises(InvalidInputError, match="time_s: leaps ahead, by 1e"):
                call(runner, "Step", pb.StepRequest(step=step, time_s=1e12))
        assert call(runner, "Step", request) == call(twin, "Step", request)


def test_a_sounding_that_ends_an_hour_late_is_not_taken_for_the_time_of_its_patterns():
    opening = wire.encode_opening(SETUP.fields, {"panel": PANEL, "period_s": PERIOD_S})
    runner = _Runner(opening, Terms(1.0, None, 1.0))
    first = call(runner, "OpenLoop", opening).next
    request = pb.StepRequest(step=first.step, began_s=0, time_s=3600.01)
    wire.encode_sounding(moving().sound(wire.decode_patterns(first, SETUP.surface)), request.sounding)
    with pytest.raises(InvalidInputError, match="after began_s"):
        call(runner, "Step", request)
    request.time_s = 0.01
    assert call(runner, "Step", request).solution.weighted_sum_rate > 0
