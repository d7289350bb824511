"""What serving a loop costs: its step, its neighbours' frames, and loops that are abandoned. Linux only."""

import argparse
import http.client
import itertools
import multiprocessing
import os
import tempfile
import time
import urllib.request
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import grpc
import numpy as np
from google.protobuf import json_format

import starris
from processes import SERVE, busy_seconds, family, resident_mib, serving
from round_trip import as_frames
from starris.control import LoopCore
from starris.control.recording import read_records
from starris.emulator import EmulatedTestbed, Fading, Room
from starris.estimation import Patterns, Sounding
from starris.hardware import Panel
from starris.rpc.connection import CHANNEL_OPTIONS
from starris.v1 import loop_pb2 as pb
from starris.v1.loop_pb2_grpc import LoopServiceStub
from starris.wire import loop as wire
from starris_service import Solver, warm_up
from step import LINKS, ONE_BIT, SEARCH
from tables import heading, row

PERIOD_S, STEPS = 0.01, 300
SETUP = {"side": [0], "bs_power_w": 1.0, "dl_noise_w": 1.0, **ONE_BIT}
_REST_S = 0.004
"""Before each timed call, so that every kind begins as a frame does: idle, and with cold caches."""


class Walk:
    """One walk's calls, as a local loop recorded them."""

    def __init__(self, room: Room, fields: dict[str, Any]) -> None:
        testbed = EmulatedTestbed(room, period_s=PERIOD_S, pattern_s=1e-4, **fields)
        self.setup = testbed.setup
        self.settings = {"panel": room.panel, "period_s": PERIOD_S, "pattern_s": 1e-4, "delay_s": 0.002}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "walk.loop")
            loop = starris.Controller(
                testbed, Solver().track, self.setup, clock=testbed.clock, record=path, **self.settings
            )
            for _ in range(STEPS):
                loop.step()
                testbed.finish_frame(exact=True, moments=1)
            first, *rest = read_records(path)
        self.opening, self.steps = first.open, [record.step for record in rest if record.HasField("step")]


class Tape:
    """A testbed that gives a walk's soundings again, and takes no time."""

    def __init__(self, walk: Walk) -> None:
        users = len(walk.setup["side"])
        self._heard = [(wire.decode_sounding(step.sounding, users), step.time_s) for step in walk.steps]
        self._frame = 0

    def clock(self) -> float:
        return self._heard[min(self._frame, STEPS - 1)][1]

    def sound(self, patterns: Patterns) -> Sounding:
        return self._heard[self._frame][0]

    def apply(self, configuration: starris.Configuration) -> None:
        self._frame += 1


def poster(address: str, stack: ExitStack) -> Callable[[str, bytes], bytes]:
    connection = stack.enter_context(closing(http.client.HTTPConnection(address)))

    def post(method: str, body: bytes) -> bytes:
        connection.request("POST", f"/{wire.SERVICE}/{method}", body, {"Content-Type": "application/json"})
        answer = (response := connection.getresponse()).read()
        assert response.status == 200, answer
        return answer

    return post


def as_json(message: Any) -> bytes:
    return json_format.MessageToJson(message, indent=None).encode()


def json_steps(walk: Walk, post: Callable[[str, bytes], bytes]) -> list[bytes]:
    """For a loop that this opens."""
    loop = json_format.Parse(post("OpenLoop", as_json(walk.opening)), pb.OpenLoopResponse()).loop
    for step in walk.steps:
        step.loop = loop
    return list(map(as_json, walk.steps))


def time_steps(walk: Walk) -> tuple[dict[str, float], float]:
    """The median ms of each kind of call, taken in turns; and the server's processor time for a step."""
    with ExitStack() as stack:
        line, pid = stack.enter_context(serving(*SERVE, "--http-listen", "127.0.0.1:0"))
        post, client = poster(line["http"], stack), stack.enter_context(starris.Client(line["address"]))
        sample = [post("Step", body) for body in json_steps(walk, post)[: 2 * SEARCH]][-1]
        sizes = json_format.Parse(sample, pb.StepResponse()).ByteSize(), len(sample)
        echo, _ = stack.enter_context(serving(str(Path(__file__).with_name("echo.py")), *map(str, sizes)))
        channel = stack.enter_context(grpc.insecure_channel(echo["address"], CHANNEL_OPTIONS))
        unary, post_echo, bodies = (
            channel.unary_unary("/echo/Unary"),
            poster(echo["http"], stack),
            json_steps(walk, post),
        )
        tapes, requests = (Tape(walk), Tape(walk)), [step.SerializeToString() for step in walk.steps]
        local = starris.Controller(
            tapes[0], Solver().track, walk.setup, clock=tapes[0].clock, **walk.settings
        )
        remote = client.control(tapes[1], walk.setup, clock=tapes[1].clock, **walk.settings)
        kinds: dict[str, Callable[[int], object]] = {
            "local": lambda _: local.step(),
            "gRPC": lambda _: remote.step(),
            "gRPC echo": lambda index: unary(requests[index]),
            "HTTP": lambda index: post("Step", bodies[index]),
            "HTTP echo": lambda index: post_echo("Step", bodies[index]),
        }
        time.sleep(3)  # for the spare process to be ready
        times: dict[str, list[float]] = {name: [] for name in kinds}
        for index in range(STEPS):
            if index == SEARCH:
                began_s = busy_seconds(pid)
            for name, call in kinds.items():
                time.sleep(_REST_S)
                started = time.perf_counter()
                call(index)
                times[name].append(1e3 * (time.perf_counter() - started))
        each_s = (busy_seconds(pid) - began_s) / (2 * (STEPS - SEARCH))
    return {name: float(np.median(one[SEARCH:])) for name, one in times.items()}, each_s


