import asyncio
import gc
import math
import queue
import threading

import grpc
import numpy as np
import pytest

import starris
import starris.rpc.async_tracker
import starris.rpc.tracker
from serving import eventually, metric, quiet_server, reserved_address, track_request
from starris.emulator import Fading, Scenario, draw_problem
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.v1 import solver_pb2 as pb
from starris_service import solve

PROBLEM = draw_problem(seed=1)


@pytest.mark.parametrize("protocol", ["ES", "MS"])
def test_tracking_keeps_the_rate_for_a_third_of_the_work(client, protocol):
    channels, totals = Fading(seed=11), np.zeros((2, 2))
    with client.track() as tracker:
        for frame in range(1000):
            problem = channels(0.005 * frame).replace(protocol=protocol)
            totals += [(s.weighted_sum_rate, s.evaluations) for s in (tracker.solve(problem), solve(problem))]
    rate, work = totals[0] / totals[1]
    assert rate >= 0.99
    assert work <= 1 / 3


@pytest.mark.parametrize("fields", [{}, {"dl_min_rate": 1, "ul_min_rate": 0.5}])
def test_tracking_the_modes_of_a_still_channel_loses_nothing(client, fields):
    for seed in range(100):
        problem = draw_problem(seed=seed, protocol="MS", **fields)
        with client.track() as tracker:
            first, *later = (tracker.solve(problem) for _ in range(3))
        if first.feasible:
            assert min(s.feasible * s.weighted_sum_rate for s in later) >= 0.99 * first.weighted_sum_rate


def test_it_leaves_a_poor_optimum_and_follows_a_change_of_sizes(client):
    with client.track() as tracker:
        tracker.solve(PROBLEM.replace(dl_weight=0))
        assert tracker.solve(PROBLEM).weighted_sum_rate >= solve(PROBLEM).weighted_sum_rate - 1e-9
        tracker.solve(PROBLEM.replace(dl_direct=None, dl_cascade=0 * PROBLEM.dl_cascade))
        *_, last = (tracker.solve(PROBLEM) for _ in range(16))
        assert last.weighted_sum_rate >= solve(PROBLEM).weighted_sum_rate - 1e-3
        assert tracker.solve(draw_problem(Scenario(elements=7))).reflection_phase.shape == (1, 7)


def test_the_newest_frame_wins_and_skips_are_reported(server):
    """A slow frame holds the solver while five more arrive."""
    requests, slow = queue.Queue(), PROBLEM.replace(dl_min_rate=99)
    with grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel:
        stream = channel.stream_stream("/starris.v1.SolverService/Track")(
            iter(requests.get, None), timeout=30
        )
        for frame in range(1, 7):
            request = track_request(frame, slow, time_limit_s=0.3)
            requests.put(request.SerializeToString())
        requests.put(None)
        responses = [pb.TrackResponse.FromString(data) for data in stream]
    assert responses[-1].frame == 6
    assert len(responses) < 6
    assert [response.skipped + 1 for response in responses] == np.diff(
        [0, *(r.frame for r in responses)]
    ).tolist()


def test_the_client_accounts_for_every_frame(client):
    with client.track(effort="thorough") as tracker:
        *_, last = (tracker.send(PROBLEM) for _ in range(50))
        updates = [tracker.receive()]
        while updates[-1].frame != last:
            updates.append(tracker.receive())
    assert len(updates) < 50 == len(updates) + sum(update.skipped for update in updates)


def test_a_bad_frame_gets_an_error_and_the_stream_lives_on(server, client):
    good = track_request(3, PROBLEM).SerializeToString()
    requests, responses = queue.Queue(), []
    with grpc.insecure_channel(server.address, CHANNEL_OPTIONS) as channel:
        stream = channel.stream_stream("/starris.v1.SolverService/Track")(
            iter(requests.get, None), timeout=30
        )
        for data in (b"\xff", pb.TrackRequest(frame=2).SerializeToString(), good):
            requests.put(data)
            responses.append(pb.TrackResponse.FromString(next(stream)))
        requests.put(None)
    assert [(response.frame, response.error.field) for response in responses] == [
        (0, "request"),
        (2, "side"),
        (3, ""),
    ]
    assert responses[2].solution.weighted_sum_rate == solve(PROBLEM).weighted_sum_rate

    with client.track(method="alternating", tolerances=[1] * 4) as tracker:
        with pytest.raises(starris.InvalidInputError, match=r"^phase_bits: the alternating method"):
            tracker.solve(PROBLEM.replace(phase_bits=1))
        tracker.send(PROBLEM.replace(phase_bits=1))  # its error is not that of the next frame
        assert tracker.solve(PROBLEM).weighted_sum_rate > 0


