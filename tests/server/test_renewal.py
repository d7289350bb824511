import time

import pytest

import starris
from serving import eventually, metric, quiet_server
from starris.emulator import draw_problem
from starris_service.server import places

PROBLEM = draw_problem(seed=1)


def renewals(server):
    return metric(server.metrics_address, "grpc_server_handled_total", grpc_method="Track", grpc_code="OK")


def is_admitted(client):
    try:
        with client.track() as newcomer:
            return bool(newcomer.solve(PROBLEM))
    except starris.OverloadedError:
        return False


@pytest.fixture
def one_place():
    with (
        quiet_server(max_streams=1, rebalance_seconds=0.02) as server,
        starris.Client(server.address) as client,
    ):
        yield server, client


def test_a_renewed_stream_keeps_its_place_on_a_full_server(one_place, monkeypatch):
    server, client = one_place
    monkeypatch.setattr(places, "_HELD_S", 1e3)
    with client.track() as tracker:
        tracker.solve(PROBLEM)
        for count in range(1, 4):
            time.sleep(0.03)
            number = tracker.send(PROBLEM)
            eventually(lambda count=count: renewals(server) == count)
            assert not is_admitted(client)
            assert tracker.receive().frame == number
    eventually(lambda: is_admitted(client))


def test_the_place_of_a_tracker_that_does_not_return_is_freed(one_place, monkeypatch):
    server, client = one_place
    monkeypatch.setattr(places, "_HELD_S", 0.1)
    with client.track() as tracker:
        tracker.solve(PROBLEM)
        time.sleep(0.03)
        tracker.send(PROBLEM)
        eventually(lambda: renewals(server) == 1)
        eventually(lambda: metric(server.metrics_address, "starris_resource_used", resource="streams") == 0)
        assert is_admitted(client)
