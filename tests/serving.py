"""Helpers for tests that talk to real servers."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from starris.rpc import transport
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.v1 import solver_pb2 as pb
from starris_service import Server, Settings


def raw_call(address, data, method="Solve", **call_options):
    """Sends bytes as they are, bypassing the client's own checks."""
    with grpc.insecure_channel(address, CHANNEL_OPTIONS) as channel:
        return channel.unary_unary(f"/starris.v1.SolverService/{method}")(data, timeout=30, **call_options)


def track_request(frame, problem, **options):
    request = transport.solve_request(problem, options)
    return pb.TrackRequest(frame=frame, problem=request.problem, options=request.options)


def metric(address, name, **labels):
    """The sum of the scraped samples that have these labels."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address}/metrics", timeout=10) as page:
        families = text_string_to_metric_families(page.read().decode())
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    values = [sample.value for sample in samples if labels.items() <= sample.labels.items()]
    assert values, f"no series {name}{labels}"
    return sum(values)


@contextmanager
def reserved_address(listening=False):
    """A loopback port of our own, at which no server answers."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        if listening:
            holder.listen()
        yield f"127.0.0.1:{holder.getsockname()[1]}"


def quiet_server(**settings):
    defaults = {
        "listen": "127.0.0.1:0",
        "metrics_listen": "127.0.0.1:0",
        "log_level": "error",
        "drain_seconds": 0,
        "spare_loops": 0,
    }
    return Server(Settings(**defaults | settings))


def health(address):
    with grpc.insecure_channel(address, CHANNEL_OPTIONS) as channel:
        response = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=30)
    return health_pb2.HealthCheckResponse.ServingStatus.Name(response.status)


def eventually(condition, seconds=60):
    """The first true value of `condition`. The bound only keeps a failure from hanging."""
    expires = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < expires, "it never happened"
        time.sleep(0.01)
    return value


class Relay:
    """A loopback port in front of a server. Once `frozen` it takes connections and bytes, and is silent."""

    def __init__(self, address):
        self._server = ("127.0.0.1", int(address.rpartition(":")[2]))
        self._sockets, self.frozen = [socket.create_server(("127.0.0.1", 0))], False
        self.address = f"127.0.0.1:{self._sockets[0].getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for one in self._sockets:
            with suppress(OSError), one:
                one.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = [self._sockets[0].accept()[0], socket.create_connection(self._server)]
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                if not self.frozen:
                    sink.sendall(data)


class ServerProcess:
    """`starris serve` in a process of its own, on free loopback ports, with its log in `lines`."""

    def __init__(self, *flags, **variables):
        ports = ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"]
        command = [sys.executable, "-m", "starris_service", "serve", *ports, *flags]
        self.process = subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, env=os.environ | variables
        )
        self.lines = []
        threading.Thread(target=self._read_log, daemon=True).start()

    def _read_log(self):
        with self.process.stderr as log:
            for line in log:
                self.lines.append(line)

    def __enter__(self):
        def serving():
            assert self.process.poll() is None, self.lines
            return next((line for line in self.lines if '"serving"' in line), None)

        try:
            line = eventually(serving, 180)
        except AssertionError:
            self.process.kill()
            raise
        self.address, self.metrics_address = json.loads(line)["address"], json.loads(line)["metrics"]
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
