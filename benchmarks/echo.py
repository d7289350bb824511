"""The floor for a round trip: a gRPC server that reads a request and returns ARGV[1] ready bytes.

Its "Busy" methods first keep the CPU busy for the seconds that the request opens with.
"""

import json
import struct
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import grpc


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
    print(json.dumps({"event": "serving", "address": f"127.0.0.1:{port}"}), file=sys.stderr, flush=True)
    server.wait_for_termination()


if __name__ == "__main__":
    main()
