import gc
from contextlib import ExitStack

import grpc
import pytest

import starris
from restarts import PROBLEM, track_through_restarts
from serving import Relay, eventually, quiet_server, reserved_address, track_request
from starris.rpc import connection
from starris.rpc.mailbox import Mailbox
from starris.v1.solver_pb2_grpc import SolverServiceStub
from starris_service import solve


def replica(listen="127.0.0.1:0", **settings):
    return quiet_server(listen=listen, metrics_listen="", **settings)


def counted(server, name, **labels):
    samples = [sample for family in server._metrics.registry.collect() for sample in family.samples]
    return sum(one.value for one in samples if one.name == name and labels.items() <= one.labels.items())


def solves(server):
    return counted(server, "starris_solves_total")


def streams(server):
    return counted(server, "starris_resource_used", resource="streams")


def test_a_frozen_replica_is_given_up(connect, quick_timers):
    """With quicker pings; tests/integration freezes a process, and times the real ones."""
    options = dict(connection.CHANNEL_OPTIONS)
    assert options["grpc.keepalive_time_ms"] + options["grpc.http2.ping_timeout_ms"] < 15_000
    quick_timers(5)
    with (
        replica() as first,
        replica() as second,
        Relay(first.address) as relay,
        connect([relay.address, second.address], timeout_s=15) as client,
    ):
        eventually(lambda: client.solve(PROBLEM) and solves(first) and solves(second))
        trackers = [client.track() for _ in range(2)]
        assert all(tracker.solve(PROBLEM).feasible for tracker in trackers)
        assert streams(first) == 1
        relay.frozen, before = True, solves(second)
        for caller in (client, client, *trackers):
            caller.solve(PROBLEM)
        assert solves(second) >= before + 4


def test_a_tracker_leaves_a_replica_at_which_it_timed_out(connect):
    """Long before a ping would tell, and with the frame that went unanswered."""
    with (
        replica() as first,
        replica() as second,
        Relay(first.address) as relay,
        connect([relay.address, second.address]) as client,
    ):
        eventually(lambda: client.solve(PROBLEM) and solves(first) and solves(second))
        trackers = [client.track(timeout_s=0.5) for _ in range(2)]
        assert all(tracker.solve(PROBLEM).feasible for tracker in trackers)
        relay.frozen, timeouts = True, 0
        for tracker in trackers:
            try:
                tracker.solve(PROBLEM)
            except starris.DeadlineExceededError:
                timeouts += 1
                assert tracker.receive().frame == 2
        assert (timeouts, streams(second)) == (1, 2)


def test_a_replica_that_never_answers_holds_up_no_call(connect, server):
    with reserved_address(listening=True) as silent, connect([silent, server.address], timeout_s=5) as client:
        assert all(caller.solve(PROBLEM).feasible for caller in (client.track(), client) * 3)


def test_sixteen_asyncio_trackers_go_through_twenty_restarts():
    assert track_through_restarts(replica, trackers=16, restarts=20) == []


def test_a_tracker_whose_server_stops_before_its_first_frame_moves(connect, server):
    with ExitStack() as host:
        first = host.enter_context(replica())
        with connect([first.address, server.address]) as client:
            eventually(lambda: client.solve(PROBLEM) and solves(first))
            trackers = [client.track() for _ in range(2)]
            eventually(lambda: client.server_info() and streams(first))
            host.close()
            assert all(tracker.solve(PROBLEM).feasible for tracker in trackers)


def test_a_stream_that_one_replica_has_no_room_for_goes_to_another(connect, server):
    with replica(max_streams=0) as full, connect([full.address, server.address]) as client:
        eventually(lambda: client.track().solve(PROBLEM) and counted(full, "starris_refusals_total") >= 2)


def test_open_streams_spread_to_a_new_replica_with_their_warm_starts(connect):
    with reserved_address() as address:
        pass
    with replica(rebalance_seconds=0.1) as first, connect([first.address, address]) as client:
        trackers = [client.track() for _ in range(4)]
        cold = [tracker.solve(PROBLEM).evaluations for tracker in trackers]

        def follow():
            assert all(tracker.solve(PROBLEM).evaluations not in cold for tracker in trackers)
            return streams(second) >= 2

        with replica(address) as second:
            eventually(follow)


def test_a_stream_that_did_not_ask_to_be_moved_stays():
    with (
        replica(rebalance_seconds=0.01) as server,
        starris.Client(server.address) as client,
        client.track() as tracker,
        grpc.insecure_channel(server.address, connection.CHANNEL_OPTIONS) as channel,
    ):
        outbox = Mailbox()
        responses = SolverServiceStub(channel).Track(iter(outbox))
        while counted(server, "grpc_server_handled_total") < 5:
            tracker.solve(PROBLEM)
            outbox.put(track_request(7, PROBLEM))
            assert next(responses).frame == 7
        outbox.close()


def test_a_quick_sender_cannot_keep_a_closed_stream_going():
    box, taken = Mailbox(), []
    box.put(0)
    box.close()
    for item in box:
        taken.append(item)
        if item < 9:
            box.put(item + 1)
    assert taken == [0]


def test_a_forgotten_tracker_gives_its_place_back(connect):
    with replica() as server, connect(server.address) as client:
        assert client.track().solve(PROBLEM).weighted_sum_rate == solve(PROBLEM).weighted_sum_rate
        gc.collect()
        eventually(lambda: not streams(server))


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"], ids=["its own", "the first's"])
def test_each_replica_may_have_its_own_name_or_that_of_the_first(connect, certified, name):
    with ExitStack() as host, certified(name) as second:
        first = host.enter_context(certified("localhost"))
        addresses = [first.address.replace("127.0.0.1", "localhost"), second.address]
        with connect(addresses, tls=certified.tls) as client:
            eventually(lambda: client.solve(PROBLEM) and solves(first) and solves(second), 20)
            host.close()
            assert all(caller.solve(PROBLEM).feasible for caller in (client, client, client.track()))


def test_a_replica_with_another_name_gets_no_call_and_is_warned_of(certified, warned):
    with certified("127.0.0.1") as good, certified("else.test") as bad:
        with starris.Client([good.address, bad.address], tls=certified.tls) as client:
            eventually(lambda: client.solve(PROBLEM) and warned())
            client.solve(PROBLEM)
        assert [message.split()[0] for message in warned()] == [bad.address]
        with (
            starris.Client(bad.address, tls=certified.tls, timeout_s=0.6) as client,
            pytest.raises(
                starris.ServerUnavailableError, match=r"^the certificate of \S+ is for another name"
            ),
        ):
            client.solve(PROBLEM)
        assert solves(bad) == 0


def test_a_client_without_tls_is_told_to_check_that(certified):
    with (
        certified("127.0.0.1") as server,
        starris.Client(server.address, timeout_s=0.6) as client,
        pytest.raises(starris.ServerUnavailableError, match="both ends agree on TLS"),
    ):
        client.solve(PROBLEM)
