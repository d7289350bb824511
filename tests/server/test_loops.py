"""LoopService on real servers, through its own messages."""

import json
import os
import re
import signal
import threading
import time
import urllib.request
from contextlib import contextmanager

import grpc
import numpy as np
import pytest

from benches import ONE_BIT, PANEL, controller, moving
from serving import eventually, metric, quiet_server
from starris.control import LoopCore
from starris.control.recording import read_records
from starris.estimation import Sounding
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.v1 import loop_pb2 as pb
from starris.v1.loop_pb2_grpc import LoopServiceStub
from starris.wire import codec
from starris.wire import loop as wire

SETTINGS = {"panel": PANEL, "period_s": 0.01, "pattern_s": 1e-4}
SETUP = LoopCore(ONE_BIT, **SETTINGS).setup
Code = grpc.StatusCode


def opening(**changes):
    given = wire.encode_opening(SETUP.fields, SETTINGS)
    return pb.OpenLoopRequest(**{field.name: value for field, value in given.ListFields()} | changes)


class Caller:
    """A program that has only the messages."""

    def __init__(self, stub, bench=None, **changes):
        self.stub, self.bench, self.opened = stub, bench or moving(), stub.OpenLoop(opening(**changes))
        self.id, self.next, self.frames = self.opened.loop, self.opened.next, 0

    def request(self):
        request = pb.StepRequest(loop=self.id, step=self.next.step)
        self.bench.time_s = 0.01 * self.frames
        if patterns := wire.decode_patterns(self.next, SETUP.surface):
            wire.encode_sounding(self.bench.sound(patterns), request.sounding)
        request.time_s = self.bench.time_s
        return request

    def step(self, request=None):
        reply = self.stub.Step(request or self.request())
        self.next, self.frames = reply.next, self.frames + 1
        return reply

    def close(self):
        self.stub.CloseLoop(pb.CloseLoopRequest(loop=self.id))


@contextmanager
def serving(**settings):
    with (
        quiet_server(**settings) as server,
        grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel,
    ):
        yield server, LoopServiceStub(channel)


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel:
        yield LoopServiceStub(channel)


def refusal(call, *arguments, **options):
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **options)
    return caught.value.code(), caught.value.details()


def series(server):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{server.metrics_address}/metrics", timeout=10) as page:
        return [line.rpartition(" ")[0] for line in page.read().decode().splitlines() if line[0] != "#"]


def spoilt(request):
    """Wrong versions of a step, each with the field at fault."""

    def changed(**fields):
        return pb.StepRequest(**{field.name: value for field, value in request.ListFields()} | fields)

    def heard(**fields):
        wire.encode_sounding(Sounding(**fields), sounding := pb.Sounding())
        return changed(sounding=sounding)

    count, cut = request.sounding.dl.shape[0], changed()
    cut.sounding.dl.data = b"12"
    return [
        ("step", changed(step=request.step + 1)),
        ("step", changed(step=request.step - 1)),
        ("time_s", changed(time_s=None)),
        ("time_s", changed(time_s=-1)),
        ("time_s", changed(time_s=float("nan"))),
        ("began_s", changed(began_s=request.time_s + 1)),
        ("applied_s", changed(applied_s=request.time_s + 1)),
        ("sounding", changed(sounding=None, applied_s=request.time_s)),
        ("dl", changed(sounding=pb.Sounding())),
        ("dl", heard(dl=np.ones((count + 1, 1, 1)))),
        ("dl", heard(dl=np.ones((count, 1, 200)))),
        ("dl", heard(dl=np.full((count, 1, 1), np.inf))),
        ("dl_noise_variance", heard(dl=np.ones((count, 1, 1)), dl_noise_variance=-1)),
        ("dl_noise_variance", heard(dl=np.ones((count, 1, 1)), dl_noise_variance=[1, 1])),
        ("dl", cut),
        ("loop", changed(loop="")),
    ]


def test_it_answers_as_the_local_controller_does_whatever_is_refused_or_repeated(server, stub):
    caller, bench = Caller(stub), moving()
    local = controller(bench, pattern_s=1e-4)
    for frame in range(20):
        request, bench.time_s = caller.request(), 0.01 * frame
        held = metric(server.metrics_address, "starris_resource_used", resource="memory_bytes")
        for field, wrong in spoilt(request) if frame in (1, 9) else ():
            code, message = refusal(stub.Step, wrong)
            assert (code, message.partition(":")[0]) == (Code.INVALID_ARGUMENT, field)
        assert metric(server.metrics_address, "starris_resource_used", resource="memory_bytes") == held
        reply, expected = caller.step(request), local.step()
        assert stub.Step(request) == reply
        answer = codec.decode_solution(reply.solution)
        assert np.array_equal(answer.state_index, expected.state_index)
        assert answer.weighted_sum_rate == pytest.approx(expected.weighted_sum_rate)
    caller.close()
    assert refusal(stub.Step, request)[0] is Code.NOT_FOUND


