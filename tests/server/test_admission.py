import threading
import tracemalloc
from contextlib import contextmanager

import grpc
import numpy as np
import pytest

import starris
from problems import wideband_fields
from serving import eventually, health, metric, quiet_server, raw_call
from starris.emulator import Scenario, draw_problem
from starris.model.options import Options
from starris.rpc import transport
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.v1.solver_pb2_grpc import SolverServiceStub
from starris.wire import codec
from starris_service import Solver, warm_up
from starris_service.server import admission
from starris_service.server.footprint import Sizes, footprint

PROBLEM = draw_problem(seed=1)
ENDLESS = {
    "fast": transport.solve_request(PROBLEM.replace(dl_min_rate=99), {"time_limit_s": 1e5}),
    "alternating": transport.solve_request(PROBLEM, {"method": "alternating", "tolerances": [1e-15] * 4}),
}


def used(server, resource):
    return metric(server.metrics_address, "starris_resource_used", resource=resource)


@contextmanager
def endless_solves(server, count, request=ENDLESS["fast"]):
    with grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel:
        calls = [SolverServiceStub(channel).Solve.future(request) for _ in range(count)]
        eventually(lambda: used(server, "long_workers") + used(server, "long_queue") == count)
        yield calls


@pytest.mark.parametrize("method", ENDLESS)
def test_long_solves_fill_only_their_own_lane_and_stop_when_cancelled(method):
    with (
        quiet_server(long_workers=1, long_queue=1, max_solve_seconds=1e5) as server,
        starris.Client(server.address) as client,
    ):
        with endless_solves(server, 2, ENDLESS[method]) as calls:
            with pytest.raises(starris.OverloadedError, match="another long solve"):
                client.solve(PROBLEM, effort="thorough")
            assert client.solve(PROBLEM).termination.reason == "converged"
            assert health(server.address) == "SERVING"
            assert not any(call.done() for call in calls)
        eventually(
            lambda: (
                used(server, "long_workers") + used(server, "long_queue") + used(server, "memory_bytes") == 0
            )
        )
        assert metric(server.metrics_address, "starris_refusals_total", resource="long_queue") == 1
        eventually(
            lambda: metric(server.metrics_address, "grpc_server_handled_total", grpc_code="Canceled") == 2
        )


def test_a_request_that_expires_in_the_queue_is_never_solved():
    with (
        quiet_server(long_workers=1) as server,
        starris.Client(server.address) as client,
        endless_solves(server, 1),
    ):
        with pytest.raises(starris.DeadlineExceededError):
            client.solve(PROBLEM, effort="thorough", timeout_s=0.2)
        eventually(lambda: used(server, "long_queue") == 0)
        assert metric(server.metrics_address, "starris_solves_total") == 0


def test_the_servers_ceiling_and_the_callers_deadline_each_end_a_solve():
    unmet = PROBLEM.replace(dl_min_rate=99)
    for ceiling_s, timeout_s in ((0.05, 60), (1e5, 2)):
        with quiet_server(max_solve_seconds=ceiling_s) as server, starris.Client(server.address) as client:
            assert client.solve(unmet, time_limit_s=1e5, timeout_s=timeout_s).termination.limit == "time"


def test_a_request_larger_than_the_memory_runs_and_leaves_room_for_frames_and_small_calls():
    large, panel = (draw_problem(Scenario(elements=elements)) for elements in (16_384, 1024))
    endless = transport.solve_request(large.replace(dl_min_rate=99), {"time_limit_s": 1e5})
    with (
        quiet_server(memory_mib=48) as server,
        starris.Client(server.address) as client,
        client.track() as tracker,
        endless_solves(server, 1, endless) as (call,),
    ):
        assert tracker.solve(panel).feasible
        assert client.solve(PROBLEM).feasible
        with pytest.raises(starris.OverloadedError, match="a request of this size"):
            client.solve(large)
        assert not call.done()


def test_a_wideband_schedule_takes_a_small_part_of_the_memory_and_frames_go_on():
    centres = ((120, 5), (120, -5)) * 2
    scenario = Scenario(user_centres_m=centres, elements=64, subcarriers=1200, delay_spread_s=1e-8)
    schedule = draw_problem(scenario, objective="proportional_fair", max_slots=4)
    with (
        quiet_server() as server,
        starris.Client(server.address) as client,
        client.track() as tracker,
        endless_solves(server, 1, transport.solve_request(schedule, {})),
    ):
        assert tracker.solve(PROBLEM).feasible
        assert used(server, "memory_bytes") < 2**28


