"""A loop stays on its replica, and moves when that is lost."""

import socket
import time
from contextlib import ExitStack, suppress

import pytest

import starris
from benches import ONE_BIT, PANEL, Bench, moving, run
from serving import Relay, ServerProcess, eventually, quiet_server


class Watched(Bench):
    """Notes what its panel is given: an answer, or None for patterns."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.given = []

    def sound(self, patterns):
        self.given.append(None)
        return super().sound(patterns)

    def apply(self, configuration):
        self.given.append(configuration)
        super().apply(configuration)


def replica(listen="127.0.0.1:0", **settings):
    return quiet_server(listen=listen, metrics_listen="", **settings)


def loops(server):
    return server._metrics.registry.get_sample_value("starris_resource_used", {"resource": "loops"})


def served(client, bench, **options):
    return client.control(bench, ONE_BIT, panel=PANEL, period_s=0.01, clock=lambda: bench.time_s, **options)


@pytest.fixture
def records(monkeypatch):
    """The addresses of solver.test. No look-up leaves the process."""

    def look_up(host, port, *arguments, real=socket.getaddrinfo, **options):
        hosts = found if host == "solver.test" else [host]
        numeric = {"type": socket.SOCK_STREAM, "flags": socket.AI_NUMERICHOST}
        return [record for one in hosts for record in real(one, port, **numeric)]

    found = ["127.0.0.1", "127.0.0.2"]
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return found


def port(server):
    return server.address.rpartition(":")[2]


def test_a_killed_replicas_loop_is_soon_back_and_the_last_answer_is_held_meanwhile(connect, warned):
    bench = moving(Watched)
    with (
        ServerProcess("--spare-loops", "0") as first,
        replica(max_loops=1) as second,
        starris.Client(second.address) as other,
        connect([first.address, second.address]) as client,
    ):
        with served(other, moving()):  # so that the loop has to skip the full replica
            loop = served(client, bench, name="bench-1")
        before = run(bench, loop, 30)[0][-10:].mean()
        held, bench.given = bench.applied, []
        first.process.kill()
        first.process.wait()
        after = run(bench, loop, 40)[0]
        assert (loops(second), loop.name) == (1, "bench-1")
    assert bench.given[:2] == [None, held]
    assert after[-10:].mean() > 0.95 * before
    assert ["bench-1 was lost" in message for message in warned()] == [True]


def test_a_lost_reply_is_asked_for_again(connect, warned):
    class Cutting(Relay):
        cuts = False

        def _copy(self, source, sink):
            with suppress(OSError):
                while data := source.recv(2**16):
                    if self.cuts and len(data) > 500 and source.getpeername() == self._server:
                        self.cuts = False
                        sink.shutdown(socket.SHUT_RDWR)
                    sink.sendall(data)

    def history(cut_at):
        bench, rates = moving(), []
        with replica() as server, Cutting(server.address) as relay, connect(relay.address) as client:
            loop = served(client, bench, delay_s=0)
            for frame in range(8):
                relay.cuts = frame == cut_at
                rates.append(loop.step().weighted_sum_rate)
                bench.time_s += 0.01
                assert not relay.cuts
        return rates

    assert history(cut_at=4) == history(cut_at=None)
    assert not warned()


def test_a_loop_stays_on_one_record_of_a_name_and_moves_when_that_stops(connect, records, certified, warned):
    bench, settings = moving(), {"rebalance_seconds": 1}
    with ExitStack() as one, ExitStack() as other:
        first = one.enter_context(certified("solver.test", **settings))
        second = other.enter_context(certified("solver.test", listen=f"127.0.0.2:{port(first)}", **settings))
        with connect(f"solver.test:{port(first)}", tls=certified.tls) as client:
            loop = served(client, bench)
            for _ in range(50):  # long enough for the servers to end their connections twice
                run(bench, loop, 1)
                time.sleep(0.05)
            assert not warned()
            assert loops(first) + loops(second) == 1
            home, left = (one, second) if loops(first) else (other, first)
            home.close()
            assert run(bench, loop, 30)[0][-10:].mean() > 0.8
            assert loops(left) == 1


def test_a_records_certificate_must_bear_the_name(records, certified):
    records[:] = ["127.0.0.1"]
    with (
        certified("127.0.0.1") as server,
        starris.Client(f"solver.test:{port(server)}", tls=certified.tls) as client,
        pytest.raises(starris.ServerUnavailableError, match="is for another name"),
    ):
        served(client, moving())


def test_a_server_that_returns_under_a_new_record_is_found(connect, records):
    bench, records[:] = moving(), ["127.0.0.1"]
    with ExitStack() as host:
        first = host.enter_context(replica())
        with connect(f"solver.test:{port(first)}") as client:
            loop = served(client, bench)
            run(bench, loop, 3)
            host.close()
            with replica(f"127.0.0.2:{port(first)}") as second:
                records[:] = ["127.0.0.2"]
                run(bench, loop, 3)
                assert loops(second) == 1


def test_an_expired_loop_is_opened_again_within_the_steps_limit(connect):
    bench = moving()
    with replica(loop_idle_seconds=1) as server, connect(server.address) as client:
        loop = served(client, bench)
        held = loop.step(40)
        for most, is_held in ((0, True), (20, False)):
            eventually(lambda: not loops(server))
            assert (loop.step(most) is held) == is_held
            assert loop.sounded <= most
            assert loops(server) == 1


def test_without_a_server_the_step_fails_and_a_later_one_goes_on(connect, monkeypatch):
    bench = moving(Watched)
    with ExitStack() as host:
        address = host.enter_context(replica()).address
        with connect(address) as client:
            loop = served(client, bench)
            held = loop.step()
            host.close()
            with monkeypatch.context() as patch, pytest.raises(starris.ServerUnavailableError):
                patch.setattr(loop._steps, "_timeout_s", 0.3)
                loop.step()
            assert bench.given[-1] is held
            with replica(address):
                assert loop.step() is not held


def test_a_frozen_replica_is_left_after_two_timeouts(connect, monkeypatch):
    bench = moving()
    with (
        replica() as first,
        replica() as second,
        Relay(first.address) as one,
        Relay(second.address) as other,
        connect([one.address, other.address]) as client,
    ):
        loop = served(client, bench)
        held = loop.step()
        (one if loops(first) else other).frozen = True
        for _ in range(2):
            with monkeypatch.context() as patch, pytest.raises(starris.DeadlineExceededError):
                patch.setattr(loop._steps, "_timeout_s", 0.2)
                loop.step()
        assert loop.step() is not held
        assert loops(first) == loops(second) == 1


def test_a_full_server_refuses_a_new_loop(connect):
    with (
        replica(max_loops=0) as server,
        connect(server.address) as client,
        pytest.raises(starris.OverloadedError, match="max-loops"),
    ):
        served(client, moving())
