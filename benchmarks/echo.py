"""The floor for a round trip: a gRPC server that reads a request and returns ARGV[1] ready bytes.

An HTTP server beside it returns ARGV[2] bytes, if that is given.
The gRPC server's "Busy" methods first keep the CPU busy for the seconds that the request opens with.
"""

import json
import struct
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import grpc
from cheroot import wsgi


def main() -> None:
    answer = bytes(int(sys.argv[1]))

    def busy(request: bytes) -> bytes:
        until = time.perf_counter() + struct.unpack_from("d", request)[0]
        while time.perf_counter() < until:
            pass
        return answer

    handlers = {
        "BusyUnary": grpc.unary_unary_rpc_method_handler(lambda request, context: busy(request)),
        "BusyStream": grpc.stream_stream_rpc_method_handler(lambda requests, context: map(busy, requests)),
        "Unary": grpc.unary_unary_rpc_method_handler(lambda request, context: answer),
        "Stream": grpc.stream_stream_rpc_method_handler(lambda requests, context: (answer for _ in requests)),
    }
    server = grpc.server(ThreadPoolExecutor(6), [grpc.method_handlers_generic_handler("echo", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    line = {"event": "serving", "address": f"127.0.0.1:{port}"}
    if len(sys.argv) > 2:
        line["http"] = serve_http(bytes(int(sys.argv[2])))
    print(json.dumps(line), file=sys.stderr, flush=True)
    server.wait_for_termination()


def serve_http(answer: bytes) -> str:
    def application(request: dict, start: Callable) -> list[bytes]:
        request["wsgi.input"].read()
        start("200 OK", [("Content-Length", str(len(answer)))])
        return [answer]

    server = wsgi.Server(("127.0.0.1", 0), application)
    server.prepare()
    threading.Thread(target=server.serve, daemon=True).start()
    return f"127.0.0.1:{server.bind_addr[1]}"


if __name__ == "__main__":
    main()
