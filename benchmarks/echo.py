"""The floor for a round trip: a gRPC server that reads a request and returns ARGV[1] ready bytes."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc


def main() -> None:
    answer = bytes(int(sys.argv[1]))
    handlers = {
        "Unary": grpc.unary_unary_rpc_method_handler(lambda request, context: answer),
        "Stream": grpc.stream_stream_rpc_method_handler(lambda requests, context: (answer for _ in requests)),
    }
    server = grpc.server(ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler("echo", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(json.dumps({"event": "serving", "address": f"127.0.0.1:{port}"}), file=sys.stderr, flush=True)
    server.wait_for_termination()


if __name__ == "__main__":
    main()
