"""Run the gRPC server."""

import argparse
import signal
import threading

import starris_service


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--listen", default="127.0.0.1:50051", metavar="HOST:PORT")
    parser.add_argument("--metrics-listen", default="127.0.0.1:9464", metavar="HOST:PORT")


def run(arguments: argparse.Namespace) -> int:
    stop = threading.Event()
    settings = starris_service.Settings(listen=arguments.listen, metrics_listen=arguments.metrics_listen)
    with starris_service.Server(settings):
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
        stop.wait()
    return 0