@pytest.mark.parametrize(
    ("field", "changes"),
    [
        ("name", {"name": 'a"}\n'}),
        ("name", {"name": "../a"}),
        ("name", {"name": "a" * 65}),
        ("setup", {"setup": None}),
        ("bs_power_w", {"setup": {"side": [0], "bs_power_w": 0, "dl_noise_w": [1]}}),
        ("elements", {"panel": None}),
        ("columns", {"panel": pb.Panel(rows=4)}),
        ("panel", {"elements": 5}),
        ("period_s", {"period_s": -1}),
        ("time_limit_s", {"time_limit_s": 0}),
        ("max_patterns", {"max_patterns": 0}),
        ("record", {"record": True}),
        ("setup", {"panel": None, "elements": 4096, "period_s": None}),  # too large for the memory
    ],
)
def test_a_loop_that_cannot_be_opened_takes_nothing(server, stub, field, changes):
    def used():
        return metric(server.metrics_address, "starris_resource_used")

    before = used()
    code, message = refusal(stub.OpenLoop, opening(**changes))
    assert (code, message.partition(":")[0]) == (Code.INVALID_ARGUMENT, field)
    assert used() == before


def test_without_the_time_of_a_pattern_it_must_be_able_to_measure_it(stub):
    caller = Caller(stub, pattern_s=None)
    request = caller.request()
    assert refusal(stub.Step, request)[1].startswith("began_s")
    request.began_s = 0
    assert caller.step(request).solution.weighted_sum_rate > 5
    caller.close()


def test_its_figures_are_shown_under_its_name_until_it_is_closed(server, stub):
    before, bench = series(server), moving()
    caller, bench.loss, patterns, promised = Caller(stub, bench, name="bench-1"), 0.3, 0, []
    for frame in range(60):
        request = caller.request()
        patterns += request.sounding.dl.shape[0] if request.HasField("sounding") else 0
        if frame:
            request.applied_s = request.time_s if frame == 30 else 0.01 * (frame - 1)
        promised.append(caller.step(request).solution.weighted_sum_rate)

    def shown(name, **labels):
        return metric(server.metrics_address, f"starris_loop_{name}", loop="bench-1", **labels)

    assert (shown("steps_total"), shown("patterns_total"), shown("pilots_total")) == (60, patterns, patterns)
    assert shown("lost_pilots_total") / patterns == pytest.approx(0.3, abs=0.1)
    assert shown("promised_rate", direction="downlink", user="0") == pytest.approx(np.mean(promised))
    assert shown("implied_rate") == pytest.approx(np.mean(promised), rel=0.1)
    assert shown("surface_gain_ratio") > 5
    assert shown("prediction_error_ratio") < 0.1
    assert (shown("period_seconds"), shown("warning")) == (0.01, 0)
    bench.loss = 1
    for _ in range(50):
        caller.step()
    assert not [name for name in series(server) if name.startswith("starris_loop_implied_rate")]
    age_s = shown("step_age_seconds")
    assert shown("step_age_seconds") > age_s
    caller.close()
    assert series(server) == before


def test_an_answer_that_the_caller_applied_late_is_counted(server, stub):
    caller = Caller(stub, name="late", period_s=100)
    for frame, delay_s in enumerate((None, 50, 101, 50)):
        caller.frames = 20_000 * frame
        request = caller.request()
        if delay_s:
            request.applied_s = 200 * (frame - 1) + delay_s
        caller.step(request)
    assert metric(server.metrics_address, "starris_loop_late_steps_total", loop="late") == 1
    caller.close()


def test_junk_pilots_are_named_in_the_reply_the_log_and_the_metrics(capfd):
    bench = moving()
    bench.read = lambda *_: 30 * complex(*bench.rng.normal(size=2))
    with serving(log_level="info", log_format="json") as (server, stub):
        caller = Caller(stub, bench, name="junk")
        causes = {warning.cause for _ in range(200) for warning in caller.step().warnings}
        assert metric(server.metrics_address, "starris_solves_total") == 200
        assert metric(server.metrics_address, "starris_loop_prediction_error_ratio", loop="junk") > 0.1
    lines = [json.loads(line) for line in capfd.readouterr().err.splitlines()]
    assert "poor_fit" in causes
    assert {line["cause"] for line in lines if line["event"] == "loop" and line["loop"] == "junk"} == causes
    assert not [line for line in lines if line.get("rpc") == "Step"]


