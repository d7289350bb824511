"""Health watchers, against a real server."""

import threading

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from serving import quiet_server


def test_health_changes_while_watchers_come_and_go():
    with (
        quiet_server() as server,
        grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        watch, stopped = health_pb2_grpc.HealthStub(channel).Watch, threading.Event()

        def flip():
            while not stopped.is_set():
                server._probes.set_serving(False)
                server._probes.set_serving(True)

        (flipper := threading.Thread(target=flip, daemon=True)).start()
        for _ in range(40):
            streams = [watch(health_pb2.HealthCheckRequest(), timeout=10) for _ in range(3)]
            for stream in streams:
                assert next(stream).status in (1, 2)
            for stream in streams:
                stream.cancel()
        stopped.set()
        flipper.join(10)
        assert not flipper.is_alive()
