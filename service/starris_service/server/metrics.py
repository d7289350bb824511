"""Prometheus metrics. No label here takes a value that a caller chooses."""

from collections.abc import Callable
from typing import NamedTuple

import grpc
import prometheus_client as prometheus
from prometheus_client import Counter, Gauge, Histogram
from prometheus_client.registry import Collector

import starris
from starris.model.fields import Protocol
from starris.model.options import Method
from starris.model.solution import Reason
from starris_service.server.backlog import Backlog
from starris_service.solver.summary import Summary

_SECONDS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2e-3, 4e-3, 8e-3, 0.016, 0.032, 0.064, 0.125, 0.25, 0.5, 1, 4, 16, 64)
_ITERATIONS = (10, 30, 100, 200, 400, 800, 1600, 3200, 10_000, 100_000)
_RATES = (0.1, 0.5, 1, 2, 3, 4, 6, 8, 10, 12, 16, 24, 32, 64, 128)
_RPC_LABELS = ("grpc_type", "grpc_service", "grpc_method")


class RpcMetrics:
    """The standard gRPC series of one method, all starting at zero."""

    def __init__(self, metrics: "Metrics", service: str, method: str, rpc_type: str) -> None:
        labels = (rpc_type, service, method)
        self.in_flight, self.backlog = metrics.in_flight, metrics.backlog
        self.started = metrics.started.labels(*labels)
        self.seconds = metrics.handling_seconds.labels(*labels)
        self.handled = {code: metrics.handled.labels(*labels, _code_label(code)) for code in grpc.StatusCode}

    def count_end(self, code: grpc.StatusCode, seconds: float) -> None:
        self.handled[code].inc()
        self.seconds.observe(seconds)


class Gauges(NamedTuple):
    """The series of one bounded resource."""

    used: Gauge
    limit: Gauge
    refusals: Counter

    def watch(self, used: Callable[[], float], limit: float) -> None:
        """`used` is called at each scrape, so it costs a request nothing."""
        self.used.set_function(used)
        self.limit.set(limit)


class _BeforeScrape(Collector):
    """Has no series. Registered first, it brings the others up to date."""

    def __init__(self, update: Callable[[], None]) -> None:
        self._update = update

    def collect(self) -> list[prometheus.Metric]:
        self._update()
        return []


class Metrics:
    """One server's series, in a registry of their own. A scrape sees all that is in the `backlog`."""

    def __init__(self) -> None:
        prometheus.disable_created_metrics()
        self.registry = registry = prometheus.CollectorRegistry()
        self.backlog = Backlog()
        registry.register(_BeforeScrape(self.backlog.flush))
        prometheus.ProcessCollector(registry=registry)
        prometheus.Info("starris_build", "The release.", registry=registry).info(
            {"version": starris.__version__}
        )

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, registry=registry)

        def histogram(name: str, text: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
            return Histogram(name, text, labels, buckets=buckets, registry=registry)

        self.started = counter("grpc_server_started_total", "Calls started.", *_RPC_LABELS)
        self.handled = counter("grpc_server_handled_total", "Calls ended.", *_RPC_LABELS, "grpc_code")
        self.handling_seconds = histogram(
            "grpc_server_handling_seconds", "Call time.", _SECONDS, *_RPC_LABELS
        )

        labels = ("protocol", "method")
        per_solve = (
            histogram("starris_solve_seconds", "Time solving, without queueing.", _SECONDS, *labels),
            histogram("starris_solve_iterations", "Iterations, over all starts.", _ITERATIONS, *labels),
            histogram("starris_weighted_sum_rate", "Weighted sum-rate in bit/s/Hz.", _RATES, *labels),
        )
        solves = counter("starris_solves_total", "Solves, by how they ended.", *labels, "termination")
        cases = [(protocol, method) for protocol in Protocol for method in Method]
        self._per_solve = {case: [metric.labels(*case) for metric in per_solve] for case in cases}
        self._solves = {(*case, reason): solves.labels(*case, reason) for case in cases for reason in Reason}

        links = counter(
            "starris_links_total", "Links with a weight, by whether they were left on.", "direction", "state"
        )
        self._links = [
            [links.labels(link, state) for state in ("on", "off")] for link in ("downlink", "uplink")
        ]

        frames = counter("starris_frames_total", "Frames of tracking streams.", "result")
        self.frames = {result: frames.labels(result) for result in ("solved", "skipped", "refused", "failed")}
        waits = histogram("starris_queue_seconds", "Time waiting for a worker.", _SECONDS, "lane")
        self.queue_seconds = {lane: waits.labels(lane) for lane in ("short", "long")}
        self.ready = Gauge("starris_ready", "Whether health says SERVING.", registry=registry)
        self._used = Gauge(
            "starris_resource_used", "What is taken of a resource.", ["resource"], registry=registry
        )
        self._limit = Gauge("starris_resource_limit", "What there is of it.", ["resource"], registry=registry)
        self._refusals = counter("starris_refusals_total", "Requests refused for lack of it.", "resource")
        self.in_flight: set[object] = set()
        """The calls that have started and not ended."""

    def gauges(self, resource: str) -> Gauges:
        return Gauges(
            self._used.labels(resource), self._limit.labels(resource), self._refusals.labels(resource)
        )

    def observe_solve(self, summary: Summary) -> None:
        self.backlog.add(self._record, summary)

    def _record(self, summary: Summary) -> None:
        case = summary.protocol, summary.method
        for histogram, figure in zip(self._per_solve[case], summary.figures, strict=True):
            histogram.observe(figure)
        self._solves[*case, summary.reason].inc()
        for (on, off), (weights, rates) in zip(self._links, summary.directions, strict=True):
            carried = [rate > 0 for weight, rate in zip(weights, rates, strict=True) if weight]
            for counter, state in ((on, True), (off, False)):
                if state in carried:
                    counter.inc(carried.count(state))


def _code_label(code: grpc.StatusCode) -> str:
    """The spelling that the Go and Java servers use, which dashboards expect."""
    special = {grpc.StatusCode.OK: "OK", grpc.StatusCode.CANCELLED: "Canceled"}
    return special.get(code) or code.name.title().replace("_", "")