def test_a_name_is_taken_only_from_a_loop_of_ones_own_that_has_fallen_silent(tmp_path, monkeypatch):
    (tokens := tmp_path / "tokens").write_text("ann\nbob\n")
    ann, bob = ({"metadata": [("authorization", f"Bearer {name}")]} for name in ("ann", "bob"))
    with serving(token_file=str(tokens)) as (_, stub):
        monkeypatch.setattr("starris_service.server.served_loop._SILENT_S", 1e6)
        ask = pb.AskRequest(loop=stub.OpenLoop(opening(name="bench"), **ann).loop)
        assert refusal(stub.OpenLoop, opening(name="bench"), **ann)[1].startswith("name")
        monkeypatch.setattr("starris_service.server.served_loop._SILENT_S", 0)
        time.sleep(0.05)
        assert refusal(stub.OpenLoop, opening(name="bench"), **bob)[1].startswith("name")
        for call, request in (
            (stub.Ask, ask),
            (stub.Step, pb.StepRequest(loop=ask.loop)),
            (stub.CloseLoop, pb.CloseLoopRequest(loop=ask.loop)),
        ):
            assert refusal(call, request, **bob)[0] is Code.NOT_FOUND
            assert refusal(call, request)[0] is Code.UNAUTHENTICATED
        assert stub.Ask(ask, **ann).next.step == 2
        time.sleep(0.05)
        assert stub.OpenLoop(opening(name="bench"), **ann).name == "bench"
        assert refusal(stub.Ask, ask, **ann)[0] is Code.NOT_FOUND


@pytest.mark.parametrize(
    ("limit", "flag"), [({"max_loops": 2}, "--max-loops"), ({"memory_mib": 400}, "--memory-mib")]
)
def test_loops_are_bounded_and_those_left_idle_give_everything_back(limit, flag):
    with serving(loop_idle_seconds=1, **limit) as (server, stub):
        before, first = series(server), Caller(stub)
        with ticking(first):
            assert (first.opened.name, Caller(stub).opened.name) == ("loop-1", "loop-2")
            code, message = refusal(stub.OpenLoop, opening())
            assert (code, flag in message) == (Code.RESOURCE_EXHAUSTED, True)
            eventually(lambda: metric(server.metrics_address, "starris_resource_used", resource="loops") == 1)
        eventually(lambda: metric(server.metrics_address, "starris_resource_used") == 0)
        assert series(server) == before


@contextmanager
def ticking(caller):
    done = threading.Event()

    def tick():
        while not done.wait(0.05):
            caller.step()

    (thread := threading.Thread(target=tick)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs a process that can be frozen")
def test_a_loop_whose_process_hangs_or_dies_holds_up_no_other():
    with serving() as (server, stub):
        stuck, doomed, sound = (Caller(stub) for _ in range(3))
        pids = {loop.id: loop.child._process.pid for loop in server._loops._open.values()}
        os.kill(pids[stuck.id], signal.SIGSTOP)
        os.kill(pids[doomed.id], signal.SIGKILL)
        waiting = stub.Step.future(stuck.request())
        assert refusal(doomed.step)[0] is Code.NOT_FOUND
        assert all(sound.step().solution.weighted_sum_rate > 5 for _ in range(5))
        assert not waiting.done()
        stuck.close()
        assert waiting.code() is Code.NOT_FOUND
        assert metric(server.metrics_address, "starris_resource_used", resource="loops") == 1


def test_recordings_are_bounded_in_size_and_number_and_hold_no_id(tmp_path):
    with serving(record_dir=str(tmp_path), record_mib=0.01, max_recordings=1) as (_, stub):
        caller = Caller(stub, name="a", record=True)
        replies = [caller.step() for _ in range(30)]
        assert refusal(stub.OpenLoop, opening(record=True))[1].startswith("record")
    (path,) = tmp_path.iterdir()
    assert re.fullmatch(r"a-\d{8}T\d{6}Z-\w{4}\.loop", path.name)
    assert (path.name, path.stat().st_size <= 0.01 * 2**20) == (caller.opened.recording, True)
    _, *steps = read_records(path)
    assert 3 < len(steps) < 30
    assert [step.solution for step in steps] == [reply.solution for reply in replies[: len(steps)]]
    assert not any(step.step.loop for step in steps)
