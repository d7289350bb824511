"""Helpers for tests that talk to real servers."""

import socket
import urllib.request
from contextlib import contextmanager

import grpc
from prometheus_client.parser import text_string_to_metric_families

from starris.transport import CHANNEL_OPTIONS


def raw_call(address, data, method="Solve", **call_options):
    """Sends bytes as they are, bypassing the client's own checks."""
    with grpc.insecure_channel(address, CHANNEL_OPTIONS) as channel:
        return channel.unary_unary(f"/starris.v1.SolverService/{method}")(data, timeout=30, **call_options)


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