def test_a_request_past_the_limit_gets_our_message():
    with (
        quiet_server(max_request_mib=1) as server,
        pytest.raises(grpc.RpcError, match="the limit is 1,048,576"),
    ):
        raw_call(server.address, bytes(2**20 + 1))


def test_streams_are_capped():
    with quiet_server(max_streams=1) as server, starris.Client(server.address) as client:
        with client.track() as first:
            first.solve(PROBLEM)
            with client.track() as second, pytest.raises(starris.OverloadedError, match="another stream"):
                second.solve(PROBLEM)
        eventually(lambda: used(server, "streams") == 0)


def test_health_answers_while_stalled_callers_hold_every_thread():
    release, few = (
        threading.Event(),
        {"workers": 1, "queue": 0, "long_workers": 1, "long_queue": 0, "max_streams": 0},
    )

    def stalled():
        release.wait()
        yield from ()

    with quiet_server(**few) as server, grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel:
        calls = [channel.stream_unary("/starris.v1.SolverService/Solve").future(stalled()) for _ in range(20)]
        try:
            assert [health(server.address) for _ in range(20)] == ["SERVING"] * 20
            assert not any(call.done() for call in calls)
        finally:
            release.set()


@pytest.mark.parametrize(
    "changes",
    [
        {"subcarriers": 16, "state_reflection": np.exp(1j * np.arange(1024)), "effort": "quick"},
        {"subcarriers": 1024, "effort": "quick"},
        {"subcarriers": 256, "protocol": "TS"},
        {"subcarriers": 64, "elements": 8, "objective": "max_min", "phase_bits": 1},
        {"subcarriers": 64, "max_slots": 4, "objective": "max_min"},
        {"subcarriers": 256, "elements": 128, "state_reflection": np.eye(256, 2), "effort": "quick"},
    ],
)
def test_a_wideband_request_is_admitted_at_its_true_size(changes):
    effort = changes.pop("effort", "default")
    request = transport.solve_request(
        starris.Problem(**wideband_fields(taps=2, **changes)), {"effort": effort}
    )
    warm_up()  # loading the kernels is no part of a request
    tracemalloc.start()
    problem = codec.decode_problem(request.problem)
    Solver(effort=effort).solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    peak += 2 * request.ByteSize()  # as it arrived, and parsed
    assert peak < footprint(Sizes.of(request.problem), request.ByteSize(), request.options.effort) < 4 * peak
    assert admission.is_long(problem, Options())


def test_a_panels_frames_under_a_time_limit_do_not_queue_behind_a_long_solve():
    scenario = Scenario(user_centres_m=((120, 5), (120, -5)) * 2, elements=256, subcarriers=64)
    with (
        quiet_server(long_workers=1, long_queue=0) as server,
        starris.Client(server.address) as client,
        client.track(time_limit_s=5e-3) as tracker,
        endless_solves(server, 1),
    ):
        assert tracker.solve(draw_problem(scenario, phase_bits=1)).feasible


@pytest.mark.parametrize(
    ("fields", "options"),
    [({"dl_min_rate": 0.5}, {"time_limit_s": 0.05}), ({"phase_bits": 1, "max_slots": 2}, {})],
)
def test_nor_do_those_of_a_running_stream_that_has_proved_brisk(fields, options, monkeypatch):
    monkeypatch.setattr(admission, "_BRISK_FRAME_S", 60)  # however slow the machine
    problem = PROBLEM.replace(**fields)
    assert admission.is_long(problem, Options(**options))
    with (
        quiet_server(long_workers=1, long_queue=0) as server,
        starris.Client(server.address) as client,
        client.track(**options) as tracker,
    ):
        tracker.solve(problem)
        with endless_solves(server, 1):
            assert tracker.solve(problem).feasible
            with pytest.raises(starris.OverloadedError, match="another long solve"):
                tracker.solve(problem.replace(max_slots=3))


def test_a_stream_is_brisk_until_its_frames_keep_taking_long():
    pace, options = admission.Pace(), Options()
    verdicts = [pace.is_brisk(PROBLEM, options)]
    for seconds in (0.01, 0.5, 0.5, *[0.01] * 4):
        pace.note(PROBLEM, options, seconds)
        verdicts.append(pace.is_brisk(PROBLEM, options))
    assert verdicts == [False, True, True, False, False, True, True, True]
    assert not pace.is_brisk(PROBLEM, Options(effort="thorough"))
    patient = PROBLEM.replace(dl_min_rate=1), Options(time_limit_s=10)
    pace.note(*patient, 0.01)
    assert not pace.is_brisk(*patient)
