import subprocess
import sys
import tracemalloc
from pathlib import Path

import grpc
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import recordings
import starris
from recordings import KINDS, emulated, record
from serving import eventually, quiet_server
from starris import InvalidInputError
from starris.control import LoopCore
from starris.emulator import EmulatedTestbed, Room
from starris.hardware import Panel
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.v1 import loop_pb2 as pb
from starris.v1.loop_pb2_grpc import LoopServiceStub
from starris.wire import codec
from starris.wire import loop as wire
from starris_service import Solver, replay, solve
from starris_service.processes import usable_cores

STEPS = 30
CHANGES = [
    {"seed": 1},
    {"period_s": None},
    {"period_s": 0.02, "pattern_s": 2e-4, "delay_s": 0.004},
    {"coherent": False, "predict": False},
    {"coherent": True, "panel": None},
    {"panel": Panel(4, 9), "effort": "quick", "setup": {"dl_noise_dbm": -70}},
]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    with (
        quiet_server(record_dir=str(folder)) as server,
        grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel,
    ):
        yield LoopServiceStub(channel), folder


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    path = tmp_path_factory.mktemp("walk") / "walk.loop"
    record(path, *emulated("one link", size=12), steps=100)
    return path


def median_error(run):
    return np.nanmedian(run.columns["amplitude_error"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_local_loop_replays_exactly_and_with_any_other_settings(kind, tmp_path, monkeypatch):
    testbed, settings = emulated(kind)
    pause = lambda step: step == 20 and testbed.wait(1.0)  # noqa: E731
    answers, again = record(tmp_path / "a.loop", testbed, settings, STEPS, before_step=pause), []
    run = replay(tmp_path / "a.loop", on_step=lambda answer, _: again.append(answer))
    assert (run.differs_from, run.is_served, run.is_cut_short) == (None, False, False)
    assert run.warnings == run.recorded_warnings
    for one, other in zip(answers, again, strict=True):
        assert np.array_equal(one.coefficients, other.coefficients)
        assert one.weighted_sum_rate == other.weighted_sum_rate
    monkeypatch.setattr("starris_service.loops.replay._threads_of", lambda _: 1)  # no digits are compared now
    for changes in CHANGES:
        # Taken for still, two walking users are fitted anew at every step. One user goes on past the pause.
        steps = 6 if changes == {"period_s": None} and len(testbed.setup["side"]) > 1 else STEPS
        changed = replay(tmp_path / "a.loop", steps=steps, **changes)
        assert np.array_equal(changed.columns["patterns"], run.columns["patterns"][:steps]), changes
        assert np.isfinite(changed.columns["promised"]).all(), changes


@pytest.mark.parametrize("kind", KINDS)
def test_a_served_loop_replays_exactly_despite_retries_refusals_and_a_pause(kind, served):
    (stub, folder), (testbed, settings) = served, emulated(kind)
    setup = LoopCore(testbed.setup, **settings).setup
    opening = wire.encode_opening(setup.fields, settings)
    opening.record = True
    opened = stub.OpenLoop(opening)
    patterns, applied_s = opened.next, None
    for step in range(STEPS):
        if step == 20:
            testbed.wait(1.0)
            patterns = stub.Ask(pb.AskRequest(loop=opened.loop, time_s=testbed.clock())).next
        testbed.begin_frame()
        request = pb.StepRequest(
            loop=opened.loop, step=patterns.step, began_s=testbed.clock(), applied_s=applied_s
        )
        if to_sound := wire.decode_patterns(patterns, setup.surface):
            wire.encode_sounding(testbed.sound(to_sound), request.sounding)
        if step == 5:
            request.time_s, request.max_patterns = -1, 0
            with pytest.raises(grpc.RpcError, match="runs backwards"):
                stub.Step(request)
        request.time_s = testbed.clock()
        reply = stub.Step(request)
        assert step != 7 or stub.Step(request) == reply
        testbed.apply(codec.decode_solution(reply.solution))
        patterns, applied_s = reply.next, testbed.clock()
        testbed.finish_frame(exact=True, moments=1)
    stub.Ask(pb.AskRequest(loop=opened.loop))  # by whose reply the last step has been written
    stub.CloseLoop(pb.CloseLoopRequest(loop=opened.loop))
    run = replay(folder / opened.recording)
    assert (run.differs_from, run.is_served, len(run.columns["step"])) == (None, True, STEPS)
    assert len(replay(folder / opened.recording, seed=1).columns["step"]) == STEPS


def test_a_step_whose_sounding_failed_is_passed_over(tmp_path):
    testbed, settings = emulated("one link")
    sound, path = testbed.sound, tmp_path / "a.loop"
    controller = starris.Controller(
        testbed, Solver().track, testbed.setup, clock=testbed.clock, record=path, **settings
    )
    for step in range(10):
        if step in (0, 4):
            testbed.sound = lambda patterns: "junk"
            with pytest.raises(InvalidInputError):
                controller.step()
            testbed.sound = sound
        controller.step()
        testbed.finish_frame(exact=True, moments=1)
    run = replay(path)
    assert (run.differs_from, len(run.columns["step"])) == (None, 10)


def test_another_solver_gives_other_answers_unless_it_is_given_again(tmp_path, monkeypatch):
    monkeypatch.setattr("starris_service.loops.replay.usable_cores", lambda: 1)  # more are slow on busy cores
    record(tmp_path / "a.loop", *emulated("full duplex"), steps=8, solve=solve)
    assert replay(tmp_path / "a.loop").differs_from == 2
    assert replay(tmp_path / "a.loop", solve=solve).differs_from is None


def test_a_loop_that_asks_for_other_patterns_learns_as_well_from_the_recorded_ones(walk):
    run, other = replay(walk), replay(walk, seed=5)
    assert median_error(other) == pytest.approx(median_error(run), rel=0.2)
    assert other.columns["promised"].mean() == pytest.approx(run.columns["promised"].mean(), rel=0.02)
    read = ~np.isnan(run.columns["implied"] + other.columns["implied"])
    assert read.sum() > 10
    assert other.columns["implied"][read] == pytest.approx(run.columns["implied"][read], rel=0.01)


@pytest.mark.parametrize(
    ("changes", "steps"),
    [({"predict": False}, None), ({"panel": Panel(9, 16)}, None), ({"period_s": None}, 20)],
)
def test_worse_settings_foresee_the_readings_less_well(walk, changes, steps):
    worse = replay(walk, steps=steps, **changes)
    assert worse.differs_from is not None
    assert median_error(worse) > 1.02 * median_error(replay(walk, steps=steps))


def test_answers_are_still_read_when_the_phases_turn_the_other_way(tmp_path):
    room, states = Room(rows=8, columns=8), np.array([1, 1j, -1, -1j])
    testbed = EmulatedTestbed(room, **recordings.TIMING, state_reflection=states)

    class Reversed:
        setup, clock, finish_frame = testbed.setup, testbed.clock, testbed.finish_frame

        def sound(self, patterns):
            return testbed.sound(starris.estimation.Patterns(patterns.coefficients.conj(), **testbed.surface))

        def apply(self, answer):
            testbed.apply(answer)

    record(tmp_path / "a.loop", Reversed(), recordings.TIMING | {"panel": room.panel}, steps=60)
    run, other = replay(tmp_path / "a.loop"), replay(tmp_path / "a.loop", seed=1, delay_s=1e-3)
    assert (run.differs_from, other.differs_from) == (None, 1)
    assert [one.cause for one in other.warnings] == ["phases_reversed"]
    assert np.isfinite(other.columns["implied"][30:]).sum() >= 3
    assert np.nanmedian(other.columns["amplitude_error"][30:]) < 0.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"periods_s": 1}, "did you mean period_s"),
        ({"period_s": -1}, "period_s"),
        ({"panel": Panel(2, 2)}, "panel"),
        ({"effort": "some"}, "effort"),
        ({"effort": "quick", "solve": solve}, "effort: has no effect"),
        ({"setup": {"phase_bits": 2}}, "phase_bits: cannot change"),
        ({"setup": 3}, "setup: must be a dict"),
        ({"steps": 0}, "steps"),
        ({"solve": "fast"}, "solve: must be a function"),
    ],
)
def test_bad_arguments_are_named(walk, arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        replay(walk, **arguments)


def test_a_recording_whose_process_was_killed_replays_exactly(tmp_path):
    path = tmp_path / "killed.loop"
    with subprocess.Popen([sys.executable, recordings.__file__, path]) as process:
        try:
            eventually(lambda: path.exists() and path.stat().st_size > 30_000)
        finally:
            process.kill()
    run = replay(path)
    assert (run.differs_from, len(run.columns["step"]) > 20) == (None, True)


def test_the_records_are_not_kept_in_memory(tmp_path):
    record(tmp_path / "a.loop", *emulated("complete soundings"), steps=250)
    held = []
    tracemalloc.start()
    try:
        replay(tmp_path / "a.loop", on_step=lambda *_: held.append(tracemalloc.get_traced_memory()[0]))
    finally:
        tracemalloc.stop()
    assert (held[-1] - held[-101]) / 100 < 1000


def test_a_recording_of_format_1_still_opens():
    """Its answers may differ, since the loop improves from one release to the next."""
    run = replay(Path(__file__).parent / "format-1.loop")
    assert run.columns["step"].tolist() == [*range(1, 13)]
    assert (run.settings["panel"].rows, run.settings["period_s"], run.is_cut_short) == (6, 0.01, False)
    assert run.columns["promised"].mean() == pytest.approx(run.columns["recorded_promised"].mean(), rel=0.2)
    assert median_error(run) < 0.3


@pytest.mark.parametrize("threads", [1, usable_cores()])
def test_a_replay_finds_the_threads_that_gave_the_recordings_last_digits(threads, tmp_path):
    room, timing = Room(rows=16, columns=16), {"period_s": 0.01, "pattern_s": 1e-4}
    testbed = EmulatedTestbed(room, state_reflection=[1, -1], **timing)
    with threadpool_limits(threads):
        record(tmp_path / "a.loop", testbed, timing | {"panel": room.panel}, 8)
    with threadpool_limits(1 + (threads == 1)):
        assert replay(tmp_path / "a.loop").differs_from is None
