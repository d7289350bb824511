"""Latency and throughput as a client sees them, against an empty echo of the same payload."""

import argparse
import queue
import struct
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import grpc
import numpy as np

import starris
from processes import server_process
from starris.emulator import Fading, Scenario, draw_problem
from starris.model.fields import CSI_FIELDS
from starris.rpc import transport
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.v1 import solver_pb2 as pb
from starris.wire import codec
from tables import heading, row

_TURN = 50
"""Calls of one kind in a row. The kinds take turns, so that a slow spell of the machine hits all."""
_RUNS = 5
"""Each has a server and an echo of its own, so that no one process sets the figure."""


def latency(calls: int) -> None:
    """Each figure is found within a run, and the table has its median over the runs."""
    runs = []
    for _ in range(_RUNS):
        with server_process() as (address, _), starris.Client(address) as client:
            runs.append(_one_run(client, calls))
    heading("Round trip, M = 40", "Median, ms", "Over its echo", "That, by run", "p99 over median")
    for name in runs[0]:
        figures = np.array([run[name] for run in runs])
        median, ratio, tail = np.median(figures, axis=0)
        spread = f"{figures[:, 1].min():.2f} to {figures[:, 1].max():.2f}"
        row(name, f"{median:.2f}", f"{ratio:.2f}×", spread, f"{tail:.1f}×")


def _one_run(client: starris.Client, calls: int) -> dict[str, tuple[float, float, float]]:
    """For each kind of call: its median in ms, that over its echo's, and its p99 over its median."""
    problems = as_frames([draw_problem(seed=seed) for seed in range(calls)])
    frames = as_frames(list(map(Fading(), 0.005 * np.arange(calls))))
    request, response = transport.solve_request(problems[0], {}).SerializeToString(), pb.SolveResponse()
    codec.encode_solution(client.solve(problems[0]), response.solution)
    solve_seconds = [0.0] * calls

    def note(index: int, solution: starris.Solution) -> None:
        solve_seconds[index] = solution.solve_seconds

    def as_long(index: int) -> bytes:
        return struct.pack("d", solve_seconds[index]) + request[8:]

    with (
        server_process(str(Path(__file__).with_name("echo.py")), str(response.ByteSize())) as (address, _),
        grpc.insecure_channel(address, CHANNEL_OPTIONS) as channel,
        client.track() as tracker,
        lock_step(channel, "/echo/Stream") as stream,
        lock_step(channel, "/echo/BusyStream") as busy_stream,
    ):
        unary, busy_unary = channel.unary_unary("/echo/Unary"), channel.unary_unary("/echo/BusyUnary")
        kinds: dict[str, Callable[[int], object]] = {
            "Unary echo": lambda _: unary(request),
            "Unary solve": lambda index: note(index, client.solve(problems[index])),
            "Unary echo, busy for `solve_seconds`": lambda index: busy_unary(as_long(index)),
            "Stream echo": lambda _: stream(request),
            "Tracked frame": lambda index: note(index, tracker.solve(frames[index])),
            "Stream echo, busy for `solve_seconds`": lambda index: busy_stream(as_long(index)),
        }
        times: dict[str, list[float]] = {name: [] for name in kinds}
        for first in range(0, calls, _TURN):
            for name, call in kinds.items():
                for index in range(first, min(first + _TURN, calls)):
                    started = time.perf_counter()
                    call(index)
                    times[name].append(1e3 * (time.perf_counter() - started))
    figures = {}
    for name, samples in times.items():
        median, p99 = np.percentile(samples, (50, 99))
        floor = np.median(times["Unary echo" if name.startswith("Unary") else "Stream echo"])
        figures[name] = median, median / floor, p99 / median
    return figures


def as_frames(problems: list[starris.Problem]) -> list[starris.Problem]:
    """As a controller makes them: the first problem, with its CSI replaced."""
    return [
        problems[0].replace(**{name: one.fields[name] for name in one.fields.keys() & CSI_FIELDS})
        for one in problems
    ]


@contextmanager
def lock_step(channel: grpc.Channel, method: str) -> Iterator[Callable[[bytes], bytes]]:
    outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    responses = channel.stream_stream(method)(iter(outbox.get, None))
    yield lambda request: outbox.put(request) or next(responses)
    outbox.put(None)


def time_limit(client: starris.Client, calls: int) -> None:
    heading("A 1 ms time limit", "Cut short", "Median solve, ms", "p99, ms")
    for name, elements, effort in (
        ("M = 40", 40, "default"),
        ("M = 40, thorough", 40, "thorough"),
        ("M = 256", 256, "default"),
    ):
        problems = [draw_problem(Scenario(elements=elements), seed) for seed in range(calls)]
        solutions = [client.solve(problem, effort=effort, time_limit_s=1e-3) for problem in problems]
        median, p99 = np.percentile([1e3 * solution.solve_seconds for solution in solutions], (50, 99))
        cut_short = np.mean([solution.termination.limit == "time" for solution in solutions])
        row(name, f"{cut_short:.0%}", f"{median:.2f}", f"{p99:.2f}")


def throughput(client: starris.Client, turns: int) -> None:
    problems, seconds = [draw_problem(Scenario(elements=1024), seed) for seed in range(20)], {1: 0.0, 2: 0.0}
    for callers in (1, 2) * turns:
        with ThreadPoolExecutor(callers) as threads:
            started = time.perf_counter()
            list(threads.map(client.solve, problems * 4))
            seconds[callers] += time.perf_counter() - started
    heading("Callers, M = 1,024", "Solves per second", "Over one caller")
    for callers, spent in seconds.items():
        row(callers, f"{turns * 4 * len(problems) / spent:.0f}", f"{seconds[1] / spent:.2f}×")


def main(calls: int = 2000, latency_only: bool = False) -> None:
    latency(calls)
    if not latency_only:
        with server_process() as (address, _), starris.Client(address) as client:
            time_limit(client, calls // 4)
            throughput(client, 4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=2000, help="of each kind, in each run")
    parser.add_argument("--latency-only", action="store_true")
    main(**vars(parser.parse_args()))