class Restarts:
    """A server that goes away, and comes back on the same port a moment later."""

    def __enter__(self):
        self.server = quiet_server().start()
        return self

    def restart(self):
        self.server.stop()
        self.server = quiet_server(listen=self.server.address)
        self.starter = threading.Timer(0.3, self.server.start)
        self.starter.start()

    def __exit__(self, *_):
        self.starter.join()
        self.server.stop()


def assert_carried_over(before, after):
    expected = solve(PROBLEM, warm_start=before)
    assert after.evaluations == expected.evaluations != before.evaluations
    assert after.weighted_sum_rate == expected.weighted_sum_rate


def test_the_client_reconnects_with_its_warm_start():
    with Restarts() as host, starris.Client(host.server.address) as client, client.track() as tracker:
        before = tracker.solve(PROBLEM)
        host.restart()
        assert_carried_over(before, tracker.solve(PROBLEM))


def test_the_asyncio_client_does_the_same():
    async def run(host):
        async with starris.AsyncClient(host.server.address) as client, client.track() as tracker:
            unary = await client.solve(PROBLEM)
            assert (await client.evaluate(PROBLEM, unary)).weighted_sum_rate == solve(
                PROBLEM
            ).weighted_sum_rate
            assert (await client.server_info()).version == starris.__version__
            before = await tracker.solve(PROBLEM)
            await asyncio.to_thread(host.restart)
            assert_carried_over(before, await tracker.solve(PROBLEM))

    with Restarts() as host:
        asyncio.run(run(host))


def test_a_wait_that_times_out_leaves_the_tracker_usable(server, client):
    with client.track(timeout_s=0.5) as tracker:
        with pytest.raises(starris.DeadlineExceededError):
            tracker.receive()
        assert tracker.solve(PROBLEM).feasible

    async def run():
        async with starris.AsyncClient(server.address) as client, client.track(timeout_s=0.5) as tracker:
            with pytest.raises(starris.DeadlineExceededError):
                await tracker.receive()
            waiting = asyncio.create_task(tracker.receive())
            await asyncio.sleep(0)
            frame = tracker.send(PROBLEM)
            waiting.cancel()
            assert (await tracker.receive()).frame == frame

    asyncio.run(run())


def test_a_forgotten_tracker_gives_its_place_back(server, client):
    for _ in range(40):
        assert client.track(timeout_s=math.inf).solve(PROBLEM).feasible
    eventually(lambda: metric(server.metrics_address, "starris_resource_used", resource="streams") == 0)


@pytest.mark.parametrize(
    "argument", [{"timeout_s": 0}, {"tls": True}, {"address": ("127.0.0.1", 1)}, {"token": "a b"}]
)
def test_a_bad_client_argument_is_named(server, argument):
    with pytest.raises(starris.InvalidInputError, match=next(iter(argument))):
        starris.Client(**{"address": server.address} | argument)


def test_tracking_says_when_no_server_is_there():
    with (
        reserved_address() as address,
        starris.Client(address) as client,
        client.track() as tracker,
        pytest.raises(starris.ServerUnavailableError, match="no starris server"),
    ):
        tracker.solve(PROBLEM)


def test_a_closed_stream_ends_its_search_without_the_garbage_collector(client):
    def searching():
        return {thread for thread in threading.enumerate() if thread.name == "wide-search"}

    others, problem = searching(), draw_problem(Scenario(elements=256))
    gc.disable()
    try:
        for _ in range(5):
            with client.track() as tracker:
                for _ in range(17):
                    tracker.solve(problem)
                assert searching() - others
        eventually(lambda: not searching() - others)
    finally:
        gc.enable()


@pytest.mark.parametrize("unread", [0, 3])
def test_a_stream_that_is_closed_ends_as_ok(monkeypatch, unread):
    for module in (starris.rpc.tracker, starris.rpc.async_tracker):
        monkeypatch.setattr(module, "CLOSING_S", 60)

    async def track(address):
        async with starris.AsyncClient(address) as client, client.track() as tracker:
            await tracker.solve(PROBLEM)
            for _ in range(unread):
                tracker.send(PROBLEM)

    with quiet_server() as server:
        with starris.Client(server.address) as client, client.track() as tracker:
            tracker.solve(PROBLEM)
            for _ in range(unread):
                tracker.send(PROBLEM)
        asyncio.run(track(server.address))
        assert metric(server.metrics_address, "grpc_server_handled_total", grpc_code="OK") == 2