def steps_table() -> None:
    heading(
        "Median ms", "Local", "By gRPC", "Its echo", "By HTTP", "Its echo", "Echoes added", "Loops a core"
    )
    for name, (room, fields) in LINKS.items():
        ms, each_s = time_steps(Walk(Room(seed=0, **room), fields))
        added = (f"{(ms[door] - ms['local']) / ms[f'{door} echo']:.1f}" for door in ("gRPC", "HTTP"))
        row(name, *(f"{one:.2f}" for one in ms.values()), " and ".join(added), f"{PERIOD_S / each_s:.1f}")


def search_forever(address: str, is_wanted: Any, steps: Any) -> None:
    """A 64×64 loop whose every sounding comes after a pause, so that it does nothing but search."""
    os.nice(19)  # a real testbed has a computer of its own
    settings, rng = (
        {"panel": Panel(64, 64), "period_s": PERIOD_S, "pattern_s": 1e-4},
        np.random.default_rng(0),
    )
    stub = LoopServiceStub(grpc.insecure_channel(address, CHANNEL_OPTIONS))
    reply = opened = stub.OpenLoop(wire.encode_opening(LoopCore(SETUP, **settings).setup.fields, settings))
    for time_s in itertools.count():
        is_wanted.wait()
        reply = stub.Ask(pb.AskRequest(loop=opened.loop, time_s=10 * time_s))
        request = pb.StepRequest(loop=opened.loop, step=reply.next.step, time_s=10 * time_s + 0.01)
        heard = 10 * rng.normal(size=(len(reply.next.state_index) // 4096, 1, 2)).view(complex)
        wire.encode_sounding(Sounding(dl=heard, dl_noise_variance=1.0), request.sounding)
        stub.Step(request)
        steps.value += 1


def neighbour_table() -> None:
    frames, spawn = (
        as_frames(list(map(Fading(), 0.005 * np.arange(200)))),
        multiprocessing.get_context("spawn"),
    )
    is_wanted, searches, times = spawn.Event(), spawn.Value("i"), {False: [], True: []}
    with serving() as (line, _), starris.Client(line["address"]) as client, client.track() as tracker:
        spawn.Process(target=search_forever, args=(line["address"], is_wanted, searches), daemon=True).start()
        time.sleep(5)
        for is_beside in (False, True) * 8:
            (is_wanted.set if is_beside else is_wanted.clear)()
            time.sleep(0.5)
            for frame in frames:
                time.sleep(_REST_S)
                started = time.perf_counter()
                tracker.solve(frame)
                times[is_beside].append(1e3 * (time.perf_counter() - started))
        is_wanted.clear()
        time.sleep(1)
    heading("A tracked frame, M = 40", "Median, ms", "p99, ms")
    for is_beside, name in ((False, "Alone"), (True, f"Beside {searches.value} searches at 64×64")):
        row(name, *(f"{ms:.2f}" for ms in np.percentile(times[is_beside], (50, 99))))


def abandon(stub: LoopServiceStub) -> Iterator[None]:
    """Each loop has a name of its own, makes one step, and is never closed."""
    settings = {"panel": Panel(16, 16), "period_s": PERIOD_S, "pattern_s": 1e-4}
    opening = wire.encode_opening(LoopCore(SETUP, **settings).setup.fields, settings)
    for number in itertools.count():
        opening.name = f"bench-{number}"
        try:
            opened = stub.OpenLoop(opening)
        except grpc.RpcError:  # full, until some have expired
            time.sleep(0.02)
            continue
        request = pb.StepRequest(loop=opened.loop, step=opened.next.step, time_s=0)
        wire.encode_sounding(Sounding(dl=np.arange(1.0, 33).reshape(-1, 1, 1)), request.sounding)
        with suppress(grpc.RpcError):  # it may have expired already
            stub.Step(request)
        yield


def abandoned_table() -> None:
    heading("Loops abandoned", "The server, MiB", "With its workers", "Series")
    with (
        serving(*SERVE, "--loop-idle-seconds", "0.05", "--spare-loops", "4") as (line, pid),
        grpc.insecure_channel(line["address"], CHANNEL_OPTIONS) as channel,
    ):
        loops, opener = (
            abandon(LoopServiceStub(channel)),
            urllib.request.build_opener(urllib.request.ProxyHandler({})),
        )
        for done, total in itertools.pairwise((0, 100, 500, 1000)):
            list(itertools.islice(loops, total - done))
            time.sleep(3)
            page = opener.open(f"http://{line['metrics']}/metrics").read().decode().splitlines()
            memory = resident_mib(pid), sum(map(resident_mib, family(pid)))
            row(total, *(f"{mib:.0f}" for mib in memory), sum(not one.startswith("#") for one in page))


def main() -> None:
    tables = {"steps": steps_table, "neighbour": neighbour_table, "abandoned": abandoned_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    warnings.simplefilter("ignore")
    warm_up()
    for name in parser.parse_args().only:
        tables[name]()


if __name__ == "__main__":
    main()
